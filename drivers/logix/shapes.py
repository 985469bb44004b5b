"""The data types of the simulated project, inferred from the tags that a site file names."""

import math
import re
import struct
import zlib
from dataclasses import dataclass, field
from itertools import takewhile

from drivers.logix.settings import LogixChannel
from drivers.logix.tags import BOOL, DINT, DWORD, LINT, REAL, SINT, TYPES, Atomic, Tag, TagPath

_COUNTER = re.compile(r"heart|beat|watchdog|alive|count|(?<![a-z])(hb|wd|wdt)(?![a-z])")
_BRAKE_STATE = re.compile(r"brake.*(request|requested|req|command|cmd|applied|engaged|reset|release|released|_on)$")


def choose_type(name: str, channel: LogixChannel) -> tuple[int, Atomic]:
    """How sure the choice is, and the type of the word that holds a channel.

    Only what is plainly a brake's state becomes a BOOL: a REAL holds 0, 1 and any heartbeat exactly.
    """
    bit = Tag.parse(channel.tag).bit
    # For a bit, any type but BOOL comes from a download, and is that of its word.
    if channel.type and (bit is None or channel.type != "BOOL"):
        return 4, TYPES[channel.type]
    if bit is not None:
        return (2, DINT) if bit < 32 else (3, LINT)
    names = [name.lower(), channel.tag.lower(), str(channel.simulate)]
    if channel.unit or channel.points or (channel.scale, channel.offset) != (1, 0):
        return 1, REAL
    if any(_COUNTER.search(text) for text in names):
        return 1, DINT
    return (0, BOOL) if any(_BRAKE_STATE.search(text) for text in names) else (1, REAL)


@dataclass
class Shape:
    """A tag or member. It is a structure if it has members, and otherwise of the `atomic` type."""

    name: str
    dimensions: list[int] = field(default_factory=list)
    members: dict[str, "Shape"] = field(default_factory=dict)
    atomic: Atomic = REAL
    certainty: int = -1
    template_id: int = 0

    def add(self, path: TagPath, certainty: int, atomic: Atomic) -> bool:
        """Grow to hold a path below this structure. False if that contradicts an earlier path."""
        name = str(path[0])
        indexes = [int(step) for step in takewhile(lambda step: isinstance(step, int), path[1:])]
        rest = path[1 + len(indexes) :]
        member = self.members.get(name.lower())
        if member is None:
            member = self.members[name.lower()] = Shape(name, [0] * len(indexes))
        elif len(member.dimensions) != len(indexes) or bool(member.members) != bool(rest):
            return False
        member.dimensions = [max(size, index + 1) for size, index in zip(member.dimensions, indexes, strict=True)]
        if rest:
            return member.add(rest, certainty, atomic)
        if certainty > member.certainty:
            # A BOOL array has one dimension.
            member.certainty, member.atomic = certainty, DINT if atomic is BOOL and len(indexes) > 1 else atomic
        return True

    @property
    def is_program(self) -> bool:
        return self.name.startswith("Program:")

    @property
    def word(self) -> Atomic:
        """The type of one element on the wire."""
        return DWORD if self.atomic is BOOL and self.dimensions else self.atomic

    @property
    def extent(self) -> list[int]:
        """The dimensions on the wire."""
        return [math.ceil(self.dimensions[0] / 32)] if self.word is DWORD else self.dimensions

    @property
    def type_word(self) -> int:
        return (0x8000 | self.template_id if self.members else self.word.code) | len(self.dimensions) << 13

    @property
    def element_size(self) -> int:
        return sum(member.padded_size for member in self.members.values()) if self.members else self.word.size

    @property
    def padded_size(self) -> int:
        return 4 * math.ceil(self.element_size * math.prod(self.extent) / 4)

    def template(self) -> tuple[int, bytes]:
        """The number of members of a structure, and its definition."""
        rows: list[tuple[str, int, int, int]] = []
        offset = 0
        for member in self.members.values():
            if member.word is BOOL:
                rows.append((f"ZZZZZZZZZZ{member.name}", 0, SINT.code, offset))
            length = min(math.prod(member.extent), 0xFFFF) if member.dimensions else 0
            # A template gives a member at most one dimension.
            rows.append((member.name, length, member.type_word & 0x8FFF | bool(length) << 13, offset))
            offset += member.padded_size
        names = [f"{self.name.replace(':', '_')}_Type;n{'EA' * len(rows)}", *(row[0] for row in rows)]
        table = b"".join(struct.pack("<HHI", *row[1:]) for row in rows)
        return len(rows), table + b"".join(name.encode("ascii") + b"\0" for name in names)

    @property
    def handle(self) -> int:
        return zlib.crc32(self.template()[1]) & 0xFFFF
