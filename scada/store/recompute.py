"""Rebuilds records from stored samples, and figures from stored records."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager

import sqlalchemy as sa

from drivers.frame import SECOND
from scada.site.model import Site
from scada.statistics.buffer import PeriodBuffer
from scada.statistics.figures import INPUT_FIELDS, derive_figures
from scada.statistics.records import RecordSet
from scada.store import schema
from scada.store.blocks import block_index, read_batches
from scada.store.catalogue import Series, describe, load_catalogue, register
from scada.store.database import Store
from scada.store.rows import Conflict, read_records, rollup_source, write_records

Transaction = Callable[[], AbstractContextManager[sa.Connection]]

_SAMPLES_AT_ONCE = 3_000_000
_WAVEFORMS_AT_ONCE_NS = 10 * SECOND


class Recomputer:
    """Works in short transactions, or inside one `transaction` that the caller holds."""

    def __init__(self, site: Site, store: Store, transaction: Transaction | None = None) -> None:
        self._site = site
        self._store = store
        self._reading = transaction or store.reading
        self._writing = transaction or store.writing

    def rebuild(
        self,
        start_ns: int,
        end_ns: int,
        devices: Collection[str] = (),
        until_ns: int | None = None,
        conflict: Conflict = "fuller",
    ) -> int:
        """Rebuild the periods that touch a range and end by `until_ns`. Returns how many records were written.

        A record is never replaced by one made from fewer samples, as when some have expired.
        """
        with self._reading() as connection:
            catalogue = load_catalogue(connection, self._site.name)
        groups: dict[tuple[bool, str], list[Series]] = defaultdict(list)
        for name, series in catalogue.items():
            if name in self._site.channels and (not devices or series.device in devices):
                groups[self._site.channels[name].is_waveform or series.has_waveforms, series.device].append(series)
        written = 0
        # Waveforms take longest, so they come last.
        for tier in (False, True):
            touched: dict[int, set[str]] = defaultdict(set)
            for members in (members for (waveform, _), members in groups.items() if waveform == tier):
                for records in self._from_samples(members, tier, start_ns, end_ns, until_ns):
                    roll_up = records.period_s == rollup_source(self._site.periods)
                    with self._writing() as connection:
                        written += write_records(connection, self._site.name, records, conflict, roll_up=roll_up)
                    touched[records.period_s] |= records.series.keys()
            for period, names in touched.items():
                written += self.refresh_figures(period, start_ns - start_ns % (period * SECOND), end_ns, names)
        return written

    def rebuild_all(self, start_ns: int, end_ns: int, devices: Collection[str], now_ns: int) -> int:
        """As `rebuild`, and also the figures of imported records, as after a turbine is added to the site file."""
        with self._writing() as connection:
            figures = [row for row in describe(self._site) if row["name"] in self._site.figures]
            register(connection, self._site.name, figures, now_ns)
        written = self.rebuild(start_ns, end_ns, devices, now_ns if self._site.live_devices() else None)
        for name, device in self._site.file.devices.items():
            if (period := getattr(device, "period", None)) and (not devices or name in devices):
                channels = [channel.name for channel in self._site.channels_of(name)]
                written += self.refresh_figures(int(period), start_ns, end_ns, channels)
        return written

    def refresh_figures(self, period_s: int, start_ns: int, end_ns: int, changed: Collection[str]) -> int:
        """Work out again the figures that depend on these channels."""
        subjects = {
            name.partition(".")[0] for name, figure in self._site.figures.items() if set(figure.inputs) & set(changed)
        }
        wanted = {name: figure for name, figure in self._site.figures.items() if name.partition(".")[0] in subjects}
        inputs = {channel for figure in wanted.values() for channel in figure.inputs}
        with self._reading() as connection:
            catalogue = load_catalogue(connection, self._site.name)
            series = {
                name: read_records(connection, catalogue[name], period_s, start_ns, end_ns, INPUT_FIELDS)
                for name in inputs & catalogue.keys()
            }
        derived = derive_figures(self._site, RecordSet(period_s, series))
        figures = RecordSet(period_s, {name: rows for name, rows in derived.items() if name in wanted})
        roll_up = period_s not in self._site.periods or period_s == rollup_source(self._site.periods)
        with self._writing() as connection:
            return write_records(connection, self._site.name, figures, "replace", roll_up=roll_up)

    def rebuild_stale(self, until_ns: int) -> None:
        """Carry out the orders that late data and restarts have left."""
        table = schema.stale_ranges
        with self._reading() as connection:
            orders = connection.execute(table.select().filter_by(site=self._site.name).order_by(table.c.start_ns)).all()
        while orders:
            first = orders[0]
            # One pass serves every order that lies within a minute's reach of this one.
            near = [o for o in orders if o.device == first.device and o.start_ns <= first.end_ns + 60 * SECOND]
            self.rebuild(
                first.start_ns, max(o.end_ns for o in near), [first.device] if first.device else (), until_ns, "late"
            )
            with self._writing() as connection:
                done = table.c.id.in_([order.id for order in near])
                connection.execute(table.delete().filter_by(site=self._site.name).where(done))
            orders = [order for order in orders if order not in near]

    def _from_samples(
        self, members: list[Series], waveform: bool, start_ns: int, end_ns: int, until_ns: int | None
    ) -> Iterator[RecordSet]:
        site, names = self._site, {series.name for series in members}
        grid = math.lcm(*site.periods) * SECOND
        per_second = sum(series.rate_hz or 1.0 for series in members)
        length = grid * max(1, min(int(_SAMPLES_AT_ONCE / per_second * SECOND), 400 * 86_400 * SECOND) // grid)
        ranges = {}
        for period in site.periods:
            step = period * SECOND
            last = -(-end_ns // step) * step
            limits = start_ns - start_ns % step, last if until_ns is None else min(last, until_ns - until_ns % step)
            if limits[0] < limits[1]:
                ranges[period] = limits
        at = min((first for first, _ in ranges.values()), default=0)
        stop = max((last for _, last in ranges.values()), default=0)
        while at < stop and (found := self._next_sample(waveform, members[0].device, at, stop)) is not None:
            at = max(at, found - found % grid)
            end = min(at - at % grid + length, stop)
            buffer = PeriodBuffer(site, {series.name: series.rate_hz for series in members})
            step = _WAVEFORMS_AT_ONCE_NS if waveform else length
            for part in range(at, end, step):
                with self._reading() as connection:
                    for batch in read_batches(
                        self._store, connection, waveform, site.name, names, part, min(part + step, end)
                    ):
                        buffer.add(batch, waveform=waveform)
            for period, (first, last) in ranges.items():
                if (records := buffer.records(period, max(first, at), min(last, end))).series:
                    yield records
            at = end

    def _next_sample(self, waveform: bool, device: str, start_ns: int, end_ns: int) -> int | None:
        with self._reading() as connection:
            blocks = block_index(connection, waveform, self._site.name, device, start_ns, end_ns, limit=1)
        return max(blocks[0][0], start_ns) if blocks else None
