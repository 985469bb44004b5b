"""Small live sites for the operator's pages."""

import contextlib
from types import SimpleNamespace

from scada.station.accounts import Accounts, Role
from scada.station.database import Station
from tests.support import free_port, make_site
from tests.support.hardware import running_plant
from tests.support.service import PASSWORD

ZONE = "America/Chicago"
HOSTILE = "<img src=x onerror=alert(1)><b>bold</b>"

TURBINE = """title = "Roof {hostile}"
[web]
listen = "127.0.0.1:{ports[0]}"
[simulation]
mean_wind_ms = 11
turbulence = 0.02
[devices.wind]
driver = "gill"
description = "Sonic {hostile}"
model = "windsonic"
port = "socket://127.0.0.1:{ports[1]}"
[devices.plc]
driver = "logix"
address = "127.0.0.1:{ports[2]}/0"
channels.rotor_speed = {{ tag = "Rotor_RPM", type = "REAL", unit = "rpm" }}
channels.brake_request = {{ tag = "Scada_BrakeRequest", writable = true }}
channels.brake_applied = {{ tag = "Brake_Applied", type = "BOOL" }}
channels.brake_reset = {{ tag = "Scada_BrakeReset", writable = true }}
[devices.meter]
driver = "modbus"
address = "127.0.0.1:{ports[3]}"
poll = "250ms"
channels.power = {{ table = "input", register = 0, type = "float32", unit = "W" }}
channels.voltage = {{ table = "input", register = 2, type = "float32", unit = "V" }}
[turbines.vawt]
description = "Turbine {hostile}"
wind_speed = "wind.speed"
power = "meter.power"
rotor_speed = "plc.rotor_speed"
swept_area_m2 = 4.62
radius_m = 0.9
rated_power_w = 1000
[turbines.vawt.brake]
enabled = true
request = "plc.brake_request"
applied = "plc.brake_applied"
reset = "plc.brake_reset"
release_when = [{{ channel = "meter.voltage", above = 190 }}]
[alarms.overspeed]
description = "Too fast {hostile}"
action = "Restore the grid {hostile}"
channel = "plc.rotor_speed"
above = 200
deadband = 10
priority = "critical"
brake = "vawt"
on_bad_input = "alarm"
"""

MAST = """[web]
listen = "127.0.0.1:{ports[0]}"
read_access = "login"
[devices.wind]
driver = "gill"
model = "windsonic"
port = "socket://127.0.0.1:{ports[1]}"
height_m = 10
"""


@contextlib.contextmanager
def simulated(folder, tables):
    """The service, with its hardware in a thread of ours so that a test can play scenarios."""
    text = tables.format(hostile=HOSTILE, ports=[free_port() for _ in range(4)])
    site = make_site(folder, text, timezone=ZONE)
    accounts = Accounts(Station(site))
    accounts.add_user("operator", PASSWORD, Role.OPERATOR)
    with running_plant(site) as (hardware, service):
        yield SimpleNamespace(site=site, service=service, url=service.url, accounts=accounts, play=hardware.play)
