import asyncio
import math

import pytest

from drivers import DeviceError
from drivers.logix.controller import refuse
from drivers.logix.project import Refusal
from drivers.logix.protocol import Detail, Status
from drivers.logix.session import Session
from tests.support import eventually

PAIR = {"speed": "Rotor_RPM", "heat": "Bearing_Temp"}
HELD = {"speed": 1500.0, "heat": 41.5}


async def poll_until(plc, condition):
    async with asyncio.timeout(30):
        while not condition(await plc.poll()):
            await asyncio.sleep(0.02)


async def test_every_form_of_name_and_type_is_read_in_one_round_trip(bench):
    cases = {
        "real": ("Rotor_RPM", "REAL", 187.25),
        "bool": ("Running", "BOOL", 1),
        "sint": ("Small", "SINT", -128),
        "int": ("Local:1:I.Ch0Data", "INT", -32768),
        "dint": ("Program:Main.Count", "DINT", 2147483647),
        "lint": ("Energy", "LINT", 2**40 + 1),
        "element": ("Temps[300]", "REAL", -4.5),
        "cell": ("Grid[1,2]", "DINT", 12),
        "member": ("Mast[2].Cup.Speed", "REAL", 7.75),
        "flag": ("Mast[2].Iced", "BOOL", 1),
        "sign_bit": ("Status.31", None, 1),
        "clear_bit": ("Status.30", None, 0),
        "packed": ("Flags[37]", "BOOL", 1),
        "packed_low": ("Flags[1]", "BOOL", 0),
    }
    held = {name: value for name, (_, _, value) in cases.items()}
    plc = await bench({name: {"tag": tag, "type": kind} for name, (tag, kind, _) in cases.items()}, held)
    assert await plc.poll() == held
    before = plc.simulator.round_trips
    assert await plc.poll() == held
    assert plc.simulator.round_trips - before == 1
    assert plc.simulator.sent == 2
    assert plc.context.received_bytes > 0 and not plc.context.problems


@pytest.mark.parametrize("length", [3, 14, 15, 40])
async def test_many_tags_fill_packets_without_overflowing_them(bench, length):
    held = {f"c{number}": float(number) for number in range(90)}
    plc = await bench({name: {"tag": name.ljust(length, "x"), "type": "LINT"} for name in held}, held)
    before = plc.simulator.round_trips
    assert await plc.poll() == held
    assert plc.simulator.round_trips - before <= {3: 4, 14: 5, 15: 5, 40: 10}[length]


async def test_a_single_tag_a_zero_and_a_nan_are_all_delivered(bench):
    plc = await bench({"speed": "Rotor_RPM"}, {"speed": 0.0})
    assert await plc.poll() == {"speed": 0.0}
    plc.held["speed"] = math.nan
    assert math.isnan((await plc.poll())["speed"])


async def test_the_case_of_a_name_does_not_matter(bench):
    plc = await bench({"speed": "Program:Main.Rotor.RPM"}, HELD, connect=False)
    await plc.connect(channels={"speed": {"tag": "program:MAIN.rotor.rpm"}})
    assert await plc.poll() == {"speed": 1500}


@pytest.mark.parametrize(
    ("tag", "quality", "problem"),
    [
        ("Nothing", "READ_FAILED", "no tag Nothing"),
        ("Temps[9]", "READ_FAILED", "past the end"),
        ("Flags[64]", "READ_FAILED", "past the end"),
        ("Mast.Sped", "READ_FAILED", "no tag Mast.Sped"),
        ("Mast", "WRONG_TYPE", "name one member"),
        ("Log", "WRONG_TYPE", "name one member"),
        ("Near", "WRONG_TYPE", "name one member"),
        ("Flags", "WRONG_TYPE", "name one element"),
        ("Rotor_RPM.3", "WRONG_TYPE", "a REAL has no bit 3"),
        ("Status.32", "WRONG_TYPE", "a DINT has no bit 32"),
    ],
)
async def test_a_wrong_first_tag_spoils_only_its_channel(bench, tag, quality, problem):
    # Log is larger than a packet, and Near all but fills one.
    others = {"a": "Temps[3]", "b": "Mast.Speed", "c": "Log.Data[400]", "d": "Near.Data[112]", "e": "Status.0"}
    plc = await bench(PAIR | others | {"f": {"tag": "Flags[40]", "type": "BOOL"}}, HELD, connect=False)
    await plc.connect(channels={name: {"tag": text} for name, text in ({"wrong": tag} | PAIR).items()})
    assert await plc.poll() == {"wrong": quality, **HELD}
    assert list(plc.context.problems) == ["wrong"] and problem in plc.context.problems["wrong"]


async def test_an_unknown_tag_gets_the_nearest_names_and_is_picked_up_after_a_download(bench):
    plc = await bench(PAIR, HELD)
    plc.simulator.download(rename={"speed": "RotorRPM"})
    assert await plc.poll() == {"speed": "READ_FAILED", "heat": 41.5}
    await poll_until(plc, lambda _: "the nearest: RotorRPM" in plc.context.problems["speed"])
    await eventually(lambda: plc.simulator.open_connections == 1, "the second connection to close")
    before = plc.simulator.round_trips
    for _ in range(5):
        await plc.poll()
    assert plc.simulator.round_trips - before == 5, "the tag list is fetched once"
    plc.simulator.download()
    assert await plc.poll() == HELD
    assert not plc.context.problems


async def test_a_tag_list_that_fails_costs_only_the_suggestions(bench, monkeypatch, caplog):
    def fail(session):
        raise StopIteration

    monkeypatch.setattr(Session, "list_tags", fail)
    plc = await bench(PAIR, HELD)
    plc.simulator.download(remove=["speed"])
    await poll_until(plc, lambda _: "no names to suggest" in caplog.text)
    assert await plc.poll() == {"speed": "READ_FAILED", "heat": 41.5}


async def test_a_retyped_tag_is_flagged_and_never_decoded_by_its_old_type(bench):
    plc = await bench(PAIR, HELD)
    assert await plc.poll() == HELD
    plc.simulator.download(retype={"speed": "DINT"})
    assert await plc.poll() == {"speed": "WRONG_TYPE", "heat": 41.5}
    assert plc.context.problems == {"speed": "Rotor_RPM changed from REAL to DINT"}
    assert await plc.poll() == HELD


async def test_a_retype_is_noticed_across_a_reconnection(bench):
    plc = await bench(PAIR, HELD)
    await plc.poll()
    await plc.driver.close()
    plc.simulator.download(retype={"speed": "INT"})
    await plc.connect()
    assert (await plc.poll())["speed"] == "WRONG_TYPE"


async def test_a_declared_type_keeps_a_retyped_tag_bad(bench):
    plc = await bench({"speed": {"tag": "Rotor_RPM", "type": "REAL"}}, HELD)
    plc.simulator.download(retype={"speed": "DINT"})
    assert [await plc.poll() for _ in range(3)] == [{"speed": "WRONG_TYPE"}] * 3
    assert plc.context.problems == {"speed": "Rotor_RPM is a DINT, but the site file says REAL"}
    plc.simulator.download()
    assert await plc.poll() == {"speed": 1500}


async def test_an_array_that_changes_to_and_from_bool_never_gives_another_element(bench):
    plc = await bench({"first": "Flags[1]", "last": "Flags[33]"}, {"first": 0, "last": 1})
    seen = [await plc.poll()]
    for kind in ("BOOL", "DINT"):
        plc.simulator.download(retype={"first": kind})
        seen += [await plc.poll() for _ in range(3)]
        assert seen[-1] == {"first": 0, "last": 1}
    assert {poll["first"] for poll in seen} == {0, "WRONG_TYPE"}
    assert 0 not in {poll["last"] for poll in seen}


async def test_renumbering_is_harmless(bench):
    plc = await bench(PAIR, HELD)
    plc.simulator.download(renumber=True)
    assert await plc.poll() == HELD


def refuse_when(plc, condition, refusal):
    answer = plc.simulator.controller.answer
    plc.simulator.controller.answer = lambda request, *args, **keys: (
        refuse(request, refusal) if condition(request) else answer(request, *args, **keys)
    )


@pytest.fixture(params=["mode in the packet", "mode asked apart"])
async def running(bench, request):
    plc = await bench(PAIR, HELD, connect=False)
    if request.param == "mode asked apart":
        refuse_when(plc, lambda request: request[0] == 0x0E, Refusal(Status.NO_SUCH_SERVICE))
    await plc.connect()
    assert await plc.poll() == HELD
    return plc


STOPPED = dict.fromkeys(PAIR, "NOT_IN_RUN")


@pytest.mark.parametrize("mode", ["PROGRAM", "FAULTED"])
async def test_values_are_bad_from_the_first_poll_out_of_run_until_a_whole_poll_back_in(running, mode):
    running.simulator.set_mode(mode)
    assert await running.poll() == STOPPED
    assert mode in running.driver.diagnose([])[0]
    running.simulator.set_mode("RUN")
    assert await running.poll() == STOPPED
    assert await running.poll() == HELD
    assert running.driver.diagnose([]) == []


@pytest.mark.parametrize(("start", "end"), [("RUN", "PROGRAM"), ("PROGRAM", "RUN")])
async def test_a_mode_change_in_the_middle_of_a_poll_spoils_it(running, start, end):
    controller = running.simulator.controller
    controller.mode = start
    running.on_read = lambda channel: setattr(controller, "mode", end)
    assert await running.poll() == STOPPED


async def test_a_controller_found_in_program_mode_gives_nothing_good(bench):
    plc = await bench(PAIR, HELD, connect=False)
    plc.simulator.set_mode("PROGRAM")
    await plc.connect()
    assert await plc.poll() == STOPPED


async def test_a_mode_that_cannot_be_read_is_not_run(bench):
    plc = await bench(PAIR, HELD)
    refuse_when(plc, lambda request: request[0] == 0x0E, Refusal(Status.WRONG_STATE))
    assert await plc.poll() == STOPPED


async def test_a_download_under_way_is_named(bench):
    plc = await bench(PAIR, HELD)
    refuse_when(plc, lambda request: request[0] == 0x4C, Refusal(Status.EXTENDED, Detail.DOWNLOADING))
    assert await plc.poll() == dict.fromkeys(PAIR, "READ_FAILED")
    assert "a download is under way" in plc.context.problems["speed"]
    refuse_when(plc, lambda request: True, Refusal(Status.EXTENDED, Detail.DOWNLOADING))
    with pytest.raises(DeviceError, match="a download is under way"):
        await plc.poll()


async def test_browse_lists_tags_and_members_with_their_types(bench):
    many = {f"t{number}": f"Thermocouple_{number:02}" for number in range(30)}
    flags = {"g": {"tag": "Flags[40]", "type": "BOOL"}, "h": {"tag": "Mast[2].Iced", "type": "BOOL"}}
    plc = await bench(
        {"a": "Grid[1,2]", "b": "Mast[0].Cup.Speed", "c": "Mast[0].Log[4]", "d": "Program:Main.Status.3"} | flags | many
    )
    plc.simulator.download(read_only=["a"])
    assert await plc.driver.browse() == [
        ("Flags", "BOOL[64]"),
        ("Grid", "REAL[2,3], read only"),
        ("Mast", "Mast_Type[3]"),
        ("Mast[0].Cup", "Cup_Type"),
        ("Mast[0].Cup.Speed", "REAL"),
        ("Mast[0].Log", "REAL[5]"),
        ("Mast[0].Iced", "BOOL"),
        ("Program:Main.Status", "DINT"),
        *((tag, "REAL") for tag in many.values()),
    ]
