"""Any device that speaks Modbus TCP or RTU, with its register map in the site file."""

from drivers.contract import Kit
from drivers.modbus.settings import ModbusSettings

KIT = Kit(ModbusSettings, "drivers.modbus.driver:ModbusDriver", "drivers.modbus.simulator:ModbusSimulator")
