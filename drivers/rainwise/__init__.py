"""RainWise loggers on a serial line: the WeatherLog, which is only listened to, and the CC-3000."""

from drivers.contract import Kit
from drivers.rainwise.settings import RainWiseSettings

KIT = Kit(
    RainWiseSettings,
    driver="drivers.rainwise.driver:make_driver",
    simulator="drivers.rainwise.simulator:make_simulator",
    capture_decoder="drivers.rainwise.captures:decode_capture",
)
