"""Decodes what `scada record` or a terminal program saved of either model's line."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise

from drivers.capture import capture_lines
from drivers.contract import DeviceError, DriverContext
from drivers.frame import SECOND, Frame
from drivers.rainwise.catchup import RECORDS_A_FRAME, middle_of_record
from drivers.rainwise.cc3000 import FACTORY_HEADER, UNITS, WALL_CLOCK, Record, parse_header, parse_record
from drivers.rainwise.clock import follow
from drivers.rainwise.protocol import Damaged, Numbers, Row, as_text, burst_times, make_frame
from drivers.rainwise.settings import RainWiseSettings
from drivers.rainwise.weatherlog import Line, LineParser

# A stamp with no zone at the start of a line is the logger's own first column, not the host's time.
_HOST_STAMP = re.compile(rb"\d{4}-\d\d-\d\d[T ][\d:.]+(?:Z|[+-]\d\d:?\d\d)[ \t,]")

Timed = list[tuple[int, Row]]


def decode_capture(
    settings: RainWiseSettings, context: DriverContext, data: bytes, start_ns: int | None
) -> Iterator[Frame]:
    """Times are the host's stamps if there are any, else the logger's, else counted from `start_ns`."""
    context.received_bytes += len(data)
    lines = list(_whole_lines(data, context))
    if settings.model == "cc3000":
        runs = _cc3000(settings, context, lines)
    else:
        runs = [_weatherlog(settings, context, lines, start_ns)]
    for run in runs:
        yield from _frames(run, round(settings.interval_s() * SECOND))


def _whole_lines(data: bytes, context: DriverContext) -> Iterator[tuple[int | None, bytes]]:
    for raw in data.removeprefix(b"\xef\xbb\xbf").splitlines(keepends=True):
        stamp, line = next(capture_lines(raw)) if _HOST_STAMP.match(raw) else (None, raw)
        if line.strip() and not line.endswith((b"\r", b"\n")):
            context.reject("the capture ends in the middle of a line")
        elif line.strip():
            yield stamp, line.rstrip(b"\r\n")


def _weatherlog(
    settings: RainWiseSettings, context: DriverContext, lines: Sequence[tuple[int | None, bytes]], start_ns: int | None
) -> Timed:
    whole = _whole_weatherlog_lines(settings, context, [line for _, line in lines])
    if any(stamp is not None for stamp, _ in lines):
        stamped: Timed = []
        for index, line in whole.items():
            if (stamp := lines[index][0]) is None:
                context.reject("a line without the host's time")
            else:
                stamped.append((stamp, line.row))
        return stamped
    if settings.date_format:
        records = [Record(line.wall, line.row) for line in whole.values() if line.wall and 1970 < line.wall.year < 2200]
        for _ in range(len(whole) - len(records)):
            context.reject("a date outside 1971 to 2199")
        return _by_logger_clock(settings, context, records)
    if start_ns is None:
        raise DeviceError("this capture carries no times; give --start, or set date_format to read the logger's own")
    return [(start_ns + round(index * settings.interval * SECOND), line.row) for index, line in whole.items()]


def _whole_weatherlog_lines(
    settings: RainWiseSettings, context: DriverContext, lines: Sequence[bytes]
) -> dict[int, Line]:
    """By index. The layout that most lines have is the right one."""
    parser, parsed = LineParser(settings), {}
    for index, raw in enumerate(lines):
        try:
            parsed[index] = parser.parse(raw)
        except Damaged as damage:
            context.reject(str(damage))
    if settings.crc or not parsed:
        return parsed
    usual, count = Counter(line.layout for line in parsed.values()).most_common(1)[0]
    whole = {}
    for index, line in parsed.items():
        try:
            line.layout.require(usual)
            if count == 1 or (index == 0 and not settings.fixed_width):
                raise Damaged("nothing shows that the line is whole")
            whole[index] = line
        except Damaged as damage:
            context.reject(str(damage))
    return whole


def _cc3000(
    settings: RainWiseSettings, context: DriverContext, lines: Sequence[tuple[int | None, bytes]]
) -> list[Timed]:
    """Logged records, then live lines without and with the host's time. The rest of a dialogue is passed over."""
    header, units, numbers = FACTORY_HEADER, None, Numbers(settings.missing)
    logged: list[Record] = []
    unstamped: list[Record] = []
    stamped: Timed = []
    for stamp, line in lines:
        try:
            text = as_text(line)
            if text in UNITS:
                units = text
            elif text.startswith("HDR,"):
                header = parse_header(text)
            elif text.startswith("REC,"):
                logged.append(parse_record(text, header, units, numbers))
            elif re.match(f"{WALL_CLOCK},", text) or ("!" in text and not text.startswith(("MSG,", "MIN,", "MAX,"))):
                record = parse_record(text, header, units, numbers)
                if stamp is None:
                    unstamped.append(record)
                else:
                    stamped.append((stamp, record.row))
        except Damaged as damage:
            context.reject(str(damage))
    steps = Counter(round((later.wall - earlier.wall).total_seconds()) for earlier, later in pairwise(logged))
    interval_s = next((step for step, _ in steps.most_common() if 0 < step <= 3600), 0)
    seconds = follow([record.wall for record in logged], settings.clock_zone(context.timezone), interval_s)
    from_memory = [
        (middle_of_record(at, interval_s, settings), each.row) for at, each in zip(seconds, logged, strict=True)
    ]
    return [from_memory, _by_logger_clock(settings, context, unstamped), stamped]


def _by_logger_clock(settings: RainWiseSettings, context: DriverContext, records: Sequence[Record]) -> Timed:
    zone = settings.clock_zone(context.timezone)
    seconds = follow([record.wall for record in records], zone, settings.interval_s())
    return [(at * SECOND, record.row) for at, record in zip(seconds, records, strict=True)]


def _frames(timed: Timed, interval_ns: int) -> Iterator[Frame]:
    """Lines that share a time are a burst. A step back in time starts a new frame."""
    times: list[int] = []
    rows: list[Row] = []
    for arrival_ns, group in groupby(timed, key=lambda each: each[0]):
        burst = [row for _, row in group]
        spread = burst_times(len(burst), arrival_ns, interval_ns, times[-1] if times else None)
        if times and (spread[0] <= times[-1] or len(times) >= RECORDS_A_FRAME):
            yield make_frame(times, rows, backfill=True)
            times, rows = [], []
        times += spread
        rows += burst
    if times:
        yield make_frame(times, rows, backfill=True)
