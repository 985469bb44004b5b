"""The station's own small SQLite file: accounts, and the state that must survive a restart."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from scada.errors import Unavailable, UserError
from scada.site.model import Site

VERSION = 1
_SCHEMA = (
    "CREATE TABLE owner (site TEXT NOT NULL, simulated INTEGER NOT NULL)",
    "CREATE TABLE state (key TEXT PRIMARY KEY, value TEXT NOT NULL)",
    "CREATE TABLE units (channel TEXT PRIMARY KEY, unit TEXT NOT NULL)",
    "CREATE TABLE users (name TEXT PRIMARY KEY, role TEXT NOT NULL, password_hash TEXT NOT NULL)",
    "CREATE TABLE tokens (hash TEXT PRIMARY KEY, user TEXT NOT NULL, created_s REAL NOT NULL, expires_s REAL)",
)
TABLES = ("state", "units", "users", "tokens")


class Station:
    def __init__(self, site: Site) -> None:
        self.path = site.data_dir / "station.db"
        site.data_dir.mkdir(parents=True, exist_ok=True)
        # It holds password hashes, so only its owner may read it.
        os.close(os.open(self.path, os.O_CREAT | os.O_RDONLY, 0o600))
        with self.connect() as connection:
            version = connection.execute("PRAGMA user_version").fetchone()[0]
        if version == 0:
            self._create(site)
        elif version > VERSION:
            raise UserError(f"{self.path} was written by a newer rooftop-scada; upgrade this one")
        self._check_owner(site)

    @contextmanager
    def connect(self) -> Iterator[sqlite3.Connection]:
        """One transaction. The rollback journal, unlike WAL, needs no free space for reading."""
        try:
            with closing(sqlite3.connect(self.path, timeout=3)) as connection, connection:
                yield connection
        except sqlite3.IntegrityError:
            raise
        except sqlite3.DatabaseError as error:
            raise Unavailable(f"the station's file {self.path.name} cannot be used: {error}") from error

    def _create(self, site: Site) -> None:
        with self.connect() as connection:
            connection.execute("BEGIN IMMEDIATE")
            if connection.execute("PRAGMA user_version").fetchone()[0] == 0:
                for statement in _SCHEMA:
                    connection.execute(statement)
                connection.execute("INSERT INTO owner VALUES (?, ?)", (site.name, site.simulated))
                connection.execute(f"PRAGMA user_version = {VERSION}")

    def _check_owner(self, site: Site) -> None:
        with self.connect() as connection:
            name, simulated = connection.execute("SELECT site, simulated FROM owner").fetchone()
        if name != site.name or bool(simulated) != site.simulated:
            owner = f"the {'simulated' if simulated else 'real'} site {name!r}"
            raise UserError(f"{site.data_dir} belongs to {owner}; give this site a site.data_dir of its own")

    def check_units(self, site: Site, names: list[str], *, replace: bool = False) -> None:
        """Remember these channels' units, and refuse a change, which would relabel their history."""
        with self.connect() as connection:
            known = dict(connection.execute("SELECT channel, unit FROM units"))
            units = {name: site.channels[name].unit for name in names if site.channels[name].unit}
            for name, unit in units.items():
                if known.get(name, unit) != unit and not replace:
                    raise UserError(
                        f"{name} has history in {known[name]}, and the site file now says {unit}; "
                        f"scale it back to {known[name]}, or give the channel a new name"
                    )
            changed = [(name, unit) for name, unit in units.items() if known.get(name) != unit]
            connection.executemany("INSERT OR REPLACE INTO units VALUES (?, ?)", changed)


@contextmanager
def sole_instance(data_dir: Path) -> Iterator[None]:
    """Held by the one service, or restore, that may use a data folder. The system drops it if we die."""
    data_dir.mkdir(parents=True, exist_ok=True)
    lock = FileLock(data_dir / "service.lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise UserError(f"another scada service is already running on {data_dir}; stop it first") from None
    try:
        yield
    finally:
        lock.release()
