"""Reads dates and times as people write them. The order of day and month is settled by the whole file, or asked."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from drivers.frame import SECOND, Floats, Times
from scada.analysis.arrays import Mask
from scada.errors import UserError

DAY_NS = 86_400 * SECOND
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_PART = r"\d{1,4}|[a-z]{3,9}"
_STAMP = (
    rf"^(?<a>{_PART})(?<mark>[-/., ])[ ,]?(?<b>{_PART})[-/., ]+(?<c>\d{{1,4}})\.?"
    r"(?:(?:t|[_, -]+|,? at )(?<hour>\d{1,2})[:.h](?<minute>\d\d)"
    r"(?:[:.](?<second>\d\d)(?:[.,](?<fraction>\d{1,9})\d*)?)?"
    r" ?(?<half>[ap])?(?:\.?m\.?)?)? ?(?<zone>z|utc|gmt)? ?(?:(?<sign>[-+])(?<zone_h>\d{1,2}):?(?<zone_m>\d\d)?)?$"
)
_ORDERS = {"dmy": (2, 1, 0), "mdy": (2, 0, 1), "ymd": (0, 1, 2)}


@dataclass(frozen=True)
class Stamps:
    """Nanoseconds on the clock that wrote them, except that those with a zone are UTC already."""

    times: Times
    valid: Mask
    zoned: Mask


def _tidy(text: pl.Series) -> pl.Series:
    text = text.str.to_lowercase().str.replace_all(r"\s+", " ").str.strip_chars(" '")
    text = text.str.replace(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", "").str.replace(r"(\d)(st|nd|rd|th)\b", "$1")
    text = text.str.replace(r"^(\d{4})年 ?(\d+)月 ?(\d+)日", "$1-$2-$3")
    text = text.str.replace(r"^(\d{4})(\d\d)(\d\d)[t _]?(\d\d)(\d\d)(\d\d)", "$1-$2-$3 $4:$5:$6")
    text = text.str.replace(r"^(\d{4})(\d\d)(\d\d)[t _]?(\d\d)(\d\d)", "$1-$2-$3 $4:$5")
    return text.str.replace(r"^(\d{4})(\d\d)(\d\d)\b", "$1-$2-$3")


def _days(year: Floats, month: Floats, day: Floats) -> Floats:
    """Days since 1970; NaN for a date that does not exist."""
    year = np.where(year < 70, year + 2000, np.where(year < 100, year + 1900, year))
    possible = (year >= 1900) & (year < 2200) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(possible, (year - 1970) * 12 + month - 1, 0).astype(np.int64).astype("datetime64[M]")
    first, following = (
        each.astype("datetime64[D]").astype(np.int64) for each in (months, months + np.timedelta64(1, "M"))
    )
    return np.where(possible & (day <= following - first), first + day - 1, np.nan)


def parse_stamps(text: pl.Series, order: str | None) -> Stamps:
    parts = _tidy(text).str.extract_groups(_STAMP).struct.unnest()

    def number(name: str) -> Floats:
        return parts[name].cast(pl.Float64, strict=False).to_numpy(writable=True)

    def holds(name: str, pattern: str) -> Mask:
        return parts[name].str.contains(pattern).fill_null(False).to_numpy()

    date = [number("a"), number("b"), number("c")]
    for index, name in enumerate("ab"):
        if (named := holds(name, "^[a-z]")).any():
            months = (
                parts[name]
                .str.head(3)
                .replace_strict(_MONTHS, list(range(1, 13)), default=None, return_dtype=pl.Float64)
            )
            date[index][named] = months.to_numpy()[named]
    hour, minute, second = (np.nan_to_num(number(name)) for name in ("hour", "minute", "second"))
    hour = np.where(holds("half", ".") & (hour <= 12), hour % 12 + 12 * holds("half", "p"), hour)
    offset_s = np.where(holds("sign", "-"), -1, 1) * (
        np.nan_to_num(number("zone_h")) * 3600 + np.nan_to_num(number("zone_m")) * 60
    )
    seconds = hour * 3600 + minute * 60 + second
    clock_ok = (minute < 60) & (second <= 60) & (seconds <= 86_400)
    fraction = parts["fraction"].str.pad_end(9, "0").cast(pl.Int64, strict=False).fill_null(0).to_numpy()
    time_of_day = (seconds - offset_s).astype(np.int64) * SECOND + fraction

    readings = {name: _days(*(date[index] for index in indexes)) for name, indexes in _ORDERS.items()}
    spelled = [holds("a", r"^\d{4}$"), holds("a", "^[a-z]"), holds("b", "^[a-z]")]
    days = np.select(spelled, [readings["ymd"], readings["mdy"], readings["dmy"]], np.nan)
    if (open_rows := ~np.any(spelled, axis=0) & ~np.isnan(date[2])).any():
        open_readings = {name: each[open_rows] for name, each in readings.items()}
        dotted = bool(holds("mark", r"\.")[open_rows].all())
        order = order or _infer_order(open_readings, time_of_day[open_rows], text.filter(open_rows), dotted)
        days[open_rows] = open_readings[order]
    valid = ~np.isnan(days) & clock_ok
    times = np.where(valid, days, 0).astype(np.int64) * DAY_NS + time_of_day
    return Stamps(times, valid, holds("zone", ".") | holds("sign", "."))


def _infer_order(readings: dict[str, Floats], time_of_day: Times, text: pl.Series, dotted: bool) -> str:
    real = np.any([~np.isnan(days) for days in readings.values()], axis=0)
    possible = {name: days[real] for name, days in readings.items() if not np.isnan(days[real]).any()}
    if not possible:
        examples = " and ".join(repr(text[int(np.argmax(real & np.isnan(readings[name])))]) for name in ("dmy", "mdy"))
        raise UserError(
            f"the dates mix day-first and month-first, as in {examples}; export the file again in one order"
        )
    first = next(iter(possible))
    if all(np.array_equal(days, possible[first]) for days in possible.values()):
        return first
    midnights = {name: _midnights_crossed(days, time_of_day[real]) for name, days in possible.items()}
    best, second = sorted(midnights, key=lambda name: -midnights[name])[:2]
    if midnights[best] > midnights[second]:
        return best
    if dotted and "dmy" in possible:
        return "dmy"  # nobody writes the month first with dots
    choices = " or ".join(f'date_order = "{name}"' for name in possible)
    raise UserError(f"{text[int(np.argmax(real))]!r} can be read in more than one order; settle it with {choices}")


def _midnights_crossed(days: Floats, time_of_day: Times) -> int:
    """How often the record runs on from one day into the very next. Read in the wrong order, it jumps a month."""
    times: NDArray[np.int64] = np.unique(days.astype(np.int64) * DAY_NS + time_of_day)
    new_day = np.diff(times // DAY_NS) != 0
    # With one row a day, the first of each month would look just like the first days of January.
    if new_day.all() and len(times) <= 12:
        return 0
    return int((new_day & (np.diff(times) <= DAY_NS)).sum())
