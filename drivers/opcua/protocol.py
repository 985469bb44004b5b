"""Turns a subscription's messages into frames. It owns no socket and reads no clock."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

from asyncua import ua

from drivers.contract import DeviceError, DriverContext, WriteRefused
from drivers.frame import FIRST_BAD, SECOND, Frame, Quality
from drivers.opcua.settings import OpcUaSettings

# Channels take their position in the settings as their handle; this one watches the server's own state.
STATE_HANDLE = 0xFFFF_FFF0
MICROSECOND = 1000

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_HAS_INFO, _OVERFLOW, _LIMIT_BITS, _LIMIT_LOW, _LIMIT_HIGH = 0x400, 0x80, 0x300, 0x100, 0x200
_CODES = ua.StatusCodes
_QUALITIES = {
    # Merely uncertain to OPC UA, but each is an old value whose source is gone, which must not count as live.
    _CODES.UncertainLastUsableValue: Quality.NO_SIGNAL,
    _CODES.UncertainNoCommunicationLastUsableValue: Quality.NO_SIGNAL,
    _CODES.UncertainInitialValue: Quality.MISSING,
    _CODES.GoodLocalOverride: Quality.MARGINAL,
    _CODES.BadWaitingForInitialData: Quality.MISSING,
    _CODES.BadNoData: Quality.MISSING,
    _CODES.BadNoCommunication: Quality.NO_SIGNAL,
    _CODES.BadNotConnected: Quality.NO_SIGNAL,
    _CODES.BadDeviceFailure: Quality.DEVICE_FAULT,
    _CODES.BadSensorFailure: Quality.DEVICE_FAULT,
    _CODES.BadOutOfService: Quality.NOT_IN_RUN,
    _CODES.BadOutOfRange: Quality.OUT_OF_RANGE,
}
_RANGES = {
    "Boolean": (0, 1),
    "SByte": (-(2**7), 2**7 - 1),
    "Byte": (0, 2**8 - 1),
    **{f"Int{bits}": (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1) for bits in (16, 32, 64)},
    **{f"UInt{bits}": (0, 2**bits - 1) for bits in (16, 32, 64)},
}
_LARGEST = {"Float": 3.4028234e38, "Double": math.inf}


def to_ns(stamp: datetime | None) -> int | None:
    """None for OPC UA's "no time", which is the year 1601."""
    if stamp is None or stamp.year <= 1601:
        return None
    return (stamp - _EPOCH) // timedelta(microseconds=1) * MICROSECOND


def to_datetime(time_ns: int) -> datetime:
    return _EPOCH + timedelta(microseconds=time_ns // MICROSECOND)


def status_name(code: int) -> str:
    return str(ua.StatusCode(code & 0xFFFF_0000).name)


def quality_of(code: int) -> Quality:
    if (known := _QUALITIES.get(code & 0xFFFF_0000)) is not None:
        return known
    if code >> 31:
        return Quality.READ_FAILED
    if code & _HAS_INFO and code & _LIMIT_BITS in (_LIMIT_LOW, _LIMIT_HIGH):
        return Quality.CLIPPED
    return Quality.MARGINAL if code >> 30 else Quality.GOOD


def encode_value(value: float, type_name: str) -> Any:
    """The variant to write. Servers convert nothing, and a value that does not fit is never bent to."""
    if type_name not in _RANGES and type_name not in _LARGEST:
        raise WriteRefused(f"the node holds a {type_name}, not a number")
    if math.isfinite(value) and type_name in _LARGEST and abs(value) <= _LARGEST[type_name]:
        return ua.Variant(float(value), ua.VariantType[type_name])
    if math.isfinite(value) and type_name in _RANGES:
        whole, (lowest, highest) = round(value), _RANGES[type_name]
        if abs(value - whole) < 1e-6 and lowest <= whole <= highest:
            return ua.Variant(bool(whole) if type_name == "Boolean" else whole, ua.VariantType[type_name])
    raise WriteRefused(f"{value:g} does not fit the node's type, {type_name}")


class ServerClock:
    """Maps the server's times to the station's. A reply was stamped between its request and its arrival.

    The offset stays 0 while that holds, so source times of a synchronised server are kept exactly.
    """

    def __init__(self) -> None:
        self.offset_ns = 0

    def place(self, server_ns: int | None, asked_ns: int, arrived_ns: int) -> int:
        if server_ns is None:
            return arrived_ns
        if not asked_ns <= server_ns + self.offset_ns <= arrived_ns:
            self.offset_ns = arrived_ns - server_ns
        return server_ns + self.offset_ns


@dataclass(frozen=True, slots=True)
class _Reading:
    value: float
    quality: Quality
    problem: str | None = None


class Decoder:
    """Each message, keep-alives included, vouches for the values that it does not change, at its own time."""

    def __init__(self, settings: OpcUaSettings, context: DriverContext) -> None:
        self.clock = ServerClock()
        self.type_names: dict[str, str] = {}
        self._settings = settings
        self._context = context
        self._names = dict(enumerate(settings.channels))
        self._stale_ns = round(settings.stale_s() * SECOND)
        self._newest: dict[str, int] = context.memory.setdefault("newest_ns", {})
        self._held: dict[str, _Reading] = {}
        self._flowing: set[str] = set()
        self._running = True
        self._sequence = 1
        self._vouched_ns = 0

    def refuse(self, name: str, problem: str) -> None:
        """Spoil a channel that cannot be monitored, until a value for it arrives."""
        self._hold(name, _Reading(math.nan, Quality.READ_FAILED, problem))

    def decode(self, result: Any, asked_ns: int, arrived_ns: int) -> list[Frame]:
        """The frames in one Publish result, oldest first."""
        changes = self._changes(result.NotificationMessage)
        offset_before = self.clock.offset_ns
        now = self.clock.place(to_ns(result.NotificationMessage.PublishTime), asked_ns, arrived_ns)
        # Across a step of either clock, nobody knows on which side of it a change was stamped.
        trust_times = self._settings.source_times and abs(self.clock.offset_ns - offset_before) < self._stale_ns / 2
        instants: dict[int, dict[str, tuple[float, Quality]]] = {}
        for change in changes:
            if change.ClientHandle == STATE_HANDLE:
                self._running = change.Value.Value.Value in (ua.ServerState.Running, None)
        renewed = set()
        for change in changes:
            if (name := self._names.get(change.ClientHandle)) is not None:
                time_ns = self._take(name, change.Value, now, trust_times)
                self._add(instants, name, time_ns)
                if now - time_ns < self._stale_ns / 2:
                    renewed.add(name)
        # While the server has more to send, any other value may be out of date.
        if not result.MoreNotifications:
            self._vouched_ns = now
            for name in self._held:
                if name not in renewed:
                    self._add(instants, name, now)
        frames = [Frame.at(time_ns, instants[time_ns]) for time_ns in sorted(instants)]
        return [Frame(f.times, f.columns, backfill=arrived_ns - int(f.times[0]) > self._stale_ns) for f in frames]

    def _changes(self, message: Any) -> list[Any]:
        notifications = message.NotificationData or []
        for notification in notifications:
            if isinstance(notification, ua.StatusChangeNotification):
                raise DeviceError(f"the server ended the subscription: {status_name(notification.Status.value)}")
            if not isinstance(notification, ua.DataChangeNotification):
                self._context.reject("a notification that is not a data change")
                raise DeviceError("the server sent a notification that cannot be read")
        # A keep-alive carries the number of the next message.
        if message.SequenceNumber > self._sequence or (notifications and message.SequenceNumber < self._sequence):
            self._context.reject(f"message {message.SequenceNumber} came in place of {self._sequence}")
            raise DeviceError("a message of the subscription was lost, so its values may be out of date")
        self._sequence += bool(notifications)
        return [change for notification in notifications for change in notification.MonitoredItems or []]

    def _take(self, name: str, data: Any, now: int, trust_times: bool) -> int:
        """Hold a new value, and give its time."""
        code = data.StatusCode.value if data.StatusCode else 0
        reading, time_ns = self._read(name, data.Value, code), now
        source_ns = to_ns(data.SourceTimestamp) or to_ns(data.ServerTimestamp)
        usable = reading.quality < FIRST_BAD
        # A first value, or the first after a fault, bears the time of its last change, however long ago.
        if trust_times and source_ns is not None and usable and name in self._flowing:
            time_ns = min(source_ns + self.clock.offset_ns, now)
            if time_ns < self._vouched_ns - self._stale_ns:
                problem = (
                    f"its changes arrive {(now - time_ns) / SECOND:.0f} s after their source time; "
                    "if only the source's clock is wrong, write source_times = false"
                )
                reading, time_ns = _Reading(reading.value, Quality.NO_SIGNAL, problem), now
        if code & _HAS_INFO and code & _OVERFLOW and self._newest.get(name, time_ns) < time_ns:
            self._context.report_gap(self._newest[name], time_ns, f"the server's queue for {name} overflowed")
        (self._flowing.add if usable else self._flowing.discard)(name)
        self._hold(name, reading)
        return time_ns

    def _read(self, name: str, variant: Any, code: int) -> _Reading:
        quality, type_name = quality_of(code), variant.VariantType.name
        if quality >= FIRST_BAD:
            return _Reading(math.nan, quality, f"the server reports {status_name(code)}")
        if variant.Value is None:
            return _Reading(math.nan, Quality.MISSING, "the node has no value")
        if isinstance(variant.Value, list) or (type_name not in _RANGES and type_name not in _LARGEST):
            held = f"an array of {type_name}" if isinstance(variant.Value, list) else f"a {type_name}"
            return _Reading(math.nan, Quality.WRONG_TYPE, f"the node holds {held}, not a number")
        self.type_names[name] = type_name
        return _Reading(float(variant.Value), quality)

    def _hold(self, name: str, reading: _Reading) -> None:
        self._held[name] = reading
        if reading.problem:
            self._context.problems[name] = reading.problem
        else:
            self._context.problems.pop(name, None)

    def _add(self, instants: dict[int, dict[str, tuple[float, Quality]]], name: str, time_ns: int) -> None:
        reading = self._held[name]
        time_ns = self._newest[name] = max(time_ns, self._newest.get(name, 0) + MICROSECOND)
        quality = reading.quality if self._running else Quality.NOT_IN_RUN
        instants.setdefault(time_ns, {})[name] = reading.value, quality

    def hints(self, frames: Sequence[Frame]) -> list[str]:
        seen = {name for frame in frames for name in frame.columns}
        hints = [
            f"{name}: the server has sent no value yet" for name in self._names.values() if seen and name not in seen
        ]
        if not self._running:
            hints.append("the server says that it is not running, so every value is bad")
        if abs(offset_s := self.clock.offset_ns / SECOND) > 2:
            side = "behind" if offset_s > 0 else "ahead of"
            hints.append(f"the server's clock is {abs(offset_s):.0f} s {side} the station's; its times are corrected")
        return hints
