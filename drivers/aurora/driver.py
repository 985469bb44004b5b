"""Polls an Aurora inverter, one question at a time."""

import asyncio
import contextlib
import math
import time
from collections.abc import AsyncIterator, Callable, Sequence

from drivers.aurora import protocol
from drivers.aurora.protocol import Command, Reply, ReplyDecoder
from drivers.aurora.settings import AuroraSettings
from drivers.contract import DeviceError, DeviceSilent, Driver, DriverContext
from drivers.frame import Frame, Quality
from drivers.serial_link import SerialLink

# The supervisor takes its own deadline for silence, so the driver must tell a fault from sleep before then.
SHARE_OF_DEADLINE = 0.9
# Lets the inverter release the two-wire line before the next request.
TURNAROUND_S = 0.002

Reading = tuple[float, Quality]

_QUESTIONS: dict[str, tuple[Command, int, Callable[[Reply], float]]] = {
    **{name: (Command.MEASURE, index, Reply.measurement) for name, index in protocol.MEASURES.items()},
    "energy": (Command.ENERGY, protocol.TOTAL_ENERGY, Reply.energy_kwh),
}


class AuroraDriver(Driver[AuroraSettings]):
    sleeps = True

    def __init__(self, settings: AuroraSettings, context: DriverContext) -> None:
        super().__init__(settings, context)
        self._link: SerialLink | None = None
        self._optional = {name for name, channel in settings.channel_settings().items() if channel.optional}
        self._bytes_at_last_poll = context.received_bytes
        self._silent = False

    async def open(self) -> None:
        """Asks for the serial number, the one reply that looks like no other.

        The inverter answers in order, so whatever an earlier connection gave up on comes first and is dropped.
        """
        self._link = await SerialLink.open(self.settings)
        decoder = ReplyDecoder()
        try:
            async with self._answering_within(min(self.settings.deadline_s(), self.open_deadline_s / 2)):
                await self._send(Command.SERIAL_NUMBER)
                while not any(reply.is_text for reply in decoder.feed(await self._receive())):
                    pass
        finally:
            if decoder.skipped:
                self.context.reject("a reply failed its CRC")

    async def close(self) -> None:
        link, self._link = self._link, None
        if link is not None:
            await link.close()

    async def read(self) -> Sequence[Frame]:
        started = time.time_ns()
        readings: dict[str, Reading] = {}
        async with self._answering_within(SHARE_OF_DEADLINE * self.settings.deadline_s()):
            reply = await self._ask(Command.STATE)
            for name, code in reply.states().items():
                readings[name] = self._judge(name, reply, code)
            for name, (command, argument, value_of) in _QUESTIONS.items():
                reply = await self._ask(command, argument)
                if name not in self._optional or reply.status != protocol.NO_VARIABLE:
                    readings[name] = self._judge(name, reply, value_of(reply))
        self._bytes_at_last_poll = self.context.received_bytes
        return [Frame.at(started, readings)]

    def diagnose(self, frames: Sequence[Frame]) -> list[str]:
        line = f"baud ({self.settings.baud_rate()}), parity ({self.settings.parity}) and the RS-485 wires"
        if frames:
            alarm = frames[-1].columns["alarm"].values[-1]
            if not alarm > 0:
                return []
            return [f"the inverter reports alarm {alarm:.0f} ({protocol.ALARMS.get(int(alarm), 'see its manual')})"]
        if self._silent:
            return [f"the inverter sleeps in calm weather; if its display is lit, check unit_id, {line}"]
        return [f"check {line}, and that the adapter does not echo"] if self.context.rejected else []

    def _judge(self, name: str, reply: Reply, value: float) -> Reading:
        if reply.status == 0:
            self.context.problems.pop(name, None)
            return (value, Quality.GOOD) if math.isfinite(value) else (math.nan, Quality.MISSING)
        meaning = protocol.STATUSES.get(reply.status, "unknown")
        self.context.problems[name] = f"the inverter answered with code {reply.status} ({meaning})"
        return math.nan, Quality.MISSING if reply.status == protocol.NOT_YET else Quality.READ_FAILED

    @contextlib.asynccontextmanager
    async def _answering_within(self, seconds: float) -> AsyncIterator[None]:
        try:
            async with asyncio.timeout(seconds):
                yield
        except TimeoutError:
            heard = self.context.received_bytes - self._bytes_at_last_poll
            self._silent = not heard
            if self._silent:
                raise DeviceSilent(f"inverter {self.settings.unit_id} does not answer") from None
            raise DeviceError(f"the inverter sent bytes, but no complete answer within {seconds:g} s") from None

    async def _ask(self, command: Command, argument: int = 0) -> Reply:
        await self._clear_line()
        await self._send(command, argument)
        data = b""
        while len(data) < protocol.REPLY_SIZE:
            data += await self._receive()
        # No searching here: each further position tried is one more chance for noise to pass the CRC.
        message, surplus = data[: protocol.REPLY_SIZE], data[protocol.REPLY_SIZE :]
        if not protocol.is_intact(message):
            raise self._rejection("a reply failed its CRC")
        reply = Reply(message[:-2])
        if reply.is_text:
            raise self._rejection("a late reply put the answers out of step")
        self._discard(surplus)
        return reply

    async def _clear_line(self) -> None:
        stray = b""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(TURNAROUND_S):
                while len(stray) < protocol.REPLY_SIZE:
                    stray += await self._receive()
        self._discard(stray)

    def _discard(self, stray: bytes) -> None:
        if len(stray) >= protocol.REPLY_SIZE:
            raise self._rejection("more replies than requests; another program may be polling this line")
        if stray:
            self.context.reject(f"{len(stray)} stray byte(s) between replies")

    def _rejection(self, why: str) -> DeviceError:
        self.context.reject(why)
        return DeviceError(why)

    def _open_link(self) -> SerialLink:
        if self._link is None:
            raise DeviceError("not connected")
        return self._link

    async def _send(self, command: Command, argument: int = 0) -> None:
        await self._open_link().write(protocol.request(self.settings.unit_id, command, argument))

    async def _receive(self) -> bytes:
        data = await self._open_link().read()
        self.context.received_bytes += len(data)
        return data
