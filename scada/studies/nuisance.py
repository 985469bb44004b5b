"""How well the alarms behave: worst offenders, floods and chatter."""

from collections import defaultdict
from typing import Any

from drivers.frame import SECOND
from scada.events import Event
from scada.protection.notices import FLOOD_ALARMS, FLOOD_S
from scada.times import iso

CHATTER_CYCLES, CHATTER_S = 3, 60


def _bursts(times: list[int], count: int, within_s: float) -> list[tuple[int, int]]:
    """The first and last index of each run in which `count` times fall within the window."""
    runs: list[tuple[int, int]] = []
    for last in range(count - 1, len(times)):
        first = last - count + 1
        if times[last] - times[first] <= within_s * SECOND:
            runs.append((runs.pop()[0] if runs and runs[-1][1] >= first else first, last))
    return runs


def summarise_alarms(raised: list[Event]) -> dict[str, Any]:
    times = [event.time_ns for event in raised]
    by_alarm: dict[str, list[int]] = defaultdict(list)
    for event in raised:
        by_alarm[event.subject].append(event.time_ns)
    worst = sorted(by_alarm.items(), key=lambda item: -len(item[1]))
    return {
        "count": len(raised),
        "worst": [{"name": name, "count": len(own)} for name, own in worst[:10]],
        "floods": [
            {"start": iso(times[first]), "end": iso(times[last]), "count": last - first + 1}
            for first, last in _bursts(times, FLOOD_ALARMS + 1, FLOOD_S)
        ],
        "chatter": [
            {"name": name, "episodes": len(runs), "last": iso(own[runs[-1][1]])}
            for name, own in worst
            if (runs := _bursts(own, CHATTER_CYCLES, CHATTER_S))
        ],
    }
