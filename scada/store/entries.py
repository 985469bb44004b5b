"""What goes into the spool, and how each kind of entry is written to the database."""

from collections.abc import Sequence
from dataclasses import asdict

import numpy as np
import sqlalchemy as sa

from scada.events import Event, new_id
from scada.statistics.records import RECORD, RecordSet
from scada.statistics.stream import StaleRange
from scada.store import schema
from scada.store.blocks import Block, write_blocks
from scada.store.catalogue import Description, register
from scada.store.database import insert_new
from scada.store.journal import write_events
from scada.store.rows import write_records
from scada.store.spool import Entry


def block_entry(block: Block) -> Entry:
    return Entry("block", {key: value for key, value in vars(block).items() if key != "data"}, block.data)


def records_entry(records: RecordSet, roll_up: bool) -> Entry:
    sizes = {name: len(rows) for name, rows in records.series.items()}
    payload = b"".join(rows.tobytes() for rows in records.series.values())
    return Entry("records", {"period_s": records.period_s, "roll_up": roll_up, "sizes": sizes}, payload)


def event_entry(event: Event) -> Entry:
    return Entry("event", asdict(event))


def catalogue_entry(descriptions: list[Description], since_ns: int) -> Entry:
    return Entry("catalogue", {"descriptions": descriptions, "since_ns": since_ns})


def stale_entry(stale: StaleRange) -> Entry:
    return Entry("stale", asdict(stale) | {"id": new_id()})


def capture_entry(capture_id: int, trigger_ns: int, start_ns: int, end_ns: int, reason: str) -> Entry:
    fields = {"id": capture_id, "trigger_ns": trigger_ns, "start_ns": start_ns, "end_ns": end_ns, "reason": reason}
    return Entry("capture", fields)


def apply_entries(connection: sa.Connection, site: str, entries: Sequence[Entry]) -> None:
    blocks, events = [], []
    for entry in entries:
        fields = entry.fields
        match entry.kind:
            case "block":
                blocks.append(Block(data=entry.payload, **fields))
            case "event":
                events.append(Event(**fields))
            case "catalogue":
                register(connection, site, **fields)
            case "records":
                parts = np.split(np.frombuffer(entry.payload, RECORD), np.cumsum(list(fields["sizes"].values()))[:-1])
                records = RecordSet(fields["period_s"], dict(zip(fields["sizes"], parts, strict=True)))
                write_records(connection, site, records, "keep", roll_up=fields["roll_up"])
            case "stale" | "capture":
                table = schema.stale_ranges if entry.kind == "stale" else schema.captures
                insert_new(connection, table, [fields | {"site": site}])
            case _:
                raise ValueError(f"unknown kind of spool entry: {entry.kind}")
    write_blocks(connection, site, blocks)
    write_events(connection, site, events)
