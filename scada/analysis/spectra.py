"""Spectra of evenly spaced samples with no gap."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from scada.analysis.arrays import Floats, floats
from scada.analysis.cycles import find_cycles, total_harmonic_distortion

_MOST_WINDOWS = 60


def spectrum(signal: ArrayLike, rate_hz: float, segment: int = 8192) -> tuple[Floats, Floats]:
    """Frequencies and Welch's power spectral density (unit²/Hz), with Hann windows that overlap by half."""
    from scipy.signal import welch

    values = floats(signal)
    frequency, density = welch(values, rate_hz, nperseg=min(segment, len(values)))
    return floats(frequency), floats(density)


def spectrogram(
    signal: ArrayLike, rate_hz: float, segment: int = 1024, columns: int = 200
) -> tuple[Floats, Floats, Floats]:
    """Seconds from the start, frequencies, and a row of spectral densities for each of up to `columns` times."""
    values = floats(signal)
    length = min(max(segment, len(values) // columns), len(values))
    starts = np.unique(np.linspace(0, len(values) - length, min(columns, 2 * len(values) // length - 1)).astype(int))
    spectra = [spectrum(values[start : start + length], rate_hz, segment) for start in starts]
    return floats((starts + length / 2) / rate_hz), spectra[0][0], floats([density for _, density in spectra])


@dataclass(frozen=True)
class Harmonics:
    fundamental_hz: float
    # The RMS of orders 1, 2, 3...
    rms: Floats
    thd: float


def harmonics(signal: ArrayLike, rate_hz: float) -> Harmonics | None:
    """Orders 1 to 50 of the strongest component, whose frequency may change; None if there is no steady one.

    Each second is taken over its own whole cycles, and up to 60 seconds from across the signal are averaged.
    """
    values = floats(signal)
    for seconds in (1, 2):
        length = min(round(seconds * rate_hz), len(values))
        starts = np.linspace(0, len(values) - length, min(len(values) // max(length, 1), _MOST_WINDOWS)).astype(int)
        windows = [values[start : start + length] for start in starts]
        found = [(cycles, window) for window in windows if (cycles := find_cycles(window, rate_hz))]
        if found and 2 * len(found) >= len(windows):
            phasors = [cycles.phasors(window)[0] for cycles, window in found]
            orders = min(map(len, phasors))
            rms = np.sqrt(np.mean([np.abs(each[:orders]) ** 2 / 2 for each in phasors], axis=0))
            frequency = float(np.mean([cycles.frequency_hz for cycles, _ in found]))
            return Harmonics(frequency, rms, float(total_harmonic_distortion(rms)))
    return None
