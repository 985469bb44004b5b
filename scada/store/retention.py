"""Keeps the store within its limits: merges small blocks, turns the waveform ring, and expires by age."""

import shutil
from collections import defaultdict

import numpy as np
import sqlalchemy as sa

from drivers.frame import SECOND
from scada.acquisition.batch import Batch, join
from scada.site.model import Site
from scada.store import schema
from scada.store.blocks import SPAN_NS, make_blocks, write_blocks
from scada.store.catalogue import load_catalogue
from scada.store.codec import DamagedBlock, decode_block
from scada.store.database import Store

MERGE_NS = 600 * SECOND
_DELETE_AT_ONCE = 500
# Bytes a sample and a record, from the simulated site's noisiest devices: see docs/benchmarks.md.
_WAVEFORM_BYTES, _SAMPLE_BYTES, _RECORD_BYTES = 1.0, 3.3, 78.0


def estimate_daily_bytes(site: Site) -> dict[str, float]:
    live = [channel for channel in site.channels.values() if channel.sources <= site.live_devices().keys()]
    fast = sum(channel.rate_hz or 0 for channel in live if channel.is_waveform)
    slow = sum(channel.rate_hz or 0 for channel in live if not channel.is_waveform and not channel.settings.optional)
    rows = (len(live) + len(site.figures)) * sum(86_400 / period for period in site.periods) if live else 0
    return {
        "waveforms": fast * 86_400 * _WAVEFORM_BYTES,
        "samples": slow * 86_400 * _SAMPLE_BYTES,
        "records": rows * _RECORD_BYTES,
    }


def merge_small_blocks(store: Store, site: str, now_ns: int, most: int = 50) -> None:
    """Join the half-second blocks of each finished ten minutes, for up to `most` devices and periods."""
    table = schema.sample_blocks
    small = sa.and_(table.c.site == site, ~table.c.merged, table.c.start_ns < now_ns - now_ns % MERGE_NS)
    for _ in range(most):
        with store.reading() as connection:
            oldest = connection.execute(
                sa.select(table.c.device, table.c.start_ns).where(small).order_by(table.c.start_ns).limit(1)
            ).first()
            if oldest is None:
                return
            start = oldest.start_ns - oldest.start_ns % MERGE_NS
            own = sa.and_(small, table.c.device == oldest.device, table.c.start_ns.between(start, start + MERGE_NS - 1))
            rows = connection.execute(sa.select(table.c.id, table.c.data).where(own).order_by(table.c.start_ns)).all()
        streams: dict[tuple[object, ...], list[Batch]] = defaultdict(list)
        whole, damaged = [], []
        for block_id, data in rows:
            try:
                batch = decode_block(oldest.device, data)
            except DamagedBlock:
                damaged.append(block_id)
            else:
                streams[batch.layout()].append(batch)
                whole.append(block_id)
        joined = [join(batches) for batches in streams.values()]
        merged = [block for b in joined for block in make_blocks(b[np.argsort(b.times, kind="stable")], False)]
        with store.writing() as connection:
            if connection.execute(table.delete().where(own, table.c.id.in_(whole))).rowcount != len(whole):
                connection.rollback()  # an import changed them meanwhile
                return
            connection.execute(table.update().where(own, table.c.id.in_(damaged)).values(merged=True))
            write_blocks(connection, site, merged, settled=True)


def turn_ring(store: Store, site: Site, now_ns: int) -> None:
    """Delete the oldest waveforms beyond the ring's size, and more while the disk is short of space."""
    table, limits = schema.waveform_blocks, site.file.store
    in_ring = sa.and_(table.c.site == site.name, ~table.c.captured)
    # A capture that starts now reaches this far back.
    protected_from = now_ns - round((site.file.captures.before + 5) * SECOND)
    with store.reading() as connection:
        held = int(connection.scalar(sa.select(sa.func.sum(table.c.size)).where(in_ring)) or 0)
    shortfall = limits.min_free - shutil.disk_usage(store.path.parent).free if store.path else 0
    excess = max(held - limits.keep_waveforms, shortfall)
    while excess > 0:
        with store.writing() as connection:
            query = sa.select(table.c.start_ns, table.c.size).where(in_ring, table.c.start_ns < protected_from)
            oldest = connection.execute(query.order_by(table.c.start_ns).limit(_DELETE_AT_ONCE)).all()
            if not oldest:
                break
            freed = np.cumsum([size for _, size in oldest])
            last = min(int(np.searchsorted(freed, excess)), len(oldest) - 1)
            connection.execute(table.delete().where(in_ring, table.c.start_ns <= oldest[last].start_ns))
        excess -= int(freed[last])
        if shortfall > 0:
            store.release_space()


def expire(store: Store, site: Site, now_ns: int) -> None:
    """Delete by age. Devices that are filled from files keep everything: their data is old when it arrives."""
    limits, imported = site.file.store, site.file.devices.keys() - site.live_devices().keys()
    with store.reading() as connection:
        catalogue = load_catalogue(connection, site.name)
    from_files = {name for name in catalogue if name.partition(".")[0] in imported}
    for name in (site.channels.keys() | site.figures.keys()) & catalogue.keys():
        if any(channel.sources & imported for channel in site.inputs_of(name)):
            from_files.add(name)
    live = [series for name, series in catalogue.items() if name not in from_files]
    deletions = []
    if limits.keep_samples:
        blocks, cutoff = schema.sample_blocks, now_ns - round(limits.keep_samples * SECOND)
        for device in {series.device for series in live}:
            own = blocks.delete().filter_by(site=site.name, device=device)
            deletions.append(own.where(blocks.c.start_ns < cutoff, blocks.c.last_ns < cutoff))
    if limits.keep_records:
        cutoff_s = now_ns // SECOND - round(limits.keep_records)
        for series in live:
            for period in series.spans:
                own = schema.records.delete().filter_by(series_id=series.id, period_s=period)
                deletions.append(own.where(schema.records.c.start_s < cutoff_s - period))
    if limits.keep_events:
        cutoff = now_ns - round(limits.keep_events * SECOND)
        deletions.append(schema.events.delete().filter_by(site=site.name).where(schema.events.c.time_ns < cutoff))
    for deletion in deletions:
        with store.writing() as connection:
            connection.execute(deletion)


def keep_captures(store: Store, site: Site, now_ns: int) -> None:
    """Take captured waveforms out of the ring, and give the oldest captures back beyond their own size cap."""
    captures, blocks = schema.captures, schema.waveform_blocks

    def inside(capture: sa.Row[tuple[int, ...]], captured: bool) -> sa.ColumnElement[bool]:
        reach = blocks.c.start_ns.between(capture.start_ns - SPAN_NS[True], capture.end_ns - 1)
        return sa.and_(
            blocks.c.site == site.name, blocks.c.captured == captured, reach, blocks.c.last_ns >= capture.start_ns
        )

    listing = captures.select().filter_by(site=site.name).order_by(captures.c.trigger_ns)
    with store.reading() as connection:
        if connection.execute(listing.where(captures.c.size.is_(None))).first() is None:
            return
    with store.writing() as connection:
        for capture in connection.execute(listing.where(captures.c.size.is_(None))).all():
            connection.execute(blocks.update().where(inside(capture, False)).values(captured=True))
            if now_ns > capture.end_ns + 2 * SECOND:
                size = connection.scalar(sa.select(sa.func.sum(blocks.c.size)).where(inside(capture, True))) or 0
                connection.execute(captures.update().filter_by(site=site.name, id=capture.id).values(size=int(size)))
        kept = list(connection.execute(listing).all())
        while len(kept) > 1 and sum(capture.size or 0 for capture in kept) > site.file.store.keep_captures:
            oldest = kept.pop(0)
            connection.execute(captures.delete().filter_by(site=site.name, id=oldest.id))
            connection.execute(blocks.update().where(inside(oldest, True)).values(captured=False))
            for other in (other for other in kept if other.start_ns < oldest.end_ns + SPAN_NS[True]):
                connection.execute(blocks.update().where(inside(other, False)).values(captured=True))
