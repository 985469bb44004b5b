"""A third-party driver, registered through an entry point, under the supervisor."""

import asyncio
import sys
import time

import pytest

from drivers import DeviceError, WriteRefused
from tests.support import eventually, make_site
from tests.support.devices import supervised

PLUGIN = """
import asyncio, time
from drivers import ChannelSettings, DeviceSettings, Driver, Frame, Kit, Quality

class Settings(DeviceSettings):
    def channel_settings(self):
        return {"number": ChannelSettings(), "setpoint": ChannelSettings(writable=True)}
    def interval_s(self): return 0.01
    def poll_s(self): return 0.01
    def hosts(self): return []

class Counter(Driver):
    made = 0
    async def open(self):
        Counter.made += 1
        self.number = Counter.made
    async def read(self):
        return [Frame.at(time.time_ns(), {"number": (self.number, Quality.GOOD)})]
    async def write(self, channel, value):
        await asyncio.sleep(value)
    async def close(self): pass

KIT = Kit(Settings, "their_driver:Counter")
"""


@pytest.fixture
def site(tmp_path, monkeypatch):
    (tmp_path / "their_driver.py").write_text(PLUGIN)
    info = tmp_path / "their_driver-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: their-driver\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[rooftop_scada.drivers]\ncounter = their_driver:KIT\n")
    monkeypatch.syspath_prepend(tmp_path)
    yield make_site(tmp_path, '[devices.theirs]\ndriver = "counter"\ntimeout = "1s"')
    del sys.modules["their_driver"]


async def test_it_runs_and_a_write_that_hangs_gets_it_a_fresh_client(site):
    async with supervised(site, "theirs") as watched:
        await eventually(lambda: watched.supervisor.state(time.monotonic()) == "ok")
        await watched.supervisor.write("setpoint", 0)
        with pytest.raises(WriteRefused, match="not marked writable"):
            await watched.supervisor.write("number", 0)
        assert set(watched.values("theirs.number")) == {1}
        hanging, behind = (asyncio.create_task(watched.supervisor.write("setpoint", each)) for each in (60, 0))
        with pytest.raises(DeviceError, match="writing setpoint failed"):
            await hanging
        with pytest.raises(DeviceError, match="not connected"):
            await behind
        await eventually(lambda: 2 in watched.values("theirs.number"), "a second client")
