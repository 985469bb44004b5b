"""The simulated PLC's program: the same logic as the Structured Text in docs/protection.md."""

from dataclasses import dataclass

WATCHDOG_S = 10.0
OWN_TRIP_RPM = 330.0


@dataclass
class BrakeProgram:
    # Without a reset tag the brake follows its causes; with one it latches.
    latches: bool = True
    brake_request: float = 0.0
    brake_reset: float = 0.0
    heartbeat: float = 0.0
    hand_switch: bool = False
    applied: bool = False
    _latched: bool = False
    _last_reset: float = 0.0
    _last_heartbeat: float = 0.0
    _heard_at: float | None = None

    def scan(self, now: float, rpm: float) -> None:
        if self.heartbeat != self._last_heartbeat:
            self._last_heartbeat, self._heard_at = self.heartbeat, now
        heartbeat_lost = self._heard_at is not None and now - self._heard_at > WATCHDOG_S
        reset_pulse = self.brake_reset and not self._last_reset
        self._last_reset = self.brake_reset
        if self.brake_request or heartbeat_lost or rpm > OWN_TRIP_RPM:
            self._latched = True
        elif reset_pulse or not self.latches:
            self._latched = False
        self.applied = self._latched or self.hand_switch
