"""Raw captures through the kit's decoder, and the manual page's tables."""

import pkgutil
import re
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers import DeviceError, DriverContext
from drivers.capture import CaptureWriter
from drivers.rainwise import KIT
from drivers.rainwise.protocol import with_crc
from scada.acquisition.probe import probe_device
from scada.simulation.rig import Rig
from tests.support import free_port, make_site

NOW = b"2011/01/16 12:45:47, 22.1, 80,29.30,270,  2.0,  9.0,  0.00, 7.35, 2.46, 49.2,!6ACA\r\n"
REC = b"REC,2010/01/01 14:12, 64.5, 85,29.04,349,  2.4,  4.2,  0.00, 6.21, 0.25, 73.2,!B82C\r\n"
WEATHERLOG = {"channels": {"speed": {"column": 3}}}
START = 1_800_000_000
PAGE = Path(__file__).parents[3] / "docs" / "drivers" / "rainwise.md"


def decode(data, start_ns=None, **keys):
    """Seconds, speeds and the count of rejected lines."""
    context = DriverContext(timezone=ZoneInfo("America/Chicago"))
    settings = KIT.settings(driver="rainwise", port="COM3", **keys)
    frames = list(pkgutil.resolve_name(KIT.capture_decoder)(settings, context, data, start_ns))
    assert all(frame.backfill and np.all(np.diff(frame.times) > 0) for frame in frames)
    seconds = [at / 1e9 for frame in frames for at in frame.times.tolist()]
    return seconds, [speed for frame in frames for speed in frame.columns["speed"].values], context.rejected


def recorded(*arrivals):
    writer = CaptureWriter()
    return b"".join(writer.feed(data, (START + second) * 10**9) for second, data in arrivals) + writer.finish()


def utc(text):
    return datetime.fromisoformat(f"{text}Z").timestamp()


def test_a_recording_takes_the_hosts_stamps_and_drops_its_cut_ends():
    data = recorded((0, b",t,1.0\r\n"), (1, b"d,t,2.0\r"), (4, b"\nd,t,3.0\r\nd,t,4.0\r\nd,t,5.0\r\n"), (5, b"d,t,6"))
    assert decode(data, **WEATHERLOG) == ([START + second for second in (1, 2, 3, 4)], [2, 3, 4, 5], 2)


def test_without_stamps_the_loggers_clock_is_followed_through_the_repeated_hour():
    data = b"".join(b"n,2026-11-01 %s,1.0\r\n" % clock for clock in (b"01:00", b"01:30", b"01:00", b"01:30", b"02:00"))
    keys = WEATHERLOG | {"date_format": "%Y-%m-%d %H:%M", "time_column": 2, "interval": "30min"}
    assert decode(data, **keys)[0] == [utc("2026-11-01 06:00") + 1800 * step for step in range(5)]


def test_the_loggers_own_iso_stamp_stays_a_column():
    data = b"2026-07-01 12:00:00,270,1.0\r\n2026-07-01 12:00:01,270,2.0\r\n"
    keys = WEATHERLOG | {"date_format": "%Y-%m-%d %H:%M:%S", "time_column": 1, "timezone": "Etc/GMT+6"}
    assert decode(data, **keys) == ([utc("2026-07-01 18:00:00"), utc("2026-07-01 18:00:01")], [1, 2], 0)


def test_with_no_times_a_damaged_line_keeps_its_place():
    data = b"d,t,1.0\nd,t,2\nd,t,3.0\n"
    assert decode(data, START * 10**9, interval="2s", **WEATHERLOG) == ([START, START + 4], [1, 3], 1)
    with pytest.raises(DeviceError, match="--start"):
        decode(data, **WEATHERLOG)


def test_a_cc3000_stream():
    data = recorded((0, NOW[30:]), (1, NOW), (2, b"OK\r\n"), (3, NOW))
    assert decode(data, model="cc3000") == ([START + 1, START + 3], pytest.approx([0.89408] * 2), 1)


def test_a_cc3000_download_saved_from_a_terminal():
    following = with_crc(REC[:-7].decode().replace("14:12", "14:14")).encode()
    data = b"DOWNLOAD\r\n" + REC + b"MSG,2010/01/01 20:22,CHARGER ON,!4CED\r\n" + following + b"\r\nOK\r\n"
    times = [utc("2010-01-01 20:11"), utc("2010-01-01 20:13")]
    assert decode(data, model="cc3000") == (times, pytest.approx([1.072896] * 2), 0)


PIECES = [NOW, REC, b"d,t,1.0\n", b"2026-01-01T00:00:00Z ", b"2026-13-01T00:00:00Z ", b"01/01/0001,00:00,1.0\n"]


@pytest.mark.parametrize("keys", [WEATHERLOG, WEATHERLOG | {"date_format": "%m/%d/%Y %H:%M"}, {"model": "cc3000"}])
@given(st.lists(st.sampled_from(PIECES) | st.binary()))
def test_any_bytes_give_ordered_frames(keys, pieces):
    seconds, speeds, _ = decode(b"".join(pieces), START * 10**9, **keys)
    assert len(seconds) == len(speeds) <= len(b"".join(pieces).splitlines())


@pytest.mark.parametrize("table", re.findall(r"```toml\n(.*?)```", PAGE.read_text("utf-8"), re.S), ids=lambda _: "")
async def test_the_manuals_tables_run(tmp_path, table):
    table = re.sub(r'port = ".*"', f'port = "socket://127.0.0.1:{free_port()}"', table)
    site = make_site(tmp_path, re.sub(r'address = ".*"', f'address = "127.0.0.1:{free_port()}/0"', table))
    [device] = site.live_devices()
    async with Rig(site):
        probe = await probe_device(site, device)
    assert probe.ok, probe
    speeds = [value for name, (value, _) in probe.values.items() if site.channels[name].kind == "wind_speed"]
    assert speeds and all(2 < speed < 20 for speed in speeds)
