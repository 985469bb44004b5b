"""The one thread on which a driver's blocking calls run, in order."""

import asyncio
import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

T = TypeVar("T")


class Worker:
    """Unlike an executor's, its thread is a daemon: a call stuck in NI's driver cannot hold up the exit."""

    def __init__(self, name: str) -> None:
        self._jobs: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = queue.SimpleQueue()
        threading.Thread(target=self._work, name=name, daemon=True).start()

    async def call(self, job: Callable[[], T]) -> T:
        result: Future[T] = Future()
        self._jobs.put((job, result))
        return await asyncio.wrap_future(result)

    def finish(self, last_job: Callable[[], None]) -> Future[None]:
        """The thread ends after this job, which runs even if nobody waits for it."""
        result: Future[None] = Future()
        self._jobs.put((last_job, result))
        self._jobs.put(None)
        return result

    def _work(self) -> None:
        while (item := self._jobs.get()) is not None:
            job, result = item
            if result.set_running_or_notify_cancel():
                try:
                    result.set_result(job())
                except Exception as error:
                    result.set_exception(error)
