"""Reads many rows of numbers into an array, which is most of the work of a download or a trend."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import sqlalchemy as sa

from drivers.frame import Floats
from scada.store.database import is_postgres


def read_numbers(connection: sa.Connection, columns: Sequence[str], source: str) -> Floats:
    """`SELECT columns FROM source` as rows x columns, sorted by the first. NULL is NaN."""
    read = _from_postgres if is_postgres(connection) else _from_sqlite
    rows = read(connection, ", ".join(columns), source).reshape(-1, len(columns))
    return rows if np.all(rows[1:, 0] >= rows[:-1, 0]) else rows[np.argsort(rows[:, 0], kind="stable")]


def _from_postgres(connection: sa.Connection, columns: str, source: str) -> Floats:
    with connection.exec_driver_sql(f"SELECT {columns} FROM {source}") as result:
        # The driver's own tuples are several times cheaper than SQLAlchemy's rows.
        rows: Any = result.cursor.fetchall()
    return np.fromiter(itertools.chain.from_iterable(rows), np.float64)


def _from_sqlite(connection: sa.Connection, columns: str, source: str) -> Floats:
    """SQLite passes each row to a function of ours, which takes little over half the time of a cursor."""
    if "kept" not in connection.info:  # which lasts as long as the driver's connection
        driver: Any = connection.connection.driver_connection
        extend = connection.info.setdefault("kept", []).extend
        driver.create_function("keep", -1, lambda *row: extend(row))
    kept: list[float | None] = connection.info["kept"]
    try:
        connection.exec_driver_sql(f"SELECT count(keep({columns})) FROM {source}").scalar()
        return np.fromiter(kept, np.float64, len(kept))
    except sa.exc.OperationalError as error:
        if "user-defined function raised" in str(error.orig):  # sqlite3 hides what, but only Ctrl-C can
            raise KeyboardInterrupt from None
        raise
    finally:
        kept.clear()
