"""Allen-Bradley ControlLogix over EtherNet/IP."""

from drivers.contract import Kit
from drivers.logix.settings import LogixSettings

KIT = Kit(LogixSettings, driver="drivers.logix.driver:LogixDriver", simulator="drivers.logix.simulator:LogixSimulator")
