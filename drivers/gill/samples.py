"""Gathers readings into samples, one to each slot of the unit's output rate, and samples into frames."""

from collections.abc import Iterable, Iterator
from itertools import groupby

import numpy as np

from drivers.contract import DriverContext
from drivers.frame import Column, Frame, Quality, Times
from drivers.gill.framing import Damage
from drivers.gill.reading import Reading

# A sample that was lost to damage is empty.
Sample = dict[str, tuple[float, Quality]]


def add_samples(samples: list[Sample], decoded: Iterable[Reading | Damage], context: DriverContext) -> None:
    for item in decoded:
        if isinstance(item, Damage):
            context.reject(item.why)
            if item.takes_slot:
                samples.append({})
        elif item.takes_slot or not samples:
            samples.append(item.values)
        else:
            samples[-1].update(item.values)


def make_frames(times: Times, samples: list[Sample], *, backfill: bool = False) -> Iterator[Frame]:
    """One frame for each run of samples with the same channels."""
    rows = [row for row, sample in enumerate(samples) if sample]
    for channels, same in groupby(rows, lambda row: samples[row].keys()):
        run = list(same)
        columns = {}
        for channel in channels:
            values, qualities = zip(*(samples[row][channel] for row in run), strict=True)
            columns[channel] = Column(np.array(values, np.float64), np.array(qualities, np.uint8))
        yield Frame(times[run], columns, backfill)
