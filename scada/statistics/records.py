"""Records of one series as a structured array: made from samples, and merged into longer periods."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from drivers.frame import SECOND, Floats, Times
from scada.analysis.arrays import ratio
from scada.analysis.direction import bearing, vector_length, yamartino
from scada.analysis.turbulence import running_gusts

# `cube` is the mean of a wind speed cubed. A figure such as `vawt.cp` keeps its value in `mean`.
FIELDS = ("count", "coverage", "mean", "std", "min", "max", "ti", "gust", "cube")
RECORD = np.dtype([("start", "<i8"), *((name, "<f8") for name in FIELDS)])
FIGURE = "figure"
Records = NDArray[np.void]

# Stands in for the count of an imported record that has none: large enough that N - 1 is as good as N.
_UNKNOWN_COUNT = 1e9


@dataclass(frozen=True)
class RecordSet:
    period_s: int
    series: dict[str, Records]


def blank_records(starts: Times) -> Records:
    records = np.full(len(starts) * (1 + len(FIELDS)), np.nan).view(RECORD)
    records["start"] = starts
    return records


def _groups(times: Times, period_ns: int) -> tuple[Times, NDArray[np.intp]]:
    """The start of each period that sorted times fall in, and the index of its first time."""
    first, last = times[0] // period_ns, times[-1] // period_ns
    if first == last:
        return np.array([first * period_ns]), np.zeros(1, np.intp)
    periods = times // period_ns
    firsts = np.flatnonzero(np.diff(periods, prepend=first - 1))
    return periods[firsts] * period_ns, firsts


def summarise_together(start_ns: int, rows: Floats, expected: Floats) -> Records:
    """A record for each row of channels x samples, which it overwrites. All are good and in one period.

    It is `summarise` for a module's waveforms, at a fraction of the cost of taking them one by one.
    """
    count, found = rows.shape[1], blank_records(np.full(len(rows), start_ns))
    found["count"], found["coverage"] = count, np.minimum(count / expected, 1.0)
    found["mean"], found["min"], found["max"] = rows.sum(axis=1) / count, rows.min(axis=1), rows.max(axis=1)
    rows -= found["mean"][:, None]
    found["std"] = np.sqrt(np.einsum("ij,ij->i", rows, rows) / (count - 1))
    return found


def summarise(times: Times, values: Floats, kind: str, rate_hz: float | None, period_ns: int) -> Records:
    """A record for each period with any sample, even if all are bad (NaN). Times must be sorted."""
    if not len(times):
        return blank_records(times)
    starts, firsts = _groups(times, period_ns)
    found = blank_records(starts)
    if (bad := np.isnan(values)).any():
        found["count"] = found["coverage"] = 0
        usable = summarise(times[~bad], values[~bad], kind, rate_hz, period_ns)
        found[np.searchsorted(starts, usable["start"])] = usable
        return found
    counts: NDArray[np.intp] = np.concatenate([firsts[1:], [len(times)]]) - firsts
    found["count"] = counts
    found["coverage"] = np.minimum(counts / (rate_hz * period_ns / SECOND), 1.0) if rate_hz else 1.0

    def mean_of(samples: Floats) -> Floats:
        return np.add.reduceat(samples, firsts) / counts

    if kind == "direction":
        angles = np.radians(values)
        sine, cosine = mean_of(np.sin(angles)), mean_of(np.cos(angles))
        found["mean"], found["std"] = bearing(sine, cosine), yamartino(sine, cosine)
    else:
        found["mean"] = mean_of(values)
        deviations = values - (np.repeat(found["mean"], counts) if len(counts) > 1 else found["mean"][0])
        squares = np.add.reduceat(np.square(deviations, out=deviations), firsts)
        found["std"] = np.sqrt(squares / np.where(counts > 1, counts - 1, np.nan))
        found["min"], found["max"] = np.minimum.reduceat(values, firsts), np.maximum.reduceat(values, firsts)
    if kind == "wind_speed":
        found["ti"] = ratio(found["std"], found["mean"])
        found["cube"] = mean_of(values**3)
        gusts, length = running_gusts((times - times[0]) / SECOND, values, rate_hz or 0.0)
        gusts[np.arange(len(times)) + length > np.repeat(firsts + counts, counts)] = np.nan
        found["gust"] = np.fmax.reduceat(gusts, firsts)
    return found


def merge_records(records: Records, name: str, kind: str, from_ns: int, to_ns: int) -> Records:
    """Sorted records merged into longer periods, as if from their samples.

    A gust that straddles two records cannot be seen. Figures are averaged, except energy, which adds up,
    and maxima.
    """
    if not len(records):
        return records
    starts, firsts = _groups(records["start"], to_ns)
    sizes = np.diff(firsts, append=len(records))
    known = ~np.isnan(records["mean"])
    by_coverage = np.isnan(records["count"]) | (kind == FIGURE)
    weights = np.where(known, np.where(by_coverage, records["coverage"] * _UNKNOWN_COUNT, records["count"]), 0)
    total = np.add.reduceat(weights, firsts)

    def sum_of(values: Floats) -> Floats:
        return np.add.reduceat(np.where(known, values, 0), firsts)

    merged = blank_records(starts)
    merged["count"] = np.add.reduceat(records["count"], firsts)
    merged["coverage"] = np.minimum(sum_of(records["coverage"]) * from_ns / to_ns, 1.0)
    if kind == "direction":
        lengths = weights * vector_length(np.nan_to_num(records["std"]))
        angles = np.radians(records["mean"])
        sine, cosine = (ratio(sum_of(lengths * part(angles)), total) for part in (np.sin, np.cos))
        merged["mean"] = bearing(sine, cosine)
        merged["std"] = np.where(np.isnan(sum_of(records["std"])), np.nan, yamartino(sine, cosine))
        return merged
    merged["mean"] = ratio(sum_of(weights * records["mean"]), total)
    for field, extreme in (("min", np.fmin), ("max", np.fmax), ("gust", np.fmax)):
        merged[field] = extreme.reduceat(records[field], firsts)
    if kind == FIGURE and name.endswith(".energy"):
        merged["mean"] = np.where(total > 0, sum_of(records["mean"]), np.nan)
    elif kind == FIGURE and name.endswith("_max"):
        merged["mean"] = np.fmax.reduceat(records["mean"], firsts)
    within = np.where(weights == 1, 0, (weights - 1) * records["std"] ** 2)
    between = weights * (records["mean"] - np.repeat(merged["mean"], sizes)) ** 2
    merged["std"] = np.sqrt(ratio(sum_of(within + between), np.where(total > 1, total - 1, 0)))
    if kind == "wind_speed":
        merged["ti"] = ratio(merged["std"], merged["mean"])
        merged["cube"] = ratio(sum_of(weights * records["cube"]), total)
    return merged


def align(records: Records, starts: Times) -> Records:
    """The records that begin at these sorted starts, with blank ones where there is none. Fields may be left out."""
    if len(records) == len(starts) and np.array_equal(records["start"], starts):
        return records
    aligned = blank_records(starts)[list(records.dtype.names or ())]
    _, wanted, found = np.intersect1d(starts, records["start"], assume_unique=True, return_indices=True)
    aligned[wanted] = records[found]
    return aligned
