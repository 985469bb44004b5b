"""The state of the air."""

import numpy as np
from numpy.typing import ArrayLike

from scada.analysis.arrays import Floats, floats

STANDARD_DENSITY = 1.225
_DRY_AIR, _VAPOUR = 287.05, 461.5  # gas constants, J/(kg K)
_GRAVITY = 9.81


def air_density(temperature_c: ArrayLike, pressure_hpa: ArrayLike, humidity_percent: ArrayLike = 50.0) -> Floats:
    """Density of moist air in kg/m³.

    >>> round(float(air_density(0.711, 935, 100)), 5)
    1.18616
    """
    kelvin = floats(temperature_c) + 273.15
    vapour_pa = floats(humidity_percent) / 100 * 2.05e-5 * np.exp(0.0631846 * kelvin)
    return floats((100 * floats(pressure_hpa) / _DRY_AIR - vapour_pa * (1 / _DRY_AIR - 1 / _VAPOUR)) / kelvin)


def potential_temperature(temperature_c: ArrayLike, pressure_hpa: ArrayLike) -> Floats:
    """The temperature in kelvin that the air would have at 1000 hPa."""
    return floats((floats(temperature_c) + 273.15) * (1000 / floats(pressure_hpa)) ** 0.286)


def pressure_above(pressure_hpa: ArrayLike, temperature_c: ArrayLike, rise_m: float) -> Floats:
    """The pressure `rise_m` above the barometer."""
    kelvin = floats(temperature_c) + 273.15
    return floats(floats(pressure_hpa) * np.exp(-_GRAVITY * rise_m / (_DRY_AIR * kelvin)))


def richardson_number(mean_theta_k: ArrayLike, theta_gradient: ArrayLike, speed_gradient: ArrayLike) -> Floats:
    """Gradient Richardson number from gradients per metre: positive in stable air, NaN without shear."""
    shear = floats(speed_gradient) ** 2
    return floats(_GRAVITY / floats(mean_theta_k) * floats(theta_gradient) / np.where(shear > 1e-20, shear, np.nan))
