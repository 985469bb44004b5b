"""The web process's end of the link to acquisition: lines of JSON over loopback.

Acquisition sends snapshots and replies. The web sends a secret, then commands, and an empty object each
second to show that it is alive. Both processes read the same monotonic clock.
"""

import asyncio
import contextlib
import itertools
import json
import time
from dataclasses import asdict
from typing import Any

from scada import errors
from scada.events import Event

LINE_LIMIT = 2**24
_DELIVERY_S, _REPLY_S = 2.0, 60.0


def encode(message: dict[str, Any]) -> bytes:
    return json.dumps(message, separators=(",", ":")).encode() + b"\n"


class Link:
    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, snapshot: dict[str, Any]) -> None:
        self.snapshot = snapshot
        self._reader = reader
        self._writer = writer
        self._loop = asyncio.get_running_loop()
        self._ids = itertools.count()
        self._waiting: dict[int, asyncio.Future[dict[str, Any]]] = {}

    @classmethod
    async def connect(cls, port: int, secret: str) -> "Link":
        reader, writer = await asyncio.open_connection("127.0.0.1", port, limit=LINE_LIMIT)
        writer.write(secret.encode())
        return cls(reader, writer, json.loads(await reader.readline())["snapshot"])

    async def run(self) -> None:
        """Returns when acquisition has gone."""
        alive = asyncio.create_task(self._show_life())
        try:
            with contextlib.suppress(OSError, ValueError):
                while line := await self._reader.readline():
                    message = json.loads(line)
                    if "snapshot" in message:
                        self.snapshot = message["snapshot"]
                    elif (waiter := self._waiting.get(message["id"])) and not waiter.done():
                        waiter.set_result(message)
        finally:
            alive.cancel()
            self._writer.close()

    async def ask(self, command: str, **arguments: Any) -> Any:
        """A command that is held up on the way is dropped, except one that applies the brake."""
        request_id = next(self._ids)
        self._waiting[request_id] = waiter = self._loop.create_future()
        expires = None if arguments.get("action") in ("apply", "lock") else time.monotonic() + _DELIVERY_S
        self._writer.write(encode({"id": request_id, "command": command, "arguments": arguments, "expires": expires}))
        try:
            reply = await asyncio.wait_for(waiter, _REPLY_S)
        except TimeoutError:
            raise errors.Unavailable("acquisition did not answer; check the state before you try again") from None
        finally:
            del self._waiting[request_id]
        if "error" in reply:
            raise getattr(errors, reply["error"], errors.UserError)(reply["message"])
        return reply["result"]

    def journal(self, event: Event) -> None:
        """May be called from any thread."""
        line = encode({"id": None, "command": "journal", "arguments": asdict(event), "expires": None})
        self._loop.call_soon_threadsafe(self._writer.write, line)

    async def _show_life(self) -> None:
        while True:
            self._writer.write(b"{}\n")
            await asyncio.sleep(1)
