"""Turbulence within one averaging period, from fast samples."""

import numpy as np
from numpy.typing import ArrayLike

from scada.analysis.arrays import Floats, complete, floats

GUST_S = 3.0


def running_gusts(seconds: ArrayLike, speeds: ArrayLike, rate_hz: float) -> tuple[Floats, int]:
    """The 3 s running mean that starts at each sample (NaN across a gap), and its length in samples."""
    times, values = floats(seconds), floats(speeds)
    length = round(GUST_S * rate_hz)
    means = np.full(len(values), np.nan)
    if 1 <= length <= len(values):
        sums = np.concatenate([[0.0], np.cumsum(values - values[0])])
        unbroken = times[length - 1 :] - times[: len(times) - length + 1] < (length - 0.5) / rate_hz
        means[: len(unbroken)] = np.where(unbroken, (sums[length:] - sums[:-length]) / length + values[0], np.nan)
    return means, length


def gust(seconds: ArrayLike, speeds: ArrayLike, rate_hz: float) -> float:
    """The largest 3 s running mean that spans no gap; NaN if there is none."""
    times, values = complete(seconds, speeds)
    return float(np.fmax.reduce(running_gusts(times, values, rate_hz)[0], initial=np.nan))


def sonic_statistics(u: ArrayLike, v: ArrayLike, w: ArrayLike) -> dict[str, float]:
    """Inflow angle, Reynolds stresses, TKE, coherent TKE and friction velocity of a 3D sonic's samples.

    The axes are turned into the mean wind first: about the vertical, then about the lateral axis.
    Fewer than two whole samples give an empty result.
    """
    x, y, z = complete(u, v, w)
    if len(x) < 2:
        return {}
    yaw = np.arctan2(y.mean(), x.mean())
    level, across = x * np.cos(yaw) + y * np.sin(yaw), y * np.cos(yaw) - x * np.sin(yaw)
    pitch = np.arctan2(z.mean(), level.mean())
    along, up = level * np.cos(pitch) + z * np.sin(pitch), z * np.cos(pitch) - level * np.sin(pitch)
    along, across, up = along - along.mean(), across - across.mean(), up - up.mean()
    uw, uv, vw = along * up, along * across, across * up
    coherent = 0.5 * np.sqrt(uw**2 + uv**2 + vw**2)
    results = {
        "inflow_angle": np.degrees(pitch),
        "uw": uw.mean(),
        "uv": uv.mean(),
        "vw": vw.mean(),
        "tke": (along**2 + across**2 + up**2).mean() / 2,
        "cotke": coherent.mean(),
        "cotke_max": coherent.max(),
        "ustar": (uw.mean() ** 2 + vw.mean() ** 2) ** 0.25,
        "ustar_uw": abs(uw.mean()) ** 0.5,
    }
    return {name: float(value) for name, value in results.items()}
