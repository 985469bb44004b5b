"""A Power-One (ABB) Aurora inverter on RS-485, read-only."""

from drivers.aurora.settings import AuroraSettings
from drivers.contract import Kit

KIT = Kit(AuroraSettings, "drivers.aurora.driver:AuroraDriver", "drivers.aurora.simulator:AuroraSimulator")
