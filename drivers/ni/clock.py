"""Times samples by their count, and slews that count towards the host's clock.

The module's crystal runs free. A block can only arrive after its last sample was taken, so the
earliest arrival in a window shows the error of the stamps, whatever the network or the host delayed.
"""

import time
from typing import NamedTuple, Self

import numpy as np

from drivers.frame import SECOND, Times

MOST_SLEW = 200e-6
STEP_NS = SECOND // 10
_WINDOW_S = 10.0
_GAIN, _DRIFT_GAIN = 0.25, 0.02
# Too far off to slew, and for longer than any backlog that the buffer can hold.
_LOST_NS, _LOST_WINDOWS = SECOND // 2, 3


class Moment(NamedTuple):
    """The host's UTC clock, and its lead over a clock that never steps."""

    utc_ns: int
    lead_ns: int

    @classmethod
    def now(cls) -> Self:
        while True:
            before, utc, after = time.monotonic_ns(), time.time_ns(), time.monotonic_ns()
            # A thread that lost the processor between the readings would see a step that never was.
            if after - before < STEP_NS // 4:
                return cls(utc, utc - before)


class SampleClock:
    """The times of one unbroken run of samples, which began no later than `started`."""

    def __init__(self, rate_hz: float, started: Moment) -> None:
        self._period_ns = SECOND / rate_hz
        # The next sample's time is in two parts, because a float cannot hold nanoseconds since 1970.
        self._next_ns, self._fraction_ns = started.utc_ns, 0.0
        self._lead_ns = started.lead_ns
        self._anchored = False
        self._slew = self._drift = 0.0
        self._errors_ns: list[int] = []
        self._window_s = 0.0
        self._lost_windows = 0

    def stamp(self, count: int, arrived: Moment) -> tuple[Times, int]:
        """The times of the next block, and how far a new anchor moved them (0 if they carry on evenly)."""
        jump, self._lead_ns = arrived.lead_ns - self._lead_ns, arrived.lead_ns
        if abs(jump) < STEP_NS:
            jump = 0
        self._next_ns += jump
        error = arrived.utc_ns - self._next_ns - round(count * self._period_ns * (1 + self._slew))
        if not self._anchored:
            self._next_ns += min(error, 0)
            error, self._anchored = max(error, 0), True
        correction = self._steer(error, count * self._period_ns / SECOND)
        self._next_ns += correction

        offsets = self._fraction_ns + np.arange(count + 1) * (self._period_ns * (1 + self._slew))
        whole = offsets.astype(np.int64)
        times = self._next_ns + whole[:-1]
        self._next_ns += int(whole[-1])
        self._fraction_ns = float(offsets[-1] - whole[-1])
        return times, jump + correction

    def _steer(self, error_ns: int, elapsed_s: float) -> int:
        """Set the slew once a window. Returns the jump that is needed when slewing cannot do."""
        self._errors_ns.append(error_ns)
        self._window_s += elapsed_s
        if self._window_s < _WINDOW_S:
            return 0
        least = min(self._errors_ns)
        share = least / SECOND / self._window_s
        self._errors_ns, self._window_s = [], 0.0
        self._lost_windows = self._lost_windows + 1 if abs(least) > _LOST_NS else 0
        if self._lost_windows == _LOST_WINDOWS:
            self._lost_windows, self._slew = 0, self._drift
            return least
        wanted = self._drift + _GAIN * share
        if abs(wanted) < MOST_SLEW:
            self._drift += _DRIFT_GAIN * share
        self._slew = max(-MOST_SLEW, min(MOST_SLEW, wanted))
        return 0
