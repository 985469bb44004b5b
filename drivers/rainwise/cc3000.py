"""Decodes the CC-3000's data lines into metric readings."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from drivers.rainwise.protocol import Damaged, Numbers, Row, without_crc

_MPH = (0.44704, 0.0)
_FAHRENHEIT = (5 / 9, -160 / 9)
_SAME = (1.0, 0.0)
# By the header's name: the channel, and the factor and offset from ENGLISH to METRIC.
COLUMNS = {
    "TEMP OUT": ("temperature", _FAHRENHEIT),
    "HUMIDITY": ("humidity", _SAME),
    "PRESSURE": ("pressure", (33.8638866667, 0.0)),
    "WIND DIRECTION": ("direction", _SAME),
    "WIND SPEED": ("speed", _MPH),
    "WIND GUST": ("gust", _MPH),
    "RAIN": ("rain", (25.4, 0.0)),
    "STATION BATTERY": ("station_battery", _SAME),
    "BATTERY BACKUP": ("backup_battery", _SAME),
    "TEMP IN": ("inside_temperature", _FAHRENHEIT),
    "TEMP 1": ("temperature_1", _FAHRENHEIT),
    "TEMP 2": ("temperature_2", _FAHRENHEIT),
    "SOLAR RADIATION": ("solar_radiation", _SAME),
    "UV INDEX": ("uv_index", _SAME),
}
FACTORY_HEADER = ("TIMESTAMP", *list(COLUMNS)[:10])
# What a download holds. Only REC has readings.
ENTRY_TAGS = ("REC,", "MSG,", "MIN,", "MAX,")
UNITS = ("ENGLISH", "METRIC")
WALL_CLOCK = r"\d{4}/\d\d/\d\d \d\d:\d\d(?::\d\d)?"


@dataclass(frozen=True)
class Record:
    wall: datetime
    row: Row


def parse_wall(text: str) -> datetime:
    try:
        if re.fullmatch(WALL_CLOCK, text) and "1971" <= text < "2200":
            return datetime.fromisoformat(text.replace("/", "-"))
    except ValueError:
        pass
    raise Damaged(f"{text[:40]!r} is not a date and time")


def _fields(text: str) -> list[str]:
    return without_crc(text).removesuffix(",").split(",")


def parse_header(text: str) -> tuple[str, ...]:
    tag, *names = (field.strip(' "').upper() for field in _fields(text))
    if tag != "HDR" or "TIMESTAMP" not in names:
        raise Damaged("a header with no TIMESTAMP")
    return tuple(names)


def parse_record(text: str, header: Sequence[str], units: str | None, numbers: Numbers) -> Record:
    """A NOW or REC line. `units` is what the logger says it is set to, if that is known."""
    fields = _fields(text)
    if fields[0] == "REC":
        del fields[0]
    if len(fields) != len(header):
        raise Damaged(f"{len(fields)} columns, and the header names {len(header)}")
    named = dict(zip(header, fields, strict=True))
    wall = parse_wall(named["TIMESTAMP"].strip())
    # The CRC vouches for the field, so whatever is not a number is the logger's way to say "no sensor".
    read = {name: numbers.read(field) for name, field in named.items() if name in COLUMNS}
    values = {name: math.nan if value is None else value for name, value in read.items()}
    units = _units_of_pressure(values.get("PRESSURE", math.nan)) or units
    if units is None:
        raise Damaged("nothing shows whether the units are ENGLISH or METRIC")
    row = {}
    for name, value in values.items():
        channel, (factor, offset) = COLUMNS[name]
        row[channel] = value * factor + offset if units == "ENGLISH" else value
    return Record(wall, row)


def _units_of_pressure(pressure: float) -> str | None:
    """Lines carry no units, and an old record may predate a change of them. The barometer tells."""
    return "ENGLISH" if 15 < pressure < 35 else "METRIC" if 500 < pressure < 1200 else None
