"""Stopping asyncio tasks for certain."""

import asyncio
from collections.abc import Collection


async def cancel_all(tasks: Collection[asyncio.Task[None]], again_after_s: float = 6.0) -> None:
    """On Python 3.11 a library's `wait_for` can swallow a cancellation, as aiosmtplib's does in mid-letter."""
    while tasks:
        for task in tasks:
            task.cancel()
        _, tasks = await asyncio.wait(tasks, timeout=again_after_s)
