"""Polls a Modbus device's register map, and writes the channels that are marked writable."""

import math
import time
from collections.abc import Sequence

from pymodbus.pdu import ModbusPDU

from drivers.contract import DeviceError, Driver, DriverContext, WriteRefused
from drivers.frame import Frame, Quality
from drivers.modbus import protocol
from drivers.modbus.client import Client, open_link
from drivers.modbus.plan import Block, plan_reads
from drivers.modbus.protocol import DamagedReply, Refusal
from drivers.modbus.settings import ModbusChannel, ModbusSettings
from drivers.modbus.values import decode, encode, looks_swapped

Reading = tuple[float, Quality]


class ModbusDriver(Driver[ModbusSettings]):
    def __init__(self, settings: ModbusSettings, context: DriverContext) -> None:
        super().__init__(settings, context)
        self._client: Client | None = None
        # Kept across connections: on a slow line, finding the refused registers may take more than one deadline.
        self._blocks: list[Block] = context.memory.setdefault("blocks", plan_reads(settings))
        self._last_words: dict[str, list[int]] = {}
        self._refusals: set[int] = set()
        self._opened = False

    async def open(self) -> None:
        self._client = Client(await open_link(self.settings), self.settings, self.context)
        self._opened = True
        await self._client.fall_in_step(protocol.read_request(self._blocks[0].table, self._blocks[0].span))

    async def close(self) -> None:
        client, self._client = self._client, None
        if client is not None:
            await client.close()

    async def read(self) -> Sequence[Frame]:
        started = time.time_ns()
        readings: dict[str, Reading] = {}
        index = 0
        while index < len(self._blocks):
            block = self._blocks[index]
            try:
                words = await self._connected().ask(protocol.read_request(block.table, block.span))
            except Refusal as refusal:
                self._refusals.add(refusal.code)
                if refusal.code in protocol.GATEWAY_CODES:
                    raise DeviceError(f"unit {self.settings.unit_id}: {refusal}") from None
                if refusal.code in protocol.ADDRESS_CODES and (halves := block.split()):
                    self._blocks[index : index + 1] = halves
                    continue
                readings |= self._fail(block, refusal)
            except DamagedReply as damage:
                readings |= self._fail(block, damage)
            else:
                first = block.span.start
                for name, channel in block.members:
                    own_words = words[channel.span.start - first : channel.span.stop - first]
                    readings[name] = self._convert(name, channel, own_words)
            index += 1
        return [Frame.at(started, readings)]

    async def write(self, channel: str, value: float) -> None:
        target = self.settings.channels.get(channel)
        if target is None or not target.writable:
            raise WriteRefused(f"{channel} is not marked writable")
        if self.context.probing:
            raise WriteRefused("a probe never writes")
        try:
            words = encode(value, target.value_type, self.settings.order_of(target))
        except ValueError as error:
            raise WriteRefused(f"{channel}: {error}") from None
        try:
            await self._write_words(target, words)
        except Refusal as refusal:
            raise WriteRefused(f"writing {channel} to {target.table} {target.register_}: {refusal}") from None

    def diagnose(self, frames: Sequence[Frame]) -> list[str]:
        hints = []
        settings, silent = self.settings, self._opened and not self.context.received_bytes
        if silent or self._refusals.intersection(protocol.GATEWAY_CODES):
            hints.append(f"unit {settings.unit_id} does not answer: unit_id may be wrong (see the device's label)")
        if settings.port and self._opened and not self._last_words and not self._refusals:
            hints.append(f"check baud ({settings.baud_rate()}), parity ({settings.parity}) and the A and B wires")
        if 2 in self._refusals and self.context.problems:
            hints.append('register counts from 0: a manual\'s 30101 is table = "input", register = 100')
        for name, words in self._last_words.items():
            channel = settings.channels[name]
            order = settings.order_of(channel)
            if (value := looks_swapped(words, channel.value_type, order)) is not None:
                other = "low_first" if order == "high_first" else "high_first"
                hints.append(
                    f'{name}: the word order looks wrong; word_order = "{other}" would read {value:g}'
                    " (or register is out by one)"
                )
        return hints

    def _connected(self) -> Client:
        if self._client is None:
            raise DeviceError("not connected")
        return self._client

    def _fail(self, block: Block, error: DeviceError) -> dict[str, Reading]:
        for name, channel in block.members:
            self.context.problems[name] = f"reading {channel.table} {channel.register_}: {error}"
        return {name: (math.nan, Quality.READ_FAILED) for name, _ in block.members}

    def _convert(self, name: str, channel: ModbusChannel, words: list[int]) -> Reading:
        self.context.problems.pop(name, None)
        if channel.bit is not None:
            words = [words[0] >> channel.bit & 1]
        value_type, order = channel.value_type, self.settings.order_of(channel)
        try:
            value = decode(words, value_type, order)
        except ValueError as error:
            self.context.problems[name] = str(error)
            return math.nan, Quality.WRONG_TYPE
        # Markers take the same rounding as the device's value: 999.9 is not exact in a float32.
        if any(value == decode(encode(marker, value_type, order), value_type, order) for marker in channel.invalid):
            return math.nan, Quality.MISSING
        self._last_words[name] = words
        return (float(value), Quality.GOOD) if math.isfinite(value) else (math.nan, Quality.MISSING)

    async def _write_words(self, target: ModbusChannel, words: list[int]) -> None:
        client, address = self._connected(), target.register_
        if target.table == "coil":
            await client.ask(protocol.coil_request(address, bool(words[0])))
            return
        # "Function not supported" means that nothing was done, so the next way is no second write.
        if target.bit is not None:
            if await self._try_function(protocol.bit_request(address, target.bit, bool(words[0]))):
                return
            (present,) = await client.ask(protocol.read_request("holding", target.span))
            words = [present & ~(1 << target.bit) | words[0] << target.bit]
        if len(words) > 1 or not await self._try_function(protocol.register_request(address, words[0])):
            await client.ask(protocol.registers_request(address, words))

    async def _try_function(self, request: ModbusPDU) -> bool:
        try:
            await self._connected().ask(request)
        except Refusal as refusal:
            if refusal.code != protocol.ILLEGAL_FUNCTION:
                raise
            return False
        return True
