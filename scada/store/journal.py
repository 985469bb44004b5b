"""Events, and the ranges that operators leave out of analyses."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass

import sqlalchemy as sa

from scada.errors import NotFound
from scada.events import Event
from scada.store import schema
from scada.store.database import insert_new


def storable(text: str) -> str:
    """PostgreSQL refuses NUL, and neither database takes half a surrogate pair."""
    return text.replace("\0", "\ufffd").encode(errors="replace").decode()


def write_events(connection: sa.Connection, site: str, events: Sequence[Event]) -> None:
    rows = [{key: storable(v) if isinstance(v, str) else v for key, v in asdict(event).items()} for event in events]
    for row in rows:
        row |= {"site": site, "username": row.pop("user")}
    if rows:
        insert_new(connection, schema.events, rows)


@dataclass(frozen=True)
class EventFilter:
    start_ns: int
    end_ns: int
    kinds: Sequence[str] = ()
    # Names, or prefixes of whole segments.
    subjects: Sequence[str] = ()
    priorities: Sequence[str] = ()


def read_events(connection: sa.Connection, site: str, wanted: EventFilter, limit: int) -> list[Event]:
    """The newest `limit` events that match, oldest first."""
    table = schema.events
    query = (
        table.select().filter_by(site=site).where(table.c.time_ns >= wanted.start_ns, table.c.time_ns < wanted.end_ns)
    )
    for column, choices in ((table.c.kind, wanted.kinds), (table.c.priority, wanted.priorities)):
        if choices:
            query = query.where(column.in_([storable(choice) for choice in choices]))
    if names := [storable(name) for name in wanted.subjects]:
        prefixes = (table.c.subject.startswith(f"{name}.", autoescape=True) for name in names)
        query = query.where(sa.or_(table.c.subject.in_(names), *prefixes))
    rows = connection.execute(query.order_by(table.c.time_ns.desc()).limit(limit)).all()
    return [
        Event(
            row.time_ns, row.kind, row.subject, row.action, row.message, row.priority, row.username, row.details, row.id
        )
        for row in reversed(rows)
    ]


@dataclass(frozen=True)
class Exclusion:
    id: int
    start_ns: int
    end_ns: int
    # A turbine, device or channel; None means the whole site.
    subject: str | None
    reason: str
    note: str
    username: str


def add_exclusion(connection: sa.Connection, site: str, exclusion: Exclusion) -> None:
    connection.execute(schema.exclusions.insert(), asdict(exclusion) | {"site": site, "note": storable(exclusion.note)})


def remove_exclusion(connection: sa.Connection, site: str, exclusion_id: int) -> None:
    if not connection.execute(schema.exclusions.delete().filter_by(site=site, id=exclusion_id)).rowcount:
        raise NotFound(f"there is no marked range {exclusion_id}")


def read_exclusions(connection: sa.Connection, site: str) -> list[Exclusion]:
    table = schema.exclusions
    query = sa.select(*(table.c[name] for name in Exclusion.__dataclass_fields__)).filter_by(site=site)
    return [Exclusion(*row) for row in connection.execute(query.order_by(table.c.start_ns))]
