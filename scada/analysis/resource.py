"""The wind resource, from arrays of period records. NaN is left out everywhere."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from scada.analysis.air import STANDARD_DENSITY
from scada.analysis.arrays import Floats, complete, fit_line, floats, groups, ratio
from scada.analysis.direction import sector_of

SPEED_CLASSES = (0.0, 3.0, 6.0, 9.0, 12.0, 15.0)
TURBULENCE_CLASSES = {"A": 0.16, "B": 0.14, "C": 0.12}


@dataclass(frozen=True)
class TiBin:
    centre: float
    count: int
    mean: float
    p90: float


def _ti_bins(centres: Floats, ti: Floats) -> list[TiBin]:
    return [
        TiBin(centre, len(ti[rows]), float(ti[rows].mean()), float(np.percentile(ti[rows], 90)))
        for centre, rows in groups(centres)
    ]


def ti_by_speed(mean: ArrayLike, std: ArrayLike, min_speed: float = 3.0) -> list[TiBin]:
    """Mean and 90th percentile of turbulence intensity in bins [n - 0.5, n + 0.5) of speed."""
    speeds, deviations = complete(mean, std)
    used = (speeds >= min_speed) & (speeds > 0)
    return _ti_bins(np.floor(speeds[used] + 0.5), deviations[used] / speeds[used])


def ti_by_sector(
    mean: ArrayLike, std: ArrayLike, direction: ArrayLike, sectors: int = 12, min_speed: float = 3.0
) -> list[TiBin]:
    """As `ti_by_speed`, by direction sector."""
    speeds, deviations, directions = complete(mean, std, direction)
    used = (speeds >= min_speed) & (speeds > 0)
    return _ti_bins(sector_of(directions[used], sectors) * 360 / sectors, deviations[used] / speeds[used])


def normal_turbulence(speed: ArrayLike, reference_ti: float) -> Floats:
    """The normal turbulence model's TI; `reference_ti` is 0.16, 0.14 or 0.12 for class A, B or C."""
    return ratio(reference_ti * (0.75 * floats(speed) + 5.6), speed)


def small_turbine_turbulence(speed: ArrayLike, ti_at_15: float = 0.18, slope: float = 2.0) -> Floats:
    """The small-turbine model's TI. The two defaults are recalled, not checked against the standard."""
    return ratio(ti_at_15 * (15 + slope * floats(speed)) / (slope + 1), speed)


@dataclass(frozen=True)
class RoseSector:
    centre: float
    count: int
    share: float
    mean_speed: float
    # Counts from each speed class's lower edge up to the next.
    by_speed: list[int]


def wind_rose(
    speed: ArrayLike, direction: ArrayLike, sectors: int = 12, classes: Sequence[float] = SPEED_CLASSES
) -> list[RoseSector]:
    """Records in each sector, the first being centred on north."""
    speeds, directions = complete(speed, direction)
    sector, rose = sector_of(directions, sectors), []
    for index in range(sectors):
        own = speeds[sector == index]
        by_speed = np.histogram(own, [*classes, np.inf])[0].tolist()
        rose.append(
            RoseSector(
                index * 360 / sectors,
                len(own),
                float(ratio(len(own), len(speeds))),
                float(ratio(own.sum(), len(own))),
                by_speed,
            )
        )
    return rose


@dataclass(frozen=True)
class Weibull:
    k: float
    c: float
    count: int
    calms: int

    def most_probable_speed(self) -> float:
        return float(self.c * ((self.k - 1) / self.k) ** (1 / self.k)) if self.k > 1 else 0.0

    def most_energy_speed(self) -> float:
        return float(self.c * ((self.k + 2) / self.k) ** (1 / self.k))

    def power_density(self, density: float = STANDARD_DENSITY) -> float:
        """In W/m², while it is not calm."""
        return 0.5 * density * self.c**3 * math.gamma(1 + 3 / self.k)


def fit_weibull(speed: ArrayLike) -> Weibull | None:
    """Maximum likelihood with location 0. Calms are counted apart. None if the speeds hardly vary."""
    from scipy.optimize import brentq

    (speeds,) = complete(speed)
    moving = speeds[speeds > 0]
    if len(moving) < 2:
        return None
    logs = np.log(moving / moving.max())

    def excess(k: float) -> float:
        weights = np.exp(k * logs)
        return float(weights @ logs / weights.sum() - logs.mean() - 1 / k)

    if excess(0.1) * excess(200) >= 0:
        return None
    k = float(brentq(excess, 0.1, 200))
    return Weibull(k, float(moving.max() * np.exp(k * logs).mean() ** (1 / k)), len(moving), len(speeds) - len(moving))


def power_density(speed: ArrayLike, density: ArrayLike = STANDARD_DENSITY) -> float:
    """The mean of ½ρU³ over the records, in W/m²."""
    (each,) = complete(0.5 * floats(density) * floats(speed) ** 3)
    return float(ratio(each.sum(), len(each)))


def hour_by_month(values: ArrayLike, hour: ArrayLike, month: ArrayLike) -> Floats:
    """Means in 12 rows of months (1 to 12) by 24 columns of hours; NaN where there is no record."""
    known, hours, months = complete(values, hour, month)
    cell = ((months - 1) * 24 + hours).astype(np.intp)
    return ratio(np.bincount(cell, known, 288), np.bincount(cell, minlength=288)).reshape(12, 24)


@dataclass(frozen=True)
class Comparison:
    """Of a second anemometer with a first: second = slope * first + offset."""

    count: int
    slope: float
    offset: float
    r_squared: float
    mean_difference: float
    rms_difference: float
    mean_ratio: float


def compare_anemometers(first: ArrayLike, second: ArrayLike) -> Comparison | None:
    """None without three pairs that vary."""
    x, y = complete(first, second)
    if len(x) < 3 or np.ptp(x) == 0 or np.ptp(y) == 0:
        return None
    numbers = (
        *fit_line(x, y),
        np.corrcoef(x, y)[0, 1] ** 2,
        (y - x).mean(),
        np.sqrt(((y - x) ** 2).mean()),
        ratio(y.mean(), x.mean()),
    )
    return Comparison(len(x), *map(float, numbers))
