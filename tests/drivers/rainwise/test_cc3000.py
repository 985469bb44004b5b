"""The CC-3000: published lines, and the driver against the simulator."""

import asyncio
import contextlib
import math
import re
import time
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers import DriverContext, Quality
from drivers.rainwise import KIT
from drivers.rainwise.cc3000 import parse_header, parse_record
from drivers.rainwise.protocol import Damaged, Numbers, with_crc, without_crc
from drivers.rainwise.simulator_cc3000 import Cc3000Simulator
from drivers.simulator import Fault
from scada.acquisition.probe import probe_device
from scada.errors import UserError
from tests.support import eventually, free_port, make_site
from tests.support.devices import supervised

HDR = (
    'HDR,"TIMESTAMP","TEMP OUT","HUMIDITY","PRESSURE","WIND DIRECTION","WIND SPEED","WIND GUST","RAIN",'
    '"STATION BATTERY","BATTERY BACKUP","TEMP IN",!E264'
)
NOW = "2011/01/16 12:45:47, 22.1, 80,29.30,270,  2.0,  9.0,  0.00, 7.35, 2.46, 49.2,!6ACA"
REC = "REC,2010/01/01 14:12, 64.5, 85,29.04,349,  2.4,  4.2,  0.00, 6.21, 0.25, 73.2,!B82C"
MESSAGES = ["MSG,2010/01/01 20:22,CHARGER ON,!4CED", "MSG,2019/12/20 15:48,CLEAR ON COMMAND,!749D"]
ONLY_READS = re.compile(rb"((HEADER|NOW|(UNITS|TIME|DST|LOGINT|MEM)=\?|DOWNLOAD=[1-9]\d*)\r)*")
SPEED = "logger.speed"


def parse(text, units="ENGLISH"):
    return parse_record(text, parse_header(HDR), units, Numbers([]))


@pytest.mark.parametrize("line", [HDR, NOW, REC, *MESSAGES])
def test_published_crcs(line):
    assert with_crc(without_crc(line)) == line


def test_published_records_in_metric_units():
    now, logged = parse(NOW), parse(REC)
    assert (now.wall, logged.wall) == (datetime(2011, 1, 16, 12, 45, 47), datetime(2010, 1, 1, 14, 12))
    expected = {"temperature": -5.5, "humidity": 80, "pressure": 992.212, "direction": 270, "speed": 0.89408}
    expected |= {"gust": 4.02336, "rain": 0, "station_battery": 7.35, "backup_battery": 2.46}
    assert now.row == pytest.approx(expected | {"inside_temperature": 9.5556}, abs=1e-3)
    assert logged.row["speed"] == pytest.approx(1.072896)


def test_a_record_from_before_a_change_of_units_keeps_its_own():
    assert parse(REC, "METRIC").row == parse(REC, "ENGLISH").row


def test_columns_go_by_name_and_a_non_number_is_missing():
    header = parse_header(with_crc('HDR,"TIMESTAMP","WIND SPEED","LEAF","RAIN","TEMP 1",'))
    row = parse_record(with_crc("2026/01/01 00:00:00, 10.0, 3, 1.00, N/A,"), header, "ENGLISH", Numbers([])).row
    assert row == pytest.approx({"speed": 4.4704, "rain": 25.4, "temperature_1": math.nan}, nan_ok=True)


def test_no_cut_joined_or_changed_line_passes():
    for at in range(1, len(NOW)):
        for line in (NOW[:at], NOW[at:], NOW[:at] + NOW, NOW[:at] + chr(ord(NOW[at]) ^ 1) + NOW[at + 1 :]):
            with pytest.raises(Damaged):
                parse(line)


@given(st.lists(st.text(st.characters(min_codepoint=32, max_codepoint=126)), min_size=1, max_size=12))
def test_any_text_under_a_good_crc_is_rejected_without_a_crash(fields):
    with pytest.raises(Damaged):
        parse(with_crc(",".join(fields) + ","))


class TellingWind:
    """Its direction counts the minutes, so a record shows when it was really made."""

    def __init__(self, zone):
        self.timezone = zone

    def values(self, channel, times):
        if channel == "direction":
            return times // 60 % 360
        return np.full(len(times), {"speed": 8.9408, "pressure": 1000.0}.get(channel, 10.0))


def site_with(folder, keys=""):
    table = f'[devices.logger]\ndriver = "rainwise"\nmodel = "cc3000"\nport = "socket://127.0.0.1:{free_port()}"\n'
    return make_site(folder, f'{table}poll = "50ms"\n{keys}', timezone="America/Chicago")


@contextlib.asynccontextmanager
async def logger_of(site, kind=Cc3000Simulator, **attributes):
    logger = kind(site.device("logger"), TellingWind(site.zone))
    vars(logger).update({"entries_a_second": 1e5} | attributes)
    await logger.start()
    try:
        yield logger
    finally:
        await logger.stop()
    assert ONLY_READS.fullmatch(logger.received), "nothing may clear the memory, set the clock or change a setting"


def ago(minutes):
    """On a whole minute, so that exactly this many one-minute records have followed, or one more by now."""
    return (int(time.time()) // 60 - minutes) * 60 * 10**9


async def run(site, since_ns=None):
    async with supervised(site, "logger", last_sample_ns=since_ns) as watched:
        await eventually(lambda: sum(batch.live for batch in watched.batches) >= 2, "live readings")
    return watched


def recovered_minutes(watched, since_ns):
    """Each recovered record's minute, counted from the outage's start, once its time is proved right."""
    logged = [batch for batch in watched.batches if not batch.live]
    minutes = np.concatenate([[], *(batch.times // (60 * 10**9) for batch in logged)])
    told = np.concatenate([[], *(batch.signals["logger.direction"].values for batch in logged)])
    assert list(told) == list(minutes % 360)
    assert np.all(np.diff(watched.times(SPEED)) > 0)
    return [int(minute) - since_ns // (60 * 10**9) for minute in minutes]


def assert_caught_up(watched, since_ns, minutes):
    assert recovered_minutes(watched, since_ns) in (list(range(minutes)), list(range(minutes + 1)))
    assert watched.gaps == []


@pytest.mark.parametrize(
    "quirk",
    [{}, {"units": "METRIC"}, {"echo": False}, {"commands_to_ignore": 1}, {"clock_offset": timedelta(days=-6000)}],
    ids=str,
)
async def test_live_readings_are_metric_and_take_the_hosts_time(tmp_path, quirk):
    site, started = site_with(tmp_path), time.time_ns()
    async with logger_of(site, **quirk) as logger:
        watched = await run(site)
    assert watched.values(SPEED) == pytest.approx(8.9408, abs=0.05)
    assert watched.values("logger.temperature") == pytest.approx(10)
    assert watched.values("logger.pressure") == pytest.approx(1000, abs=0.2)
    assert started < watched.times(SPEED)[0] < time.time_ns()
    assert watched.supervisor.connections == 1 and watched.supervisor.last_error is None
    assert b"DOWNLOAD" not in logger.received, "a first start has no outage"


async def test_the_simulator_frames_a_reply_as_published(tmp_path):
    async with logger_of(site_with(tmp_path)) as logger:
        reader, writer = await asyncio.open_connection(*logger.address())
        writer.write(b"HEADER\r")
        assert await reader.readexactly(len(HDR) + 10) == f"HEADER\r\n{HDR}\r\n".encode()
        writer.close()


async def test_no_data_is_bad_and_keeps_the_connection(tmp_path):
    site = site_with(tmp_path)
    async with logger_of(site, hears_sensors=False):
        watched = await run(site)
        probe = await probe_device(site, "logger")
    assert set(watched.qualities(SPEED)) == {Quality.NO_SIGNAL}
    assert watched.supervisor.state(time.monotonic()) != "ok" and watched.supervisor.connections == 1
    assert not probe.ok and "hears no sensor" in probe.hints[0]


async def test_a_late_reply_does_not_pass_for_the_next(tmp_path):
    site = site_with(tmp_path)
    context = DriverContext()
    driver = KIT.make_driver(site.device("logger"), context)

    class Late(Cc3000Simulator):
        async def converse(self, reader, writer):
            self.client = writer
            await super().converse(reader, writer)

    async with logger_of(site, Late) as logger:
        await driver.open()
        logger.client.write(f"{NOW}\r\nOK\r\n".encode())
        await eventually(lambda: driver._link._reader._buffer, "the late reply")
        [frame] = await driver.read()
        await driver.close()
    assert frame.columns["speed"].values[0] == pytest.approx(8.9408)


@pytest.mark.parametrize(
    "quirk",
    [
        {},
        {"units": "METRIC", "echo": False},
        {"sends_trailing_ok": False},
        {"clock_offset": timedelta(hours=3, minutes=17)},
        {"clock_offset": timedelta(days=-6000)},
    ],
    ids=str,
)
async def test_catch_up_after_a_restart(tmp_path, quirk):
    site, since = site_with(tmp_path), ago(90)
    async with logger_of(site, **quirk):
        watched = await run(site, since)
    assert_caught_up(watched, since, 90)
    assert watched.values(SPEED) == pytest.approx(8.9408, abs=0.05)
    assert watched.supervisor.context.rejected == 0


@pytest.mark.parametrize("summer", [(-100, 50_000), (-50_000, -100), (-50_000, -20)], ids=["spring", "autumn", "fold"])
async def test_catch_up_across_the_loggers_own_clock_change(tmp_path, summer):
    site, since = site_with(tmp_path), ago(200)
    async with logger_of(site, summer=tuple(ago(-minutes) / 1e9 for minutes in summer)):
        assert_caught_up(await run(site, since), since, 200)


async def test_stamps_at_the_start_of_the_interval(tmp_path):
    site, since = site_with(tmp_path, 'stamp = "start"'), ago(10)
    async with logger_of(site):
        first = (await run(site, since)).batches[0]
    assert (first.times[0] // (60 * 10**9) - 1) % 360 == first.signals["logger.direction"].values[0]


async def test_messages_count_as_entries(tmp_path):
    site, since = site_with(tmp_path), ago(30)
    async with logger_of(site, messages=[time.time() - second for second in range(50)]) as logger:
        assert_caught_up(await run(site, since), since, 30)
    assert logger.received.count(b"DOWNLOAD") > 1


async def test_a_download_may_outlast_the_deadline(tmp_path):
    site, since = site_with(tmp_path, 'timeout = "1500ms"'), ago(2000)
    async with logger_of(site, logging_since=since / 1e9 - 600, entries_a_second=1000):
        watched = await run(site, since)
    assert_caught_up(watched, since, 2000)
    assert watched.supervisor.connections == 1


@pytest.mark.parametrize("fault", [Fault.CUT, Fault.SILENT])
async def test_a_broken_download_is_taken_up_again(tmp_path, fault):
    site, since = site_with(tmp_path, 'timeout = "1s"'), ago(300)
    async with (
        logger_of(site, entries_a_second=300) as logger,
        supervised(site, "logger", last_sample_ns=since) as watched,
    ):
        await eventually(lambda: logger.sent >= 20, "the first records")
        await logger.inject(fault)
        await eventually(lambda: watched.supervisor.last_error)
        logger.entries_a_second = 1e5
        await logger.inject(Fault.NONE)
        await eventually(lambda: any(batch.live for batch in watched.batches))
    assert_caught_up(watched, since, 300)


async def test_downloads_that_keep_failing_give_way_to_live_readings(tmp_path):
    class Failing(Cc3000Simulator):
        async def _download(self, writer, newest):
            raise ConnectionAbortedError

    site, since = site_with(tmp_path), ago(30)
    async with logger_of(site, Failing) as logger:
        watched = await run(site, since)
    assert logger.received.count(b"DOWNLOAD") == 3
    assert [(start, "could not be read" in why) for start, _, why in watched.gaps] == [(since, True)]


async def test_a_damaged_record_is_counted_and_leaves_a_gap(tmp_path):
    class Noisy(Cc3000Simulator):
        async def send(self, writer, message):
            stamp = f"REC,{self._wall(since / 1e9 + 300):%Y/%m/%d %H:%M},".encode()
            return await super().send(writer, message.replace(stamp + b" 5", stamp + b" 6"))

    site, since = site_with(tmp_path), ago(10)
    async with logger_of(site, Noisy):
        watched = await run(site, since)
    assert recovered_minutes(watched, since)[:9] == [0, 1, 2, 3, 5, 6, 7, 8, 9]
    assert watched.supervisor.context.rejected == 1
    assert [gap[:2] for gap in watched.gaps] == [(since + 240 * 10**9, since + 300 * 10**9)]


async def test_catch_up_reaches_only_so_far(tmp_path):
    site, since = site_with(tmp_path, 'catch_up = "10min"'), ago(100)
    async with logger_of(site):
        watched = await run(site, since)
    assert recovered_minutes(watched, since)[0] in (90, 91, 92)
    assert [(start, why) for start, _, why in watched.gaps] == [(since, "older than catch_up reaches")]


@pytest.mark.parametrize(
    ("keys", "attributes", "probing"), [('catch_up = "0s"', {}, False), ("", {"log_minutes": 0}, False), ("", {}, True)]
)
async def test_no_catch_up(tmp_path, keys, attributes, probing):
    site = site_with(tmp_path, keys)
    async with (
        logger_of(site, **attributes) as logger,
        supervised(site, "logger", last_sample_ns=ago(30), probing=probing) as watched,
    ):
        await eventually(lambda: watched.batches)
    assert watched.batches[0].live and b"DOWNLOAD" not in logger.received


async def test_a_full_memory_is_warned_of_and_never_cleared(tmp_path, caplog):
    site, since = site_with(tmp_path), ago(30)
    async with logger_of(site, logging_since=time.time() - 40 * 86400, clock_offset=timedelta(hours=2)):
        watched = await run(site, since)
        assert caplog.text.count("100% full") == 1
        hints = " ".join((await probe_device(site, "logger")).hints)
    assert "100% full" in hints and "ahead of America/Chicago" in hints
    assert set(watched.values("logger.memory_used")) == {100}
    assert recovered_minutes(watched, since) == []
    assert [start for start, _, _ in watched.gaps] == [since]


@pytest.mark.parametrize(("fault", "hint"), [(Fault.SILENT, "straight cable"), (Fault.GARBAGE, "115200 baud or")])
async def test_probe_names_the_likely_cause(tmp_path, fault, hint):
    site = site_with(tmp_path, 'timeout = "1s"')
    async with logger_of(site, fault=fault):
        probe = await probe_device(site, "logger")
    assert probe.fault == "no valid reply to HEADER" and hint in probe.hints[0]


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        ('channels.speed = { unit = "mph" }', "remove unit"),
        ("channels.wind = { height_m = 2 }", "it has speed, gust"),
        ("crc = false", 'belongs to model = "weatherlog"'),
    ],
)
def test_mistakes_say_what_to_write(tmp_path, keys, advice):
    with pytest.raises(UserError, match=advice):
        site_with(tmp_path, keys)
