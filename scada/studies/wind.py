"""The wind resource, shear, and the comparison of two anemometers, from stored records."""

from typing import Annotated, Any

import numpy as np
import polars as pl
from pydantic import BaseModel, Field

from drivers.frame import SECOND, Floats
from scada.analysis import air, profile, resource
from scada.analysis.arrays import complete, groups, ratio
from scada.analysis.direction import sector_of
from scada.errors import NotFound, suggest
from scada.store.catalogue import Series
from scada.studies.history import History, parse_period
from scada.studies.selection import FEWEST_RECORDS, Selection, plain

_MOST_POINTS = 3000


class RecordQuery(BaseModel, allow_inf_nan=False):
    site: str | None = None
    period: str = "10min"
    start: str | None = None
    end: str | None = None
    min_coverage: Annotated[float, Field(ge=0, le=1)] = 0.9

    def select(self, history: History, leading: str) -> Selection:
        span = history.span(self.start, self.end, open_ended=True)
        return Selection(history, leading, int(parse_period(self.period)), span)


class SectorQuery(RecordQuery):
    direction: str | None = None
    sectors: Annotated[int, Field(ge=4, le=72)] = 12


class WindQuery(SectorQuery):
    speed: str | None = None
    small_turbine_ti: Annotated[float, Field(gt=0, le=1)] = 0.18


class ShearQuery(SectorQuery):
    profile: str | None = None
    min_speed: Annotated[float | None, Field(ge=0)] = None


class CompareQuery(SectorQuery):
    speed: str
    other: str


def choose(name: str | None, known: list[str], what: str) -> str:
    """The one that is named, or else the first."""
    if name is None and not known:
        raise NotFound(f"this site has no {what}")
    if name is not None and name not in known:
        raise NotFound(f"there is no {what} {name!r}; {suggest(name, known)}")
    return name or known[0]


def thinned(*columns: Floats) -> list[Floats]:
    """At most 3,000 rows, evenly spread, for a scatter plot."""
    return [column[:: -(-len(column) // _MOST_POINTS) or 1] for column in columns]


def _of_kind(history: History, kind: str) -> list[Series]:
    return [series for series in history.channels().values() if series.kind == kind and not series.has_waveforms]


def _direction_for(history: History, wanted: str | None, speed: Series) -> str | None:
    """By default, the vane of the same device that is nearest in height."""
    if wanted:
        return history.channel(wanted, "direction").name
    vanes = _of_kind(history, "direction")
    vanes.sort(key=lambda vane: (vane.device != speed.device, abs((vane.height_m or 0) - (speed.height_m or 0))))
    return vanes[0].name if vanes else None


def _too_few(count: int, what: str) -> list[str]:
    if count >= FEWEST_RECORDS:
        return []
    return [f"Only {count} record(s) pass the filters, which is too few for {what}; it takes {FEWEST_RECORDS}."]


def _coverage(selection: Selection, zone: str) -> dict[str, Any]:
    """Usable records over the periods from the first record to the last, in all and by local month."""
    starts, step = selection.starts, selection.period_s * SECOND
    if not len(starts):
        return {"share": None, "by_month": []}
    grid = (
        pl.Series(np.arange(starts[0], starts[-1] + 1, step)).cast(pl.Datetime("ns", "UTC")).dt.convert_time_zone(zone)
    )
    expected, found = (
        dict(times.dt.strftime("%Y-%m").value_counts().iter_rows()) for times in (grid, selection.local_times())
    )
    months = [{"month": month, "count": found.get(month, 0), "expected": expected[month]} for month in sorted(expected)]
    return {"share": min(selection.kept.sum() / len(grid), 1.0), "by_month": months}


def wind_study(history: History, query: WindQuery) -> dict[str, Any]:
    defaults = [turbine.wind_speed for turbine in history.plant.turbines.values()]
    defaults += [series.name for series in _of_kind(history, "wind_speed")]
    series = history.channel(query.speed or choose(None, defaults, "wind speed channel"), "wind_speed")
    vane = _direction_for(history, query.direction, series)
    selection = query.select(history, series.name)
    selection.require([series.name], query.min_coverage)
    speed, std, direction = selection.values(series.name), selection.values(series.name, "std"), selection.values(vane)
    notes, local = _too_few(len(speed), "a Weibull fit"), selection.local_times()
    weibull = None if notes else resource.fit_weibull(speed)
    if 0 < len(speed) * selection.period_s < 360 * 86_400:
        notes.append("These records cover less than a year, so they do not show the long-term resource.")
    if len(speed) and np.isnan(std).all():
        notes.append(f"{series.name} has no standard deviation, so there is no turbulence intensity.")

    sources = [f"{series.device}.density", *(name for name in history.series if name.endswith(".density"))]
    densities = next(
        (d for name in sources if np.isfinite(d := selection.values(name)).any()), np.full(len(speed), np.nan)
    )
    (known,) = complete(densities)
    density = float(known.mean()) if len(known) else air.STANDARD_DENSITY
    counts = np.bincount(np.clip(speed, 0, 150).astype(np.intp))
    model_speeds = np.arange(3.0, max(len(counts), 4) + 1)
    models = {name: resource.normal_turbulence(model_speeds, ti) for name, ti in resource.TURBULENCE_CLASSES.items()}
    models["small turbine"] = resource.small_turbine_turbulence(model_speeds, query.small_turbine_ti)
    fit = weibull and vars(weibull) | {
        "most_probable_speed": weibull.most_probable_speed(),
        "most_energy_speed": weibull.most_energy_speed(),
        "power_density": weibull.power_density(density),
    }
    found: dict[str, Any] = plain(
        {
            **selection.account(),
            "speed": series.name,
            "direction": vane,
            "height_m": series.height_m,
            "notes": notes,
            "mean": ratio(speed.sum(), len(speed)),
            "max_gust": np.fmax.reduce(selection.values(series.name, "gust"), initial=np.nan),
            "density": density,
            "density_measured": bool(len(known)),
            "power_density": resource.power_density(speed, np.nan_to_num(densities, nan=density)),
            "weibull": fit,
            "histogram": [{"centre": index + 0.5, "count": count} for index, count in enumerate(counts.tolist())],
            "ti_by_speed": resource.ti_by_speed(speed, std),
            "ti_by_sector": resource.ti_by_sector(speed, std, direction, query.sectors),
            "turbulence_models": {"speed": model_speeds, "ti": models},
            "rose": resource.wind_rose(speed, direction, query.sectors) if np.isfinite(direction).any() else [],
            "speed_classes": resource.SPEED_CLASSES,
            "hour_by_month": resource.hour_by_month(speed, local.dt.hour(), local.dt.month()),
            "coverage": _coverage(selection, history.zone.key),
        }
    )
    return found


def shear_study(history: History, query: ShearQuery) -> dict[str, Any]:
    name = choose(query.profile, list(history.plant.profiles), "profile")
    settings = history.plant.profiles[name]
    members = [history.channel(channel) for channel in settings.speeds]
    heights = np.array([series.height_m for series in members], np.float64)
    min_speed = settings.min_speed_ms if query.min_speed is None else query.min_speed
    vane = _direction_for(history, query.direction or next(iter(settings.directions), None), members[heights.argmax()])
    selection = query.select(history, settings.speeds[0])
    selection.require(settings.speeds, query.min_coverage, [name])
    slow = np.any([selection.records(channel)["mean"] <= min_speed for channel in settings.speeds], axis=0)
    selection.drop("light_wind", f"A speed of {min_speed:g} m/s or less", slow)
    speeds, local = np.array([selection.values(channel) for channel in settings.speeds]), selection.local_times()

    def by(key: str, keys: Floats) -> list[dict[str, float]]:
        fits = ((value, profile.mean_shear(heights, speeds[:, rows], min_speed)) for value, rows in groups(keys))
        return [{key: value, "exponent": exponent, "count": count} for value, (exponent, count) in fits]

    means = ratio(speeds.sum(axis=1), speeds.shape[1])
    found: dict[str, Any] = plain(
        {
            **selection.account(),
            "profile": name,
            "direction": vane,
            "notes": _too_few(speeds.shape[1], "an exponent to rely on"),
            "exponent": profile.mean_shear(heights, speeds, min_speed)[0],
            "roughness": profile.roughness_length(heights, means, 0.0),
            "heights": [
                {"channel": s.name, "height_m": s.height_m, "mean": m} for s, m in zip(members, means, strict=True)
            ],
            "by_hour": by("hour", local.dt.hour().to_numpy().astype(np.float64)),
            "by_month": by("month", local.dt.month().to_numpy().astype(np.float64)),
            "by_sector": by("centre", sector_of(selection.values(vane), query.sectors) * 360 / query.sectors),
        }
    )
    return found


def compare_study(history: History, query: CompareQuery) -> dict[str, Any]:
    pair = [history.channel(name, "wind_speed") for name in (query.speed, query.other)]
    vane = _direction_for(history, query.direction, pair[0])
    selection = query.select(history, query.speed)
    selection.require([query.speed, query.other], query.min_coverage)
    first, second = selection.values(query.speed), selection.values(query.other)
    notes = _too_few(len(first), "a comparison")
    sector = sector_of(selection.values(vane), query.sectors) * 360 / query.sectors
    found: dict[str, Any] = plain(
        {
            **selection.account(),
            "speed": query.speed,
            "other": query.other,
            "direction": vane,
            "notes": notes,
            "fit": None if notes else resource.compare_anemometers(first, second),
            "by_sector": [
                {"centre": centre, "count": rows.sum(), "ratio": ratio(second[rows].sum(), first[rows].sum())}
                for centre, rows in groups(sector)
            ],
            "points": dict(zip(("speed", "other"), thinned(first, second), strict=True)),
        }
    )
    return found
