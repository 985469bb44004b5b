"""Turns a logger's wall clock, which has no zone and may be wrong, into Unix seconds."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

# The logger tells its time in whole seconds, so a smaller error cannot be measured.
RESOLUTION_S = 2
NOTABLE_ERROR_S = 120
DST_REPLY = r"0|OFF|(\d\d)/(\d\d) (\d\d):(\d\d),(\d\d)/(\d\d) (\d\d):(\d\d),(\d{1,3})"

# What a wall clock's reading can mean, earliest first, in seconds on a scale that never shifts.
Rule = Callable[[datetime], list[int]]


@dataclass(frozen=True)
class ClockReading:
    """The logger's clock and the host's at one moment."""

    wall: datetime
    host_s: float


def never_shifts(wall: datetime) -> list[int]:
    return [int(wall.replace(tzinfo=UTC).timestamp())]


def zone_rule(zone: ZoneInfo) -> Rule:
    def meanings(wall: datetime) -> list[int]:
        return sorted({int(wall.replace(tzinfo=zone, fold=fold).timestamp()) for fold in (0, 1)})

    return meanings


def logger_rule(reply: str) -> Rule:
    """The rule in a reply to DST=?. Its dates are fixed, so after a year they are no longer the zone's."""
    match = re.fullmatch(DST_REPLY, reply)
    if match is None or not int(match[9] or 0):
        return never_shifts
    numbers = tuple(int(number) for number in match.groups())
    start, end, shift = numbers[:4], numbers[4:8], timedelta(minutes=numbers[8])

    def in_summer(wall: datetime) -> bool:
        moment = (wall.month, wall.day, wall.hour, wall.minute)
        return start <= moment < end if start <= end else not end <= moment < start

    def meanings(wall: datetime) -> list[int]:
        # A record made at the very moment of a change may carry the time before it or the time after.
        if not (in_summer(wall - shift) and in_summer(wall - timedelta(seconds=1))):
            return never_shifts(wall)
        return never_shifts(wall - shift) + ([] if in_summer(wall + shift) else never_shifts(wall))

    return meanings


def place(walls: Sequence[datetime], now: ClockReading, rules: Sequence[Rule], interval_s: int) -> dict[int, int]:
    """Unix seconds by index for a log's stamps, which come oldest first.

    Each stamp's age on the logger's clock is taken from the host's time, so a steady error of that
    clock drops out. The rule that spaces the records most evenly is used, and the first of equals.
    Records from before the clock was set back have no known age and are left out.
    """
    attempts = []
    for rule in rules:
        for present in rule(now.wall):
            placed = _walk_back(walls, rule, present)
            steps = [later - earlier for later, earlier in pairwise(placed.values())]
            overdue = present - max(placed.values(), default=present) > interval_s + RESOLUTION_S
            oddities = len(walls) - len(placed) + sum(step != interval_s for step in steps) + overdue
            attempts.append((oddities, placed, present))
    _, placed, present = min(attempts, key=lambda attempt: attempt[0])
    error = round(now.host_s - 0.5 - present)
    if abs(error - 60 * round(error / 60)) <= RESOLUTION_S:
        error = 60 * round(error / 60)
    return {index: seconds + error for index, seconds in reversed(placed.items())}


def _walk_back(walls: Sequence[datetime], rule: Rule, present: int) -> dict[int, int]:
    placed: dict[int, int] = {}
    later = present + 1
    for index in reversed(range(len(walls))):
        meanings = rule(walls[index])
        if earlier := [seconds for seconds in meanings if seconds < later]:
            later = placed[index] = earlier[-1]
        elif later not in meanings:
            break
    return placed


def follow(walls: Sequence[datetime], zone: ZoneInfo, interval_s: float) -> list[int]:
    """Unix seconds for stamps with no reading of the host's clock beside them. Their order settles a repeated hour."""
    rule = zone_rule(zone)
    times: list[int] = []
    for wall in walls:
        meanings = rule(wall)
        # Only an hourly log repeats a stamp because of the clock change alone.
        earliest = times[-1] + (interval_s >= 3600) if times else meanings[0]
        times.append(next((seconds for seconds in meanings if seconds >= earliest), meanings[0]))
    return times


def clock_hint(reading: ClockReading, zone: ZoneInfo) -> str | None:
    error = min((seconds - reading.host_s for seconds in zone_rule(zone)(reading.wall)), key=abs)
    if abs(error) < NOTABLE_ERROR_S:
        return None
    return (
        f"the logger's clock reads {reading.wall:%Y-%m-%d %H:%M}, "
        f"{abs(error) / 60:.0f} min {'ahead of' if error > 0 else 'behind'} {zone.key}"
    )
