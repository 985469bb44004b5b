"""Mail that is waiting to be sent: one stored letter for each event and recipient."""

import uuid
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace

from drivers.frame import SECOND
from scada.protection.clock import Clock
from scada.station.memory import Memory

MOST_LETTERS = 5000
_LONGEST_RETRY_S = 60.0


@dataclass(frozen=True)
class Letter:
    # Becomes the Message-ID, so a letter that is sent twice can be recognised.
    id: str
    recipient: str
    subject: str
    body: str
    created_ns: int
    for_digest: bool = False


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
        self._attempts: dict[str, int] = {}

    def __len__(self) -> int:
        return len(self._letters)

    def add(self, recipients: Iterable[str], subject: str, body: str, *, digest: bool = False) -> None:
        for recipient in recipients:
            if len(self._letters) >= MOST_LETTERS:
                self.dropped += 1
                self._remove(next(iter(self._letters)))
            letter = Letter(uuid.uuid4().hex, recipient, subject, body, self._clock.utc_ns(), digest)
            self._put(letter, self._clock.now() + (self._digest_s if digest else 0))

    def due(self) -> list[Letter]:
        """What should be sent now, oldest first. Letters that waited are joined into digests here."""
        now = self._clock.now()
        for letter in list(self._letters.values()):
            if letter.for_digest and letter.id in self._letters and now >= self._due_at[letter.id]:
                self._make_digest(letter, now)
        return [letter for letter in self._letters.values() if not letter.for_digest and now >= self._due_at[letter.id]]

    def delivered(self, letter: Letter) -> None:
        self.sent += 1
        self._remove(letter.id)
        if not self._attempts:
            self.error = None

    def failed(self, letter: Letter, error: str) -> None:
        self.error = error
        if letter.id in self._letters:
            attempts = self._attempts[letter.id] = self._attempts.get(letter.id, 0) + 1
            self._due_at[letter.id] = self._clock.now() + min(2.0 ** min(attempts, 10) / 2, _LONGEST_RETRY_S)

    def give_up(self, letter: Letter) -> None:
        self.dropped += 1
        self._remove(letter.id)

    def oldest_failure_s(self) -> float:
        """The age of the oldest letter that has been tried and is still here."""
        created = [self._letters[key].created_ns for key in self._attempts]
        return (self._clock.utc_ns() - min(created)) / SECOND if created else 0.0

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
        for table in (self._letters, self._due_at, self._attempts):
            table.pop(key, None)
        self._memory.put(f"mail/{key}", None)
