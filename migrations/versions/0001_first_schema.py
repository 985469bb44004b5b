"""The first schema: catalogue, sample blocks, records, journal, and views for SQL users."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

STATISTICS = ("count", "coverage", "mean", "std", "min", "max", "ti", "gust", "cube")
DAY_S = 86_400


def key(name: str, kind: type = sa.Text) -> sa.Column:
    return sa.Column(name, kind, primary_key=True, autoincrement=False)


def required(kind: type, *names: str) -> list[sa.Column]:
    return [sa.Column(name, kind, nullable=False) for name in names]


def optional(kind: type, *names: str) -> list[sa.Column]:
    return [sa.Column(name, kind) for name in names]


def upgrade() -> None:
    create_catalogue()
    create_history()
    create_ranges()
    postgres = op.get_bind().dialect.name == "postgresql"
    if postgres:
        tune_postgres()
    create_views(postgres)


def create_catalogue() -> None:
    op.create_table(
        "sites",
        key("name"),
        *required(sa.Text, "timezone"),
        *required(sa.Boolean, "simulated"),
        *required(sa.JSON, "plant"),
    )
    op.create_table(
        "series",
        sa.Column("id", sa.Integer, primary_key=True),
        *required(sa.Text, "site", "name", "kind", "unit"),
        *optional(sa.Double, "rate_hz", "height_m"),
        *required(sa.Text, "description"),
        *required(sa.Boolean, "has_waveforms"),
        *required(sa.BigInteger, "described_ns"),
        sa.UniqueConstraint("site", "name"),
    )
    op.create_table(
        "calibrations", key("site"), key("channel"), key("since_ns", sa.BigInteger), *required(sa.JSON, "calibration")
    )
    op.create_table(
        "record_spans",
        key("series_id", sa.Integer),
        key("period_s", sa.Integer),
        *required(sa.BigInteger, "first_s", "last_s"),
    )
    op.create_table("spool_marks", key("site"), key("segment"), *required(sa.BigInteger, "position"))


def create_history() -> None:
    for name, flag in (("sample_blocks", "merged"), ("waveform_blocks", "captured")):
        op.create_table(
            name,
            *(key("site"), key("device"), key("start_ns", sa.BigInteger), key("id", sa.BigInteger)),
            *required(sa.BigInteger, "last_ns"),
            *required(sa.Integer, "row_count", "size"),
            *required(sa.Boolean, flag),
            *required(sa.LargeBinary, "data"),
        )
        op.create_index(f"{name}_upkeep", name, ["site", flag, "start_ns", "size"])
    for name in ("records", "rollups"):
        op.create_table(
            name,
            *(key("series_id", sa.Integer), key("period_s", sa.Integer), key("start_s", sa.BigInteger)),
            *optional(sa.Double, *STATISTICS),
            sqlite_with_rowid=False,
        )
    op.create_table(
        "events",
        *(key("site"), key("time_ns", sa.BigInteger), key("id", sa.BigInteger)),
        *required(sa.Text, "kind", "subject", "action", "message"),
        *optional(sa.Text, "priority", "username"),
        *required(sa.JSON, "details"),
    )


def create_ranges() -> None:
    own_columns = {
        "stale_ranges": optional(sa.Text, "device"),
        "exclusions": optional(sa.Text, "subject", "reason", "note", "username"),
        "captures": optional(sa.Text, "reason")
        + required(sa.BigInteger, "trigger_ns")
        + optional(sa.BigInteger, "size"),
    }
    for name, columns in own_columns.items():
        op.create_table(
            name, key("site"), key("id", sa.BigInteger), *required(sa.BigInteger, "start_ns", "end_ns"), *columns
        )


def tune_postgres() -> None:
    bind = op.get_bind()
    for name in ("sample_blocks", "waveform_blocks"):
        # Blocks are compressed already.
        op.execute(f"ALTER TABLE {name} ALTER COLUMN data SET STORAGE EXTERNAL")
    try:
        with bind.begin_nested():
            op.execute("CREATE EXTENSION IF NOT EXISTS timescaledb")
    except sa.exc.DBAPIError:
        return  # not installed, or not ours to enable: plain tables work the same
    # The waveform ring stays a plain table, because only there do new rows reuse the space of deleted ones.
    for name, column, chunk in (("records", "start_s", 30 * DAY_S), ("sample_blocks", "start_ns", 30 * DAY_S * 10**9)):
        op.execute(
            f"SELECT create_hypertable('{name}', '{column}', chunk_time_interval => {chunk}::bigint, "
            "create_default_indexes => false)"
        )


def create_views(postgres: bool) -> None:
    start = "to_timestamp(r.start_s)" if postgres else "datetime(r.start_s, 'unixepoch')"
    moment = "to_timestamp(time_ns / 1e9)" if postgres else "strftime('%Y-%m-%d %H:%M:%f', time_ns / 1e9, 'unixepoch')"
    joined = "FROM records r JOIN series s ON s.id = r.series_id"
    statistics = ", ".join(f"r.{name}" for name in STATISTICS[:-1])
    for view in (
        f"channel_records AS SELECT s.site, s.name AS channel, s.unit, r.period_s, {start} AS time, r.start_s, "
        f"{statistics} {joined} WHERE s.kind <> 'figure'",
        f"figure_records AS SELECT s.site, s.name, s.unit, r.period_s, {start} AS time, r.start_s, "
        f"r.mean AS value, r.coverage {joined} WHERE s.kind = 'figure'",
        f"journal AS SELECT site, {moment} AS time, kind, subject, action, priority, username, message FROM events",
    ):
        op.get_bind().exec_driver_sql(f"CREATE VIEW {view}")
