"""Times as people write them, and as the code keeps them: nanoseconds since 1970, UTC."""

import re
import time
from datetime import UTC, datetime, timedelta, tzinfo

from drivers.frame import SECOND
from drivers.settings import parse_duration
from scada.errors import UserError

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
EARLIEST, LATEST = -2_208_988_800 * SECOND, 7_258_118_400 * SECOND  # 1900 and 2200


def to_ns(moment: datetime) -> int:
    return (moment - EPOCH) // timedelta(microseconds=1) * 1000


def to_datetime(time_ns: int, zone: tzinfo = UTC) -> datetime:
    return (EPOCH + timedelta(microseconds=int(time_ns) // 1000)).astimezone(zone)


def iso(time_ns: int) -> str:
    return to_datetime(time_ns).isoformat().replace("+00:00", "Z")


def parse_time(text: str, zone: tzinfo, now_ns: int | None = None) -> int:
    """ISO 8601 (local time unless it has a zone), "now", or a time back from now such as "-24h"."""
    text = text.strip()
    now_ns = time.time_ns() if now_ns is None else now_ns
    try:
        if text == "now":
            return now_ns
        if text.startswith("-"):
            time_ns = now_ns - round(parse_duration(text[1:]) * SECOND)
        else:
            # In a URL, the plus sign of an offset arrives as a space.
            moment = datetime.fromisoformat(re.sub(r"(:\d\d(?:\.\d+)?) (\d\d:?\d\d)$", r"\1+\2", text))
            time_ns = to_ns(moment if moment.tzinfo else moment.replace(tzinfo=zone))
    except (ValueError, OverflowError):
        raise UserError(f"{text!r} is not a time; write 2026-03-01, 2026-03-01T12:00:00Z or -24h") from None
    if not EARLIEST <= time_ns <= LATEST:
        raise UserError(f"{text!r} is outside the years 1900 to 2199")
    return time_ns
