"""Words alarm mail, and decides who gets it and whether it waits for a digest."""

from collections import deque
from collections.abc import Callable, Iterable

from scada.protection.clock import Clock
from scada.protection.lifecycle import Definition, Status
from scada.protection.outbox import Outbox
from scada.site.model import Site
from scada.times import to_datetime

FLOOD_ALARMS, FLOOD_S = 10, 600.0


class Notifier:
    def __init__(self, site: Site, outbox: Outbox, clock: Clock) -> None:
        self._site = site
        self._outbox = outbox
        self._clock = clock
        self._raised: deque[float] = deque(maxlen=FLOOD_ALARMS + 1)
        self.brake_states: Callable[[], dict[str, str]] = dict

    def flooded(self) -> bool:
        return len(self._raised) > FLOOD_ALARMS and self._clock.now() - self._raised[0] < FLOOD_S

    def raised(self, alarm: Definition, status: Status) -> None:
        self._raised.append(self._clock.now())
        self._about(alarm, status, alarm.priority.upper(), status.raised_ns)

    def remind(self, alarm: Definition, status: Status, word: str) -> None:
        self._about(alarm, status, word, status.raised_ns, "Nobody has acknowledged this alarm yet.")

    def all_clear(self, alarm: Definition, status: Status) -> None:
        lines = [f"This has ended: {alarm.description}."]
        if alarm.notify:
            self.send(self.groups_of(alarm, status), f"CLEARED {alarm.name}", lines, wait=self._waits(alarm))

    def groups_of(self, alarm: Definition, status: Status) -> list[str]:
        mail = self._site.file.mail
        return [*alarm.notify, *(mail.escalate_to if mail and status.escalated else ())]

    def send(
        self, groups: Iterable[str], subject: str, lines: list[str], time_ns: int | None = None, *, wait: bool = False
    ) -> None:
        site, mail = self._site, self._site.file.mail
        if mail is None:
            return
        time_ns = time_ns or self._clock.utc_ns()
        local, utc = to_datetime(time_ns, site.zone), to_datetime(time_ns)
        body = [
            *(["This is a SIMULATED site."] if site.simulated else []),
            *lines,
            f"When: {local:%Y-%m-%d %H:%M:%S %Z} ({utc:%Y-%m-%d %H:%M:%S} UTC)",
            *(f"Brake of {turbine}: {state}" for turbine, state in self.brake_states().items()),
            f"Dashboard: {site.file.web.base_url()}/alarms",
        ]
        recipients = dict.fromkeys(address for group in groups for address in mail.groups[group])
        self._outbox.add(recipients, subject, "\n".join(body), digest=wait)

    def _waits(self, alarm: Definition) -> bool:
        """In a flood, all but critical alarms and news of a brake go in a digest."""
        return self.flooded() and alarm.priority != "critical" and alarm.turbine is None

    def _about(self, alarm: Definition, status: Status, word: str, time_ns: int | None, *opening: str) -> None:
        lines = [*opening, f"What: {alarm.description}"]
        if status.detail:
            lines.append(f"{'Value' if alarm.limit else 'Detail'}: {status.detail}")
        if alarm.limit:
            lines.append(f"Limit: {alarm.limit}")
        lines += [f"Priority: {alarm.priority}", f"What to do: {alarm.action}"]
        subject = f"{word} {alarm.name}: {alarm.description}"
        self.send(self.groups_of(alarm, status), subject, lines, time_ns, wait=self._waits(alarm))
