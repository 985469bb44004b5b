"""Writes and reads samples, which are stored as compressed blocks of one device."""

import logging
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import sqlalchemy as sa

from drivers.frame import SECOND
from scada.acquisition.batch import Batch
from scada.events import new_id
from scada.store import schema
from scada.store.codec import DamagedBlock, decode_block, encode_block
from scada.store.database import Store, insert_new
from scada.times import iso

log = logging.getLogger(__name__)

# No block crosses a multiple of its span, so a range's blocks are found by their starts alone.
SPAN_NS = {False: 3600 * SECOND, True: 10 * SECOND}
MOST_ROWS = 2**17


@dataclass(frozen=True)
class Block:
    device: str
    waveform: bool
    start_ns: int
    last_ns: int
    row_count: int
    data: bytes
    id: int


def table_of(waveform: bool) -> sa.Table:
    return schema.waveform_blocks if waveform else schema.sample_blocks


def make_blocks(batch: Batch, waveform: bool) -> Iterator[Block]:
    """Times must be sorted."""
    span, first = SPAN_NS[waveform], 0
    while first < len(batch.times):
        start = int(batch.times[first])
        end = min(int(np.searchsorted(batch.times, start - start % span + span)), first + MOST_ROWS)
        part = batch if end - first == len(batch.times) else batch[first:end]
        yield Block(batch.device, waveform, start, int(part.times[-1]), end - first, encode_block(part), new_id())
        first = end


def write_blocks(connection: sa.Connection, site: str, blocks: Sequence[Block], *, settled: bool = False) -> None:
    """Upkeep leaves `settled` blocks alone: it does not merge them, and waveforms stay out of the ring."""
    for waveform in {block.waveform for block in blocks}:
        flag = {"captured" if waveform else "merged": settled}
        rows = [
            {"site": site, "size": len(block.data), **flag, **{key: getattr(block, key) for key in _STORED}}
            for block in blocks
            if block.waveform == waveform
        ]
        insert_new(connection, table_of(waveform), rows)


_STORED = ("device", "start_ns", "last_ns", "row_count", "data", "id")


def overlapping(waveform: bool, site: str, device: str, start_ns: int, end_ns: int) -> sa.ColumnElement[bool]:
    table = table_of(waveform)
    return sa.and_(
        table.c.site == site,
        table.c.device == device,
        table.c.start_ns >= start_ns - start_ns % SPAN_NS[waveform],
        table.c.start_ns < end_ns,
        table.c.last_ns >= start_ns,
    )


def block_index(
    connection: sa.Connection,
    waveform: bool,
    site: str,
    device: str,
    start_ns: int,
    end_ns: int,
    limit: int | None = None,
) -> list[tuple[int, int, int, int]]:
    """The first time, last time, row count and size of each block that reaches into a range, in order."""
    table = table_of(waveform)
    query = (
        sa.select(table.c.start_ns, table.c.last_ns, table.c.row_count, table.c.size)
        .order_by(table.c.start_ns)
        .limit(limit)
    )
    return [
        tuple(row) for row in connection.execute(query.where(overlapping(waveform, site, device, start_ns, end_ns)))
    ]


def last_sample_ns(connection: sa.Connection, site: str, device: str) -> int | None:
    table = schema.sample_blocks
    query = sa.select(table.c.last_ns).filter_by(site=site, device=device).order_by(table.c.start_ns.desc())
    last: int | None = connection.scalar(query.limit(1))
    return last


def read_batches(
    store: Store,
    connection: sa.Connection,
    waveform: bool,
    site: str,
    names: Collection[str],
    start_ns: int,
    end_ns: int,
) -> Iterator[Batch]:
    """Samples of one device's channels in a range, block by block. A damaged block is reported and skipped."""
    table, device = table_of(waveform), next(iter(names)).partition(".")[0]
    query = sa.select(table.c.data, table.c.start_ns, table.c.last_ns, table.c.id).order_by(table.c.start_ns)
    for data, first, last, block_id in connection.execute(
        query.where(overlapping(waveform, site, device, start_ns, end_ns))
    ).all():
        try:
            batch = decode_block(device, data, names)
        except DamagedBlock as error:
            log.error("the samples of %s from %s to %s are damaged: %s", device, iso(first), iso(last), error)
            store.on_damage(device, first, last, block_id)
            continue
        if first < start_ns or last >= end_ns:
            batch = batch[slice(*np.searchsorted(batch.times, [start_ns, end_ns]))]
        if batch.signals and len(batch.times):
            yield batch


def erase_samples(connection: sa.Connection, site: str, device: str, start_ns: int, end_ns: int) -> None:
    """Remove a device's samples in a range, keeping the parts of blocks that lie outside it."""
    for waveform in (False, True):
        table, inside = table_of(waveform), overlapping(waveform, site, device, start_ns, end_ns)
        edges = sa.select(table.c.data).where(inside, (table.c.start_ns < start_ns) | (table.c.last_ns >= end_ns))
        kept = [decode_block(device, data) for data in connection.scalars(edges)]
        connection.execute(table.delete().where(inside))
        for batch in kept:
            rest = batch[(batch.times < start_ns) | (batch.times >= end_ns)]
            write_blocks(connection, site, list(make_blocks(rest, waveform)), settled=True)
