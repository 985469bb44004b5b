"""What a feature looks like while the machine is healthy."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from scada.analysis.arrays import complete, groups

FEWEST_IN_BIN = 30


@dataclass(frozen=True)
class BaselineBin:
    centre: float
    count: int
    mean: float
    std: float


def learn_baseline(rotor_rpm: ArrayLike, feature: ArrayLike, bin_rpm: float = 10.0) -> list[BaselineBin]:
    """A feature's mean and deviation in each rotor-speed bin that has 30 or more values, not all equal."""
    speeds, values = complete(rotor_rpm, feature)
    return [
        BaselineBin(index * bin_rpm, int(rows.sum()), float(values[rows].mean()), float(values[rows].std(ddof=1)))
        for index, rows in groups(np.floor(speeds / bin_rpm + 0.5))
        if rows.sum() >= FEWEST_IN_BIN and np.ptp(values[rows]) > 0
    ]
