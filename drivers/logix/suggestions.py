"""Finds the names nearest to an unknown tag, without holding up a poll or a write."""

import asyncio
import difflib
import logging
import time
from dataclasses import dataclass, field

from drivers.contract import DeviceError, DriverContext
from drivers.logix.connection import Connection
from drivers.logix.settings import LogixSettings

log = logging.getLogger(__name__)

# Opening and closing in quick succession can fault an Ethernet module.
PAUSE_AFTER_FAILURE_S = 30.0


@dataclass
class _Memory:
    nearest: dict[str, list[str]] = field(default_factory=dict)
    not_before: float = 0.0


def nearest_names(tag: str, names: list[str]) -> list[str]:
    """Case does not count, and the same name in another scope comes first."""

    def unscoped(name: str) -> str:
        return name.partition(".")[2] if name.startswith("program:") else name

    spelled = {name.lower(): name for name in names}
    moved = [name for name in spelled if unscoped(name) == unscoped(tag.lower())]
    close = difflib.get_close_matches(tag.lower(), spelled, 3, 0.5)
    return [spelled[name] for name in dict.fromkeys(moved + close)][:3]


class Suggestions:
    """A large project's tag list takes seconds, so it is fetched over a second connection, and only when needed."""

    def __init__(self, settings: LogixSettings, context: DriverContext) -> None:
        self._settings = settings
        self._name = context.name
        self._memory: _Memory = context.memory.setdefault("suggestions", _Memory())
        self._search: asyncio.Task[None] | None = None

    def want(self, unknown_tags: set[str]) -> None:
        """Look up any of these that are new, and forget tags that are no longer unknown."""
        memory = self._memory
        memory.nearest = {tag: names for tag, names in memory.nearest.items() if tag in unknown_tags}
        idle = self._search is None or self._search.done()
        if idle and unknown_tags - memory.nearest.keys() and time.monotonic() >= memory.not_before:
            memory.not_before = time.monotonic() + PAUSE_AFTER_FAILURE_S
            self._search = asyncio.create_task(self._look_up(unknown_tags))

    def forget(self) -> None:
        self._memory.nearest = {}

    def hint(self, tag: str) -> str:
        names = self._memory.nearest.get(tag)
        return "" if names is None else f"; the nearest: {', '.join(names)}" if names else "; no name is near it"

    async def wait(self, timeout_s: float) -> None:
        if self._search is not None:
            await asyncio.wait([self._search], timeout=timeout_s)

    async def close(self) -> None:
        if self._search is not None:
            self._search.cancel()
            await asyncio.wait([self._search])

    async def _look_up(self, tags: set[str]) -> None:
        connection = Connection(self._settings, f"{self._name}-names")
        try:
            await connection.open()
            names = await connection.run(lambda session: [name for name, _ in session.list_tags()])
            self._memory.nearest = await connection.run(lambda _: {tag: nearest_names(tag, names) for tag in tags})
            self._memory.not_before = 0.0
        except DeviceError as error:
            log.warning("%s: no names to suggest for an unknown tag: %s", self._name, error)
        finally:
            await connection.close()
