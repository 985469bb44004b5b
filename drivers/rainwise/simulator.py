"""Simulates both models behind a serial server. The WeatherLog's line is invented: it is whatever the settings say."""

import asyncio
import contextlib
import math
import time
from datetime import datetime

import numpy as np

from drivers.rainwise.protocol import with_crc
from drivers.rainwise.settings import RainWiseSettings
from drivers.rainwise.simulator_base import LoggerSimulator
from drivers.rainwise.simulator_cc3000 import Cc3000Simulator
from drivers.simulator import Source


def make_simulator(settings: RainWiseSettings, source: Source) -> LoggerSimulator:
    return (Cc3000Simulator if settings.model == "cc3000" else WeatherLogSimulator)(settings, source)


class WeatherLogSimulator(LoggerSimulator):
    async def converse(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        interval, due = self.settings.interval, time.monotonic()
        while True:
            if await self.send(writer, self._line(time.time())):
                self.sent += 1
            due += interval * max(1, math.ceil((time.monotonic() - due) / interval))
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(due - time.monotonic()):
                    while await self.receive(reader):
                        pass
                    return

    def _line(self, now: float) -> bytes:
        settings = self.settings
        wall = datetime.fromtimestamp(now, settings.clock_zone(self.source.timezone))
        stamp = wall.strftime(settings.date_format or "%m/%d/%Y %H:%M:%S").split(" ", len(settings.time_column) - 1)
        fields = {
            column: part.replace(settings.delimiter, "-")
            for column, part in zip(settings.time_column, stamp, strict=True)
        }
        for name, column in settings.columns().items():
            value = self.source.values(name, np.array([now]))[0]
            decimals = 0 if settings.channels[name].kind == "direction" and settings.channels[name].scale == 1 else 2
            fields[column] = f"{value:{8 if settings.fixed_width else 1}.{decimals}f}"
        text = settings.delimiter.join(fields.get(column, "0") for column in range(1, max(fields) + 1))
        return f"{with_crc(text + settings.delimiter) if settings.crc else text}\r\n".encode()
