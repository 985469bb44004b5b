"""A rotor in the wind. Speeds are in m/s, powers in W, areas in m² and densities in kg/m³."""

import numpy as np
from numpy.typing import ArrayLike

from scada.analysis.air import STANDARD_DENSITY
from scada.analysis.arrays import Floats, floats, ratio

BETZ_LIMIT = 16 / 27


def available_power(mean_cubed_speed: ArrayLike, area: float, density: ArrayLike = STANDARD_DENSITY) -> Floats:
    """The power that the wind carries through the swept area, from the mean of speed cubed."""
    return floats(0.5 * floats(density) * area * floats(mean_cubed_speed))


def power_coefficient(
    power: ArrayLike, mean_speed: ArrayLike, area: float, density: ArrayLike = STANDARD_DENSITY
) -> Floats:
    """Cp, against the power of the mean speed; NaN in a calm."""
    return ratio(power, available_power(floats(mean_speed) ** 3, area, density))


def tip_speed_ratio(rotor_rpm: ArrayLike, mean_speed: ArrayLike, radius_m: float) -> Floats:
    """The blades' speed over the wind's; NaN in a calm."""
    return ratio(floats(rotor_rpm) * np.pi / 30 * radius_m, mean_speed)
