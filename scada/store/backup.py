"""Backs a site up while it runs, and restores it into SQLite or PostgreSQL.

A backup is one SQLite file with the store's own schema, so the store's migrations bring an old one up to
date. It adds `backup_info`, which has the format's version, and the station's rows in `backup_station`.
"""

import json
import os
import shutil
import sqlite3
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import sqlalchemy as sa

from scada.errors import UserError
from scada.site.model import Site
from scada.station import database as station_database
from scada.station.database import Station, sole_instance
from scada.store import schema
from scada.store.database import REVISION, Store, insert_new, open_store
from scada.store.entries import apply_entries
from scada.store.spool import read_segment

VERSION = 1
_ROWS_AT_ONCE, _BLOCKS_AT_ONCE = 10_000, 100
# Letters were probably sent after the backup was made, and "running" would announce a crash.
_NOT_RESTORED = ("mail/", "running")

Progress = Callable[[str, float], None]


def _sqlite(path: Path) -> Store:
    return Store(sa.URL.create("sqlite", database=str(path)))


def _copy_site(source: sa.Connection, target: sa.Connection, name: str, waveforms: bool, progress: Progress) -> int:
    """Series get new ids in the target, which may hold other sites."""
    new_ids = {}
    for row in (
        source.execute(schema.series.select().filter_by(site=name).order_by(schema.series.c.id)).mappings().all()
    ):
        values = {key: value for key, value in row.items() if key != "id"}
        new_ids[row["id"]] = target.scalar(schema.series.insert().values(values).returning(schema.series.c.id))
    copied = len(new_ids)
    tables = [table for table in schema.metadata.sorted_tables if table is not schema.series]
    for index, table in enumerate(tables):
        progress(f"Copying {table.name}", index / len(tables))
        if "series_id" in table.c:
            query = table.select().where(table.c.series_id.in_(new_ids))
        else:
            query = table.select().where(table.c.get("site", table.c.get("name")) == name)  # type: ignore[arg-type]
        if table is schema.waveform_blocks and not waveforms:
            query = query.where(table.c.captured)
        size = _BLOCKS_AT_ONCE if "data" in table.c else _ROWS_AT_ONCE
        for part in source.execute(query.execution_options(yield_per=size)).mappings().partitions():
            rows = [
                dict(row) | ({"series_id": new_ids[row["series_id"]]} if "series_id" in row else {}) for row in part
            ]
            insert_new(target, table, rows)
            copied += len(rows)
    return copied


@contextmanager
def _held_spool(site: Site) -> Iterator[list[Path]]:
    """The spool's files under second names, since the service removes each once it is stored."""
    site.data_dir.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=site.data_dir, prefix=".backup-") as folder:
        for path in (site.data_dir / "spool").glob("*.spool"):
            try:
                os.link(path, Path(folder) / path.name)
            except FileNotFoundError:
                continue
            except OSError:
                with suppress(FileNotFoundError):
                    shutil.copy(path, folder)
        yield sorted(Path(folder).iterdir())


def _add_spool(paths: list[Path], target: sa.Connection, name: str) -> None:
    """What the database did not have yet. The marks keep a restored station from storing it again."""
    marks = schema.spool_marks
    for path in paths:
        size, own = path.stat().st_size, {"site": name, "segment": path.name}
        position = target.scalar(sa.select(marks.c.position).filter_by(**own)) or 0
        reading = read_segment(path, position, size)
        apply_entries(target, name, reading.entries)
        # An entry at the end may have been half written.
        whole = next((offset for offset, length in reading.damage if offset + length == size), size)
        target.execute(marks.delete().filter_by(**own))
        target.execute(marks.insert().values(position=max(whole, position), **own))


def back_up(site: Site, path: Path, *, waveforms: bool = True, progress: Progress = lambda step, share: None) -> int:
    """Returns the number of rows. The file appears only when it is whole."""
    if path.exists():
        raise UserError(f"{path} exists; choose a new name for the backup")
    with (
        tempfile.TemporaryDirectory(dir=path.parent, prefix=".backup-") as folder,
        open_store(site, create=False) as store,
    ):
        draft = Path(folder) / "backup.db"
        with closing(_sqlite(draft)) as copy:
            copy.migrate()
            with _held_spool(site) as spool, store.reading(snapshot=True) as source, copy.writing() as target:
                rows = _copy_site(source, target, site.name, waveforms, progress)
                _add_spool(spool, target, site.name)
                _write_extras(site, target)
        draft.chmod(0o600)  # it holds password hashes
        draft.rename(path)
    return rows


def _write_extras(site: Site, target: sa.Connection) -> None:
    info = {"version": VERSION, "site": site.name, "simulated": site.simulated, "made_ns": time.time_ns()}
    info["station_version"] = station_database.VERSION
    target.exec_driver_sql("CREATE TABLE backup_info (info TEXT NOT NULL)")
    target.exec_driver_sql("INSERT INTO backup_info VALUES (?)", (json.dumps(info),))
    target.exec_driver_sql("CREATE TABLE backup_station (name TEXT NOT NULL, row TEXT NOT NULL)")
    with Station(site).connect() as station:
        for name in station_database.TABLES:
            for row in station.execute(f"SELECT * FROM {name}"):
                target.exec_driver_sql("INSERT INTO backup_station VALUES (?, ?)", (name, json.dumps(row)))


def _check_backup(path: Path, site: Site) -> None:
    try:
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro&immutable=1", uri=True)) as connection:
            info = json.loads(connection.execute("SELECT info FROM backup_info").fetchone()[0])
            whole = connection.execute("PRAGMA quick_check(1)").fetchone()[0] == "ok"
    except (sqlite3.Error, TypeError, ValueError):
        whole = False
    if not whole:
        raise UserError(f"{path} is not a whole backup made by `scada backup`")
    if info["version"] > VERSION:
        raise UserError(f"{path} was made by a newer rooftop-scada; upgrade this one")
    if (info["site"], info["simulated"]) != (site.name, site.simulated):
        kind = "simulated" if info["simulated"] else "real"
        raise UserError(f"{path} holds the {kind} site {info['site']!r}; the site file must name the same one")


def _restore_station(source: sa.Connection, station: sqlite3.Connection) -> None:
    # A station's own accounts are newer, and a user or token that was removed must stay so.
    has_users = station.execute("SELECT 1 FROM users").fetchone()
    tables = set(station_database.TABLES) - ({"users", "tokens"} if has_users else set())
    for name, text in source.exec_driver_sql("SELECT name, row FROM backup_station").all():
        row = json.loads(text)
        if name in tables and not (name == "state" and row[0].startswith(_NOT_RESTORED)):
            station.execute(f"INSERT OR IGNORE INTO {name} VALUES ({', '.join('?' * len(row))})", row)


def restore(site: Site, path: Path, progress: Progress = lambda step, share: None) -> int:
    """Into a store that does not have the site. What the station has, such as a latched brake, is kept."""
    path.stat()
    _check_backup(path, site)
    with sole_instance(site.data_dir), tempfile.TemporaryDirectory(dir=site.data_dir) as folder:
        station = Station(site)
        with closing(_sqlite(path)) as original:
            current = original.revision() == REVISION
        # The backup itself is never changed: an old one is migrated in a copy.
        readable = path if current else Path(shutil.copy(path, Path(folder) / "backup.db"))
        with closing(_sqlite(readable)) as copy, open_store(site, create=True) as store:
            copy.migrate()
            with copy.reading() as source, store.writing() as target:
                if target.scalar(sa.select(schema.series.c.id).filter_by(site=site.name).limit(1)) is not None:
                    raise UserError(
                        f"the store already has the site {site.name!r}; restore into a new data_dir or database"
                    )
                rows = _copy_site(source, target, site.name, True, progress)
                with station.connect() as connection:
                    _restore_station(source, connection)
    return rows
