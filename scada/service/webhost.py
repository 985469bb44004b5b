"""Starts the web process, restarts it when it dies or freezes, and serves its link. It never waits for it."""

import asyncio
import contextlib
import json
import logging
import secrets
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

from scada.errors import UserError
from scada.service.commands import Handler
from scada.service.tasks import cancel_all
from scada.site.model import Site
from scada.web.link import LINE_LIMIT, encode

log = logging.getLogger(__name__)

SNAPSHOT_EVERY_S = 0.2
FROZEN_S, STARTING_S = 20.0, 60.0
_MOST_UNSENT_BYTES = 2**20
_MOST_COMMANDS = 200


def start_child(module: str, setup: dict[str, Any], *, talks: bool = False) -> "subprocess.Popen[bytes]":
    """Run a module of ours with its setup on standard input. Ctrl-C does not reach it: we stop it ourselves."""
    child = subprocess.Popen(
        # -P keeps a folder named scada or drivers in the working directory from being imported.
        [sys.executable, "-P", "-m", module],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE if talks else None,
        # Not a new session: Linux shares the processor evenly between those, whatever their niceness.
        process_group=0,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )
    assert child.stdin is not None
    with contextlib.suppress(OSError):
        child.stdin.write(encode(setup))
        child.stdin.flush()
    return child


def stop_child(child: "subprocess.Popen[bytes]", patience_s: float) -> None:
    """Closing its input asks it to stop, on every system."""
    for pipe in filter(None, (child.stdin, child.stdout)):
        with contextlib.suppress(OSError):
            pipe.close()
    try:
        child.wait(patience_s)
    except subprocess.TimeoutExpired:
        child.kill()
        child.wait()


class WebHost:
    def __init__(
        self,
        site: Site,
        handlers: dict[str, Handler],
        snapshot: Callable[[], dict[str, Any]],
        on_restart: Callable[[str], None],
    ) -> None:
        self._site = site
        self._handlers = handlers
        self._snapshot = snapshot
        self._on_restart = on_restart
        self._secret = secrets.token_hex(32)
        self._writer: asyncio.StreamWriter | None = None
        self._frozen_at = 0.0
        self._tasks: set[asyncio.Task[None]] = set()

    async def run(self) -> None:
        server = await asyncio.start_server(self._accept, "127.0.0.1", 0, limit=LINE_LIMIT)
        setup = {
            "text": self._site.text,
            "path": str(self._site.path),
            "port": server.sockets[0].getsockname()[1],
            "secret": self._secret,
            "demo": "demo" in self._handlers,
        }
        pause = 0.5
        try:
            while True:
                started = time.monotonic()
                self._on_restart(await self._run_child(setup))
                pause = 0.5 if time.monotonic() - started > 10 else min(2 * pause, 10.0)
                await asyncio.sleep(pause)
        finally:
            server.close()
            await cancel_all(list(self._tasks), again_after_s=1.0)

    async def _run_child(self, setup: dict[str, Any]) -> str:
        try:
            child = await asyncio.to_thread(start_child, "scada.web.process", setup)
        except OSError as error:
            return f"could not be started ({error})"
        self._frozen_at, patience_s = time.monotonic() + STARTING_S, 5.0
        try:
            while child.poll() is None:
                if time.monotonic() > self._frozen_at:
                    patience_s = 0.0
                    return "stopped answering"
                self._send_snapshot()
                await asyncio.sleep(SNAPSHOT_EVERY_S)
            return f"ended with status {child.returncode}"
        finally:
            await asyncio.to_thread(stop_child, child, patience_s)

    def _send_snapshot(self) -> None:
        writer = self._writer
        if writer and not writer.is_closing() and writer.transport.get_write_buffer_size() < _MOST_UNSENT_BYTES:
            writer.write(encode({"snapshot": self._snapshot()}))

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._spawn(self._converse(reader, writer)).add_done_callback(lambda _: writer.transport.abort())

    def _spawn(self, job: Any) -> asyncio.Task[None]:
        task: asyncio.Task[None] = asyncio.create_task(job)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    async def _converse(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with contextlib.suppress(OSError, ValueError, asyncio.IncompleteReadError):
            if not secrets.compare_digest(await asyncio.wait_for(reader.readexactly(64), 5), self._secret.encode()):
                return
            self._writer = writer
            self._send_snapshot()
            while line := await reader.readline():
                self._frozen_at = time.monotonic() + FROZEN_S
                if request := json.loads(line):
                    self._spawn(self._obey(request, writer))
                while len(self._tasks) > _MOST_COMMANDS:
                    await asyncio.sleep(0.01)

    async def _obey(self, request: dict[str, Any], writer: asyncio.StreamWriter) -> None:
        reply = {"id": request["id"]}
        try:
            if request["expires"] is not None and time.monotonic() > request["expires"]:
                raise UserError("the command took too long to reach acquisition and was dropped; send it again")
            reply["result"] = await self._handlers[request["command"]](**request["arguments"])
        except UserError as error:
            reply |= {"error": type(error).__name__, "message": str(error)}
        except Exception:
            log.exception("the command %s failed", request["command"])
            reply |= {"error": "Unavailable", "message": "the command failed; the service's log says why"}
        if request["id"] is not None and not writer.is_closing():
            # The snapshot goes first, so whoever gave the command reads its effect.
            self._send_snapshot()
            writer.write(encode(reply))
