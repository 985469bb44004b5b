"""A store with a known history, served by `scada serve`: years of records, then half an hour of samples."""

import contextlib

import numpy as np

from scada.events import Event
from scada.statistics.records import RecordSet, blank_records
from scada.store import entries
from tests.support import free_port, make_site
from tests.support.history import SONIC, T0, S, Station, batch
from tests.support.service import running_site

ZONE = "America/Chicago"
HOSTILE = "<img src=x onerror=alert(1)><b>bold</b>"
TABLES = """
[web]
listen = "127.0.0.1:{port}"
read_access = "{access}"
[devices.daq]
driver = "ni"
grpc = "127.0.0.1:9"
rate_hz = 7000
channels.volts = {{ input = "Dev1/ai0", unit = "V", description = "Generator {hostile}" }}
[devices.meter]
driver = "modbus"
address = "127.0.0.1:9"
channels.power = {{ table = "input", register = 0, type = "float32", unit = "W" }}
[alarms.high_wind]
channel = "sonic.speed"
above = 11
priority = "high"
"""

# The wind is a ramp that repeats each minute. It has one short gap, inside a record, and one bad sample.
GAP = T0 + 610 * S, T0 + 630 * S
_EVERY_HALF_SECOND = T0 + np.arange(3600) * S // 2
WIND_TIMES = _EVERY_HALF_SECOND[(GAP[0] > _EVERY_HALF_SECOND) | (GAP[1] <= _EVERY_HALF_SECOND)]
BAD_TIME = T0 + 30 * S
WIND = np.where(WIND_TIMES == BAD_TIME, np.nan, 4 + (WIND_TIMES - T0) % (60 * S) / (10 * S))

# Four seconds of waveform around the alarm.
ALARM_TIME = T0 + 902 * S
VOLT_TIMES = T0 + 900 * S + np.arange(28_000) * S // 7000
VOLTS = np.round(300 * np.sin(2 * np.pi * 60 * np.arange(28_000) / 7000), 2)

OLD_STARTS = T0 + np.arange(-750 * 144, 0) * 600 * S
OLD_MEAN, OLD_LEAST, OLD_MOST, OLD_PEAK = 6.0, 2.0, 9.0, 31.5


def _old_records(starts):
    records = blank_records(starts)
    for field, value in {"count": 1200, "coverage": 1, "mean": OLD_MEAN, "min": OLD_LEAST, "max": OLD_MOST}.items():
        records[field] = value
    records["max"][len(starts) // 3] = OLD_PEAK
    return RecordSet(600, {"sonic.speed": records})


@contextlib.contextmanager
def served_history(folder, *, access="public", old_starts=OLD_STARTS):
    """Gives the site and the running server."""
    site = make_site(folder, TABLES.format(port=free_port(), access=access, hostile=HOSTILE) + SONIC, timezone=ZONE)
    with Station(site) as station:
        alarm = Event(ALARM_TIME, "alarm", "high_wind", "raised", f"Gust {HOSTILE}", "high")
        station.recorder.note(entries.event_entry(alarm), entries.records_entry(_old_records(old_starts), True))
        wind = batch("sonic", WIND_TIMES, speed=WIND, direction=np.full(len(WIND), 270.0))
        station.record(wind, batch("daq", VOLT_TIMES, volts=VOLTS), at=T0 + 1900 * S)
        station.store_all()
    with running_site(site, "serve") as service:
        yield site, service
