"""Gill sonic anemometers and weather stations that stream ASCII on a serial line."""

from drivers.contract import Kit
from drivers.gill.settings import GillSettings

KIT = Kit(
    GillSettings,
    driver="drivers.gill.driver:GillDriver",
    simulator="drivers.gill.simulator:GillSimulator",
    capture_decoder="drivers.gill.capture:decode_capture",
)
