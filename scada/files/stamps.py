"""Finds a sheet's time column, and turns it into UTC, across clock changes too."""

import re
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from drivers.frame import SECOND, Times
from scada.analysis.arrays import Mask
from scada.errors import UserError
from scada.files.dates import DAY_NS, Stamps, parse_stamps
from scada.files.numbers import NumberReader
from scada.files.sheet import Sheet, plain_name, split_unit
from scada.times import to_datetime

_TIME_HEADER = re.compile(
    r"(utc|local|unix|posix|elapsed)?(time|date|datetime|date/time|timestamp|epoch|t|seconds|zeit|datum)(utc|local|s)?"
)
_CALENDAR = ("year", "month", "day", "hour", "minute", "second")
_PER_SECOND = {
    "|s|ts|secs?|seconds?": 1.0,
    "ms|msecs?|millis(econds?)?": 1e3,
    "[uµμ]s|usecs?|micros(econds?)?": 1e6,
    "mins?|minutes?": 1 / 60,
    "h|hrs?|hours?": 1 / 3600,
}
_EXCEL_DAY_OF_1970 = 25_569


@dataclass(frozen=True)
class TimeSettings:
    site_zone: ZoneInfo
    # The device's own `timezone`, which overrides what a file's header says.
    zone: ZoneInfo | None = None
    date_order: str | None = None
    decimal: str | None = None
    rate_hz: float | None = None
    start_ns: int | None = None


def _is_half_of_day(sheet: Sheet, column: int) -> bool:
    cells = sheet.cells.to_series(column).head(20)
    return cells.dtype == pl.String and cells.str.contains(r"(?i)^\s*[ap]\.?m\.?\s*$").all()


def time_columns(sheet: Sheet, ignored: frozenset[int] = frozenset()) -> list[int]:
    """A date with or without its time, a date and a time of day, columns from year to minute, or a count of time."""
    kinds = {column: sheet.kind_of(column) for column in range(len(sheet.headers)) if column not in ignored}
    names = {column: plain_name(split_unit(sheet.headers[column])[0]) for column in kinds}
    dates, clocks = ([column for column, kind in kinds.items() if kind == wanted] for wanted in ("date", "clock"))
    counted = [
        column
        for column, name in names.items()
        if kinds[column] == "number" and _TIME_HEADER.fullmatch(name) and name != "t"
    ]
    if first := dates[:1] or counted[:1]:
        cells = sheet.cells.to_series(first[0])
        has_clock = cells.dtype != pl.String or cells.head(500).str.contains(r"\d:\d").any()
        midnights = cells.dtype == pl.String and cells.head(500).str.contains(r" 00:00:00$").all()
        if not has_clock or midnights:
            first += (clocks or [column for column in counted if column != first[0]])[:1]
        return first + [column for column in (first[-1] + 1,) if column in kinds and _is_half_of_day(sheet, column)]
    calendar = [column for part in _CALENDAR for column, name in names.items() if name in (part, part[:3], f"{part}s")]
    if len(calendar) >= 4 and names[calendar[0]].startswith("yea"):
        return calendar
    if clocks:
        raise UserError(f"column {sheet.label(clocks[0])} has times of day and no date; add a date column to the file")
    return []


def read_times(sheet: Sheet, columns: list[int], settings: TimeSettings) -> tuple[Times, Mask]:
    """Each row's time in UTC nanoseconds, and which rows have one. The others are counted as skipped."""
    stamps = _stamps(sheet, columns, settings)
    if not stamps.valid.all():
        row = int(np.argmin(stamps.valid))
        text = " ".join(str(sheet.cells[row, column]) for column in columns)
        if stamps.valid.mean() < 0.5:
            raise UserError(
                f"{text!r} on line {sheet.line_of(row)} is not a time that can be read; "
                "check time_column and date_order, or write times as 2026-03-01 12:00:00"
            )
        sheet.skipped[f"with no time that can be read, such as {text[:40]!r} on line {sheet.line_of(row)}"] += int(
            (~stamps.valid).sum()
        )
    times, valid, local = stamps.times.copy(), stamps.valid.copy(), stamps.valid & ~stamps.zoned
    heading = " ".join(sheet.headers[column] + sheet.units[column] for column in columns).lower().replace("gmt", "utc")
    says_utc = "utc" in heading
    if settings.zone is None and (sheet.utc_offset_s is not None or says_utc):
        named = re.search(r"utc ?([-+])(\d\d?)(?::?(\d\d))?", heading)
        offset_s = int(f"{named[1]}1") * (int(named[2]) * 3600 + int(named[3] or 0) * 60) if named else 0
        times[local] -= (offset_s if says_utc else sheet.utc_offset_s or 0) * SECOND
    elif local.any():
        times[local], valid[local] = _from_local(sheet, times[local], settings.zone or settings.site_zone)
    return times, valid


def _slots(sheet: Sheet) -> Times:
    """Each row's number in a file with no stamps. An empty or skipped line still took its time."""
    lines = np.asarray(sheet.lines or range(len(sheet.cells)))
    # Some files have a blank line after every row.
    spacing = np.diff(lines).min(initial=2)
    slots: Times = (lines - lines[:1]) // spacing
    if empty := int(slots.max(initial=-1)) + 1 - len(slots):
        sheet.notes.append(
            f"{empty} empty or skipped line(s) were taken as missing samples, so later rows keep their time."
        )
    return slots


def _stamps(sheet: Sheet, columns: list[int], settings: TimeSettings) -> Stamps:
    rows = len(sheet.cells)
    everywhere, nowhere = np.ones(rows, bool), np.zeros(rows, bool)
    if not columns:
        if not (rate_hz := settings.rate_hz or sheet.rate_hz) or settings.start_ns is None:
            raise UserError(
                "no time column was found; name it with time_column, or give the device rate_hz and use --start"
            )
        slots = _slots(sheet)
        return Stamps(settings.start_ns + np.round(slots * (SECOND / rate_hz)).astype(np.int64), everywhere, everywhere)
    cells = [sheet.cells.to_series(column) for column in columns]
    if cells[0].dtype == pl.Datetime:
        return Stamps(cells[0].dt.epoch("ns").fill_null(0).to_numpy(), cells[0].is_not_null().to_numpy(), everywhere)
    text = [each.cast(pl.String).str.strip_chars() for each in cells]
    if len(columns) in (2, 3) and _is_half_of_day(sheet, columns[-1]):
        text[-2:] = [text[-2] + " " + text[-1]]
    if len(text) > 2:
        padded = [each.str.zfill(2) for each in text] + [pl.Series(["00"] * rows)] * (6 - len(text))
        return parse_stamps(
            padded[0] + "-" + padded[1] + "-" + padded[2] + " " + padded[3] + ":" + padded[4] + ":" + padded[5], "ymd"
        )
    if len(text) == 2:
        # A time of day may be written 930 or 0930.
        clock = (
            text[1]
            .str.zfill(4)
            .str.replace(r"^(\d\d)(\d\d)$", "$1:$2")
            .str.replace(r"^(\d\d)(\d\d)(\d\d)$", "$1:$2:$3")
        )
        return parse_stamps(text[0].str.strip_suffix(" 00:00:00") + " " + clock, settings.date_order)
    compact = text[0].head(500).str.contains(r"^(19|20)\d\d[01]\d[0-3]\d(\d{4}|\d{6})?$").all()
    if compact or sheet.kind_of(columns[0]) != "number":
        return parse_stamps(text[0], settings.date_order)

    numbers = NumberReader(sheet, settings.decimal).read(columns[0])
    valid = np.abs(numbers) < 4e18
    typical, numbers = float(np.median(numbers[valid])) if valid.any() else 0.0, np.where(valid, numbers, 0)
    if settings.start_ns is not None and typical < 1e8:
        unit = sheet.units[columns[0]].lower()
        if not (per_second := next((n for pattern, n in _PER_SECOND.items() if re.fullmatch(pattern, unit)), None)):
            raise UserError(f"column {sheet.label(columns[0])} counts time in {unit!r}; head it with s, ms, min or h")
        valid &= np.abs(numbers) < 1e9
        elapsed = np.where(valid, numbers - numbers[valid].min(initial=np.inf), 0) / per_second
        return Stamps(
            settings.start_ns + np.round(np.minimum(elapsed, 1e9) * 1e6).astype(np.int64) * 1000, valid, everywhere
        )
    if 25_000 < typical < 80_000 and np.ptp(numbers[valid]) < len(numbers):
        valid &= (numbers > 1) & (numbers < 100_000)
        seconds = np.where(valid, numbers - _EXCEL_DAY_OF_1970, 0) * 86_400
        # A serial date is rounded, so it is put back on whole seconds unless rows come faster.
        tick = 1.0 if len(np.unique(np.round(seconds))) == len(np.unique(seconds)) else 1e-3
        return Stamps(np.round(seconds / tick).astype(np.int64) * round(tick * SECOND), valid, nowhere)
    for per_second in (1, 1e3, 1e6, 1e9):
        if 1e8 < typical / per_second < 5e9:
            valid &= (numbers > 0) & (numbers / per_second < 7e9)
            return Stamps(
                np.round(np.where(valid, numbers, 0) / per_second * 1e6).astype(np.int64) * 1000, valid, everywhere
            )
    raise UserError(f"column {sheet.label(columns[0])} counts time from an unknown moment; give that with --start")


def _from_local(sheet: Sheet, wall: Times, zone: ZoneInfo) -> tuple[Times, Mask]:
    def utc(ambiguous: str) -> pl.Series:
        naive = pl.Series(wall).cast(pl.Datetime("ns"))
        return naive.dt.replace_time_zone(zone.key, ambiguous=ambiguous, non_existent="null").dt.epoch("ns")  # type: ignore[arg-type]

    earliest = utc("earliest")
    if earliest.null_count():
        raise _no_summer_time(int(wall[earliest.is_null().arg_true()[0]]), zone, "does not exist in")
    times, later, valid = earliest.to_numpy(writable=True), utc("latest").to_numpy(), np.ones(len(wall), bool)
    twice = times != later
    for day in np.unique(wall[twice] // DAY_NS):
        rows = np.flatnonzero(twice & (wall // DAY_NS == day))
        if (second_pass := _second_pass(wall, rows, zone)) is None:
            valid[rows] = False
            reason = f"in the hour that {zone.key} repeats, whose order does not tell which pass they are from"
            sheet.skipped[f"{reason} (stamps in UTC, or with an offset, would settle it)"] += len(rows)
        else:
            times[rows[second_pass]] = later[rows[second_pass]]
    return times, valid


def _second_pass(wall: Times, rows: Times, zone: ZoneInfo) -> Mask | None:
    """Which rows of the repeated hour come after the clock was set back, going by the file's own order."""
    if rows[-1] - rows[0] + 1 != len(rows):
        return None
    newest_first = np.median(np.diff(wall)) < 0 if len(wall) > 1 else False
    own = wall[rows][::-1] if newest_first else wall[rows]
    steps = np.diff(own)
    # In hourly data the step back is a step of nothing.
    backs = np.flatnonzero(steps < 0) if steps.any() else np.arange(len(steps))
    before, after = wall[wall < own.min()], wall[wall > own.max()]
    if len(backs) == 1:
        second: Mask = np.arange(len(own)) > backs[0]
        return second[::-1] if newest_first else second
    if len(backs) or bool(len(before)) == bool(len(after)):
        usual = np.median(np.abs(np.diff(wall))) if len(wall) > 1 else 0
        if (
            not len(backs)
            and len(before)
            and np.diff([before.max(), *own, after.min()]).max() <= 1.5 * usual
            and steps.all()
        ):
            raise _no_summer_time(int(own[0]), zone, "comes once, where it should come twice in")
        return None
    return np.full(len(own), not len(before))


def _no_summer_time(wall_ns: int, zone: ZoneInfo, problem: str) -> UserError:
    moment = to_datetime(wall_ns)
    offsets = [zone.utcoffset(moment.replace(month=month, day=1, tzinfo=None)) for month in (1, 7)]
    hours = min(offset.total_seconds() for offset in offsets if offset is not None) / 3600
    fixed = f'"Etc/GMT{-hours:+.0f}" (standard time) or "UTC"' if hours and not hours % 1 else '"UTC"'
    return UserError(
        f"the time {moment:%Y-%m-%d %H:%M} {problem} {zone.key}, so the logger does not follow its clock changes; "
        f"set the device's timezone to {fixed}"
    )
