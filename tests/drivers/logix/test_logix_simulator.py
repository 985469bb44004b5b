"""The simulator, held against two clients that share no code with it."""

import asyncio

import pycomm3
import pylogix
import pytest

CHANNELS = {
    "speed": {"tag": "Rotor_RPM", "unit": "rpm"},
    "brake_request": {"tag": "Scada_BrakeRequest", "writable": True},
    "heartbeat": {"tag": "Scada_Heartbeat", "writable": True},
    "heat": "Temps[299]",
    "cup": "Mast[1].Speed",
    "limit": {"tag": "Program:Main.Limit", "writable": True},
    "bit": {"tag": "Status.5", "writable": True},
    "flag": {"tag": "Flags[37]", "type": "BOOL", "writable": True},
}
HELD = {"speed": 187.25, "brake_request": 0, "heartbeat": 9, "heat": -4.5, "cup": 7.75, "limit": 3, "bit": 0, "flag": 0}
TAGS = {name: given if isinstance(given, str) else given["tag"] for name, given in CHANNELS.items()}
NEW = {"brake_request": True, "heartbeat": 32767, "limit": 220.5, "bit": True, "flag": True}


async def test_pylogix_reads_and_writes(bench):
    plc = await bench(CHANNELS, HELD)

    def use():
        with pylogix.PLC("127.0.0.1", port=plc.port, timeout=20) as client:
            client.conn.msg_socket.close()  # pylogix makes this for listening, and never closes it
            assert {name: client.Read(tag).Value for name, tag in TAGS.items()} == HELD
            assert [reply.Value for reply in client.Read(["Rotor_RPM", "Mast[1].Speed"])] == [187.25, 7.75]
            assert client.Read("Temps[0]", 300).Value == [0] * 299 + [-4.5]
            assert client.Read("Absent").Value is None
            assert {client.Write(TAGS[name], value).Status for name, value in NEW.items()} == {"Success"}
            return {tag.TagName: tag.DataType for tag in client.GetTagList().Value}

    types = await asyncio.to_thread(use)
    assert plc.written() == list(NEW.items())
    assert await plc.poll() == HELD | NEW
    expected = {"Rotor_RPM": "REAL", "Scada_BrakeRequest": "BOOL", "Scada_Heartbeat": "DINT", "Mast": "Mast_Type"}
    assert types.items() >= (expected | {"Program:Main.Limit": "REAL"}).items()


async def test_plain_pycomm3_sees_a_version_19_l62_and_falls_into_the_retype_trap(bench):
    plc = await bench(CHANNELS, HELD | {"speed": 1500}, connect=False)
    client = pycomm3.LogixDriver(f"127.0.0.1:{plc.port}/0")
    client.socket_timeout = 20
    await asyncio.to_thread(client.open)
    try:
        assert (client.revision_major, client.connection_size, client.info["keyswitch"]) == (19, 500, "REMOTE RUN")
        assert all([await asyncio.to_thread(client.write, TAGS[name], value) for name, value in NEW.items()])
        assert plc.written() == list(NEW.items())
        assert (await asyncio.to_thread(client.read, "Mast[1]")).value == {"Speed": 7.75}

        numbered = client.tags["Rotor_RPM"]["instance_id"]
        plc.simulator.download(retype={"speed": "DINT"}, renumber=True)
        assert (await asyncio.to_thread(client.read, "Rotor_RPM")).value == pytest.approx(2.1e-42, rel=0.01, abs=0)
        await asyncio.to_thread(client.get_tag_list)
        assert client.tags["Rotor_RPM"]["instance_id"] != numbered

        plc.simulator.set_mode("PROGRAM")
        assert (await asyncio.to_thread(client.get_plc_info))["keyswitch"] == "REMOTE PROG"
    finally:
        await asyncio.to_thread(client.close)


@pytest.mark.parametrize(
    ("name", "tag", "kind"),
    [
        ("brake_request", "Out_1", "BOOL"),
        ("stopped", "Brake_Applied", "BOOL"),
        ("heartbeat", "Out_1", "DINT"),
        ("brake_watchdog", "Brake_Watchdog_Reset", "DINT"),
        ("brake_hb", "Out_1", "DINT"),
        ("brake_pulse", "Scada_Brake", "REAL"),
        ("x", "Y", "REAL"),
    ],
)
async def test_only_plain_brake_states_default_to_bool(bench, name, tag, kind):
    plc = await bench({name: {"tag": tag, "writable": True}})
    assert await plc.driver.browse() == [(tag, kind)]
    value = 1 if kind == "BOOL" else 32767
    await plc.driver.write(name, value)
    assert await plc.poll() == {name: value}


async def test_a_heartbeat_in_one_array_with_a_brake_request_still_counts(bench):
    plc = await bench({"brake_request": "Scada[0]", "pulse": "Scada[1]"}, {"brake_request": 1, "pulse": 32767})
    assert await plc.poll() == {"brake_request": 1, "pulse": 32767}


async def test_a_download_zeroes_writable_tags_and_is_no_clients_write(bench):
    plc = await bench(CHANNELS, HELD | NEW)
    plc.simulator.download()
    assert await plc.poll() == HELD | dict.fromkeys(NEW, 0)
    assert not plc.written()
    with pytest.raises(KeyError, match="Rotor_RPM"):
        plc.simulator.download(remove=["Rotor_RPM"])


async def test_a_stopped_program_leaves_plausible_old_values(bench):
    plc = await bench(CHANNELS, HELD)
    plc.simulator.set_mode("PROGRAM")
    plc.held["speed"] = 300
    (frame,) = await plc.driver.read()
    assert frame.columns["speed"].values[0] == 187.25
