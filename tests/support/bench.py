"""Protection on a clock that the test turns, against the simulated PLC's program."""

import numpy as np

from drivers.frame import Quality
from scada.acquisition.batch import Batch, Signal
from scada.protection.clock import Clock
from scada.protection.engine import Protection
from scada.simulation.plc import BrakeProgram
from scada.station.memory import Memory
from tests.support import make_site
from tests.support.history import T0, S
from tests.support.plant import MAIL, TURBINE

STEP_S = 0.1


def bench_site(folder, more="", turbine=TURBINE, mail=""):
    text = turbine.replace("PLC_PORT", "9") + more + MAIL.replace("MAIL_PORT", "9") + mail
    return make_site(folder, text, timezone="America/Chicago")


class Bench:
    def __init__(self, site):
        self.site, self.memory, self.plc = site, Memory(), BrakeProgram()
        self.now, self.events, self.writes, self.mail = 1000.0, [], [], []
        self.values = {"rotor_speed": 100.0, "wind_speed": 8.0, "power": 500.0, "grid_voltage": 208.0}
        self.quality = {}
        self.reads = self.takes_writes = self.obeys = True
        self.restart()
        self.run(2)

    def restart(self):
        clock = Clock(lambda: self.now, lambda: T0 + round(self.now * S))
        self.protection = Protection(self.site, self.memory, clock, self.events.append)
        self.board, self.guard = self.protection.board, self.protection.guards["vawt"]

    def run(self, seconds, **values):
        self.values |= values
        for _ in range(round(seconds / STEP_S)):
            self.now = round(self.now + STEP_S, 3)
            if self.obeys:
                self.plc.scan(self.now, 0)
            if self.reads:
                self.feed(**{name: [value] for name, value in self._readings().items()})
            self.protection.tick()
            self._write()
            for letter in self.protection.outbox.due():
                self.mail.append(letter)
                self.protection.outbox.delivered(letter)

    def feed(self, live=True, **columns):
        """One frame, whose samples are a millisecond apart."""
        count = len(next(iter(columns.values())))
        signals = {
            f"plc.{name}": Signal(np.array(values, float), np.full(count, self.quality.get(name, Quality.GOOD), "u1"))
            for name, values in columns.items()
        }
        times = T0 + round(self.now * S) - np.arange(count)[::-1] * 10**6
        self.protection.feed(Batch("plc", times, signals, live))

    def command(self, action):
        self.guard.command(action, "ann", "a reason")

    def alarm(self, name):
        return self.board.describe(name)["state"]

    def brake(self):
        return self.guard.describe()["state"]

    def subjects(self):
        return [letter.subject.partition(":")[0] for letter in self.mail]

    def _readings(self):
        plc = self.plc
        tags = {"brake_request": plc.brake_request, "brake_applied": plc.applied, "brake_reset": plc.brake_reset}
        return self.values | tags

    def _write(self):
        while write := self.guard.brake.next_write(self.now):
            tag = write.channel.removeprefix("plc.")
            if self.takes_writes:
                setattr(self.plc, tag, write.value)
                self.writes.append((tag, write.value))
            self.guard.brake.wrote(write, None if self.takes_writes else "no answer", self.now)
