"""One message's values, and the wind arithmetic that every model shares."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

from drivers.frame import Quality
from drivers.gill.settings import FACTORY_CALM_MS, GillSettings

MS_PER_UNIT = {"m/s": 1.0, "kn": 1852 / 3600, "mph": 0.44704, "km/h": 1 / 3.6, "ft/min": 0.00508}
UNIT_OF_LETTER = {"M": "m/s", "N": "kn", "P": "mph", "K": "km/h", "F": "ft/min"}
# Gill note KN1509, for upward and downward flow.
W_BOOST_UP, W_BOOST_DOWN = 1.166, 1.289
FILL = 999.0  # fixed-field output fills a failed field with nines
NO_PRT = "-50.00"


class ShapeError(ValueError):
    """The checksum matches, but the fields are not what this model sends."""


@dataclass(slots=True)
class Reading:
    values: dict[str, tuple[float, Quality]] = field(default_factory=dict)
    # The unit's own report of trouble, in words.
    trouble: str | None = None
    # False for a message that adds to the sample before it.
    takes_slot: bool = True

    def put(self, channel: str, value: float) -> None:
        self.values[channel] = value, Quality.MISSING if math.isnan(value) else Quality.GOOD

    def flag(self, channels: Iterable[str], quality: Quality) -> None:
        """Apply a status to those of the channels that this reading has."""
        for channel in self.values.keys() & channels:
            value, before = self.values[channel]
            if quality is Quality.DEVICE_FAULT:
                self.values[channel] = math.nan, quality
            elif before is Quality.GOOD:
                self.values[channel] = value, quality

    def put_polar(self, bearing: float, speed: float, settings: GillSettings) -> None:
        """`bearing` is where the wind comes from, clockwise from the north mark."""
        self.put("speed", speed)
        self.put_direction("direction", bearing, settings.calm_ms, settings.north_deg)

    def put_direction(self, channel: str, bearing: float, calm_ms: float, north_deg: float = 0.0) -> None:
        speed = self.values["speed"][0] if "speed" in self.values else math.nan
        # In calm air a unit sends no direction, or repeats the last one.
        if speed == 0 or speed < calm_ms or (math.isnan(bearing) and not math.isnan(speed)):
            self.values[channel] = math.nan, Quality.CALM
        elif bearing > 360:
            self.values[channel] = bearing, Quality.OUT_OF_RANGE
        else:
            self.put(channel, (bearing + north_deg + 720) % 360)

    def put_components(self, u: float, v: float, settings: GillSettings) -> None:
        """+U is air moving toward the north mark, and +V toward its west."""
        self.put("speed", math.hypot(u, v))
        bearing = (math.degrees(math.atan2(v, -u)) - settings.u_axis_turn_deg()) % 360
        self.put_direction("direction", bearing, 0.0, settings.north_deg)
        self.put("u", u)
        self.put("v", v)

    def derive_components(self, settings: GillSettings) -> None:
        """The U and V that a unit in polar mode would have sent."""
        speed, (direction, quality) = self.values["speed"][0], self.values["direction"]
        if quality is Quality.GOOD:
            u, v = components(speed, direction, settings)
            self.put("u", u)
            self.put("v", v)
        elif quality is Quality.CALM and speed <= FACTORY_CALM_MS:
            # Zero is right to within the speed, and leaving calms out would bias turbulence statistics.
            self.values["u"] = self.values["v"] = 0.0, Quality.MARGINAL if speed else Quality.GOOD
        else:
            self.values["u"] = self.values["v"] = math.nan, quality


def components(speed: float, direction: float, settings: GillSettings) -> tuple[float, float]:
    """U and V in the instrument's axes, for wind from a true bearing."""
    angle = math.radians(direction - settings.north_deg + settings.u_axis_turn_deg())
    return -speed * math.cos(angle), speed * math.sin(angle)


def number(text: str | None, fill: float = FILL) -> float:
    """NaN for a field that is empty, unconfigured or filled with nines."""
    value = float(text) if text and text != "#" else math.nan
    return value if abs(value) < fill else math.nan


def velocity(text: str | None, unit: str, status_good: bool) -> float:
    """In m/s. Nines can be a real speed in feet a minute, so there the status decides."""
    return number(text, math.inf if unit == "ft/min" and status_good else FILL) * MS_PER_UNIT[unit]
