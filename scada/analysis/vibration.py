"""Vibration from acceleration in m/s², and its relation to the shaft's angle."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from scada.analysis.arrays import Floats, floats
from scada.analysis.cycles import rising_edges

FEWEST_REVOLUTIONS = 10


def vibration_features(
    acceleration: ArrayLike, rate_hz: float, band_hz: tuple[float, float] = (2, 1000)
) -> dict[str, float]:
    """RMS and peak acceleration about the mean, crest factor, kurtosis (3 for noise), and RMS velocity in mm/s."""
    values = floats(acceleration)
    values = values - values.mean()
    squares = values * values
    power, peak = float(squares.mean()), float(np.sqrt(squares.max()))
    window = np.hanning(len(values) + 1)[:-1]
    frequency = np.fft.rfftfreq(len(values), 1 / rate_hz)
    band = (frequency >= band_hz[0]) & (frequency <= band_hz[1])
    velocity = np.abs(np.fft.rfft(values * window)[band]) / (2 * np.pi * frequency[band])
    found = {
        "rms": power**0.5,
        "peak": peak,
        "velocity": 1000 * float(np.sqrt(2 * (velocity @ velocity) / (len(values) * (window @ window)))),
    }
    return found | (
        {"crest": peak / power**0.5, "kurtosis": float(squares @ squares) / len(values) / power**2} if power else {}
    )


def shaft_edges(shaft: ArrayLike, min_swing: float, *, alternating: bool) -> Floats:
    """Sample positions of a tachometer's pulses, or of a generator voltage's cycles. None if it is just noise."""
    values = floats(shaft)
    low, high = float(values.min()), float(values.max())
    if high - low < min_swing:
        return np.zeros(0)
    if alternating:
        # A generator's voltage falls with its speed, so the threshold cannot follow the largest swing.
        return rising_edges(values, 0.0, max(min_swing / 2, (high - low) / 50))
    return rising_edges(values, (low + high) / 2, (high - low) / 4)


def steady_revolutions(edges: Floats, per_rev: int) -> Floats:
    """The edges of the whole revolutions since the last stop or missed pulse."""
    periods = np.diff(edges)
    breaks = np.flatnonzero(np.abs(np.log(periods[1:] / periods[:-1])) > np.log(1.6))
    kept = edges[breaks[-1] + 1 :] if len(breaks) else edges
    return kept[(len(kept) - 1) % per_rev :] if len(kept) else kept


def resample_to_angle(signal: ArrayLike, edges: Floats, per_rev: int, points: int = 128) -> Floats:
    """A row for each revolution between the edges, with the signal's mean over each of `points` equal angles."""
    values, revolutions = floats(signal), (len(edges) - 1) // per_rev
    borders = np.interp(np.arange(revolutions * points + 1) * per_rev / points, np.arange(len(edges)), edges)
    first = max(int(borders[0]) - 1, 0)
    sums = np.concatenate([[0.0], np.cumsum(values[first : int(borders[-1]) + 2])])
    # Averaging, unlike picking samples, keeps fast vibration from folding into low orders.
    integral = np.interp(borders + 0.5 - first, np.arange(len(sums)), sums)
    return floats((np.diff(integral) / np.diff(borders)).reshape(revolutions, points))


def order_spectrum(by_angle: Floats) -> tuple[Floats, Floats]:
    """Orders (cycles a revolution) and their peak amplitudes, from `resample_to_angle`."""
    revolutions, points = by_angle.shape
    values = by_angle.ravel() - by_angle.mean()
    window = np.hanning(len(values) + 1)[:-1]
    orders = np.arange(len(values) // 2 + 1) / revolutions
    return floats(orders), floats(2 * np.abs(np.fft.rfft(values * window)) / window.sum() / np.sinc(orders / points))


def order_amplitudes(by_angle: Floats, orders: Sequence[int]) -> list[float]:
    """Peak amplitudes at whole orders, such as 1, 2, 3 and the number of blades."""
    amplitudes = order_spectrum(by_angle)[1]
    return [float(amplitudes[order * len(by_angle)]) for order in orders]
