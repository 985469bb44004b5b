"""One alarm rule with its `only_while` conditions, fed from live batches or records."""

from collections.abc import Iterable

import numpy as np

from drivers.frame import SECOND, Floats
from scada.acquisition.batch import Batch
from scada.protection.definitions import rule_period
from scada.protection.limits import Gate, Limit
from scada.site.model import Site
from scada.site.rules import AlarmRule
from scada.statistics.records import RecordSet

_RECORD_LATENESS_S = 10.0


def monotonic_times(batch: Batch, now: float) -> Floats:
    """Counted back from the batch's arrival, so a step of the host's clock cannot touch a delay."""
    return np.asarray(now - (batch.times[-1] - batch.times) / SECOND)


def feed_gates(gates: Iterable[Gate], batch: Batch, times: Floats) -> None:
    for gate in gates:
        if signal := batch.signals.get(gate.condition.channel):
            gate.feed(times, signal.values, signal.quality)


class RuleWatch:
    def __init__(self, site: Site, name: str, rule: AlarmRule, now: float, active: bool) -> None:
        self.name = name
        self.rule = rule
        self._unit = site.unit_of(rule.channel)
        self._period = rule_period(site, rule)
        if self._period:
            # The period in which the service starts gives no live record.
            self._interval_s, first_due = self._period + _RECORD_LATENESS_S, now + self._period
            stale_s = self._interval_s
        else:
            channel = site.channels[rule.channel]
            self._interval_s, first_due, stale_s = 1 / (channel.rate_hz or 1.0), now, channel.stale_s
        if rule.rate_above is not None:
            first_due += rule.rate_window
        self.limit = Limit(rule, stale_s, first_due, active)
        self._gates = [Gate(condition, site.channels[condition.channel].stale_s) for condition in rule.only_while]
        self._is_figure = rule.channel in site.figures

    def feed(self, batch: Batch, times: Floats) -> bool | None:
        """True if the rule has just become active; None if the batch has nothing for it."""
        feed_gates(self._gates, batch, times)
        signal = batch.signals.get(self.rule.channel)
        if signal is None:
            return None
        return self.limit.feed(times, signal.values, signal.quality, self._armed(times[-1]))

    def feed_records(self, records: RecordSet, now: float) -> bool | None:
        subject, field = (self.rule.channel, "mean") if self._is_figure else self.rule.channel.rsplit(".", 1)
        if records.period_s != self._period or subject not in records.series:
            return None
        values = records.series[subject][field][-1:]
        quality = np.where(np.isnan(values), 255, 0).astype(np.uint8)
        return self.limit.feed(np.array([now]), values, quality, self._armed(now))

    def input_lost(self, now: float) -> bool:
        return self.limit.input_lost(now, self._interval_s)

    def detail(self) -> str:
        if self.limit.value is None:
            return ""
        unit = f"{self._unit} a second" if self.rule.rate_above else self._unit
        return f"{self.rule.channel} = {self.limit.value:.5g} {unit}".strip()

    def _armed(self, now: float) -> bool | None:
        answers = [gate.holds(now) for gate in self._gates]
        return False if False in answers else None if None in answers else True
