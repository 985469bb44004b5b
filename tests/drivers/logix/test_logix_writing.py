import asyncio
import math
import threading
import time

import pytest

from drivers import DeviceError, WriteRefused
from drivers.logix.channels import TagChannel
from tests.support import eventually


def writable(tag, kind=None):
    return {"tag": tag, "type": kind, "writable": True}


def writes_among(requests):
    return [request for request in requests if request[0] in (0x4D, 0x4E)]


@pytest.mark.parametrize(
    ("tag", "kind", "value"),
    [
        ("Brake", "BOOL", 1),
        ("Small", "SINT", -128),
        ("Beat", "INT", 32767),
        ("Program:Main.Count", "DINT", -(2**31)),
        ("Energy", "LINT", 2**40),
        ("Mast[1].Limit", "REAL", 12.5),
        ("Word.31", "BOOL", 1),
        ("Wide.63", "BOOL", 1),
        ("Flags[70]", "BOOL", 1),
    ],
)
async def test_a_write_reaches_the_source_and_reads_back(bench, tag, kind, value):
    plc = await bench({"out": writable(tag, kind)})
    for wanted in (value, 0):
        await plc.driver.write("out", wanted)
        assert await plc.poll() == {"out": wanted}
    assert plc.written() == [("out", value), ("out", 0)]


async def test_a_write_is_two_round_trips_and_is_logged_with_its_time(bench):
    plc = await bench({"brake_request": writable("Scada_BrakeRequest")})
    before, started = plc.simulator.round_trips, time.monotonic()
    await plc.driver.write("brake_request", 1.0)
    assert plc.simulator.round_trips - before == 2
    assert started <= plc.simulator.writes[0][0] <= time.monotonic()
    assert plc.simulator.sent == 0


async def test_a_bit_write_leaves_the_other_bits_alone(bench):
    plc = await bench({"word": "Command", "bit": writable("Command.2")}, {"word": 0b1001})
    await plc.driver.write("bit", 1)
    assert await plc.poll() == {"word": 0b1101, "bit": 1}
    await plc.driver.write("bit", 0)
    assert await plc.poll() == {"word": 0b1001, "bit": 0}


@pytest.mark.parametrize(
    ("tag", "kind", "values"),
    [
        ("Brake", "BOOL", ["false", "1", None, 2, -1, 0.5, math.nan]),
        ("Word.3", "BOOL", ["false", 2, 0.5]),
        ("Small", "SINT", [128, -129, 1.5]),
        ("Beat", "DINT", [2**31, math.inf, 0.999]),
        ("Energy", "LINT", [2.0**63, 10**400]),
        ("Limit", "REAL", [1e39, math.nan, -math.inf, "1.0"]),
    ],
)
async def test_a_value_that_does_not_fit_is_refused_unsent_and_the_connection_kept(bench, tag, kind, values):
    plc = await bench({"out": writable(tag, kind)})
    requests = plc.spy()
    for value in values:
        with pytest.raises(WriteRefused, match="was not written"):
            await plc.driver.write("out", value)
    assert not writes_among(requests)
    assert await plc.poll() == {"out": 0}


async def test_rounding_error_is_no_fraction(bench):
    plc = await bench({"out": writable("Limit", "DINT")})
    await plc.driver.write("out", 0.3 / 0.1)
    assert plc.written() == [("out", 3)]


async def test_only_writable_channels_are_written_and_never_by_a_probe(bench):
    plc = await bench({"speed": "Rotor_RPM", "out": writable("Limit")})
    for channel in ("speed", "absent"):
        with pytest.raises(WriteRefused, match="not marked writable"):
            await plc.driver.write(channel, 1)
    plc.context.probing = True
    with pytest.raises(WriteRefused, match="probe"):
        await plc.driver.write("out", 1)
    assert not plc.written()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"read_only": ["out"]}, "access denied"),
        ({"remove": ["out"]}, "no tag Limit"),
        ({"retype": {"out": "INT"}}, "says REAL"),
    ],
)
async def test_a_refusal_keeps_the_connection(bench, change, message):
    plc = await bench({"speed": "Rotor_RPM", "out": writable("Limit", "REAL")}, {"speed": 90})
    plc.simulator.download(**change)
    with pytest.raises(WriteRefused, match=message):
        await plc.driver.write("out", 1)
    assert not plc.written()
    assert (await plc.poll())["speed"] == 90


async def test_a_write_just_after_a_download_goes_out_with_the_new_type(bench):
    plc = await bench({"out": writable("Beat")})
    await plc.poll()
    plc.simulator.download(retype={"out": "INT"})
    requests = plc.spy()
    await plc.driver.write("out", 1500)
    assert writes_among(requests) == [b"\x4d\x03\x91\x04Beat\xc3\x00\x01\x00\xdc\x05"]


async def test_a_bit_is_not_written_into_a_word_that_became_a_real(bench):
    plc = await bench({"out": writable("Command.30")})
    await plc.poll()
    plc.simulator.download(retype={"out": "REAL"})
    requests = plc.spy()
    with pytest.raises(WriteRefused, match="a REAL has no bit 30"):
        await plc.driver.write("out", 1)
    assert not writes_among(requests)


async def test_the_brake_can_be_requested_of_a_controller_in_program_mode(bench):
    plc = await bench({"brake_request": writable("Scada_BrakeRequest")})
    plc.simulator.set_mode("PROGRAM")
    await plc.driver.write("brake_request", 1)
    assert plc.written() == [("brake_request", 1)]


async def test_a_write_that_was_given_up_never_goes_out(bench, monkeypatch):
    checked, resume, build = threading.Event(), threading.Event(), TagChannel.write_request

    def stall(*args):
        checked.set()
        resume.wait(30)
        return build(*args)

    monkeypatch.setattr(TagChannel, "write_request", stall)
    plc = await bench({"out": writable("Limit")})
    write = asyncio.create_task(plc.driver.write("out", 1))
    await eventually(checked.is_set)
    write.cancel()
    await asyncio.wait([write])
    resume.set()
    with pytest.raises(DeviceError):
        await plc.poll()
    await eventually(lambda: plc.simulator.open_connections == 0)
    assert not plc.written()
