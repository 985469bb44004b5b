"""The socket under pycomm3.

pycomm3's own takes any reply for the one that it awaits, spins for ever when the peer closes in mid-reply, fails on a
short first piece and times each socket call instead of the request.
"""

import contextlib
import socket
import threading
import time
from collections.abc import Iterator

from drivers.contract import DeviceError, DeviceSilent
from drivers.logix.protocol import ReplyAssembler


class Link:
    """One TCP connection that is finished by its first failure. Only `abort` may be called from another thread."""

    def __init__(self, timeout_s: float) -> None:
        self.timeout_s = timeout_s
        self.received_bytes = 0
        # Kept here because pycomm3 rewords or swallows exceptions.
        self.failure: DeviceError | None = None
        self._socket: socket.socket | None = None
        self._handle = threading.Lock()
        self._request = b""
        self._deadline = 0.0

    def connect(self, host: str, port: int) -> None:
        with self._failing(f"cannot connect to {host}:{port}"):
            # Ethernet modules speak IPv4, whatever else their name resolves to.
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            address = socket.getaddrinfo(host, port, family, socket.SOCK_STREAM)[0][4]
            with self._handle:
                self._socket = socket.socket(family, socket.SOCK_STREAM)
            self._deadline = time.monotonic() + self.timeout_s
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._ready().connect(address)

    def send(self, message: bytes) -> None:
        self._request, self._deadline = message, time.monotonic() + self.timeout_s
        with self._failing("the connection failed"):
            self._ready().sendall(message)

    def receive(self) -> bytes:
        assembler = ReplyAssembler(self._request)
        with self._failing("the connection failed"):
            while piece := self._ready().recv(assembler.missing):
                self.received_bytes += len(piece)
                if (reply := assembler.feed(piece)) is not None:
                    return reply
            raise DeviceError("the controller closed the connection")

    def abort(self) -> None:
        """Wake a blocked call, and let nothing more go out."""
        self.failure = self.failure or DeviceError("the connection was given up")
        with self._handle, contextlib.suppress(OSError):
            if self._socket is not None:
                self._socket.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        with self._handle:
            if self._socket is not None:
                self._socket.close()
                self._socket = None

    def _ready(self) -> socket.socket:
        if self.failure or self._socket is None:
            raise self.failure or DeviceError("not connected")
        if (left := self._deadline - time.monotonic()) <= 0:
            raise TimeoutError
        self._socket.settimeout(left)
        return self._socket

    @contextlib.contextmanager
    def _failing(self, what: str) -> Iterator[None]:
        try:
            yield
        except DeviceError as error:
            failure = error
        except TimeoutError:
            failure = DeviceSilent(f"{what}: no answer within {self.timeout_s:g} s")
        except OSError as error:
            failure = DeviceError(f"{what}: {error.strerror or error}")
        else:
            return
        self.failure = self.failure or failure
        raise self.failure
