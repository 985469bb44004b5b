"""NMEA 0183: MWV for wind, and XDR for a station's other sensors."""

import re

from drivers.frame import Quality
from drivers.gill.anemometer import read_status
from drivers.gill.reading import UNIT_OF_LETTER, Reading, ShapeError, number, velocity
from drivers.gill.settings import GillSettings

_MWV = re.compile(r"(\d{3}(?:\.\d)?)?,([RT]),(\d{3}\.\d{1,3})?,([MNPKF]),([AV]|[0-9A-F]{2})")
_XDR = re.compile(r"(?:,[A-Z],(?:[+-]?\d{1,6}(?:\.\d{1,6})?)?,[A-Z]?,[^,]*)+")
# By type and unit: the channel, and the factor that reaches its unit.
_TRANSDUCERS = {
    ("C", "C"): ("temperature", 1.0),
    ("P", "B"): ("pressure", 1000.0),
    ("H", "P"): ("humidity", 1.0),
}


class NmeaParser:
    def __init__(self, settings: GillSettings) -> None:
        self._settings = settings
        self._channels = settings.channel_settings().keys()
        self._sends_relative_wind = False
        # The channels that the present sample has so far: a repeat starts the next one.
        self._sample: set[str] = set()

    def parse(self, sentence: str) -> Reading | None:
        """None for a sentence that holds nothing for this device's channels."""
        if sentence[2:5] == "MWV":
            return self._wind(sentence[6:])
        return self._transducers(sentence[5:]) if sentence[2:5] == "XDR" else None

    def note_lost_sample(self) -> None:
        self._sample = {"speed"}

    def _wind(self, fields: str) -> Reading | None:
        match = _MWV.fullmatch(fields)
        if match is None:
            raise ShapeError("not the fields of an MWV sentence")
        bearing, reference, speed, letter, status = match.groups()
        self._sends_relative_wind |= reference == "R"
        if reference == "T" and self._sends_relative_wind:
            return None
        quality, trouble = (
            (Quality.DEVICE_FAULT, "status V: the wind is void")
            if status == "V"
            else read_status(self._settings.model, "00" if status == "A" else status)
        )
        reading = Reading(trouble=trouble)
        speed_ms = velocity(speed, UNIT_OF_LETTER[letter], quality is Quality.GOOD)
        reading.put_polar(number(bearing), speed_ms, self._settings)
        reading.flag(reading.values, quality)
        self._sample = set(reading.values)
        return reading

    def _transducers(self, fields: str) -> Reading | None:
        if not _XDR.fullmatch(fields):
            raise ShapeError("not the fields of an XDR sentence")
        reading, parts = Reading(), fields.split(",")[1:]
        for at in range(0, len(parts), 4):
            kind, text, unit, label = parts[at : at + 4]
            channel, factor = _TRANSDUCERS.get((kind, unit), ("", 0.0))
            if channel == "temperature" and label.startswith("DEW"):
                channel = "dewpoint"
            if channel in self._channels and channel not in reading.values:
                reading.put(channel, number(text) * factor)
        if not reading.values:
            return None
        reading.takes_slot = not self._sample or not self._sample.isdisjoint(reading.values)
        self._sample = set(reading.values) | (set() if reading.takes_slot else self._sample)
        return reading
