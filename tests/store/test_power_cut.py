"""A model of what SQLite promises after a power cut. `benchmarks/power_cuts.py` cuts a file system itself."""

import shutil

import numpy as np
import sqlalchemy as sa

from tests.support import make_site
from tests.support.history import SONIC, T0, S, Station, batch, stored_samples

FULL = 2


class SyncedCopy:
    """Keeps SQLite's files as they were after the last commit that was synced and wrote something."""

    def __init__(self, store):
        self._path, self._log = store.path, store.path.with_name("store.db-wal")
        self._seen = self._log.read_bytes()
        self.files = self._read()
        sa.event.listen(store._engine, "checkin", self._after_commit)

    def _read(self):
        return {path.name: path.read_bytes() for path in (self._path, self._log)}

    def _after_commit(self, connection, _):
        wrote = self._seen != (now := self._log.read_bytes())
        self._seen = now
        if wrote and connection.execute("PRAGMA synchronous").fetchone()[0] >= FULL:
            self.files = self._read()


def test_what_a_power_cut_takes_from_the_database_is_still_in_the_spool(tmp_path):
    cuts = []
    with Station(make_site(tmp_path / "live", SONIC)) as station:
        station.store_all()
        synced, remove, seconds = SyncedCopy(station.store), station.spool.remove, 0

        def cut():
            site = make_site(tmp_path / str(len(cuts)), SONIC)
            shutil.copytree(station.spool.folder, site.data_dir / "spool")
            for name, data in synced.files.items():
                (site.data_dir / name).write_bytes(data)
            cuts.append((site, seconds))

        station.spool.remove = lambda name: (remove(name), cut())
        while seconds < 6:
            station.record(batch("sonic", [T0 + seconds * S], speed=[seconds]))
            seconds += 1
            if seconds % 2 == 0:
                station.spool.close()
            station.store_all()
            cut()
    assert len(cuts) == 9
    for site, seconds in cuts:
        with Station(site) as station:
            station.store_all()
        assert stored_samples(site, "sonic.speed")[1].tolist() == np.arange(seconds).tolist()
