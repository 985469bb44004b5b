"""Tests samples against conditions. Times are monotonic seconds, and every sample of a frame counts."""

import numpy as np
from numpy.typing import NDArray

from drivers.frame import FIRST_BAD, Codes, Floats, Quality
from scada.site.rules import AlarmRule, Condition

Mask = NDArray[np.bool_]

# What a sample says about a rule.
_BEYOND, _IN_DEADBAND, _CLEAR, _UNKNOWN = range(4)


def trusted(quality: Codes) -> Mask:
    """A frozen sensor may raise an alarm, but is no evidence that all is well."""
    return np.asarray((quality < FIRST_BAD) & (quality != Quality.STUCK))


def meets(condition: Condition, values: Floats, slack: float = 0.0) -> Mask:
    """Which values meet a condition whose limit has been eased by `slack`. NaN meets none."""
    if condition.above is not None:
        return values > condition.above - slack
    if condition.below is not None:
        return values < condition.below + slack
    if condition.equals is not None:
        return np.asarray(values == condition.equals)
    whole = np.where(np.abs(values) < 2**62, values, 0).astype(np.int64)
    return np.asarray((whole >> (condition.bit or 0)) & 1 == 1)


class Gate:
    """Whether a condition holds now, and for how long it has held without a break or a gap."""

    def __init__(self, condition: Condition, stale_s: float) -> None:
        self.condition = condition
        self._stale_s = stale_s
        self._last_at = -np.inf
        self._known = False
        self._since: float | None = None

    def feed(self, times: Floats, values: Floats, quality: Codes) -> None:
        known = trusted(quality)
        holding = meets(self.condition, values) & known
        if times[0] - self._last_at > self._stale_s:
            self._since = None
        if not holding[-1]:
            self._since = None
        elif not holding.all():
            self._since = float(times[np.flatnonzero(~holding)[-1] + 1])
        elif self._since is None:
            self._since = float(times[0])
        self._last_at, self._known = float(times[-1]), bool(known[-1])

    def holds(self, now: float) -> bool | None:
        """None while the data is bad or stale."""
        return self._since is not None if self._known and now - self._last_at <= self._stale_s else None

    def held_s(self) -> float:
        return 0.0 if self._since is None else self._last_at - self._since


class Limit:
    """One rule's condition, with its deadband and delays. Bad or stale data never clears it."""

    def __init__(self, rule: AlarmRule, stale_s: float, first_due: float, active: bool = False) -> None:
        self.rule = rule
        self.active = active
        self.value: float | None = None
        self.stale_s = stale_s
        self._last_at = -np.inf
        self._known = False
        self._heard_at = first_due
        self._beyond_since: float | None = None
        self._clear_since: float | None = None
        self._recent = np.empty((2, 0))

    def feed(self, times: Floats, values: Floats, quality: Codes, armed: bool | None = True) -> bool:
        """True if the rule became active in this frame, even if it has cleared again by its end.

        `armed` is its `only_while`: False makes every sample clear, and None makes every sample unknown.
        """
        if times[0] - self._last_at > self.stale_s:
            self._clear_since = None
        self._last_at = float(times[-1])
        usable = visible = quality < FIRST_BAD
        if self.rule.brake:
            # A trip must not be blinded by the range check: a runaway rotor is "out of range" too.
            usable, visible = trusted(quality), visible | (quality == Quality.OUT_OF_RANGE)
        if self.rule.rate_above is None:
            beyond, near = meets(self.rule, values), meets(self.rule, values, self.rule.deadband)
        else:
            values = self._rates(times, np.where(visible, values, np.nan))
            usable = usable & ~np.isnan(values)
            beyond, near = values > self.rule.rate_above, values > self.rule.rate_above - self.rule.deadband
        verdicts = np.where(usable, np.where(near, _IN_DEADBAND, _CLEAR), _UNKNOWN)
        if armed:
            verdicts[beyond & visible] = _BEYOND
        else:
            verdicts[usable] = _UNKNOWN if armed is None else _CLEAR
        self._known = bool(verdicts[-1] != _UNKNOWN)
        if armed is False or (verdicts != _UNKNOWN).any():
            self._heard_at = self._last_at
        raised = False
        firsts = [0, *(np.flatnonzero(verdicts[1:] != verdicts[:-1]) + 1).tolist()]
        for first, end in zip(firsts, [*firsts[1:], len(times)], strict=True):
            if self._follow(verdicts[first], float(times[first]), float(times[end - 1])) and not raised:
                raised, run = True, values[first:end]
                self.value = float(run.min() if self.rule.below is not None else run.max())
        return raised

    def _follow(self, verdict: int, first: float, last: float) -> bool:
        """Take a run of samples with one verdict. True if it raises the rule."""
        if verdict != _CLEAR:
            self._clear_since = None
        elif self._clear_since is None:
            self._clear_since = first
        if verdict == _BEYOND and self._beyond_since is None:
            self._beyond_since = first
        elif verdict in (_IN_DEADBAND, _CLEAR):
            self._beyond_since = None
        # The microsecond allows for rounding where a delay is a whole number of samples.
        if self._clear_since is not None and last - self._clear_since >= self.rule.off_delay - 1e-6:
            self.active = False
        due = self._beyond_since is not None and last - self._beyond_since >= self.rule.on_delay - 1e-6
        if verdict == _BEYOND and due and not self.active:
            self.active = True
            return True
        return False

    def _rates(self, times: Floats, values: Floats) -> Floats:
        """The size of the change per second since the last good sample that is a whole window old."""
        known = ~np.isnan(values)
        past = np.concatenate([self._recent, [times[known], values[known]]], axis=1)
        if not past.size:
            return values
        before = np.searchsorted(past[0], times - 0.95 * self.rule.rate_window, "right") - 1
        self._recent = past[:, max(before[-1], 0) :]
        spans = np.where(before < 0, np.nan, times - past[0, before])
        return np.asarray(np.abs(values - past[1, before]) / spans)

    def fresh(self, now: float) -> bool:
        return self._known and now - self._last_at <= self.stale_s

    def pending(self) -> bool:
        """Beyond the limit, whether or not the on-delay has run out."""
        return self._beyond_since is not None

    def clear_s(self, now: float) -> float:
        """How long every sample has been good and past the deadband."""
        return self._last_at - self._clear_since if self._clear_since is not None and self.fresh(now) else 0.0

    def input_lost(self, now: float, interval_s: float) -> bool:
        return now - self._heard_at > self.rule.grace + interval_s
