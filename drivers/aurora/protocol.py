"""Aurora messages: a 10-byte request, and an 8-byte reply that names neither the inverter nor the request."""

import struct
from dataclasses import dataclass
from enum import IntEnum

REQUEST_SIZE, REPLY_SIZE = 10, 8


class Command(IntEnum):
    """Every command that can be sent. All of them only read."""

    STATE = 50
    MEASURE = 59
    SERIAL_NUMBER = 63
    ENERGY = 78


MEASURES = {
    "power": 3,
    "grid_voltage": 1,
    "grid_current": 2,
    "grid_frequency": 4,
    "input1_power": 8,
    "input1_voltage": 23,
    "input1_current": 25,
    "input2_power": 9,
    "input2_voltage": 26,
    "input2_current": 27,
    "temperature": 21,
    "booster_temperature": 22,
    "generator_frequency": 37,
}
TOTAL_ENERGY = 5
# The bytes of a STATE reply, after its status.
STATE_CHANNELS = ("state", "inverter_state", "input1_state", "input2_state", "alarm")

NO_COMMAND, NO_VARIABLE, NOT_YET = 51, 52, 58
STATUSES = {
    NO_COMMAND: "no such command",
    NO_VARIABLE: "no such variable",
    53: "out of range",
    57: "not executed",
    NOT_YET: "not available yet",
}
ALARMS = {
    2: "input over-current",
    3: "input under-voltage",
    4: "input over-voltage",
    13: "grid failure",
    18: "ground fault",
    19: "over-temperature",
    32: "grid over-voltage",
    33: "grid under-voltage",
    34: "grid over-frequency",
    35: "grid under-frequency",
}


def crc(data: bytes) -> int:
    """CRC-16/X-25."""
    value = 0xFFFF
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ (0x8408 if value & 1 else 0)
    return value ^ 0xFFFF


def seal(body: bytes) -> bytes:
    return body + crc(body).to_bytes(2, "little")


def is_intact(message: bytes) -> bool:
    return seal(message[:-2]) == message


def request(unit_id: int, command: Command, argument: int = 0) -> bytes:
    return seal(bytes([unit_id, command, argument]).ljust(REQUEST_SIZE - 2, b"\0"))


@dataclass(frozen=True, slots=True)
class Reply:
    """The six bytes before the CRC."""

    body: bytes

    @property
    def status(self) -> int:
        return self.body[0]

    @property
    def is_text(self) -> bool:
        """True of a serial number and of no reading, whose first byte is 0."""
        return all(0x20 <= byte < 0x7F for byte in self.body)

    def measurement(self) -> float:
        return float(struct.unpack(">f", self.body[2:])[0])

    def energy_kwh(self) -> float:
        return int.from_bytes(self.body[2:]) / 1000

    def states(self) -> dict[str, int]:
        return dict(zip(STATE_CHANNELS, self.body[1:], strict=True))


class ReplyDecoder:
    """Replies have no start mark, so after damage the CRC alone finds the next one."""

    def __init__(self) -> None:
        self.pending = b""
        self.skipped = 0

    def feed(self, data: bytes) -> list[Reply]:
        data, start, replies = self.pending + data, 0, []
        while len(message := data[start : start + REPLY_SIZE]) == REPLY_SIZE:
            if is_intact(message):
                replies.append(Reply(message[:-2]))
                start += REPLY_SIZE
            else:
                start += 1
                self.skipped += 1
        self.pending = data[start:]
        return replies
