"""OPC UA: a subscribing client, its simulator, and in `publisher` a read-only server."""

from drivers.contract import Kit
from drivers.opcua.settings import OpcUaSettings

KIT = Kit(OpcUaSettings, "drivers.opcua.driver:OpcUaDriver", "drivers.opcua.simulator:OpcUaSimulator")
