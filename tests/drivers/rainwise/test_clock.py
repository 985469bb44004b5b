"""A logger's wall clock. The stamps are made from known UTC times, which must come back."""

from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import pytest

from drivers.rainwise.clock import ClockReading, follow, logger_rule, never_shifts, place, zone_rule

CHICAGO = ZoneInfo("America/Chicago")
STANDARD = timezone(timedelta(hours=-6))
RULE_2026 = "03/08 02:00,11/01 02:00,060"
SPRING = int(datetime(2026, 3, 8, 8, tzinfo=UTC).timestamp())
AUTUMN = int(datetime(2026, 11, 1, 7, tzinfo=UTC).timestamp())


def wall(seconds, zone):
    return datetime.fromtimestamp(seconds, zone).replace(tzinfo=None, fold=0)


def placed(walls, now_wall, now, dst_reply, step):
    rules = [*([logger_rule(dst_reply)] if dst_reply else []), zone_rule(CHICAGO), never_shifts]
    return list(place(walls, ClockReading(now_wall, now + 0.5), rules, step).values())


@pytest.mark.parametrize("change", [SPRING, AUTUMN], ids=["spring", "autumn"])
@pytest.mark.parametrize("step", [60, 900, 3600])
@pytest.mark.parametrize("error", [0, 437, -5 * 3600])
@pytest.mark.parametrize(
    ("zone", "reply"), [(CHICAGO, RULE_2026), (CHICAGO, None), (STANDARD, "0"), (STANDARD, None), (UTC, "0")]
)
def test_outages_around_both_changes(change, step, error, zone, reply):
    """They start and end before, inside and after the repeated or missing hour."""
    for start, end in [(-7200, -1780), (-7200, 20), (-7200, 1820), (-3600, 7220), (0, 1820), (-14400, 14420)]:
        on_its_clock = range(change + start, change + end, step)
        walls = [wall(at, zone) for at in on_its_clock]
        times = placed(walls, wall(change + end, zone), change + end - error, reply, step)
        assert times == [at - error for at in on_its_clock], (start, end)


@pytest.mark.parametrize(("day", "hours"), [((2026, 3, 8), 23), ((2026, 11, 1), 25)])
def test_days_of_23_and_25_hours(day, hours):
    midnight = int(datetime(*day, tzinfo=CHICAGO).timestamp())
    truth = list(range(midnight, midnight + hours * 3600 + 1, 600))
    walls = [wall(at, CHICAGO) for at in truth]
    assert walls[-1] - walls[0] == timedelta(days=1)
    assert placed(walls, walls[-1], truth[-1], RULE_2026, 600) == truth
    assert follow(walls, CHICAGO, 600) == truth
    assert follow(walls[::6], CHICAGO, 3600) == truth[::6]


def test_a_logger_that_shifts_on_last_years_date():
    change = int(datetime(2027, 3, 8, 8, tzinfo=UTC).timestamp())  # Chicago follows on the 14th
    truth = list(range(change - 3600, change + 3600, 300))
    walls = [wall(at + 3600 * (at >= change), STANDARD) for at in truth]
    assert placed(walls, walls[-1], truth[-1], RULE_2026, 300) == truth


def test_a_southern_summer_spans_the_new_year():
    sydney = ZoneInfo("Australia/Sydney")
    change = int(datetime(2026, 4, 4, 16, tzinfo=UTC).timestamp())
    truth = list(range(change - 7200, change + 7200, 300))
    walls = [wall(at, sydney) for at in truth]
    assert placed(walls, walls[-1], truth[-1], "10/04 02:00,04/05 03:00,060", 300) == truth


@pytest.mark.parametrize(("change", "before"), [(SPRING, STANDARD), (AUTUMN, timezone(timedelta(hours=-5)))])
def test_the_record_at_the_change_may_carry_the_old_time(change, before):
    truth = list(range(change - 600, change + 7200, 300))
    walls = [wall(at, before if at == change else CHICAGO) for at in truth]
    assert placed(walls, walls[-1], truth[-1], RULE_2026, 300) == truth


def test_an_hour_without_records_is_not_taken_for_a_change():
    truth = [at for at in range(SPRING + 86400, SPRING + 97200, 300) if not 3000 < at - SPRING - 86400 <= 6600]
    walls = [wall(at, CHICAGO) for at in truth]
    assert placed(walls, walls[-1], truth[-1], RULE_2026, 300) == truth


def test_records_from_before_the_clock_was_reset_are_left_out():
    earlier = [datetime(2026, 6, 1, 12, minute) for minute in range(5)]
    unset = [datetime(2008, 1, 1, 0, minute) for minute in range(3)]
    now = SPRING + 10**7
    assert placed(earlier + unset, datetime(2008, 1, 1, 0, 2, 30), now, "0", 60) == [now - 150, now - 90, now - 30]
