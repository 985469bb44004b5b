"""Puts a file's rows through the measurement chain: as frames of samples, or as finished records."""

import math
from collections.abc import Iterator

import numpy as np

from drivers.file.settings import FileSettings
from drivers.frame import Column, Frame, Quality
from scada.acquisition.calibration import calibrate
from scada.analysis.arrays import ratio
from scada.analysis.direction import speed_and_direction
from scada.errors import UserError
from scada.files.reader import Rows
from scada.site.model import Site
from scada.site.units import conversion
from scada.statistics.records import Records, blank_records

_ROWS_IN_FRAME = 200_000


def check_units(site: Site, device: str, rows: Rows) -> None:
    """A file that says mph or kW must not be taken as m/s or W."""
    for name, said in rows.units.items():
        channel = site.channels[f"{device}.{name}"]
        settings = channel.settings
        try:
            differs = conversion(channel.kind, said)[1:] != conversion(channel.kind, settings.unit)[1:]
        except ValueError:
            rows.sheet.notes.append(f"The file gives {name} in {said!r}, which is no known unit; check its unit.")
            continue
        if said and differs and (settings.scale, settings.offset, settings.points) == (1, 0, None):
            raise UserError(
                f"the file gives {name} in {said}, and the site file in {settings.unit or channel.unit}; "
                f'set unit = "{said}" under devices.{device}.channels.{name}'
            )


def sample_rate(rows: Rows) -> float | None:
    if not (interval_s := rows.interval_s()):
        return None
    rate, steps = 1 / interval_s, np.diff(rows.times) / 1e9
    # Stamps with few decimals alternate about the true step, which their mean shows.
    if len(usual := steps[np.abs(steps - interval_s) < 0.5 * interval_s]):
        rate = 1 / float(usual.mean())
    rounded = float(f"{rate:.2g}") if rate >= 1 else 1 / float(f"{1 / rate:.2g}")
    return rounded if math.isclose(rate, rounded, rel_tol=0.002) else rate


def as_frames(site: Site, device: str, settings: FileSettings, rows: Rows) -> Iterator[Frame]:
    columns = {name: values for (name, _), values in rows.columns.items()}
    if settings.is_sonic():
        u, v = (calibrate(site.channels[f"{device}.{axis}"], Column(columns[axis])).or_nan() for axis in "uv")
        axes = (v, -u) if settings.axes == "enu" else (u, v)
        columns["speed"], columns["direction"] = speed_and_direction(*axes, settings.north_deg)
    for first in range(0, len(rows.times), _ROWS_IN_FRAME):
        part = slice(first, first + _ROWS_IN_FRAME)
        yield Frame(rows.times[part], {name: Column(values[part]) for name, values in columns.items()}, backfill=True)


def as_records(site: Site, device: str, settings: FileSettings, rows: Rows) -> dict[str, Records]:
    series = {}
    for name in settings.channels:
        channel, records = site.channels[f"{device}.{name}"], blank_records(rows.times)
        given = {key: values for (owner, key), values in rows.columns.items() if owner == name}
        for key in given.keys() - {"std", "count"}:
            signal = calibrate(channel, Column(given[key]))
            # A negative scale turns the smallest reading into the largest value.
            swapped = {"min": "max", "max": "min"}.get(key, key) if channel.slope < 0 else key
            records["mean" if key == "column" else swapped] = signal.or_nan()
            rows.missing[f"out of the range of {channel.name}"] += int((signal.quality == Quality.OUT_OF_RANGE).sum())
        if "std" in given:
            records["std"] = np.where(given["std"] >= 0, given["std"] * abs(channel.slope), np.nan)
        if channel.kind == "wind_speed":
            records["ti"] = ratio(records["std"], records["mean"])
        records["coverage"] = 1.0
        if "count" in given:
            full = channel.rate_hz * (settings.period or 0) if channel.rate_hz else np.fmax.reduce(given["count"])
            records["count"] = given["count"]
            records["coverage"] = np.clip(np.nan_to_num(ratio(given["count"], full), nan=1.0), 0, 1)
        series[channel.name] = records[~np.isnan(records["mean"])]
    return series
