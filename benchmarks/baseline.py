"""A baseline from two simulated hours, against a healthy day in other winds and against ice."""

from pathlib import Path

from benchmarks.common import report
from tests.support.condition import Rotor

HOUR_S, LESSON_S = 3600, 2400


def run(folder: Path) -> None:
    # Speeds that were not learned are not judged, so the healthy range must span the winds.
    *others, teacher = (Rotor(folder, 100 + wind_ms, wind_ms=wind_ms) for wind_ms in (6, 8, 11))
    for rotor in others:
        rotor.seconds_to_alarm(LESSON_S)
        teacher.features += rotor.features
    learned = teacher.learn(LESSON_S)
    alarms = []
    for seed, wind_ms in enumerate((8, 6, 10, 7, 9, 11), 2):
        rotor = Rotor(folder, seed, learned=learned, wind_ms=wind_ms)
        alarms.append(rotor.seconds_to_alarm(4 * HOUR_S))
        rotor.world.turbines["vawt"].iced = True
        delay = rotor.seconds_to_alarm(HOUR_S)
        report(f"Ice at {wind_ms} m/s", f"alarm after {delay} s", delay is not None and delay <= 600)
    report("24 healthy hours", f"{sum(each is not None for each in alarms)} alarms", not any(alarms))
