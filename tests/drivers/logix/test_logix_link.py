"""The ways in which pycomm3, left to itself, returns wrong values, spins or hangs."""

import asyncio
import socket
import threading
import time

import pytest

from drivers import DeviceError, DeviceSilent
from drivers.logix.controller import refuse
from drivers.logix.link import Link
from drivers.logix.project import Refusal
from drivers.logix.protocol import Status
from drivers.logix.settings import LogixSettings
from drivers.simulator import Fault
from tests.support import eventually

PAIR = {"speed": "Rotor_RPM", "heat": "Bearing_Temp"}
HELD = {"speed": 1500.0, "heat": 41.5}


def driver_threads():
    return [thread for thread in threading.enumerate() if thread.name.startswith("logix-")]


async def test_overlapping_calls_do_not_get_each_others_replies(bench):
    plc = await bench(PAIR | {"out": {"tag": "Limit", "writable": True}}, HELD)
    calls = [call for value in range(50) for call in (plc.driver.write("out", value), plc.poll())]
    assert (await asyncio.gather(*calls))[1::2] == [HELD | {"out": value} for value in range(50)]


async def test_a_reply_after_the_timeout_is_never_used(bench):
    plc = await bench(PAIR, HELD)
    plc.driver._connection._session.link.timeout_s = 0.1
    plc.simulator.delay_next_reply(60)
    with pytest.raises(DeviceSilent, match="no answer within 0.1 s"):
        await plc.poll()
    before = plc.simulator.round_trips
    with pytest.raises(DeviceError):
        await plc.poll()
    assert plc.simulator.round_trips - before <= 1, "only the first request may have left"
    plc.held["speed"] = 7
    await plc.connect()
    assert (await plc.poll())["speed"] == 7


async def test_a_reply_to_a_cancelled_poll_is_never_used(bench):
    plc = await bench(PAIR, HELD)
    plc.simulator.delay_next_reply(0.2)
    poll = asyncio.create_task(plc.poll())
    plc.on_read = lambda channel: poll.cancel()
    await asyncio.wait([poll])
    with pytest.raises(DeviceError, match="given up"):
        await plc.poll()


async def test_a_reply_within_the_timeout_but_stale_is_bad_and_keeps_its_age(bench, monkeypatch):
    plc = await bench(PAIR, HELD)
    monkeypatch.setattr(LogixSettings, "stale_s", lambda self: 0.1)
    plc.simulator.delay_next_reply(0.2)
    assert await plc.poll() == dict.fromkeys(PAIR, "READ_FAILED")
    assert "late" in plc.context.problems["speed"]
    sampled = []
    plc.on_read = lambda channel: sampled.append(time.time_ns())
    (frame,) = await plc.driver.read()
    assert frame.times[0] <= sampled[0]


async def test_the_previous_requests_reply_is_rejected(bench):
    plc = await bench(PAIR, HELD)
    await plc.poll()
    plc.simulator.repeat_last_reply()
    with pytest.raises(DeviceError, match="another request"):
        await plc.poll()
    assert plc.context.rejected == 1
    with pytest.raises(DeviceError):
        await plc.poll()


def test_the_timeout_covers_the_whole_reply_however_it_trickles():
    request = bytes.fromhex("6500 0400") + bytes(20) + bytes.fromhex("01000000")
    link = Link(20)
    with socket.create_server(("127.0.0.1", 0)) as server:
        link.connect(*server.getsockname())
        peer, _ = server.accept()

    def trickle():
        for byte in request:
            peer.send(bytes([byte]))
            if done.wait(0.05):
                return

    done, thread = threading.Event(), threading.Thread(target=trickle)
    link.timeout_s = 0.3
    thread.start()
    try:
        with pytest.raises(DeviceSilent):
            link.send(request)
            link.receive()
    finally:
        done.set()
        thread.join()
        peer.close()
        link.close()


async def test_the_timeout_setting_applies_from_the_first_request(bench):
    plc = await bench(PAIR, connect=False)
    await plc.simulator.inject(Fault.SILENT)
    with pytest.raises(DeviceSilent, match="no answer within 0.1 s"):
        await plc.connect(timeout="100ms")


async def test_a_peer_that_closes_in_mid_reply_ends_the_poll(bench):
    plc = await bench(PAIR, HELD)
    await plc.simulator.inject(Fault.CUT)
    with pytest.raises(DeviceError, match="closed the connection"):
        await plc.poll()
    assert plc.simulator.sent == 0


@pytest.mark.parametrize("first_piece", [1, 3, 24, 45])
async def test_a_short_first_piece_is_harmless(bench, first_piece):
    plc = await bench(PAIR, HELD)
    plc.simulator.split_next_reply(first_piece)
    assert await plc.poll() == HELD


@pytest.mark.parametrize("channels", [{"speed": "Rotor_RPM"}, PAIR], ids=["one tag", "several"])
@pytest.mark.parametrize(("loss", "message"), [("sessions", "status 0x64"), ("connections", "connection not found")])
async def test_a_lost_session_or_connection_raises_and_a_new_driver_recovers(bench, channels, loss, message):
    plc = await bench(channels, HELD)
    getattr(plc.simulator, f"forget_{loss}")()
    with pytest.raises(DeviceError, match=message):
        await plc.poll()
    await plc.driver.close()
    await plc.connect()
    assert (await plc.poll())["speed"] == 1500


async def test_a_lost_connection_is_not_a_mere_refusal_of_a_write(bench):
    plc = await bench({"out": {"tag": "Limit", "writable": True}})
    plc.simulator.forget_connections()
    with pytest.raises(DeviceError) as raised:
        await plc.driver.write("out", 1)
    assert raised.type is DeviceError


async def test_stop_iteration_in_the_library_does_not_hang_the_caller(bench, monkeypatch):
    plc = await bench(PAIR, HELD)
    monkeypatch.setattr("pycomm3.LogixDriver.send", lambda *_: next(iter(())))
    with pytest.raises(DeviceError):
        await plc.poll()


async def test_a_wrong_slot_is_named(bench):
    plc = await bench(PAIR, connect=False)
    with pytest.raises(DeviceError, match="no connection to a controller in slot 3"):
        await plc.connect(address=f"127.0.0.1:{plc.port}/3")
    assert "slot 3" in plc.driver.diagnose([])[0]


@pytest.mark.parametrize("step", ["registration", "forward open", "program name"])
async def test_a_refusal_at_any_step_of_opening_raises(bench, step):
    plc = await bench(PAIR, connect=False)
    simulator, answer = plc.simulator, plc.simulator.controller.answer

    def no_connection(*_):
        raise Refusal(Status.CONNECTION_FAILURE)

    def no_name(request, *args, **keys):
        return refuse(request, Refusal(Status.DENIED)) if request[3] == 0x64 else answer(request, *args, **keys)

    if step == "registration":
        simulator._answer = lambda *_: (0x69, b"")
    elif step == "forward open":
        simulator._forward_open = no_connection
    else:
        simulator.controller.answer = no_name
    with pytest.raises(DeviceError, match="refused the session|no connection to a controller"):
        await plc.connect()


async def test_close_hands_the_connection_back_and_logs_nothing(bench, caplog):
    plc = await bench(PAIR, HELD)
    before = plc.simulator.round_trips
    await plc.driver.close()
    await eventually(lambda: plc.simulator.round_trips == before + 1, "the Forward Close")
    assert plc.simulator.open_connections == 0
    assert not caplog.records


@pytest.mark.parametrize("state", ["never opened", "idle", "waiting for a reply", "waiting for names"])
async def test_close_ends_every_thread_on_a_dead_link(bench, state):
    plc = await bench(PAIR, HELD, connect=False, timeout="10min")
    driver = plc.make_driver()
    if state != "never opened":
        await driver.open()
    if state == "waiting for names":
        plc.simulator.download(remove=["speed"])
        await plc.poll()
    await plc.simulator.inject(Fault.SILENT)
    before = plc.simulator.round_trips
    polls = [asyncio.create_task(plc.poll())] if state == "waiting for a reply" else []
    if state.startswith("waiting"):
        await eventually(lambda: plc.simulator.round_trips > before)
    await driver.close()
    await asyncio.gather(*polls, return_exceptions=True)
    await eventually(lambda: not driver_threads(), "the threads to end")
