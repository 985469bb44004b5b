"""Mail that is waiting to be sent: one stored letter for each event and recipient."""

import uuid
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace

from scada.protection.clock import Clock
from scada.station.memory import Memory

MOST_LETTERS = 5000
_LONGEST_RETRY_S, _GIVE_UP_S = 60.0, 86_400.0


@dataclass(frozen=True)
class Letter:
    # Becomes the Message-ID, so a letter that is sent twice can be recognised.
    id: str
    recipient: str
    subject: str
    body: str
    created_ns: int
    for_digest: bool = False


@dataclass(frozen=True)
class _Retry:
    since: float
    due_at: float


def _again(last: _Retry | None, now: float) -> _Retry:
    """The pause doubles, from a second up to a minute."""
    since = last.since if last else now
    return _Retry(since, now + min(now - since + 1, _LONGEST_RETRY_S))


class Outbox:
    def __init__(self, memory: Memory, clock: Clock, digest_s: float) -> None:
        self.sent = 0
        self.dropped = 0
        self.error: str | None = None
        self._memory = memory
        self._clock = clock
        self._digest_s = digest_s
        stored = sorted((Letter(**memory.get(key)) for key in memory.keys("mail/")), key=lambda each: each.created_ns)
        self._letters = {letter.id: letter for letter in stored}
        self._due_at = dict.fromkeys(self._letters, clock.now())
        self._server: _Retry | None = None
        self._refusals: dict[str, _Retry] = {}

    def __len__(self) -> int:
        return len(self._letters)

    def add(self, recipients: Iterable[str], subject: str, body: str, *, digest: bool = False) -> None:
        for recipient in recipients:
            if len(self._letters) >= MOST_LETTERS:
                self.dropped += 1
                self._remove(next(iter(self._letters)))
            letter = Letter(uuid.uuid4().hex, recipient, subject, body, self._clock.utc_ns(), digest)
            self._put(letter, self._clock.now() + (self._digest_s if digest else 0))
            if self._server and not digest:
                self._server = replace(self._server, due_at=self._clock.now())  # news is worth a try at once

    def due(self) -> list[Letter]:
        """What should be sent now, oldest first. Letters that waited are joined into digests here."""
        now = self._clock.now()
        if self._server and now < self._server.due_at:
            return []
        for letter in list(self._letters.values()):
            if letter.for_digest and letter.id in self._letters and now >= self._due_at[letter.id]:
                self._make_digest(letter, now)
        return [letter for letter in self._letters.values() if not letter.for_digest and now >= self._due_at[letter.id]]

    def delivered(self, letter: Letter) -> None:
        self.sent += 1
        self._remove(letter.id)
        self._server = None
        if not self._refusals:
            self.error = None

    def unreachable(self, error: str) -> None:
        """Every letter waits for the server together, so that none overtakes another."""
        self.error, self._server = error, _again(self._server, self._clock.now())

    def refused(self, letter: Letter, error: str) -> None:
        """Only this letter waits."""
        self.error, self._server = error, None
        if letter.id in self._letters:
            retry = self._refusals[letter.id] = _again(self._refusals.get(letter.id), self._clock.now())
            self._due_at[letter.id] = retry.due_at
            if retry.due_at - retry.since > _GIVE_UP_S:
                self.dropped += 1
                self._remove(letter.id)

    def failing_s(self) -> float:
        """How long the server has been out of reach, or a letter refused."""
        now = self._clock.now()
        return max((now - each.since for each in (self._server, *self._refusals.values()) if each), default=0.0)

    def _make_digest(self, first: Letter, now: float) -> None:
        parts = [each for each in self._letters.values() if each.for_digest and each.recipient == first.recipient]
        body = "\n\n".join(f"== {part.subject}\n{part.body}" for part in parts)
        self._put(replace(first, subject=f"DIGEST of {len(parts)} alarm messages", body=body, for_digest=False), now)
        for part in parts:
            if part.id != first.id:
                self._remove(part.id)

    def _put(self, letter: Letter, due_at: float) -> None:
        self._letters[letter.id], self._due_at[letter.id] = letter, due_at
        self._memory.put(f"mail/{letter.id}", asdict(letter))

    def _remove(self, key: str) -> None:
        for table in (self._letters, self._due_at, self._refusals):
            table.pop(key, None)
        self._memory.put(f"mail/{key}", None)
