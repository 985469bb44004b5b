"""Free loopback ports for simulators."""

import random
import re
import socket
from collections.abc import Callable
from functools import cache

_given: set[int] = set()


def free_port(among: range = range(24_000, 32_000)) -> int:
    """Below the range that the system gives to outgoing connections, so it stays free until it is bound."""
    for port in random.SystemRandom().sample(among, len(among)):
        if port not in _given and _can_bind(port):
            _given.add(port)
            return port
    raise OSError(f"no port from {among.start} to {among.stop} is free")


def _can_bind(port: int) -> bool:
    with socket.socket() as probe:
        try:
            probe.bind(("127.0.0.1", port))
        except OSError:
            return False
    return True


def with_free_ports(site_text: str, dashboard: str | None = None, pick: Callable[[], int] = free_port) -> str:
    """Move each loopback address of a site file to a free port, or the dashboard's to the address given."""
    moved = cache(lambda old: dashboard if dashboard and old == "127.0.0.1:8000" else f"127.0.0.1:{pick()}")
    return re.sub(r"127\.0\.0\.1:\d+", lambda match: moved(match[0]), site_text)
