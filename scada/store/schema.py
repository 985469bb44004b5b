"""The tables as the code uses them. The migrations create them, and a test keeps the two equal."""

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Double,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    UniqueConstraint,
)

from scada.statistics.records import FIELDS

metadata = MetaData()

sites = Table(
    "sites",
    metadata,
    Column("name", Text, primary_key=True),
    Column("timezone", Text, nullable=False),
    Column("simulated", Boolean, nullable=False),
    # The site's turbines and profiles, so that any reader can analyse it without its site file.
    Column("plant", JSON, nullable=False),
)
series = Table(
    "series",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("site", Text, nullable=False),
    Column("name", Text, nullable=False),
    Column("kind", Text, nullable=False),
    Column("unit", Text, nullable=False),
    Column("rate_hz", Double),
    Column("height_m", Double),
    Column("description", Text, nullable=False),
    Column("has_waveforms", Boolean, nullable=False),
    Column("described_ns", BigInteger, nullable=False),
    UniqueConstraint("site", "name"),
)
calibrations = Table(
    "calibrations",
    metadata,
    Column("site", Text, primary_key=True),
    Column("channel", Text, primary_key=True),
    Column("since_ns", BigInteger, primary_key=True),
    Column("calibration", JSON, nullable=False),
)


def _blocks(name: str, flag: str) -> Table:
    return Table(
        name,
        metadata,
        Column("site", Text, primary_key=True),
        Column("device", Text, primary_key=True),
        Column("start_ns", BigInteger, primary_key=True),
        Column("id", BigInteger, primary_key=True),
        Column("last_ns", BigInteger, nullable=False),
        Column("row_count", Integer, nullable=False),
        Column("size", Integer, nullable=False),
        Column(flag, Boolean, nullable=False),
        Column("data", LargeBinary, nullable=False),
        Index(f"{name}_upkeep", "site", flag, "start_ns", "size"),
    )


sample_blocks = _blocks("sample_blocks", "merged")
waveform_blocks = _blocks("waveform_blocks", "captured")


def _records(name: str) -> Table:
    return Table(
        name,
        metadata,
        Column("series_id", Integer, primary_key=True),
        Column("period_s", Integer, primary_key=True),
        Column("start_s", BigInteger, primary_key=True),
        *(Column(field, Double) for field in FIELDS),
        sqlite_with_rowid=False,
    )


records = _records("records")
rollups = _records("rollups")
record_spans = Table(
    "record_spans",
    metadata,
    Column("series_id", Integer, primary_key=True),
    Column("period_s", Integer, primary_key=True),
    Column("first_s", BigInteger, nullable=False),
    Column("last_s", BigInteger, nullable=False),
)
events = Table(
    "events",
    metadata,
    Column("site", Text, primary_key=True),
    Column("time_ns", BigInteger, primary_key=True),
    Column("id", BigInteger, primary_key=True),
    Column("kind", Text, nullable=False),
    Column("subject", Text, nullable=False),
    Column("action", Text, nullable=False),
    Column("message", Text, nullable=False),
    Column("priority", Text),
    Column("username", Text),
    Column("details", JSON, nullable=False),
)


def _ranges(name: str, *texts: str) -> Table:
    return Table(
        name,
        metadata,
        Column("site", Text, primary_key=True),
        Column("id", BigInteger, primary_key=True),
        Column("start_ns", BigInteger, nullable=False),
        Column("end_ns", BigInteger, nullable=False),
        *(Column(text, Text) for text in texts),
    )


stale_ranges = _ranges("stale_ranges", "device")
exclusions = _ranges("exclusions", "subject", "reason", "note", "username")
captures = _ranges("captures", "reason")
captures.append_column(Column("trigger_ns", BigInteger, nullable=False))
captures.append_column(Column("size", BigInteger))
spool_marks = Table(
    "spool_marks",
    metadata,
    Column("site", Text, primary_key=True),
    Column("segment", Text, primary_key=True),
    Column("position", BigInteger, nullable=False),
)
