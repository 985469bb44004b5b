"""The listen-only reader. Every line here is invented: no real WeatherLog line is known."""

import asyncio
import contextlib
import math
import os
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers import Quality
from drivers.rainwise.protocol import burst_times
from drivers.rainwise.settings import RainWiseSettings
from drivers.rainwise.weatherlog import StreamDecoder
from drivers.simulator import Fault
from scada.acquisition.probe import probe_device
from scada.errors import UserError
from scada.simulation.rig import Rig
from tests.support import eventually, free_port, make_site, need
from tests.support.devices import supervised

LINE = b"12/21/2026,06:00:01, 12.4,270, 15.1"
ROW = {"speed": 12.4, "direction": 270, "gust": 15.1}
CHANNELS = """
channels.speed = { column = 3, unit = "mph", kind = "wind_speed", height_m = 2 }
channels.direction = { column = 4, kind = "direction" }
channels.gust = { column = 5, unit = "mph", kind = "wind_speed" }
"""
DATED = 'date_format = "%m/%d/%Y %H:%M:%S"'


def decoder(columns=(3, 4, 5), **keys):
    channels = {name: {"column": column} for name, column in zip(ROW, columns, strict=True)}
    rejections = []
    settings = RainWiseSettings(driver="rainwise", port="COM3", channels=channels, **keys)
    return StreamDecoder(settings, rejections.append), rejections


def rows(lines, ending=b"\r\n", **keys):
    return [line.row for line in decoder(**keys)[0].feed(b"".join(line + ending for line in lines), 0)]


def site_with(folder, keys="", port=None):
    port = port or f"socket://127.0.0.1:{free_port()}"
    table = f'[devices.mast]\ndriver = "rainwise"\nport = "{port}"\n{keys}\n{CHANNELS}'
    return make_site(folder, table, timezone="America/Chicago")


@contextlib.asynccontextmanager
async def sending(data):
    """A serial server that sends these bytes once to each client."""

    async def serve(reader, writer):
        with contextlib.closing(writer), contextlib.suppress(OSError):
            writer.write(data)
            await reader.read()

    port = free_port()
    async with await asyncio.start_server(serve, "127.0.0.1", port):
        yield f"socket://127.0.0.1:{port}"


@pytest.mark.parametrize("ending", [b"\r", b"\n", b"\r\n"])
@pytest.mark.parametrize(
    ("line", "keys"),
    [
        (LINE, {"date_format": "%m/%d/%Y %H:%M:%S"}),
        (b"21.12.26;06:00;12,4;270;15,1", {"delimiter": ";", "date_format": "%d.%m.%y %H:%M"}),
        (b"2026-12-21  06:00   12.4  270   15.1", {"delimiter": " "}),
        (b"a\tb\t+12.4\t270\t15.1\t", {"delimiter": "\t"}),
        (b'7,"12/21/26 6:00 AM",12.4,270,15.1', {"date_format": "%m/%d/%y %I:%M %p", "time_column": 2}),
    ],
)
def test_layouts(line, keys, ending):
    assert rows([line] * 3, ending, **keys) == [ROW] * 2


def test_missing_markers_leave_the_other_columns():
    [row] = rows([LINE, b"12/21/2026,06:00:02,  ***,270, 99.9"], missing=["***", 99.9])
    assert math.isnan(row["speed"]) and math.isnan(row["gust"]) and row["direction"] == 270


@pytest.mark.parametrize("field", [b"  12.", b"  1e1", b"  inf", b"1_2.4", b" 1\xb2.4", b"1 2.4"])
def test_a_field_that_is_no_number_rejects_the_line(field):
    assert rows([LINE, LINE, LINE.replace(b" 12.4", field)]) == [ROW]


def test_a_wrong_date_rejects_the_line():
    assert rows([LINE, LINE, b"21/12" + LINE[5:]], date_format="%m/%d/%Y %H:%M:%S") == [ROW]


@pytest.mark.parametrize(("line", "columns"), [(LINE, (3, 4, 5)), (b"12.4,270,15.1", (1, 2, 3))])
def test_no_loss_of_bytes_passes(line, columns):
    """Every run of bytes that two lines can lose, short of exactly a line's worth."""
    pair = line + b"\n" + line
    for start in range(len(pair)):
        for end in range(start + 1, len(pair) + 1):
            if end - start != len(line) + 1:
                passed = rows([line, line, pair[:start] + pair[end:], line], b"\n", columns=columns)
                assert len(passed) >= 2 and all(row == ROW for row in passed), (start, end)
                assert len(passed) <= 3


@pytest.mark.parametrize("fixed_width", [True, False])
def test_opening_the_port_in_mid_line(fixed_width):
    line = b"12.4,270,15.1"
    for start in range(1, len(line)):
        passed = rows([line[start:], line, line, line], columns=(1, 2, 3), fixed_width=fixed_width)
        assert len(passed) >= 2 and all(row == ROW for row in passed)


def test_halves_of_two_lines_around_a_pause_do_not_make_one():
    for pause_s, count in ((0.01, 2), (1.0, 1)):
        stream, rejections = decoder()
        stream.feed(LINE + b"\n" + LINE + b"\n" + LINE[:22], 0)
        assert len(stream.feed(b"9.9,180, 10.0\n" + LINE + b"\n", pause_s)) == count
    assert rejections == ["a pause in the middle of a line"]


def test_unpadded_lines_need_fixed_width_off_and_are_still_counted_by_column():
    lines = [b"d,t,9.9,90,10.0", b"d,t,9.8,91,10.0", b"d,t,12.4,270,15.1", b"d,t,12.4,27d,t,12.4,270,15.1"]
    stream, rejections = decoder()
    assert len(stream.feed(b"\n".join(lines) + b"\n", 0)) == 1
    assert "fixed_width = false" in rejections[0]
    assert rows([*lines, b"d,t,12.4,270,15.1,t,3.0,7,4.0"], fixed_width=False)[1:] == [ROW]


def test_with_a_crc_the_first_line_counts_and_no_changed_byte_passes():
    line = b"2011/01/16 12:45:47, 22.1, 80,29.30,270,  2.0,  9.0,  0.00, 7.35, 2.46, 49.2,!6ACA"
    changed = [line[:at] + bytes([line[at] ^ 1]) + line[at + 1 :] for at in range(len(line))]
    cut = [line[:at] for at in range(len(line))]
    assert rows([line, *changed, *cut], columns=(6, 5, 7), crc=True) == [{"speed": 2, "direction": 270, "gust": 9}]


@given(st.lists(st.sampled_from([LINE + b"\r\n", LINE[:20], b"\r", b"9" * 1100]) | st.binary()), st.integers(1, 90))
def test_any_bytes_decode_alike_however_they_are_chunked(pieces, size):
    data = b"".join(pieces)
    (whole, whole_rejections), (chunked, chunked_rejections) = decoder(), decoder()
    lines = [line for at in range(0, len(data), size) for line in chunked.feed(data[at : at + size], 0)]
    assert repr(lines) == repr(whole.feed(data, 0))
    assert chunked_rejections == whole_rejections


def test_a_line_without_end_does_not_grow_memory():
    stream, _ = decoder()
    tracemalloc.start()
    for _ in range(200):
        stream.feed(b"7" * 10_000, 0)
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < 200_000
    assert [line.row for line in stream.feed(b"\n" + LINE + b"\n" + LINE + b"\n", 0)] == [ROW]


def test_a_burst_is_stamped_backwards_and_after_the_line_before():
    assert burst_times(3, 1000, 100, None) == [800, 900, 1000]
    assert burst_times(3, 1000, 100, 940) == [960, 980, 1000]


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        ('poll = "1s"', 'belongs to model = "cc3000"'),
        ('model = "cc3000"', "remove column"),
        ('delimiter = "."', "one character"),
        ('date_format = "MM/DD/YYYY"', "%m/%d/%Y"),
        ('date_format = "%d %d"', "%m/%d/%Y"),
        ('date_format = "%Y-%m-%dT%H:%M"', "does not fit time_column"),
        ("time_column = 1", "needs a date_format"),
        ('interval = "1min"\ntimeout = "5s"', '"3min"'),
        ('channels.extra = { unit = "mph" }', "add column"),
        ("channels.extra = { column = 3 }", "already holds"),
        (f"{DATED}\nchannels.extra = {{ column = 2 }}", "the date and time"),
        ("channels.extra = { column = 6, writable = true }", "remove writable"),
    ],
)
def test_mistakes_say_what_to_write(tmp_path, keys, advice):
    with pytest.raises(UserError, match=advice):
        site_with(tmp_path, keys)


@pytest.mark.parametrize("keys", ["", f'{DATED}\ncrc = true\ndelimiter = ";"', 'fixed_width = false\ndelimiter = " "'])
async def test_never_transmits(tmp_path, keys):
    site = site_with(tmp_path, f'interval = "50ms"\n{keys}')
    async with Rig(site) as rig, supervised(site, "mast") as watched:
        await eventually(lambda: len(watched.batches) > 2)
        await rig.inject("mast", Fault.CUT)
        await eventually(lambda: watched.supervisor.last_error)
        await rig.inject("mast", Fault.NONE)
        count = len(watched.batches)
        await eventually(lambda: len(watched.batches) > count)
    assert rig.simulators["mast"].received == b""
    assert 3 < watched.values("mast.speed").mean() < 14


async def test_a_burst_on_a_local_port_gets_the_hosts_time_and_metric_units(tmp_path):
    controller, port = need(getattr(os, "openpty", None), "a pty")()
    site = site_with(tmp_path, f'{DATED}\ntimeout = "30s"', os.ttyname(port))
    old = b"01/01/2008,00:00:01, 10.0,360,  ---\r"
    async with supervised(site, "mast") as watched:
        await eventually(lambda: watched.supervisor.connections)
        os.write(controller, old * 5)
        await eventually(lambda: len(watched.times("mast.speed")) == 4)
    os.close(controller)
    os.close(port)
    times = watched.times("mast.speed")
    assert np.all(np.diff(times) > 0) and times[0] > 1.7e18
    assert watched.values("mast.speed") == pytest.approx([4.4704] * 4)
    assert watched.qualities("mast.direction") == [Quality.GOOD] * 4
    assert watched.qualities("mast.gust") == [Quality.MISSING] * 4


@pytest.mark.parametrize(
    ("data", "keys", "hint"),
    [
        (b"", "", "not a byte arrived"),
        (b"\xf8\x80\x00\xfe" * 50, "", "9600 baud or the parity"),
        (b"1;2;3;4;5\r\n" * 3, "", "the last line was '1;2;3;4;5'"),
        ((LINE + b",!1234\r\n") * 3, "", "set crc = true"),
        ((LINE.replace(b"2026", b"2008") + b"\r\n") * 3, DATED, "behind America/Chicago"),
    ],
)
async def test_probe_names_the_likely_cause(tmp_path, data, keys, hint):
    async with sending(data) as port:
        probe = await probe_device(site_with(tmp_path, f'interval = "100ms"\ntimeout = "700ms"\n{keys}', port), "mast")
    assert hint in " ".join(probe.hints)
