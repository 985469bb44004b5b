"""Statistics of devices, profiles and turbines, worked out from their channels' records."""

from collections.abc import Iterator

import numpy as np

from drivers.frame import Floats, Times
from scada.analysis import air, profile, rotor
from scada.analysis.arrays import fit_line
from scada.analysis.direction import direction_difference
from scada.site.model import Site
from scada.site.plant import Profile, Turbine
from scada.statistics.records import Records, RecordSet, align, blank_records

# All that a figure reads of a record.
INPUT_FIELDS = ("mean", "coverage", "cube")
_SEA_LEVEL_HPA = 1013.25
# Beyond this a sensor or its unit is wrong.
_DENSITY_RANGE = 0.5, 1.7


class _Inputs:
    """Channels' records on one grid."""

    def __init__(self, site: Site, records: RecordSet, starts: Times) -> None:
        self._site = site
        self._series = records.series
        self._starts = starts

    def __getitem__(self, channel: str) -> Records:
        found = self._series.get(channel)
        return blank_records(self._starts) if found is None else align(found, self._starts)

    def mean(self, channel: str) -> Floats:
        return self[channel]["mean"]

    def by_height(self, channels: list[str]) -> tuple[Floats, Floats]:
        heights = np.array([self._site.channels[name].height_m for name in channels], np.float64)
        return heights, np.array([self.mean(name) for name in channels])

    def density(self, figure: str) -> Floats:
        inputs = [self.mean(name) for name in self._site.figures[figure].inputs]
        humidity = np.nan_to_num(inputs[2], nan=50.0) if inputs[2:] else 50.0
        density = air.air_density(inputs[0], inputs[1], humidity) if inputs[1:] else inputs[0]
        return np.where((density > _DENSITY_RANGE[0]) & (density < _DENSITY_RANGE[1]), density, np.nan)


def derive_figures(site: Site, records: RecordSet) -> dict[str, Records]:
    """Every figure that these channels' records are enough for."""
    if not records.series:
        return {}
    starts = np.unique(np.concatenate([each["start"] for each in records.series.values()]))
    inputs = _Inputs(site, records, starts)
    with np.errstate(all="ignore"):
        values = {name: inputs.density(name) for name in site.figures if name.endswith(".density")}
        for name, heights in site.file.profiles.items():
            values |= {f"{name}.{key}": value for key, value in _of_profile(site, heights, inputs)}
        for name, turbine in site.file.turbines.items():
            density = values.get(f"{name}.density", np.full(len(starts), np.nan))
            found = _of_turbine(name, turbine, inputs, density, records.period_s)
            values |= {f"{name}.{key}": value for key, value in found}
    figures = {}
    for name, value in values.items():
        figure = blank_records(starts)
        figure["mean"] = figure["min"] = figure["max"] = value
        figure["coverage"] = np.fmin.reduce([inputs[channel]["coverage"] for channel in site.figures[name].inputs])
        if np.isfinite(value).any():
            figures[name] = figure[np.isfinite(value)]
    return figures


def _of_profile(site: Site, settings: Profile, inputs: _Inputs) -> Iterator[tuple[str, Floats]]:
    heights, speeds = inputs.by_height(settings.speeds)
    yield "shear", profile.shear_exponent(heights, speeds, settings.min_speed_ms)
    yield "roughness", profile.roughness_length(heights, speeds, settings.min_speed_ms)
    if len(settings.directions) > 1:
        yield "veer", profile.veer(*inputs.by_height(settings.directions))
    if len(settings.temperatures) > 1:
        levels, temperatures = inputs.by_height(settings.temperatures)
        barometer = inputs.mean(settings.pressure) if settings.pressure else _SEA_LEVEL_HPA
        base_m = (site.channels[settings.pressure].height_m if settings.pressure else None) or levels.min()
        pressures = [air.pressure_above(barometer, temperatures.mean(axis=0), level - base_m) for level in levels]
        theta = air.potential_temperature(temperatures, np.array(pressures))
        gradients = fit_line(levels, theta)[0], fit_line(heights, speeds)[0]
        yield "richardson", air.richardson_number(theta.mean(axis=0), *gradients)


def _of_turbine(
    name: str, turbine: Turbine, inputs: _Inputs, measured_density: Floats, period_s: int
) -> Iterator[tuple[str, Floats]]:
    wind, power = inputs[turbine.wind_speed], inputs[turbine.power]
    density = np.nan_to_num(measured_density, nan=air.STANDARD_DENSITY)
    cubed = np.where(np.isnan(wind["cube"]), wind["mean"] ** 3, wind["cube"])
    if turbine.swept_area_m2:
        yield "available_power", rotor.available_power(cubed, turbine.swept_area_m2, density)
        yield "cp", rotor.power_coefficient(power["mean"], wind["mean"], turbine.swept_area_m2, density)
    yield "energy", power["mean"] * power["coverage"] * period_s / 3.6e6
    yield "capacity_factor", power["mean"] / turbine.rated_power_w
    if turbine.rotor_speed and turbine.radius_m:
        yield "tip_speed_ratio", rotor.tip_speed_ratio(inputs.mean(turbine.rotor_speed), wind["mean"], turbine.radius_m)
    if turbine.brake:
        yield "availability", inputs.mean(f"{name}.available")
    elif turbine.fault:
        yield "availability", 1 - np.clip(inputs.mean(turbine.fault), 0, 1)
    if turbine.yaw and turbine.direction:
        yield "yaw_error", direction_difference(inputs.mean(turbine.direction), inputs.mean(turbine.yaw))
