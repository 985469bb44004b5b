"""Talks to devices. Imports nothing from `scada`, so it also works as a library."""

from drivers.contract import DeviceError, DeviceSilent, Driver, DriverContext, Kit, WriteRefused
from drivers.frame import Column, Frame, Quality
from drivers.settings import ChannelSettings, DeviceSettings

__all__ = [
    "ChannelSettings",
    "Column",
    "DeviceError",
    "DeviceSettings",
    "DeviceSilent",
    "Driver",
    "DriverContext",
    "Frame",
    "Kit",
    "Quality",
    "WriteRefused",
]
