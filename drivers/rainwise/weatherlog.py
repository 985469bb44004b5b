"""Decodes the WeatherLog's delimited lines. With no CRC, only a line's layout and timing vouch for it."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime

from drivers.rainwise.protocol import Damaged, LineSplitter, Numbers, Row, as_text, without_crc
from drivers.rainwise.settings import RainWiseSettings


@dataclass(frozen=True)
class Layout:
    """What all whole lines have in common. The length is None where the logger does not pad its numbers."""

    columns: int
    length: int | None

    def require(self, usual: "Layout") -> None:
        if self.columns != usual.columns:
            raise Damaged(f"{self.columns} columns instead of {usual.columns}")
        if self.length != usual.length:
            raise Damaged(
                f"{self.length} characters instead of {usual.length}; "
                "if the logger does not pad its numbers, set fixed_width = false"
            )


@dataclass(frozen=True)
class Line:
    row: Row
    # The logger's own clock, if the site file says how to read it.
    wall: datetime | None
    layout: Layout


class LineParser:
    def __init__(self, settings: RainWiseSettings) -> None:
        self._settings = settings
        self._numbers = Numbers(settings.missing)
        self._columns = settings.columns()
        self._needed = max(*self._columns.values(), *settings.time_columns(), 0)

    def parse(self, line: bytes) -> Line:
        """Raises Damaged for whatever one line shows by itself."""
        settings = self._settings
        text = as_text(line)
        if settings.crc:
            text = without_crc(text).removesuffix(settings.delimiter)
        fields = text.split(None if settings.delimiter == " " else settings.delimiter)
        if len(fields) < self._needed:
            raise Damaged(f"{len(fields)} column(s), and the site file reads column {self._needed}")
        row = {}
        for name, column in self._columns.items():
            if (value := self._numbers.read(fields[column - 1])) is None:
                raise Damaged(f"column {column} holds {fields[column - 1][:40]!r}: no number, and not under missing")
            row[name] = value
        return Line(row, self._wall(fields), Layout(len(fields), len(text) if settings.fixed_width else None))

    def _wall(self, fields: list[str]) -> datetime | None:
        if (date_format := self._settings.date_format) is None:
            return None
        text = " ".join(fields[column - 1].strip().strip('"') for column in self._settings.time_column)
        try:
            return datetime.strptime(text, date_format)  # noqa: DTZ007 (a wall clock)
        except ValueError:
            raise Damaged(f"{text[:40]!r} does not fit date_format = {date_format!r}") from None


class StreamDecoder:
    """Decodes one connection's bytes. Two successive lines that agree set the layout for all that follow."""

    def __init__(self, settings: RainWiseSettings, reject: Callable[[str], None]) -> None:
        self.last_seen = b""
        self._parser = LineParser(settings)
        self._splitter = LineSplitter()
        self._reject = reject
        self._has_crc = settings.crc
        self._longest_pause_s = settings.interval / 2
        self._last_byte_s = 0.0
        self._interrupted = False
        self._first = True
        self._previous: Layout | None = None
        self._layout: Layout | None = None

    def feed(self, data: bytes, now_s: float) -> list[Line]:
        """`now_s` is a monotonic clock."""
        # After a pause, the start of one line can meet the end of another and look perfectly whole.
        if self._splitter.pending and now_s - self._last_byte_s > self._longest_pause_s:
            self._interrupted = True
        self._last_byte_s = now_s
        lines = []
        for raw in self._splitter.feed(data):
            self.last_seen = raw
            try:
                line = self._parser.parse(raw)
                if self._has_crc or self._is_whole(line):
                    lines.append(line)
            except Damaged as damage:
                # Opening the port in mid-line is no fault.
                if not self._first:
                    self._reject(str(damage))
            self._first = self._interrupted = False
        return lines

    def _is_whole(self, line: Line) -> bool:
        if self._interrupted:
            raise Damaged("a pause in the middle of a line")
        if self._layout is None:
            previous, self._previous = self._previous, line.layout
            if previous is None:
                return False
            line.layout.require(previous)
            self._layout = previous
        line.layout.require(self._layout)
        return True
