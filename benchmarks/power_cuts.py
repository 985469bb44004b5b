"""Cuts the power to the service's disk at random moments, and counts what is left. It must run as root."""

import fcntl
import os
import random
import struct
import subprocess
import time
from pathlib import Path
from typing import Self

from benchmarks.common import report
from scada.store.database import open_store
from scada.store.spool import SEGMENT_S
from tests.support import wait_for
from tests.support.counter import COUNTER, Counter, latest_number, stored_numbers
from tests.support.hardware import served_site
from tests.support.service import running_site

CUTS, RATE_HZ = 12, 20
_EXT4_SHUTDOWN, _WITHOUT_FLUSHING, _LOOP_DEVICES = 0x8004587D, 2, 7


class Disk:
    """An ext4 file system in a file."""

    def __init__(self, image: Path, folder: Path) -> None:
        self._image, self._folder = image, folder
        folder.mkdir(parents=True, exist_ok=True)
        subprocess.run(["mkfs.ext4", "-q", image, "200M"], check=True, stdout=subprocess.DEVNULL)

    def __enter__(self) -> Self:
        subprocess.run(["mount", "-o", "loop", self._image, self._folder], check=True)
        return self

    def __exit__(self, *_: object) -> None:
        subprocess.run(["umount", self._folder], check=True)

    def cut(self) -> None:
        """Stop it dead: whatever has not reached the disk is lost, and nothing more does."""
        descriptor = os.open(self._folder, os.O_RDONLY)
        try:
            if not os.path.ismount(self._folder) or os.major(os.fstat(descriptor).st_dev) != _LOOP_DEVICES:
                raise OSError(f"{self._folder} is not the scratch disk")
            fcntl.ioctl(descriptor, _EXT4_SHUTDOWN, struct.pack("I", _WITHOUT_FLUSHING))
        finally:
            os.close(descriptor)


def run(folder: Path) -> None:
    site, chance, sent_by_cut = served_site(folder, f'{COUNTER}[store]\nmin_free = "1MB"\n'), random.Random(1), []
    disk = Disk(folder / "disk.img", site.data_dir)
    with Counter(site) as counter:
        for _ in range(CUTS):
            with disk, running_site(site) as service:
                wait_for(lambda: latest_number(service), "a live sample")
                # Some cuts come after the first spool file has been stored and removed.
                time.sleep(chance.uniform(1, 1.5 * SEGMENT_S))
                sent_by_cut.append(list(counter.runs[-1]))
                disk.cut()
                service.stop(kill=True)
    with disk:
        with running_site(site) as service:
            wait_for(lambda: not service.get("/health")["store"]["spool_bytes"], "the spool to drain")
        with open_store(site, create=False) as store, store.reading() as connection:
            verdict = connection.exec_driver_sql("PRAGMA integrity_check").scalar()
        stored = stored_numbers(site)
    kept = set(stored)
    # From the first sample that is missing, so that a hole counts with all that follows it.
    lost_s = max(max((sent[-1] + 1 - n for n in sent if n not in kept), default=0) for sent in sent_by_cut) / RATE_HZ
    report(f"{CUTS} cuts", f"the worst lost the last {lost_s:.2f} s", lost_s <= 1)
    report("Stored twice", f"{len(stored) - len(kept)} of {len(stored)}", len(stored) == len(kept))
    report("SQLite's integrity check", str(verdict), verdict == "ok")
