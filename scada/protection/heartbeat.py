"""A counter that tells the PLC that protection is alive, and tells us if someone else is counting too."""

import random
from collections import deque

EVERY_S = 1.0
_HIGHEST = 32_767  # fits an INT
_REMEMBER_S = 30.0


class Heartbeat:
    def __init__(self) -> None:
        self.error: str | None = None
        # A random start keeps two stations from counting in step.
        self._count = random.randrange(_HIGHEST)
        self._ours: deque[int] = deque(maxlen=8)
        self._last_stored: int | None = None
        self._seen_ours = False
        self._last_read: float | None = None
        self._stranger_at: float | None = None

    def next_value(self) -> int:
        self._count = self._count % _HIGHEST + 1
        self._ours.append(self._count)
        return self._count

    def wrote(self, value: int, error: str | None) -> None:
        self.error = error
        if error is None:
            self._last_stored = value
        else:
            self._count -= 1  # try the same number again, so that an outage leaves no doubt about what is ours

    def observe(self, value: float, now: float) -> None:
        ours = round(value) in self._ours or round(value) == self._last_stored
        # The first value is the last run's, and a program download leaves 0.
        if not ours and value != 0 and (self._seen_ours or self._last_read not in (None, value)):
            self._stranger_at = now
        self._seen_ours, self._last_read = self._seen_ours or ours, value

    def second_writer(self, now: float) -> bool:
        return self._stranger_at is not None and now - self._stranger_at < _REMEMBER_S
