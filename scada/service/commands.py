"""What the web process may ask of acquisition. The web's gate has checked the user's role."""

import asyncio
import time
import uuid
from collections.abc import Awaitable, Callable
from typing import Any

from drivers.frame import SECOND
from scada.errors import Refused
from scada.events import Event, new_id
from scada.protection.brake import Phase
from scada.protection.engine import Protection
from scada.protection.outbox import Letter
from scada.protection.smtp import MailError, send_letter
from scada.site.model import Site
from scada.store.entries import capture_entry
from scada.store.recorder import Recorder

Handler = Callable[..., Awaitable[Any]]


async def send_test_mail(site: Site, group: str | None, sender: str) -> list[str]:
    """Send at once, past the outbox, so that a fault comes back to the person who asked."""
    if (mail := site.file.mail) is None:
        raise Refused("the site file has no [mail] table")
    if group is not None and group not in mail.groups:
        raise Refused(f"there is no mail group {group!r}; choose from {', '.join(mail.groups)}")
    recipients = list(dict.fromkeys(a for name, each in mail.groups.items() if group in (None, name) for a in each))
    body = f"{sender} asked for this test of alarm mail from {site.name}. Nothing is wrong."
    try:
        for recipient in recipients:
            await send_letter(site, mail, Letter(uuid.uuid4().hex, recipient, "Test message", body, time.time_ns()))
    except MailError as error:
        raise Refused(str(error)) from None
    return recipients


class Commands:
    def __init__(self, site: Site, protection: Protection, recorder: Recorder, emit: Callable[[Event], None]) -> None:
        self._site = site
        self._protection = protection
        self._recorder = recorder
        self._emit = emit
        self._has_waveforms = any(channel.is_waveform for channel in site.channels.values())
        self._captured_at = -float("inf")
        self.handlers: dict[str, Handler] = {
            "brake": self._brake,
            "alarm": self._alarm,
            "capture": self._capture,
            "baseline": self._baseline,
            "mail_test": self._mail_test,
            "journal": self._journal,
        }

    def capture_event(self, event: Event) -> None:
        """Keep the waveforms around an alarm rule's rise, a baseline's, or a trip."""
        rule = self._site.file.alarms.get(event.subject)
        alarm = event.action == "raised" and (
            rule.capture if rule else event.subject.endswith((".baseline", ".brake_external"))
        )
        # One capture serves events that come together, such as an alarm and its trip.
        recent = time.monotonic() - self._captured_at < self._site.file.captures.after / 2
        if (alarm or event.action == "tripped") and self._has_waveforms and not recent:
            self._start_capture(f"{event.subject}: {event.message}")

    def _start_capture(self, reason: str) -> int:
        capture_id, now_ns, limits = new_id(), time.time_ns(), self._site.file.captures
        self._captured_at = time.monotonic()
        start_ns, end_ns = now_ns - round(limits.before * SECOND), now_ns + round(limits.after * SECOND)
        self._recorder.note(capture_entry(capture_id, now_ns, start_ns, end_ns, reason))
        return capture_id

    async def _brake(self, turbine: str, action: str, user: str, reason: str) -> dict[str, Any]:
        guard = self._protection.guard(turbine)
        was_held = guard.brake.phase is not Phase.IDLE or guard.brake.readback.applied
        guard.command(action, user, reason)
        if action == "release" and was_held:
            # The operator hears the outcome. The brake's own time-outs end this wait.
            while guard.brake.phase not in (Phase.IDLE, Phase.LATCHED):
                await asyncio.sleep(0.02)
            if guard.brake.phase is Phase.LATCHED:
                raise Refused(f"the brake stays applied: {guard.brake.failure}")
        return guard.describe()

    async def _alarm(self, name: str, action: str, user: str, reason: str = "", seconds: float = 0) -> dict[str, Any]:
        board = self._protection.board
        match action:
            case "acknowledge":
                board.acknowledge(name, user)
            case "shelve":
                board.shelve(name, user, reason, seconds)
            case "take_out":
                board.take_out(name, user, reason)
            case "resume":
                board.resume(name, user)
        return board.describe(name)

    async def _capture(self, reason: str) -> int:
        if not self._has_waveforms:
            raise Refused("this site has no waveform channels to capture")
        return self._start_capture(reason)

    async def _baseline(self, name: str, learned: dict[str, Any] | None = None) -> dict[str, Any]:
        if learned is not None:
            self._protection.set_baseline(name, learned)
        watch = self._protection.baselines[name]
        return {"learned": watch.learned, "deviations": watch.deviations()}

    async def _mail_test(self, group: str | None, user: str) -> list[str]:
        return await send_test_mail(self._site, group, user)

    async def _journal(self, **fields: Any) -> None:
        self._emit(Event(**fields))
