"""The driver as a site file, the probe and the supervisor use it."""

import re
from pathlib import Path

import pytest
from pydantic import ValidationError

from drivers import Quality
from drivers.logix.settings import LogixSettings
from scada.acquisition.probe import probe_device
from scada.simulation.rig import Rig
from tests.support import eventually, free_port, make_site
from tests.support.devices import supervised

MANUAL = Path(__file__).parents[3] / "docs" / "drivers" / "logix.md"


def settings(address="127.0.0.1", poll="1s", **channel):
    return LogixSettings(driver="logix", address=address, poll=poll, channels={"a": {"tag": "A"} | channel})


@pytest.fixture
def site(tmp_path):
    tables = "".join(re.findall(r"```toml\n(.*?)```", MANUAL.read_text(encoding="utf-8"), re.DOTALL))
    return make_site(tmp_path, re.sub(r'address = ".*"', f'address = "127.0.0.1:{free_port()}/0"', tables))


@pytest.mark.parametrize(
    ("address", "route"),
    [
        ("plc", ("plc", 44818, 0)),
        ("plc/2", ("plc", 44818, 2)),
        ("plc:5/16", ("plc", 5, 16)),
        ("[::1]:5", ("::1", 5, 0)),
    ],
)
def test_addresses(address, route):
    assert settings(address).route() == route


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        *(
            ({"address": text}, "write host:port/slot")
            for text in ("", "plc/", "plc/x", "plc:0/0", "plc/1/0", "plc/256")
        ),
        *(({"tag": text}, "write a name such as") for text in ("", "A B", "A{10}", "A[-1]", "A.", "Program:Main", "Ä")),
        ({"tag": "A[65536]"}, "alias"),
        ({"tag": "A" + ".B" * 100}, "alias"),
        ({"tag": "A.64"}, "0 to 63"),
        ({"tag": "A.1", "type": "DINT"}, 'write type = "BOOL"'),
        ({"type": "FLOAT"}, "REAL"),
        ({"poll": "2min"}, "idle connection"),
    ],
)
def test_mistakes_say_what_to_write(keys, advice):
    with pytest.raises(ValidationError, match=advice):
        settings(**keys)


async def test_the_manuals_tables_work_and_a_probe_names_an_unknown_tag(site):
    async with Rig(site) as rig:
        simulator = rig.simulators["plc"]
        simulator.download(rename={"rotor_speed": "Program:Main.Rotor_RPM"})
        probe = await probe_device(site, "plc")
    assert probe.hints[0].startswith(
        "rotor_speed: the controller has no tag Rotor_RPM; the nearest: Program:Main.Rotor"
    )
    assert [name for name, (_, quality) in probe.values.items() if quality] == ["plc.rotor_speed"]
    assert probe.values["plc.cup3_speed"][0] > probe.values["plc.cup1_speed"][0] > 1
    assert not simulator.writes


async def test_the_brake_is_applied_and_a_download_is_survived_on_one_connection(site):
    async with Rig(site) as rig, supervised(site, "plc") as watched:
        simulator, supervisor = rig.simulators["plc"], watched.supervisor

        async def until(channel, value):
            await eventually(lambda: value in watched.values(channel)[-1:], f"{channel} to be {value}")

        await until("plc.brake_applied", 0)
        await supervisor.write("brake_request", 1)
        await supervisor.write("heartbeat", 32767)
        await until("plc.brake_applied", 1)
        await until("plc.heartbeat", 32767)
        simulator.set_mode("PROGRAM")
        simulator.download(renumber=True)
        await eventually(lambda: watched.qualities("plc.brake_applied")[-1] == Quality.NOT_IN_RUN)
        simulator.set_mode("RUN")
        await until("plc.brake_request", 0)
        assert supervisor.connections == 1
