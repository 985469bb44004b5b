"""What the routes send. Only the fields named here ever leave the service."""

from typing import Any, Literal

from pydantic import BaseModel

from scada.protection.brake import BrakeState
from scada.protection.lifecycle import State
from scada.site.rules import Priority
from scada.station.accounts import Role


class DeviceHealth(BaseModel):
    state: Literal["ok", "asleep", "stale", "down"]
    age_s: float | None
    rejected: int
    driver: str
    frames: int = 0
    connections: int = 0
    received_bytes: int = 0
    last_error: str | None = None
    last_rejection: str | None = None
    problems: dict[str, str] = {}


class StoreHealth(BaseModel):
    state: Literal["ok", "down"]
    error: str | None = None
    backend: str | None = None
    spool_bytes: int | None = None
    spool_error: str | None = None
    free_bytes: int | None = None
    lost_samples: int | None = None
    lost_entries: int | None = None


class MailHealth(BaseModel):
    queued: int
    sent: int
    dropped: int
    error: str | None


class Health(BaseModel):
    status: Literal["ok", "degraded"]
    devices: dict[str, DeviceHealth]
    store: StoreHealth
    mail: MailHealth | None = None
    uptime_s: float | None = None
    web_restarts: int | None = None
    error: str | None = None


class LiveValue(BaseModel):
    time: str
    value: float | None
    quality: Literal["good", "uncertain", "bad"]
    reason: str | None
    age_s: float
    stale: bool


class SiteSummary(BaseModel):
    name: str
    timezone: str
    simulated: bool
    local: bool


class ChannelInfo(BaseModel):
    name: str
    unit: str
    kind: str
    rate_hz: float | None
    height_m: float | None
    description: str
    waveform: bool
    writable: bool
    # Whether the site file still has it; null for another station's site.
    configured: bool | None
    statistics: list[str]
    periods: list[str]
    first_record: str | None
    last_record: str | None


class Alarm(BaseModel):
    name: str
    state: State
    active: bool
    priority: Priority
    description: str
    action: str
    channel: str | None
    limit: str | None
    turbine: str | None
    detail: str
    user: str | None
    reason: str | None
    changed: str | None
    raised: str | None
    shelved_until: str | None


class BrakeStatus(BaseModel):
    state: BrakeState
    requested: bool
    confirmed: bool | None
    latched: bool
    age_s: float | None
    causes: list[str]
    reasons: list[str]
    locked: bool
    blockers: list[str]


class JournalEntry(BaseModel):
    id: int
    time: str
    kind: str
    subject: str
    action: str
    message: str
    priority: str | None
    user: str | None
    details: dict[str, Any]


class Account(BaseModel):
    name: str
    role: Role


class TableReply(BaseModel):
    time: list[str]
    columns: dict[str, list[float | str | None]]
    units: dict[str, str]
    site: str
    simulated: bool
    timezone: str
