"""Pure functions on arrays. The names listed here are public, and the service computes with the same ones."""

from scada.analysis.air import air_density, potential_temperature, richardson_number
from scada.analysis.baseline import learn_baseline
from scada.analysis.direction import direction_difference, direction_statistics, speed_and_direction
from scada.analysis.electrical import ac_features, dc_features, deskew
from scada.analysis.fatigue import damage_equivalent_load, rainflow_counts
from scada.analysis.performance import (
    Requirement,
    annual_energy,
    completeness,
    cp_by_tip_speed_ratio,
    normalise,
    power_change,
    power_curve,
)
from scada.analysis.profile import mean_shear, rotor_equivalent_speed, roughness_length, shear_exponent, veer
from scada.analysis.resource import (
    compare_anemometers,
    fit_weibull,
    hour_by_month,
    normal_turbulence,
    power_density,
    small_turbine_turbulence,
    ti_by_sector,
    ti_by_speed,
    wind_rose,
)
from scada.analysis.rotor import available_power, power_coefficient, tip_speed_ratio
from scada.analysis.spectra import harmonics, spectrogram, spectrum
from scada.analysis.turbulence import gust, sonic_statistics
from scada.analysis.vibration import (
    order_amplitudes,
    order_spectrum,
    resample_to_angle,
    shaft_edges,
    vibration_features,
)

__all__ = [
    "Requirement",
    "ac_features",
    "air_density",
    "annual_energy",
    "available_power",
    "compare_anemometers",
    "completeness",
    "cp_by_tip_speed_ratio",
    "damage_equivalent_load",
    "dc_features",
    "deskew",
    "direction_difference",
    "direction_statistics",
    "fit_weibull",
    "gust",
    "harmonics",
    "hour_by_month",
    "learn_baseline",
    "mean_shear",
    "normal_turbulence",
    "normalise",
    "order_amplitudes",
    "order_spectrum",
    "potential_temperature",
    "power_change",
    "power_coefficient",
    "power_curve",
    "power_density",
    "rainflow_counts",
    "resample_to_angle",
    "richardson_number",
    "rotor_equivalent_speed",
    "roughness_length",
    "shaft_edges",
    "shear_exponent",
    "small_turbine_turbulence",
    "sonic_statistics",
    "spectrogram",
    "spectrum",
    "speed_and_direction",
    "ti_by_sector",
    "ti_by_speed",
    "tip_speed_ratio",
    "veer",
    "vibration_features",
    "wind_rose",
]
