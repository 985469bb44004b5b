"""Carries requests over TCP or a serial line, one at a time, and keeps replies in step with them."""

import asyncio
import contextlib

from pymodbus.pdu import ModbusPDU

from drivers.contract import DeviceError, DeviceSilent, DriverContext
from drivers.modbus.protocol import DamagedReply, Exchange, Refusal, RtuExchange, TcpExchange
from drivers.modbus.settings import TCP_PORT, ModbusSettings
from drivers.serial_link import SerialLink
from drivers.settings import split_address

# Together these stay within the deadline of `Driver.open`.
LONGEST_TRIAL_S, LONGEST_QUIET_S = 5.0, 3.0


async def open_link(settings: ModbusSettings) -> SerialLink:
    if settings.port:
        return await SerialLink.open(settings)
    try:
        reader, writer = await asyncio.open_connection(*split_address(settings.address, TCP_PORT))
    except ConnectionRefusedError as error:
        raise DeviceError(f"{settings.address} refused the connection; check the port and that Modbus is on") from error
    except OSError as error:
        raise DeviceError(f"cannot reach {settings.address}: {error}") from error
    return SerialLink(reader, writer, settings.address)


class Client:
    def __init__(self, link: SerialLink, settings: ModbusSettings, context: DriverContext) -> None:
        self._link = link
        self._settings = settings
        self._context = context
        # RTU frames are parted by 3.5 characters of 11 bits, and by 1.75 ms at least.
        self._frame_gap_s = max(38.5 / settings.baud_rate(), 0.00175)

    async def close(self) -> None:
        await self._link.close()

    async def ask(self, request: ModbusPDU) -> list[int]:
        """Sends once. Raises Refusal for an exception reply."""
        memory = self._context.memory
        exchange: Exchange
        if self._settings.port:
            await self._wait_for_quiet(self._frame_gap_s)
            exchange = RtuExchange(request, self._settings.unit_id)
        else:
            # Numbers run on across connections, as a gateway may hand an old reply to a new one.
            memory["transaction"] = memory.get("transaction", 0) % 0xFFFF + 1
            exchange = TcpExchange(request, self._settings.unit_id, memory["transaction"])
        memory["unanswered"] = True
        await self._link.write(exchange.packet)
        try:
            while (values := self._feed(exchange, await self._receive())) is None:
                pass
        finally:
            if exchange.skipped:
                self._context.reject(f"{exchange.skipped} bytes that did not answer the request")
        return values

    async def fall_in_step(self, trial: ModbusPDU) -> None:
        """An RTU reply names no request, and one that an earlier connection gave up on may yet come.

        A device answers in order, so once a trial read is answered and the line has gone quiet, none is left.
        """
        memory = self._context.memory
        if not self._settings.port or not memory.get("unanswered"):
            return
        deadline = self._settings.deadline_s()
        try:
            with contextlib.suppress(Refusal, DamagedReply):
                async with asyncio.timeout(min(deadline, LONGEST_TRIAL_S)):
                    await self.ask(trial)
        except TimeoutError:
            raise DeviceSilent(f"no valid reply from unit {self._settings.unit_id}") from None
        memory["unanswered"] = True
        await self._wait_for_quiet(min(deadline, LONGEST_QUIET_S))
        memory["unanswered"] = False

    def _feed(self, exchange: Exchange, data: bytes) -> list[int] | None:
        try:
            values = exchange.feed(data)
        except DeviceError as error:
            self._context.memory["unanswered"] = not isinstance(error, Refusal | DamagedReply)
            if not isinstance(error, Refusal):
                self._context.reject(str(error))
            raise
        self._context.memory["unanswered"] = values is None
        return values

    async def _receive(self) -> bytes:
        data = await self._link.read()
        self._context.received_bytes += len(data)
        return data

    async def _wait_for_quiet(self, seconds: float) -> None:
        with contextlib.suppress(TimeoutError):
            while True:
                async with asyncio.timeout(seconds):
                    stray = await self._receive()
                self._context.reject(f"{len(stray)} bytes that nothing asked for")
