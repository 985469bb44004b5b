"""State that survives a restart. It is read once and written behind, so a full disk delays nobody."""

import json
import logging
import threading
from typing import Any

from scada.errors import Unavailable
from scada.station.database import Station

log = logging.getLogger(__name__)


class Memory:
    """Keys and JSON values. This base class lasts only as long as the object."""

    def __init__(self) -> None:
        self._values: dict[str, str] = {}

    def get(self, key: str, default: Any = None) -> Any:
        return json.loads(self._values[key]) if key in self._values else default

    def keys(self, prefix: str) -> list[str]:
        return [key for key in list(self._values) if key.startswith(prefix)]

    def put(self, key: str, value: Any) -> None:
        """None forgets the key."""
        text = None if value is None else json.dumps(value)
        if text == self._values.get(key):
            return
        if text is None:
            del self._values[key]
        else:
            self._values[key] = text
        self._changed(key, text)

    def _changed(self, key: str, text: str | None) -> None:
        pass


class StationMemory(Memory):
    def __init__(self, station: Station) -> None:
        super().__init__()
        self.error: str | None = None
        self._station = station
        self._unsaved: dict[str, str | None] = {}
        self._wake = threading.Condition()
        self._closing = False
        with station.connect() as connection:
            self._values = dict(connection.execute("SELECT key, value FROM state"))
        self._thread = threading.Thread(target=self._save_loop, name="station", daemon=True)
        self._thread.start()

    def close(self) -> None:
        with self._wake:
            self._closing = True
            self._wake.notify()
        self._thread.join(10)

    def _changed(self, key: str, text: str | None) -> None:
        with self._wake:
            self._unsaved[key] = text
            self._wake.notify()

    def _save_loop(self) -> None:
        while True:
            with self._wake:
                self._wake.wait_for(lambda: self._unsaved or self._closing)
                changes, self._unsaved, closing = self._unsaved, {}, self._closing
            try:
                with self._station.connect() as connection:
                    connection.executemany("DELETE FROM state WHERE key = ?", [(key,) for key in changes])
                    kept = [(key, text) for key, text in changes.items() if text is not None]
                    connection.executemany("INSERT INTO state VALUES (?, ?)", kept)
                self.error = None
            except Unavailable as error:
                if self.error is None:
                    log.error("%s; alarm state and mail are held in memory", error)
                self.error = str(error)
                with self._wake:
                    self._unsaved = changes | self._unsaved
                    self._wake.wait_for(lambda: self._closing, timeout=1.0)
            if closing:
                return
