"""An anemometer whose readings count up, so that every sample can be accounted for."""

import contextlib
import functools
import operator
import socket
import threading

import numpy as np

from tests.support.history import stored_samples

COUNTER = """
[devices.counter]
driver = "gill"
model = "windsonic"
port = "socket://127.0.0.1:COUNTER_PORT"
rate_hz = 20
"""


def frame(number):
    body = f"Q,090,{number / 100:06.2f},M,00,".encode()
    return b"\x02%s\x03%02X\r\n" % (body, functools.reduce(operator.xor, body))


def stored_numbers(site):
    return np.round(stored_samples(site, "counter.speed")[1] * 100).astype(int).tolist()


class Counter:
    """`runs` has the numbers that were sent on each connection."""

    def __init__(self, site):
        self.runs, self._next = [], 100
        self._server = socket.create_server(("127.0.0.1", int(site.device("counter").port.rpartition(":")[2])))
        self._server.settimeout(0.05)
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._serve)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def stop(self):
        self._stopping.set()
        self._thread.join()
        self._server.close()

    def _serve(self):
        while not self._stopping.is_set():
            with contextlib.suppress(OSError), self._server.accept()[0] as client:
                self.runs.append([])
                while not self._stopping.wait(0.05):
                    client.sendall(frame(self._next))
                    self.runs[-1].append(self._next)
                    self._next += 1


def latest_number(service):
    """The last that acquisition has had, or 0."""
    return round(service.get("/live").get("counter.speed", {"value": 0})["value"] * 100)
