"""Turns replies into readings, and values into writes. A type always comes from the reply at hand."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from drivers.contract import WriteRefused
from drivers.frame import Quality
from drivers.logix import protocol
from drivers.logix.protocol import Reply
from drivers.logix.settings import LogixChannel
from drivers.logix.tags import BOOL, DWORD, Atomic, Tag


@dataclass(frozen=True, slots=True)
class Found:
    """A channel's value, where it lives, and the type of the word that holds it."""

    value: float
    place: Tag
    word: Atomic

    @property
    def type_name(self) -> str:
        return "BOOL" if self.word is DWORD else self.word.name


@dataclass(frozen=True, slots=True)
class Failed:
    quality: Quality
    problem: str
    unknown_tag: bool = False
    value: float = math.nan


class TagChannel:
    def __init__(self, settings: LogixChannel) -> None:
        self.settings = settings
        self._tag = Tag.parse(settings.tag)
        # An element of a BOOL array is asked for differently, and only a reply tells which kind an array is.
        self._packed = self._tag.in_bool_array()
        self.places = [self._tag, self._packed] if self._packed else [self._tag]

    def interpret(self, replies: Mapping[Tag, Reply]) -> Found | Failed:
        """`replies` holds a reply for at least one of `places`."""
        name = self.settings.tag
        if self._packed and (reply := replies.get(self._packed)) and reply.ok:
            scalar = protocol.parse_value(reply)
            if scalar and scalar[0] is DWORD:
                return self._check(self._packed, *scalar)
        if self._tag not in replies:
            return Failed(Quality.WRONG_TYPE, f"{name} is no longer in a BOOL array")
        reply = replies[self._tag]
        if not reply.ok and not reply.overflowed:
            if reply.unknown_tag:
                return Failed(Quality.READ_FAILED, f"the controller has no tag {name}", unknown_tag=True)
            return Failed(Quality.READ_FAILED, f"{name} cannot be read: {reply.describe()}")
        scalar = protocol.parse_value(reply) if reply.ok else None
        if scalar is None:
            return Failed(Quality.WRONG_TYPE, f"{name} is not a BOOL, SINT, INT, DINT, LINT or REAL; name one member")
        if scalar[0] is DWORD:
            return Failed(Quality.WRONG_TYPE, f"{name} is in a BOOL array; name one element")
        return self._check(self._tag, *scalar)

    def write_request(self, replies: Sequence[Reply], value: float) -> bytes:
        """The request that writes a value, given a fresh read of each of `places`."""
        found = self.interpret(dict(zip(self.places, replies, strict=True)))
        if isinstance(found, Failed):
            raise WriteRefused(found.problem)
        place = found.place
        try:
            data = (found.word if place.bit is None else BOOL).encode(value)
        except ValueError as error:
            raise WriteRefused(f"{self.settings.tag} was not written: {error}") from None
        if place.bit is None:
            return protocol.write_request(place.path, found.word, data)
        return protocol.bit_write_request(place.path, found.word, place.bit, any(data))

    def _check(self, place: Tag, word: Atomic, value: float) -> Found | Failed:
        name, expected = self.settings.tag, self.settings.type
        if place.bit is None:
            if expected not in (None, word.name):
                return Failed(Quality.WRONG_TYPE, f"{name} is a {word.name}, but the site file says {expected}")
            return Found(float(value), place, word)
        if not (word.is_integer or word is DWORD) or place.bit >= 8 * word.size:
            return Failed(Quality.WRONG_TYPE, f"{name} does not exist: a {word.name} has no bit {place.bit}")
        if expected not in (None, "BOOL"):
            return Failed(Quality.WRONG_TYPE, f"{name} is a BOOL, but the site file says {expected}")
        return Found(float(int(value) >> place.bit & 1), place, word)
