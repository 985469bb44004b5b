"""Records and events as tables."""

import json
from collections import defaultdict
from collections.abc import Iterator, Sequence

import polars as pl
from numpy.lib.recfunctions import repack_fields

from drivers.frame import SECOND
from scada.events import Event
from scada.files.export import Table
from scada.statistics.records import Records, align
from scada.store.catalogue import Series, select_names
from scada.studies.history import History, Span
from scada.studies.samples import number_column, shared_times

_VALUES_AT_ONCE = 1_000_000
_EVENT_COLUMNS = ("kind", "subject", "action", "priority", "user", "message")


def statistics_table(
    history: History, wanted: Sequence[str], period_s: int, span: Span, *, quality: bool = False
) -> Table:
    """A period that is not stored is merged from one that divides it. `quality` adds each series' coverage."""
    known = {name: (s, field) for s in history.series.values() for name, field in s.columns().items()}
    columns = {name: known[name] for name in select_names(wanted, known, "statistic")}
    if quality:
        columns |= {f"{series.name}.coverage": (series, "coverage") for series, _ in columns.values()}
    fields: dict[str, list[str]] = defaultdict(list)
    for series, field in columns.values():
        fields[series.name].append(field)
    members = [history.series[name] for name in fields]
    history.check_period(members, period_s)
    sources = [(series, source) for series in members if (source := history.source_period(series, period_s))]
    length = period_s * SECOND
    first = min((series.spans[source][0] for series, source in sources), default=0)
    span = span.clip(first - first % length, max((series.spans[source][1] for series, source in sources), default=0))
    shortest = min((source for _, source in sources), default=period_s) * SECOND
    step = max(_VALUES_AT_ONCE // max(len(columns), 5) * shortest // length, 1) * length

    def read(series: Series, piece: Span) -> Records:
        """Only the fields that are wanted, which are often a fifth of the memory."""
        own = fields[series.name]
        return repack_fields(history.records(series, period_s, piece, own)[["start", *dict.fromkeys(own)]])

    def chunks() -> Iterator[pl.DataFrame]:
        for start in range(span.start_ns, span.end_ns, step):
            piece = span.clip(start, start + step)
            found = {s.name: read(s, piece) for s in members}
            starts = shared_times([records["start"] for records in found.values()])
            found = {name: align(records, starts) for name, records in found.items()}
            if len(starts):
                numbers = (number_column(name, found[s.name][field]) for name, (s, field) in columns.items())
                yield pl.DataFrame([pl.Series("time", starts.copy()), *numbers])

    units = {name: series.unit_of(field) for name, (series, field) in columns.items()}
    table = history.table(units, -(-(span.end_ns - span.start_ns) // length), chunks)
    table.whole_seconds = True
    return table


def events_table(history: History, events: Sequence[Event]) -> Table:
    columns = {"time": pl.Series([event.time_ns for event in events], dtype=pl.Int64)}
    columns |= {key: pl.Series([getattr(event, key) for event in events], dtype=pl.String) for key in _EVENT_COLUMNS}
    columns["details"] = pl.Series([json.dumps(event.details) for event in events], dtype=pl.String)
    units = dict.fromkeys(list(columns)[1:], "")
    table = history.table(units, len(events), lambda: iter([pl.DataFrame(columns)]))
    table.text_columns = frozenset(units)
    return table
