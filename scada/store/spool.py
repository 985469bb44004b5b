"""The spool: append-only files that hold everything until the database has it.

A segment starts with `HEADER`, whose last digit is the format's version. Each entry is a marker, the
lengths of its two parts, their CRC-32, a JSON description and a binary payload. The CRC starts from the
description's length, so that it also covers where the two parts meet.
"""

import contextlib
import json
import os
import secrets
import struct
import threading
import time
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

from scada.errors import UserError

HEADER = b"rooftop-scada spool 1\n"
_MARKER = b"\xa5RSE"
_LEAD = struct.Struct("<4sIII")
SEGMENT_BYTES = 8 * 2**20
SEGMENT_S = 30.0


@dataclass(frozen=True)
class Entry:
    kind: str
    fields: dict[str, Any]
    payload: bytes = b""

    def encode(self) -> bytes:
        text = json.dumps([self.kind, self.fields], separators=(",", ":")).encode()
        crc = zlib.crc32(self.payload, zlib.crc32(text, len(text)))
        return b"".join([_LEAD.pack(_MARKER, len(text), len(self.payload), crc), text, self.payload])


@dataclass
class Reading:
    entries: list[Entry] = field(default_factory=list)
    # Stretches that are not whole entries: (offset, length).
    damage: list[tuple[int, int]] = field(default_factory=list)


def parse_entries(data: bytes, offset: int = 0) -> Reading:
    """Every whole entry, resynchronising after damage. `offset` is where the data began in its file."""
    reading, at, good_until = Reading(), data.find(_MARKER), 0
    while 0 <= at <= len(data) - _LEAD.size:
        _, text_size, payload_size, crc = _LEAD.unpack_from(data, at)
        text_at = at + _LEAD.size
        end = text_at + text_size + payload_size
        if not text_size or end > len(data) or zlib.crc32(memoryview(data)[text_at:end], text_size) != crc:
            at = data.find(_MARKER, at + 1)
            continue
        if at > good_until:
            reading.damage.append((offset + good_until, at - good_until))
        kind, fields = json.loads(data[text_at : text_at + text_size])
        reading.entries.append(Entry(kind, fields, data[text_at + text_size : end]))
        good_until, at = end, data.find(_MARKER, end)
    if good_until < len(data):
        reading.damage.append((offset + good_until, len(data) - good_until))
    return reading


def read_segment(path: Path, start: int, end: int) -> Reading:
    with path.open("rb") as file:
        header = file.read(len(HEADER))
        if header != HEADER and header.startswith(HEADER[:-2]) and header[-2:-1].isdigit() and header.endswith(b"\n"):
            raise UserError(f"the spool file {path.name} was written by a newer rooftop-scada; upgrade this one")
        start = max(start, len(HEADER))
        file.seek(start)
        return parse_entries(file.read(max(end - start, 0)), start)


class Spool:
    """One thread appends, and another lists and removes."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        folder.mkdir(parents=True, exist_ok=True)
        self._lock = threading.Lock()
        # The size of each segment up to its last durable entry, oldest first.
        self._sizes = {path.name: path.stat().st_size for path in sorted(folder.glob("*.spool"))}
        self._number = max((int(name[:12]) for name in self._sizes if name[:12].isdigit()), default=0)
        self._file: BinaryIO | None = None
        self._open_name: str | None = None
        self._opened = 0.0

    def append(self, entries: Sequence[Entry]) -> None:
        """On return the entries are on disk. After an OSError none of them is."""
        data = b"".join(entry.encode() for entry in entries)
        if self._open_name and (
            self._sizes[self._open_name] > SEGMENT_BYTES or time.monotonic() > self._opened + SEGMENT_S
        ):
            self.close()
        file, name = self._open_segment()
        size = self._sizes[name]
        try:
            pending = memoryview(data if size else HEADER + data)
            while pending:
                pending = pending[file.write(pending) :]
            os.fsync(file.fileno())
        except OSError:
            with contextlib.suppress(OSError):
                file.truncate(size)
            self.close()
            raise
        with self._lock:
            self._sizes[name] = file.tell()

    def close(self) -> None:
        """End the open segment. The next append starts another."""
        file, self._file = self._file, None
        if file is not None:
            with contextlib.suppress(OSError):
                file.close()
        with self._lock:
            self._open_name = None

    def segments(self) -> list[tuple[str, int, bool]]:
        """Name, size and whether it is still growing, oldest first."""
        with self._lock:
            return [(name, size, name == self._open_name) for name, size in self._sizes.items()]

    def remove(self, name: str, *, set_aside: bool = False) -> None:
        path = self.folder / name
        if set_aside and path.exists():
            path.rename(path.with_suffix(".rejected"))
        else:
            path.unlink(missing_ok=True)
        self._sync_folder()
        with self._lock:
            del self._sizes[name]

    def _open_segment(self) -> tuple[BinaryIO, str]:
        if self._file is None or self._open_name is None:
            self._number += 1
            # The random part keeps a name from ever meeting the mark of an earlier segment.
            name = f"{self._number:012d}-{secrets.token_hex(6)}.spool"
            self._file, self._opened = (self.folder / name).open("xb", buffering=0), time.monotonic()
            self._sync_folder()
            with self._lock:
                self._sizes[name], self._open_name = 0, name
        return self._file, self._open_name

    def _sync_folder(self) -> None:
        # Windows cannot open a folder, and does not need to.
        with contextlib.suppress(OSError):
            descriptor = os.open(self.folder, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
