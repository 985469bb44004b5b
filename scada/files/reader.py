"""Reads a logger file, whatever its format, into times and the columns that a device's channels name."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from drivers.file.settings import ColumnKey, FileSettings
from drivers.frame import SECOND, Floats, Times
from drivers.settings import format_duration
from scada.errors import UserError
from scada.files.binary import read_tdms, read_workbook
from scada.files.delimited import read_delimited
from scada.files.numbers import NumberReader
from scada.files.sheet import Sheet
from scada.files.stamps import TimeSettings, read_times, time_columns
from scada.text import decode_text

MOST_BYTES = 250 * 10**6
STATISTIC_KEYS = ("std", "min", "max", "gust", "count")

Progress = Callable[[float], None]


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            too_large = path.stat().st_size > MOST_BYTES
            data = b"" if too_large else file.read(MOST_BYTES + 1)
    except OSError as error:
        raise UserError(f"cannot read it: {error.strerror}") from None
    if too_large or len(data) > MOST_BYTES:
        raise UserError(f"it is larger than the limit of {MOST_BYTES // 10**6} MB; split it, and the parts will merge")
    if not data.strip():
        raise UserError("it is empty")
    return data


def read_sheet(
    data: bytes,
    settings: FileSettings | None = None,
    progress: Progress = lambda _: None,
    sheet_name: str | None = None,
) -> Sheet:
    """The format is told by the content, not by the name."""
    wanted = [key for key in _keys(settings).values() if isinstance(key, str)] if settings else []
    sheet_name = settings.sheet if settings else sheet_name
    if data.startswith(b"TDSm"):
        return read_tdms(data, wanted, sheet_name)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return read_workbook(data, wanted, sheet_name)
    text = decode_text(data, settings.encoding if settings else None)
    return read_delimited(text, wanted, settings.decimal if settings else None, progress)


def _keys(settings: FileSettings) -> dict[tuple[str, str], ColumnKey]:
    return {
        (name, key): column
        for name, channel in settings.channels.items()
        for key in ("column", *STATISTIC_KEYS)
        if (column := getattr(channel, key)) is not None
    }


@dataclass
class Rows:
    """In time order, with no time twice. A record's time is its start."""

    sheet: Sheet
    times: Times
    # By channel and key: ("speed", "column"), ("speed", "std")...
    columns: dict[tuple[str, str], Floats]
    units: dict[str, str]
    missing: Counter[str]

    def interval_s(self) -> float | None:
        return float(np.median(np.diff(self.times))) / SECOND if len(self.times) > 1 else None


def read_rows(sheet: Sheet, settings: FileSettings, site_zone: ZoneInfo, start_ns: int | None = None) -> Rows:
    positions = {name: sheet.find(key) for name, key in _keys(settings).items()}
    named = settings.time_column
    if named is None:
        stamp_columns = time_columns(sheet, frozenset(positions.values()))
    else:
        stamp_columns = [sheet.find(key) for key in (named if isinstance(named, list) else [named])]
    zone = ZoneInfo(settings.timezone) if settings.timezone else None
    timing = TimeSettings(site_zone, zone, settings.date_order, settings.decimal, settings.rate_hz, start_ns)
    times, valid = read_times(sheet, stamp_columns, timing)
    if not valid.all():
        # Repeated headers and footers must not count as cells of text.
        sheet.cells, sheet.lines = (
            sheet.cells.filter(valid),
            np.asarray(sheet.lines or range(len(valid)))[valid].tolist(),
        )
        times = times[valid]
    if not len(times):
        raise UserError("it has no row with a usable time")
    numbers = NumberReader(sheet, settings.decimal, settings.missing)
    by_position = {position: numbers.read(position) for position in set(positions.values())}
    kept = _without_repeats(sheet, times, by_position.values())
    units = {name: sheet.units[position] for (name, key), position in positions.items() if key == "column"}
    rows = Rows(
        sheet, times[kept], {name: by_position[at][kept] for name, at in positions.items()}, units, +numbers.missing
    )
    if settings.period:
        _as_records(rows, settings.period, settings.stamp or sheet.stamp)
    elif (rows.interval_s() or 0) >= 60:
        step = format_duration(round(rows.interval_s() or 0))
        sheet.notes.append(
            f'Rows are {step} apart and were read as samples. If they are averages, set period = "{step}".'
        )
    return rows


def _without_repeats(sheet: Sheet, times: Times, columns: Iterable[Floats]) -> Times:
    """The first row at each time, in time order."""
    _, firsts, owners = np.unique(times, return_index=True, return_inverse=True)
    if len(firsts) < len(times):
        twins = firsts[owners]
        differs = np.any(
            [(each != each[twins]) & ~(np.isnan(each) & np.isnan(each[twins])) for each in columns], axis=0
        )
        if differs.sum() > max(len(times) / 10, 1):
            raise UserError(
                f"{differs.sum()} rows repeat an earlier row's time with other values, the first on line "
                f"{sheet.line_of(int(differs.argmax()))}; a spreadsheet may have dropped the seconds or AM and PM, "
                "or time_column may name too little"
            )
        sheet.skipped["that repeat an earlier row"] += len(times) - len(firsts) - int(differs.sum())
        sheet.skipped["that repeat an earlier row's time with other values"] += int(differs.sum())
    return firsts


def _as_records(rows: Rows, period_s: float, stamp: str) -> None:
    interval_s = rows.interval_s() or period_s
    if interval_s < 0.9 * period_s:
        advice = f'set period = "{format_duration(round(interval_s))}", or ' if interval_s >= 1 else ""
        raise UserError(
            f"rows are {interval_s:g} s apart, which is less than the device's period; "
            f"{advice}remove period if they are samples"
        )
    if len(rows.times) > 2 and np.diff(rows.times).min() >= 2 * period_s * SECOND:
        rows.sheet.notes.append(
            f"Rows are {interval_s:g} s apart; check the device's period of {format_duration(period_s)}."
        )
    shift_ns = round({"start": 0, "middle": 0.5, "end": 1}[stamp] * period_s * SECOND)
    rows.times = (rows.times - shift_ns + SECOND // 2) // SECOND * SECOND
    if shift_ns:
        rows.sheet.notes.append(f'Stamps were taken as the {stamp} of each period; stamp = "start" says otherwise.')
