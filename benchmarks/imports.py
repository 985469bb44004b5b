"""The whole `scada import` command on a real mast's file, and on one ten times as long."""

import statistics
from datetime import datetime, timedelta
from pathlib import Path

from benchmarks.common import report, seconds
from tests.support import field_data
from tests.support.service import scada

TARGET_S, REPEATS, LONG_REPEATS = 3, 31, 3


def measure(folder: Path, file: Path, repeats: int) -> list[float]:
    def once(site: Path) -> float:
        scada("init", site, "--from", file)
        return seconds(lambda: scada("import", site, file))

    return [once(folder / f"{file.stem}{n}" / "site.toml") for n in range(repeats)]


def run(folder: Path) -> None:
    short, long = field_data("mast/brightwind_demo.csv"), folder / "long.csv"
    header, *rows = short.read_text(encoding="utf-8-sig").splitlines()
    stamps = (datetime.fromisoformat(rows[0][:19]) + timedelta(minutes=10 * n) for n in range(10 * len(rows)))
    long.write_text("\n".join([header, *(f"{at}{row[19:]}" for at, row in zip(stamps, rows * 10, strict=True)), ""]))
    times = measure(folder, short, REPEATS)
    once, tenfold = statistics.median(times), statistics.median(measure(folder, long, LONG_REPEATS))
    report(f"{len(rows):,} rows, every column", f"median {once:.1f} s", once <= TARGET_S)
    slow = sum(took > TARGET_S for took in times)
    report("Spread", f"{min(times):.1f} to {max(times):.1f} s, {slow} of {REPEATS} over {TARGET_S} s")
    report("Ten times as long", f"{tenfold:.1f} s, {tenfold / once:.1f} times", tenfold <= 10 * once)
