"""Turns a driver's columns into values in their stored unit, with the range and stuck-value checks."""

import numpy as np

from drivers.frame import Column, Frame, Quality, Times
from scada.acquisition.batch import Batch, Signal, scale_counts
from scada.acquisition.checks import StuckCheck
from scada.site.channel import Channel
from scada.site.model import Site


def calibrate(channel: Channel, column: Column) -> Signal:
    size = len(column.values)
    quality = np.zeros(size, np.uint8) if column.quality is None else column.quality.astype(np.uint8)
    # A direction with an offset must wrap, which a polynomial cannot do.
    wraps = channel.kind == "direction" and (channel.slope, channel.intercept) != (1, 0) and not channel.is_waveform
    if column.polynomial is not None:
        terms = [term * channel.slope for term in column.polynomial]
        polynomial = (terms[0] + channel.intercept, *terms[1:])
        values = scale_counts(column.values, polynomial)
        signal = Signal(values % 360, quality) if wraps else Signal(values, quality, column.values, polynomial)
    else:
        with np.errstate(invalid="ignore", over="ignore"):
            values = column.values.astype(np.float64) * channel.slope + channel.intercept
            signal = Signal(values % 360 if wraps else values, quality)
        quality[~np.isfinite(signal.values) & signal.usable] = Quality.MISSING
    if limits := channel.valid_range:
        quality[((signal.values < limits[0]) | (signal.values > limits[1])) & signal.usable] = Quality.OUT_OF_RANGE
    return signal


class Calibrator:
    def __init__(self, site: Site) -> None:
        self._channels = site.channels
        self._stuck = {
            name: StuckCheck(channel.settings.stuck)
            for name, channel in site.channels.items()
            if channel.settings.stuck and channel.kind != "state"
        }
        self._speed_of = {
            name: f"{channel.device}.{channel.settings.speed or 'speed'}"
            for name, channel in site.channels.items()
            if channel.kind == "direction" and (channel.settings.speed or channel.short_name == "direction")
        }

    def convert(self, name: str, times: Times, column: Column) -> Signal:
        signal = calibrate(self._channels[name], column)
        if name in self._stuck:
            self._stuck[name].flag(times, signal)
        return signal

    def convert_frame(self, device: str, frame: Frame) -> Batch:
        signals = {
            f"{device}.{name}": self.convert(f"{device}.{name}", frame.times, column)
            for name, column in frame.columns.items()
        }
        for direction, speed in self._speed_of.items():
            if direction in signals and speed in signals:
                calm = (signals[speed].values == 0) & signals[speed].usable
                signals[direction].quality[calm] = Quality.CALM
        return Batch(device, frame.times, signals, live=not frame.backfill)
