"""Power quality from voltage and current waveforms. Each has a row for each phase or DC circuit."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from scada.analysis.arrays import Floats, floats
from scada.analysis.cycles import find_cycles, total_harmonic_distortion

# Four taps would take 0.7 % off a harmonic at an eighth of the sample rate; eight take 0.01 %.
_TAPS = np.arange(-4, 4)


def deskew(signal: ArrayLike, late_samples: float) -> Floats:
    """A channel that a multiplexer read up to one sample late, as it was on time (Lagrange interpolation)."""
    values = floats(signal)
    if late_samples == 0 or len(values) < len(_TAPS):
        return values
    others = [_TAPS[tap != _TAPS] for tap in _TAPS]
    weights = [np.prod((-late_samples - rest) / (tap - rest)) for tap, rest in zip(_TAPS, others, strict=True)]
    return floats(np.correlate(np.pad(values, (-_TAPS[0], _TAPS[-1]), "reflect", reflect_type="odd"), weights))


def unbalance(fundamentals: NDArray[np.complex128]) -> float:
    """Negative over positive sequence of three phasors, whichever way they turn."""
    turn = np.exp(2j * np.pi / 3 * np.arange(3))
    weaker, stronger = sorted([abs(fundamentals @ turn), abs(fundamentals @ turn.conj())])
    return float(weaker / stronger) if stronger else np.nan


def dc_features(voltages: ArrayLike, currents: ArrayLike) -> dict[str, float]:
    """Mean voltage, total current and total power."""
    volts, amps = np.atleast_2d(floats(voltages)), np.atleast_2d(floats(currents))
    return {
        "voltage": float(volts.mean()),
        "current": float(amps.mean(axis=1).sum()),
        "power": float((volts * amps).mean(axis=1).sum()),
    }


def ac_features(
    voltages: ArrayLike, currents: ArrayLike, rate_hz: float, min_voltage: float = 0.0, min_current: float = 0.0
) -> dict[str, float]:
    """RMS values, power, frequency, distortion and unbalance over the whole cycles in a window.

    Voltages are phase to neutral. Voltage and current are the mean of the phases' RMS, powers their sum,
    and distortion the worst phase's. What cannot be told is left out: without steady cycles above
    `min_voltage` there are only RMS values and powers, over the whole window.
    """
    volts, amps = np.atleast_2d(floats(voltages)), np.atleast_2d(floats(currents))
    strongest = volts[volts.std(axis=1).argmax()]
    cycles = find_cycles(strongest, rate_hz) if strongest.std() > min_voltage else None
    weights = cycles.weights() if cycles else np.full(volts.shape[1], 1 / volts.shape[1])
    volts_rms, amps_rms = np.sqrt(volts**2 @ weights), np.sqrt(amps**2 @ weights)
    found = {
        "voltage": volts_rms.mean(),
        "current": amps_rms.mean(),
        "power": ((volts * amps) @ weights).sum(),
        "apparent_power": volts_rms @ amps_rms,
    }
    if cycles:
        found["frequency"] = cycles.frequency_hz
        loaded = amps_rms.mean() > min_current
        if loaded:
            found["power_factor"] = found["power"] / found["apparent_power"]
        phasors = np.split(cycles.phasors(np.vstack([volts, amps])), 2)
        for name, own, alive in (
            ("voltage", phasors[0], volts_rms > min_voltage),
            ("current", phasors[1], amps_rms > min_current),
        ):
            if alive.any() and (loaded or name == "voltage"):
                found[f"{name}_thd"] = total_harmonic_distortion(own[alive]).max()
                if len(own) == 3:
                    found[f"{name}_unbalance"] = unbalance(own[:, 0])
    return {name: float(value) for name, value in found.items()}
