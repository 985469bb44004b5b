"""Minimum, mean and maximum over any range, from the tier that fits. Peaks and gaps are kept."""

import math
from collections.abc import Sequence

import numpy as np
import polars as pl

from drivers.frame import SECOND, Times
from drivers.settings import format_duration
from scada.errors import TooLarge
from scada.files.export import Table
from scada.statistics.records import Records, align, blank_records, merge_records
from scada.store import schema
from scada.store.catalogue import Series, select_names
from scada.store.rows import ROLLUP_PERIODS, read_records, rollup_source
from scada.studies.history import History, Span
from scada.studies.samples import SampleReader, number_column, shared_times

MOST_CHANNELS = 50
_MOST_SAMPLES, _MOST_STORED_BYTES = 4_000_000, 60 * 2**20
_DRAWN = ("min", "mean", "max")


def trend_table(history: History, wanted: Sequence[str], span: Span, points: int) -> Table:
    """Every step of the range is a row, so a null is a gap. A row is stamped with its start."""
    members = [history.series[name] for name in select_names(wanted, history.series)]
    if len(members) > MOST_CHANNELS:
        raise TooLarge(f"a trend takes up to {MOST_CHANNELS} channels, and this names {len(members)}; name fewer")
    width = -(-(span.end_ns - span.start_ns) // max(points - 1, 1))
    finest = max((min(series.spans, default=0) for series in members), default=0) * SECOND
    found = _from_samples(history, members, span, width, points) if width < finest or not finest else None
    tier, step, starts, records = found or _from_records(history, members, span, width)
    columns, units = [pl.Series("time", starts.copy())], {}
    for series in members:
        rows = align(records.get(series.name, blank_records(starts[:0])), starts)
        for field in _DRAWN:
            values = np.where(np.isnan(rows[field]), rows["mean"], rows[field])
            columns.append(number_column(f"{series.name}.{field}", values))
            units[f"{series.name}.{field}"] = series.unit
    table = history.table(units, len(starts), lambda: iter([pl.DataFrame(columns)]))
    table.notes = {"tier": tier, "step_s": step / SECOND}
    return table


_Found = tuple[str, int, Times, dict[str, Records]]


def _grid(span: Span, step: int) -> Times:
    return np.arange(span.start_ns - span.start_ns % step, span.end_ns, step, dtype=np.int64)


def _from_samples(history: History, members: list[Series], span: Span, width: int, points: int) -> _Found | None:
    if any(series.name not in history.channels() for series in members):
        return None
    reader = SampleReader(history, members, span)
    has_records = any(series.spans for series in members)
    if reader.rows * len(members) > _MOST_SAMPLES or reader.stored_bytes > _MOST_STORED_BYTES:
        return None
    # Where records reach further back than samples do, the samples have expired.
    recorded = max(min((first for s in members for first, _ in s.spans.values()), default=span.end_ns), span.start_ns)
    longest = max((period for series in members for period in series.spans), default=0) * SECOND
    if has_records and (not reader.rows or reader.extent.start_ns > recorded + longest):
        return None
    interval = round(max(SECOND / (series.rate_hz or 1.0) for series in members))
    if reader.rows > points or len({(series.device, series.rate_hz) for series in members}) > 1:
        # Two samples to a step, so that jitter leaves no step empty.
        step = max(width, 2 * interval)
        return "samples", step, _grid(span, step), reader.summaries(step)
    records = {}
    for name, (times, signal) in reader.whole().items():
        unique, rows = np.unique(times, return_index=True)
        records[name] = blank_records(unique)
        records[name]["mean"] = signal.or_nan()[rows]
    times = shared_times([each["start"] for each in records.values()])
    gaps = times[:-1][np.diff(times) > 2.5 * interval] + interval
    return "samples", interval, np.union1d(times, gaps), records


def _from_records(history: History, members: list[Series], span: Span, width: int) -> _Found:
    periods = {}
    for series in (series for series in members if series.spans):
        base = rollup_source(list(series.spans))
        tiers = {*series.spans, *(period for period in ROLLUP_PERIODS if period > base)}
        periods[series.name] = max((period for period in tiers if period * SECOND <= width), default=min(tiers))
        # Older history may have been kept at a longer period only.
        reaching = [period for period, (first, _) in series.spans.items() if first <= span.start_ns + period * SECOND]
        first = series.spans.get(periods[series.name], (span.start_ns,))[0]
        if (
            first > min(each[0] for each in series.spans.values()) + base * SECOND
            and periods[series.name] not in reaching
        ):
            periods[series.name] = max(base, periods[series.name])
    unit = math.lcm(*periods.values()) * SECOND
    step = max(-(-width // unit), 1) * unit
    starts, records = _grid(span, step), {}
    with history.store.reading() as connection:
        for name, period in periods.items():
            series = history.series[name]
            table = schema.records if period in series.spans else schema.rollups
            fields = ("coverage", "mean", "std") if series.kind == "direction" else ("coverage", *_DRAWN)
            first = span.start_ns - span.start_ns % step
            rows = read_records(connection, series, period, first, span.end_ns, fields, table)
            rows["min"], rows["max"] = np.fmin(rows["min"], rows["mean"]), np.fmax(rows["max"], rows["mean"])
            # Without its name a figure is averaged, so that energy stays between its least and its most.
            records[name] = merge_records(rows, "", series.kind, period * SECOND, step)
    return format_duration(max(periods.values(), default=0)), step, starts, records
