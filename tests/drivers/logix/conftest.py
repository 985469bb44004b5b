import contextlib
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from drivers import DriverContext, Quality
from drivers.logix.driver import LogixDriver
from drivers.logix.settings import LogixSettings
from drivers.logix.simulator import LogixSimulator
from tests.support import free_port


class Bench:
    """A simulator over a table of values, and drivers for it."""

    timezone = ZoneInfo("UTC")

    def __init__(self, stack, channels, held, keys):
        self._stack = stack
        self.held = dict(held)
        self.on_read = lambda channel: None
        self.port = free_port()
        channels = {name: {"tag": given} if isinstance(given, str) else given for name, given in channels.items()}
        self._table = {"driver": "logix", "address": f"127.0.0.1:{self.port}/0", "timeout": "20s", "channels": channels}
        self._table |= keys
        self.context = DriverContext("plc")
        self.simulator = LogixSimulator(LogixSettings(**self._table), self)

    def values(self, channel, times):
        self.on_read(channel)
        return np.full(len(times), self.held.get(channel, 0.0), float)

    def write(self, channel, value):
        self.held[channel] = value

    def make_driver(self, **keys):
        self.driver = LogixDriver(LogixSettings(**self._table | keys), self.context)
        self._stack.push_async_callback(self.driver.close)
        return self.driver

    async def connect(self, **keys):
        await self.make_driver(**keys).open()
        return self.driver

    async def poll(self):
        """Each channel's value if it is good, and otherwise the name of its quality."""
        (frame,) = await self.driver.read()
        return {
            name: Quality(column.quality[0]).name if column.quality[0] else column.values[0]
            for name, column in frame.columns.items()
        }

    def written(self):
        return [(channel, value) for _, channel, value in self.simulator.writes]

    def spy(self):
        """The list of CIP requests that reach the controller from now on, bundled ones included."""
        requests, answer = [], self.simulator.controller.answer

        def record(request, *args, **keys):
            requests.append(request)
            return answer(request, *args, **keys)

        self.simulator.controller.answer = record
        return requests


@pytest.fixture
async def bench(monkeypatch):
    # On a loaded machine an ordinary poll can be late enough to count as stale.
    monkeypatch.setattr(LogixSettings, "stale_s", lambda self: 60.0)
    async with contextlib.AsyncExitStack() as stack:

        async def start(channels, held=(), *, connect=True, **keys):
            made = Bench(stack, channels, held, keys)
            await made.simulator.start()
            stack.push_async_callback(made.simulator.stop)
            if connect:
                await made.connect()
            return made

        yield start
