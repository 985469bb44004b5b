"""A streaming low-pass filter that keeps one sample in `factor`."""

import numpy as np

from drivers.frame import Floats


class Decimator:
    """A sinc³ filter: each output weighs three output periods of input with a quadratic B-spline.

    Its nulls lie on the multiples of the output rate, which are what would alias to zero. No weight is
    negative, so a wind speed never rings below zero, and the delay is only 1.5 output periods.
    """

    def __init__(self, rows: int, factor: int) -> None:
        self._factor = factor
        self._phase = 0
        # What each period adds to an output as its first, middle and last third: rows x 3 x periods.
        self._finished = np.zeros((rows, 3, 0))
        self._unfinished = np.zeros((rows, 3))

    def feed(self, samples: Floats) -> Floats:
        """Takes rows x samples, at least one sample, and returns rows x the outputs that they complete."""
        count = samples.shape[1]
        phases = (self._phase + np.arange(count)) % self._factor
        place = (phases + 0.5) / self._factor
        weights = np.stack([place**2 / 2, 0.5 + place - place**2, (1 - place) ** 2 / 2]) / self._factor
        begins = phases == 0
        begins[0] = True
        sums = np.add.reduceat(samples[:, None, :] * weights, np.flatnonzero(begins), axis=2)
        sums[:, :, 0] += self._unfinished
        self._phase = (self._phase + count) % self._factor
        if self._phase:
            sums, self._unfinished = sums[:, :, :-1], sums[:, :, -1]
        else:
            self._unfinished = np.zeros_like(self._unfinished)
        sums = np.concatenate([self._finished, sums], axis=2)
        self._finished = sums[:, :, -2:]
        outputs: Floats = sums[:, 0, :-2] + sums[:, 1, 1:-1] + sums[:, 2, 2:]
        return outputs
