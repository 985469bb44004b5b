"""A serial line, on a local port or behind a serial server, for the drivers that use one."""

import asyncio
import contextlib
import errno
from typing import Literal, Self

from pydantic import Field, field_validator

from drivers.contract import DeviceError
from drivers.settings import DeviceSettings, split_address


def port_address(port: str) -> tuple[str, int] | None:
    """Host and port of a serial server's URL; None for a local port."""
    _, separator, address = port.partition("://")
    return split_address(address) if separator else None


class SerialSettings(DeviceSettings):
    port: str = Field(min_length=1)
    baud: int | None = Field(None, gt=0)
    parity: Literal["none", "even", "odd"] = "none"

    @field_validator("port")
    @classmethod
    def _check_port(cls, port: str) -> str:
        if "://" in port and not port.startswith(("socket://", "rfc2217://")):
            raise ValueError('write a device such as "COM3" or "/dev/ttyUSB0", or "socket://host:port"')
        port_address(port)
        return port

    def baud_rate(self) -> int:
        """Drivers override this with their device's factory setting."""
        return self.baud or 9600

    def hosts(self) -> list[str]:
        address = port_address(self.port)
        return [address[0] if address else self.port]


class SerialLink:
    """Bytes in and out. Every way of losing the line becomes a DeviceError."""

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, port: str) -> None:
        self._reader = reader
        self._writer = writer
        self._port = port

    @classmethod
    async def open(cls, settings: SerialSettings) -> Self:
        import serialx

        port = settings.port
        try:
            reader, writer = await serialx.open_serial_connection(
                port, baudrate=settings.baud_rate(), parity=serialx.Parity[settings.parity.upper()]
            )
        except FileNotFoundError as error:
            raise DeviceError(f"there is no serial port {port}; check the cable and the name") from error
        except PermissionError as error:
            raise DeviceError(f"no permission to open {port}; on Linux, join the dialout group") from error
        except ConnectionRefusedError as error:
            raise DeviceError(f"{port} refused the connection; check the serial server's port") from error
        except (OSError, serialx.SerialException) as error:
            busy = getattr(error, "errno", None) == errno.EBUSY
            raise DeviceError(f"cannot open {port}: {'another program has it' if busy else error}") from error
        return cls(reader, writer, port)

    async def read(self) -> bytes:
        """Wait for the next bytes, however few."""
        import serialx

        try:
            data = await self._reader.read(65536)
        except (OSError, serialx.SerialException) as error:
            raise DeviceError(f"lost {self._port}: {error}") from error
        if not data:
            raise DeviceError(f"{self._port} was closed from the other end")
        return data

    async def write(self, data: bytes) -> None:
        import serialx

        try:
            self._writer.write(data)
            await self._writer.drain()
        except (OSError, serialx.SerialException) as error:
            raise DeviceError(f"lost {self._port}: {error}") from error

    async def close(self) -> None:
        # Closing a lost port raises the error that lost it again.
        with contextlib.suppress(Exception):
            self._writer.close()
            await self._writer.wait_closed()
