"""How the wind changes with height. `speeds` and `directions` have a row for each height."""

import numpy as np
from numpy.typing import ArrayLike

from scada.analysis.arrays import Floats, fit_line, floats, ratio
from scada.analysis.direction import direction_difference


def _above(speeds: ArrayLike, min_speed: float) -> Floats:
    values = floats(speeds)
    return np.where(values > min_speed, values, np.nan)


def shear_exponent(heights: ArrayLike, speeds: ArrayLike, min_speed: float = 3.0) -> Floats:
    """The power-law exponent of each record; NaN unless every speed is above `min_speed`.

    >>> round(float(shear_exponent([10, 30], [4, 4 * 3**0.3])), 6)
    0.3
    """
    return fit_line(np.log(floats(heights)), np.log(_above(speeds, min_speed)))[0]


def mean_shear(heights: ArrayLike, speeds: ArrayLike, min_speed: float = 3.0) -> tuple[float, int]:
    """The exponent of the mean profile of the records above `min_speed` at every height, and their count."""
    values = floats(speeds)
    kept = values[:, np.all(values > min_speed, axis=0)]
    count = kept.shape[1]
    return (float(shear_exponent(heights, kept.mean(axis=1), 0.0)) if count else np.nan), count


def roughness_length(heights: ArrayLike, speeds: ArrayLike, min_speed: float = 3.0) -> Floats:
    """The height in metres at which a log-law fit reaches zero; NaN unless speed grows with height."""
    slope, intercept = fit_line(np.log(floats(heights)), _above(speeds, min_speed))
    return floats(np.exp(-ratio(intercept, np.where(slope > 0, slope, np.nan))))


def veer(heights: ArrayLike, directions: ArrayLike) -> Floats:
    """Degrees of clockwise turning for each metre of height."""
    values = floats(directions)
    return fit_line(heights, direction_difference(values, values[0]))[0]


def rotor_equivalent_speed(
    heights: ArrayLike, speeds: ArrayLike, hub_m: float, rotor_height_m: float, *, circular: bool = True
) -> Floats:
    """The cube root of the area-weighted mean of speed cubed, over a disc or a vertical-axis rotor's rectangle.

    Each height stands for the band of the rotor that is nearest to it. Needs three different heights.
    """
    order = np.argsort(floats(heights))
    levels = floats(heights)[order]
    if len(np.unique(levels)) < 3:
        raise ValueError("rotor-equivalent speed needs three or more heights")
    middles = ((levels[1:] + levels[:-1]) / 2 - hub_m) / (rotor_height_m / 2)
    edges = np.clip(np.concatenate([[-1.0], middles, [1.0]]), -1, 1)
    areas = np.diff(edges * np.sqrt(1 - edges**2) + np.arcsin(edges) if circular else edges)
    used = areas > 0
    return floats(np.cbrt(areas[used] @ floats(speeds)[order][used] ** 3 / areas.sum()))
