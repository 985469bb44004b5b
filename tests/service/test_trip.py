"""A lost grid, over the wire, with each part that protection must not wait for broken in turn."""

import contextlib
import socket
import sqlite3
import subprocess
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import pytest

from drivers.settings import split_address
from drivers.simulator import Fault
from tests.support import wait_for
from tests.support.counter import COUNTER, frame
from tests.support.hardware import SmallDisk, running_plant, served_site
from tests.support.plant import MAIL, TURBINE
from tests.support.service import COMMAND, scada

BRAKE = "/turbines/vawt/brake"
STEADY_WIND = '[simulation]\nmean_wind_ms = 11\nturbulence = 0.02\n[store]\nmin_free = "1MB"\n'
STORM_RULES = """
[statistics]
periods = ["1s"]
[alarms.storm]
channel = "counter.speed"
above = 30
brake = "vawt"
grace = "1min"
[alarms.stormy_second]
channel = "counter.speed.max"
above = 30
"""


@pytest.fixture
def plant(tmp_path):
    with running_plant(served_site(tmp_path, TURBINE + MAIL + STEADY_WIND)) as running:
        yield running


def trip(hardware):
    assert not hardware.turbine.program.applied
    hardware.play("grid_loss")
    wait_for(lambda: hardware.turbine.program.brake_request, "the request")


def release(hardware, service):
    hardware.play("normal")
    wait_for(lambda: hardware.turbine.rpm < 60 and not service.get(BRAKE)["blockers"], "a safe state")
    reply = service.api.post(BRAKE, json={"action": "release", "reason": "the grid is back"})
    assert reply.is_success and not hardware.turbine.program.applied, reply.text


@contextlib.contextmanager
def locked(site):
    with contextlib.closing(sqlite3.connect(site.data_dir / "store.db", timeout=30)) as connection:
        connection.execute("BEGIN EXCLUSIVE")
        yield


def test_a_lost_grid_brakes_the_rotor_and_sends_one_mail(plant):
    hardware, service = plant
    trip(hardware)
    wait_for(lambda: hardware.turbine.rpm < 60 and hardware.mail, "the rotor to slow, and mail")
    assert service.api.post("/alarms/overspeed/acknowledge").is_success
    refusal = service.api.post(BRAKE, json={"action": "release", "reason": "too early"})
    assert refusal.status_code == 409 and "plc.grid_voltage must be above 190" in refusal.json()["detail"]
    assert service.get(BRAKE)["state"] == "applied" and hardware.subjects() == ["CRITICAL overspeed"]

    release(hardware, service)
    wait_for(lambda: hardware.subjects() == ["CRITICAL overspeed", "CLEARED vawt"], "the all-clear")
    wait_for(lambda: len(service.get("/events", kind="audit")) == 3, "the audit trail")
    audit = [(each["action"], each["user"]) for each in service.get("/events", kind="audit")]
    assert audit == [("accepted", "admin"), ("refused", "admin"), ("accepted", "admin")]
    journal = [each["action"] for each in service.get("/events", kind="brake")]
    assert journal == ["tripped", "applied", "releasing", "released"]

    second = subprocess.run([*COMMAND, "run", hardware.site.path], capture_output=True, text=True, timeout=60)
    assert second.returncode == 1 and "already" in second.stderr


def test_a_trip_gets_through_with_the_web_frozen_or_killed_the_database_locked_or_the_mail_hanging(plant):
    hardware, service = plant
    (web,) = service.children()
    web.suspend()
    trip(hardware)
    web.resume()
    release(hardware, service)

    web.kill()
    trip(hardware)
    wait_for(service.answers, "a new web process")
    release(hardware, service)

    with locked(hardware.site):
        trip(hardware)
        release(hardware, service)
        assert service.api.post(BRAKE, json={"action": "apply"}).is_success
        wait_for(lambda: hardware.turbine.program.applied, "the operator's brake")
        release(hardware, service)

    hardware.stop_mail()
    with socket.create_server(split_address(hardware.site.file.mail.server)) as deaf:
        for _ in range(2):
            trip(hardware)
            release(hardware, service)
        deaf.accept()[0].close()
    assert service.get("/health")["mail"]["queued"] >= 4


def test_a_trip_and_its_mail_get_through_with_the_disk_full(tmp_path):
    site = served_site(tmp_path, TURBINE + MAIL + STEADY_WIND)
    with SmallDisk(site.data_dir) as disk, running_plant(site) as (hardware, service), disk.full():
        wait_for(lambda: service.get("/health")["store"]["spool_error"], "the spool to fail")
        trip(hardware)
        wait_for(lambda: {"CRITICAL overspeed", "HIGH service.disk"} <= set(hardware.subjects()), "mail")
        release(hardware, service)


def test_mail_and_the_latch_outlive_a_crash_and_nothing_is_sent_twice(plant):
    hardware, service = plant
    hardware.stop_mail()
    trip(hardware)
    wait_for(lambda: service.get("/health")["mail"]["error"], "a failed attempt")
    service.stop(kill=True)
    hardware.turbine.program.brake_request = 0  # as after a program download
    hardware.start_mail()
    service.start()
    wait_for(lambda: hardware.turbine.program.brake_request and len(hardware.mail) > 1, "the request and the mail")
    assert service.stop() == 0
    service.start().wait_until_well()
    assert service.api.post("/mail/test").is_success
    assert hardware.subjects() == ["CRITICAL overspeed", "RESTART after an unclean stop", "Test message"]
    assert service.get(BRAKE)["causes"] == ["overspeed"]


def test_a_frozen_web_process_is_replaced_and_a_dead_service_makes_the_plc_brake(plant):
    hardware, service = plant
    (web,) = service.children()
    web.suspend()
    wait_for(lambda: not web.is_running(), "the frozen process to go")
    wait_for(service.answers, "a new web process")
    assert not hardware.turbine.program.applied
    service.stop(kill=True)
    wait_for(lambda: hardware.turbine.program.applied, "the watchdog")


def test_a_pulled_cable_leaves_a_gap_and_the_device_comes_back(plant):
    hardware, service = plant
    hardware.inject("plc", Fault.UNPLUGGED)
    wait_for(lambda: service.get(BRAKE)["state"] == "unknown", "the read-back to go stale")
    assert service.get("/health")["devices"]["plc"]["state"] == "down"
    hardware.inject("plc", Fault.NONE)
    service.wait_until_well()

    def gaps():
        table = service.get("/samples", channels="plc.wind_speed")
        assert min(table["columns"]["plc.wind_speed"]) > 5
        times = [datetime.fromisoformat(each).timestamp() for each in table["time"]]
        return [later - earlier for earlier, later in pairwise(times) if later - earlier > 1]

    wait_for(gaps, "samples on both sides of the gap")


def test_importing_a_storm_into_a_live_device_raises_nothing(tmp_path):
    site = served_site(tmp_path, TURBINE + MAIL + STEADY_WIND + COUNTER + STORM_RULES)
    now = datetime.now(UTC)
    stamps = [f"{now + timedelta(seconds=tick / 20):%Y-%m-%dT%H:%M:%S.%fZ} ".encode() for tick in range(-1200, 2400)]
    (tmp_path / "storm.log").write_bytes(b"".join(stamp + frame(4000) for stamp in stamps))
    with running_plant(site) as (hardware, service):
        scada("import", site.path, tmp_path / "storm.log", "--device", "counter")
        imported = datetime.now(UTC).isoformat()
        wait_for(lambda: service.get("/statistics", channels="counter", period="1s", start=imported)["time"])
        assert 40 in service.get("/samples", channels="counter")["columns"]["counter.speed"]
        assert not service.get("/events", kind="alarm,brake") and not hardware.mail
