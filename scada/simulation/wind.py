"""Seeded turbulent wind: Kaimal spectra on a slowly wandering mean, with a power-law profile."""

from functools import lru_cache
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from drivers.frame import Floats
from scada.site.sections import SimulationSection

REFERENCE_HEIGHT_M = 4.0
RATE_HZ = 20
_BLOCK = 2**14
_DEVIATIONS = np.array([1.0, 0.8, 0.5])
_LENGTHS_M = np.array([8.1, 2.7, 0.66]) * 0.7 * REFERENCE_HEIGHT_M


class Wind(Protocol):
    def at(self, elapsed: Floats, height_m: float | None) -> tuple[Floats, Floats, Floats]:
        """Horizontal speed, the direction that it comes from, and upward speed."""


@lru_cache(maxsize=8)
def _kaimal_block(seed: int, index: int, mean_ms: float) -> Floats:
    """Three components of unit variance, two blocks long, faded in and out so that neighbours add smoothly."""
    random = np.random.default_rng([seed, index % 2**32])
    frequency = np.fft.rfftfreq(2 * _BLOCK, 1 / RATE_HZ)
    scale_s = _LENGTHS_M[:, None] / max(mean_ms, 1.0)
    amplitude = np.sqrt(4 * scale_s / (1 + 6 * frequency * scale_s) ** (5 / 3))
    amplitude[:, 0] = 0
    series = np.fft.irfft(amplitude * np.exp(2j * np.pi * random.random(amplitude.shape)))
    fade = np.sin(np.pi * np.arange(2 * _BLOCK) / (2 * _BLOCK))
    faded: Floats = series / series.std(axis=1, keepdims=True) * fade
    return faded


def wander(seed: int, elapsed: Floats, shortest_s: float, longest_s: float) -> Floats:
    """A smooth, roughly normal signal of unit variance."""
    periods = np.geomspace(shortest_s, longest_s, 8)
    phases = np.random.default_rng([seed, round(shortest_s)]).random(8)
    signal: Floats = np.sin(2 * np.pi * (elapsed[:, None] / periods + phases)).sum(axis=1) / 2
    return signal


class TurbulentWind:
    def __init__(self, settings: SimulationSection, variability: float = 0.06) -> None:
        self._settings = settings
        self._variability = variability

    def at(self, elapsed: Floats, height_m: float | None) -> tuple[Floats, Floats, Floats]:
        settings = self._settings
        mean = settings.mean_wind_ms * np.exp(self._variability * wander(settings.seed, elapsed, 600, 14_400))
        mean *= ((height_m or REFERENCE_HEIGHT_M) / REFERENCE_HEIGHT_M) ** settings.shear
        along, across, up = self._gusts(elapsed) * _DEVIATIONS[:, None] * settings.turbulence * mean
        heading = settings.direction_deg + 15 * wander(settings.seed, elapsed, 900, 21_600)
        return (np.hypot(mean + along, across), (heading - np.degrees(np.arctan2(across, mean + along))) % 360, up)

    def _gusts(self, elapsed: Floats) -> Floats:
        position = elapsed * RATE_HZ
        before = np.floor(position).astype(np.int64)
        share = position - before
        return np.asarray(self._on_grid(before) * (1 - share) + self._on_grid(before + 1) * share)

    def _on_grid(self, steps: NDArray[np.int64]) -> Floats:
        blocks, offsets = np.divmod(steps, _BLOCK)
        gusts = np.empty((3, len(steps)))
        seed, mean = self._settings.seed, self._settings.mean_wind_ms
        for block in np.unique(blocks).tolist():
            rows = blocks == block
            gusts[:, rows] = _kaimal_block(seed, block, mean)[:, offsets[rows]]
            gusts[:, rows] += _kaimal_block(seed, block - 1, mean)[:, offsets[rows] + _BLOCK]
        return gusts


class RecordedWind:
    """Measured wind, played in a loop. It is taken as the wind at `height_m`."""

    def __init__(
        self, seconds: Floats, speed: Floats, direction: Floats, up: Floats, shear: float, height_m: float
    ) -> None:
        self._seconds = seconds - seconds[0]
        self._length_s = self._seconds[-1] + float(np.median(np.diff(seconds)))
        self._columns = speed, np.unwrap(direction, period=360), up
        self._shear = shear
        self._height_m = height_m

    def at(self, elapsed: Floats, height_m: float | None) -> tuple[Floats, Floats, Floats]:
        speed, direction, up = (np.interp(elapsed % self._length_s, self._seconds, each) for each in self._columns)
        return speed * ((height_m or self._height_m) / self._height_m) ** self._shear, direction % 360, up
