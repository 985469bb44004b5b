"""All of a site's alarms: their states, their journal, and when people are told."""

from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any

from drivers.frame import SECOND
from scada.errors import NotFound, Refused, suggest
from scada.events import Event
from scada.protection.clock import Clock
from scada.protection.definitions import definitions
from scada.protection.lifecycle import HIDDEN, TRANSITIONS, Definition, State, Status, Trigger
from scada.protection.notices import Notifier
from scada.site.model import Site
from scada.station.memory import Memory
from scada.times import iso


class Board:
    def __init__(
        self, site: Site, memory: Memory, clock: Clock, notifier: Notifier, emit: Callable[[Event], None]
    ) -> None:
        self.definitions: dict[str, Definition] = {each.name: each for each in definitions(site)}
        self.statuses = {name: Status(**memory.get(f"alarm/{name}", {})) for name in self.definitions}
        self._mail = site.file.mail
        self._memory = memory
        self._clock = clock
        self._notifier = notifier
        self._emit = emit
        self._unshelve_at: dict[str, float] = {}
        self._raised_at: dict[str, float] = {}
        self._mailed_at: dict[str, float] = {}
        # Alarms whose all-clear waits, because their trip still holds the brake.
        self.holding_brake: Callable[[str], bool] = lambda name: False
        for name, status in self.statuses.items():
            status.state = State(status.state)
            self._unshelve_at[name] = clock.monotonic_of(status.shelved_until_ns or 0)
            self._raised_at[name] = min(clock.monotonic_of(status.raised_ns or 0), clock.now())
            self._mailed_at[name] = clock.now()

    def set(self, name: str, active: bool | None, detail: str = "", *, tripped: bool = False) -> None:
        """Report an alarm's condition; None means unknown, which changes nothing.

        `tripped` says that it has just tripped the brake, which is mailed whatever the alarm's state.
        """
        status = self.statuses[name]
        if active is None or (active == status.active and not tripped):
            return
        changed, status.active = active != status.active, active
        if active:
            status.detail = detail
        if changed:
            self._fire(name, Trigger.RAISE if active else Trigger.CLEAR)
        if active and (tripped or status.state not in HIDDEN):
            self._announce(name, again=tripped)
        self._save(name)

    def acknowledge(self, name: str, user: str) -> None:
        """Harmless when there is nothing to acknowledge."""
        if (self._status(name).state, Trigger.ACKNOWLEDGE) in TRANSITIONS:
            self._fire(name, Trigger.ACKNOWLEDGE, user)

    def shelve(self, name: str, user: str, reason: str, seconds: float) -> None:
        self._check(name, Trigger.SHELVE)
        self._unshelve_at[name] = self._clock.now() + seconds
        self.statuses[name].shelved_until_ns = self._clock.utc_ns() + round(seconds * SECOND)
        self._fire(name, Trigger.SHELVE, user, reason)

    def take_out(self, name: str, user: str, reason: str) -> None:
        self._check(name, Trigger.TAKE_OUT)
        self._fire(name, Trigger.TAKE_OUT, user, reason)

    def resume(self, name: str, user: str | None = None) -> None:
        if user is not None and self._status(name).state not in (State.SHELVED, State.OUT_OF_SERVICE):
            raise Refused(f"{name} is neither shelved nor out of service")
        self._fire(name, Trigger.RESUME, user)
        if self.statuses[name].active:
            self._fire(name, Trigger.RAISE)
            self._announce(name)

    def update_suppression(self) -> None:
        failed = {
            name[: -len(".communication")]
            for name, s in self.statuses.items()
            if s.active and name.endswith(".communication")
        }
        for name, status in self.statuses.items():
            depends = not failed.isdisjoint(self.definitions[name].sources)
            if status.state is State.NORMAL and depends:
                self._fire(name, Trigger.SUPPRESS)
            elif status.state is State.SUPPRESSED and not depends:
                self.resume(name)

    def tick(self) -> None:
        self.update_suppression()
        now = self._clock.now()
        for name, status in self.statuses.items():
            if status.state is State.SHELVED and now >= self._unshelve_at[name]:
                self.resume(name)
            if status.announced and not status.active and not self.holding_brake(name):
                self._notifier.all_clear(self.definitions[name], status)
                self.end_announcement(name)
            elif status.announced and status.state in (State.UNACKNOWLEDGED, State.RETURNED):
                self._remind(name, now)

    def end_announcement(self, name: str) -> None:
        self.statuses[name].announced = self.statuses[name].escalated = False
        self._save(name)

    def describe(self, name: str) -> dict[str, Any]:
        definition, status = self.definitions[name], self.statuses[name]
        times = {"changed": status.changed_ns, "raised": status.raised_ns, "shelved_until": status.shelved_until_ns}
        return {
            **{
                key: getattr(definition, key)
                for key in ("name", "priority", "description", "action", "channel", "limit", "turbine")
            },
            **{key: getattr(status, key) for key in ("state", "active", "detail", "user", "reason")},
            **{key: time_ns and iso(time_ns) for key, time_ns in times.items()},
        }

    def _status(self, name: str) -> Status:
        if name not in self.statuses:
            raise NotFound(f"there is no alarm {name!r}; {suggest(name, self.statuses)}")
        return self.statuses[name]

    def _check(self, name: str, trigger: Trigger) -> None:
        if (self._status(name).state, trigger) not in TRANSITIONS:
            raise Refused(f"{name} is out of service; return it to service first")

    def _fire(self, name: str, trigger: Trigger, user: str | None = None, reason: str | None = None) -> None:
        """Move along the table. A hidden alarm's condition is journalled too, and leaves its state alone."""
        definition, status = self.definitions[name], self.statuses[name]
        if (after := TRANSITIONS.get((status.state, trigger))) is not None:
            status.state, status.changed_ns = after, self._clock.utc_ns()
            if trigger is not Trigger.CLEAR:
                status.user, status.reason = user, reason
            if after is not State.SHELVED:
                status.shelved_until_ns = None
        if trigger is Trigger.RAISE:
            status.raised_ns = self._clock.utc_ns()
        extra = status.detail if trigger is Trigger.RAISE else reason
        message = f"{definition.description}: {extra}" if extra else definition.description
        details = {"state": status.state.value}
        self._emit(
            Event(self._clock.utc_ns(), "alarm", name, trigger.value, message, definition.priority, user, details)
        )
        self._save(name)

    def _announce(self, name: str, again: bool = False) -> None:
        status = self.statuses[name]
        if again or not status.announced:
            status.announced = True
            self._raised_at[name] = self._mailed_at[name] = self._clock.now()
            self._notifier.raised(self.definitions[name], status)
            self._save(name)

    def _remind(self, name: str, now: float) -> None:
        if self._mail is None:
            return
        definition, status = self.definitions[name], self.statuses[name]
        if self._mail.escalate_to and not status.escalated and now - self._raised_at[name] >= self._mail.escalate_after:
            status.escalated = True
            self._save(name)
            if definition.notify:
                self._notifier.remind(replace(definition, notify=()), status, "ESCALATED")
        elif now - self._mailed_at[name] >= self._mail.remind_every:
            self._mailed_at[name] = now
            self._notifier.remind(definition, status, "REMINDER")

    def _save(self, name: str) -> None:
        self._memory.put(f"alarm/{name}", asdict(self.statuses[name]))
