"""A CC-3000 with its own clock and memory. It knows the commands that read; all others get ERROR."""

import asyncio
import math
import re
import time
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

import numpy as np

from drivers.rainwise.cc3000 import COLUMNS, FACTORY_HEADER
from drivers.rainwise.protocol import LineSplitter, with_crc
from drivers.rainwise.settings import RainWiseSettings
from drivers.rainwise.simulator_base import LoggerSimulator
from drivers.simulator import Source

MEMORY_BYTES, RECORD_BYTES = 2 * 1024 * 1024, 58
_FORMATS = {
    **dict.fromkeys(("humidity", "direction"), "3.0f"),
    **dict.fromkeys(("pressure", "station_battery", "backup_battery"), "5.2f"),
    "rain": "6.2f",
}
_ENTRIES_A_WRITE = 20


class Cc3000Simulator(LoggerSimulator):
    """Its attributes are the logger's own settings and quirks, for tests to change."""

    def __init__(self, settings: RainWiseSettings, source: Source) -> None:
        super().__init__(settings, source)
        now = datetime.now(settings.clock_zone(source.timezone))
        self.header: Sequence[str] = FACTORY_HEADER
        self.units = "ENGLISH"
        self.echo = True
        self.sends_trailing_ok = True
        self.hears_sensors = True
        self.commands_to_ignore = 0
        # How far its clock is from UTC outside summer time: the zone, and any error.
        self.clock_offset = now.utcoffset() or timedelta()
        # The Unix times between which it adds an hour.
        self.summer: tuple[float, float] | None = None
        self.log_minutes = 1
        self.logging_since = now.timestamp() - 86400
        # Unix times of MSG entries.
        self.messages: list[float] = []
        self.entries_a_second = 70.0
        self._busy_until = 0.0

    async def converse(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        splitter = LineSplitter()
        while data := await self.receive(reader):
            for line in splitter.feed(data):
                # A download runs to its end even if its client has gone.
                if time.monotonic() < self._busy_until:
                    await self._say(writer, self._data_lines([time.time()], logged=True))
                elif self.commands_to_ignore:
                    self.commands_to_ignore -= 1
                else:
                    await self._obey(writer, line.decode("ascii", "replace"))

    async def _obey(self, writer: asyncio.StreamWriter, typed: str) -> None:
        command, echo = typed.strip().upper(), [typed if self.echo else ""]
        if match := re.fullmatch(r"DOWNLOAD(?:=(\d{1,9}))?", command):
            await self._say(writer, [*echo, self._header_line()])
            await self._download(writer, int(match[1] or 0))
        elif await self._say(writer, echo + self._reply(command)) and command == "NOW" and self.hears_sensors:
            self.sent += 1

    def _reply(self, command: str) -> list[str]:
        match command:
            case "NOW":
                return self._data_lines([time.time()], logged=False) if self.hears_sensors else ["NO DATA RECEIVED"]
            case "HEADER":
                return [self._header_line()]
            case "VERSION":
                return ["Rainwise CC-3000 Version: 1.3 Build 022 Dec 02 2016"]
            case "UNITS=?":
                return [self.units]
            case "LOGINT=?":
                return [str(self.log_minutes)]
            case "TIME=?":
                return [f"{self._wall(time.time()):%Y/%m/%d %H:%M:%S}", *["OK"] * self.sends_trailing_ok]
            case "DST=?" if self.summer:
                start, end = self._wall(self.summer[0]) - timedelta(hours=1), self._wall(self.summer[1])
                return [f"{start:%m/%d %H:%M},{end + timedelta(hours=1):%m/%d %H:%M},060"]
            case "DST=?":
                return ["0"]
            case "MEM=?":
                count = len(self._record_times())
                used = count * RECORD_BYTES
                return [f"{used} bytes, {count} records, {round(100 * used / MEMORY_BYTES)}%"]
        return ["ERROR"]

    async def _download(self, writer: asyncio.StreamWriter, newest: int) -> None:
        records = self._record_times()[-newest:]
        entries = [(float(at), "REC") for at in records] + [(at, "MSG") for at in self.messages]
        midnights = [at for at in records if (at + round(self.clock_offset.total_seconds())) % 86400 == 0]
        entries = sorted(entries + [(at, tag) for at in midnights for tag in ("MIN", "MAX")])[-newest:]
        self._busy_until = time.monotonic() + len(entries) / self.entries_a_second
        for start in range(0, len(entries), _ENTRIES_A_WRITE):
            batch = entries[start : start + _ENTRIES_A_WRITE]
            await asyncio.sleep(len(batch) / self.entries_a_second)
            data = self._data_lines([at for at, _ in batch], logged=True)
            lines = [line if tag == "REC" else self._note(tag, at) for (at, tag), line in zip(batch, data, strict=True)]
            if await self._say(writer, lines):
                self.sent += sum(tag == "REC" for _, tag in batch)
        self._busy_until = 0.0
        if self.sends_trailing_ok:
            await self._say(writer, ["OK"])

    def _record_times(self) -> range:
        """On whole intervals of its own clock, until the memory is full."""
        if not self.log_minutes:
            return range(0)
        step, offset = 60 * self.log_minutes, round(self.clock_offset.total_seconds())
        first = math.ceil((self.logging_since + offset) / step) * step - offset
        return range(first, int(time.time()) + 1, step)[: MEMORY_BYTES // RECORD_BYTES]

    def _wall(self, at: float) -> datetime:
        in_summer = self.summer is not None and self.summer[0] <= at < self.summer[1]
        return datetime.fromtimestamp(at, UTC) + self.clock_offset + timedelta(hours=in_summer)

    def _header_line(self) -> str:
        return with_crc("HDR," + "".join(f'"{name}",' for name in self.header))

    def _note(self, tag: str, at: float) -> str:
        if tag == "MSG":
            return with_crc(f"MSG,{self._wall(at):%Y/%m/%d %H:%M},CHARGER ON,")
        return with_crc(f"{tag},11:59  61.1,02:47  99,")

    def _data_lines(self, times: Sequence[float], *, logged: bool) -> list[str]:
        stamp = "REC,%Y/%m/%d %H:%M" if logged else "%Y/%m/%d %H:%M:%S"
        columns = [[self._wall(at).strftime(stamp) for at in times]]
        # The middle of a record's interval stands for its mean.
        moments = np.array(times) - (30 * self.log_minutes if logged else 0)
        for name in self.header[1:]:
            channel, (factor, offset) = COLUMNS[name]
            values = self.source.values(channel, moments)
            shown = (values - offset) / factor if self.units == "ENGLISH" else values
            columns.append([format(value, _FORMATS.get(channel, "5.1f")) for value in shown.tolist()])
        return [with_crc(",".join(fields) + ",") for fields in zip(*columns, strict=True)]

    async def _say(self, writer: asyncio.StreamWriter, lines: Sequence[str]) -> bool:
        return await self.send(writer, "".join(f"{line}\r\n" for line in lines).encode())
