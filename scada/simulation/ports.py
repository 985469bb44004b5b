"""Free loopback ports for simulators."""

import random
import socket

_given: set[int] = set()


def free_port() -> int:
    """Below the range that the system gives to outgoing connections, so it stays free until it is bound."""
    while True:
        port = random.SystemRandom().randrange(10_000, 32_000)
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        if port not in _given:
            _given.add(port)
            return port
