"""What the two simulators share: a serial server's port, and a record of what was sent to it."""

import asyncio

from drivers.contract import DeviceError
from drivers.rainwise.settings import RainWiseSettings
from drivers.serial_link import port_address
from drivers.simulator import Source, TcpSimulator

KEPT_BYTES = 65536


class LoggerSimulator(TcpSimulator[RainWiseSettings]):
    def __init__(self, settings: RainWiseSettings, source: Source) -> None:
        super().__init__(settings, source)
        # The newest bytes that clients sent.
        self.received = b""

    def address(self) -> tuple[str, int]:
        address = port_address(self.settings.port)
        if address is None or not self.settings.port.startswith("socket://"):
            raise DeviceError('a simulated logger needs port = "socket://127.0.0.1:PORT"')
        return address

    async def receive(self, reader: asyncio.StreamReader) -> bytes:
        data = await reader.read(4096)
        self.received = (self.received + data)[-KEPT_BYTES:]
        return data
