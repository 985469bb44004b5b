"""Subscribes to an OPC UA server, which must answer in every interval, with changes or a keep-alive."""

import asyncio
import contextlib
import difflib
import math
import time
from collections.abc import Sequence
from typing import Any

from asyncua import ua

from drivers.contract import DeviceError, Driver, DriverContext, WriteRefused
from drivers.frame import Frame
from drivers.opcua.browse import list_variables, node_id, node_text, type_names
from drivers.opcua.protocol import STATE_HANDLE, Decoder, encode_value, status_name, to_ns
from drivers.opcua.session import Session, plain_errors
from drivers.opcua.settings import OpcUaSettings, parse_node
from drivers.settings import format_duration

QUEUE_SIZE = 100
LOOK_AGAIN_S = 10.0
SUGGESTION_S = 4.0


class OpcUaDriver(Driver[OpcUaSettings]):
    open_deadline_s = 15.0

    def __init__(self, settings: OpcUaSettings, context: DriverContext) -> None:
        super().__init__(settings, context)
        self._session = Session(settings, context)
        self._decoder = Decoder(settings, context)
        self._subscription = 0
        self._monitored: dict[str, Any] = {}
        self._acknowledgements: list[Any] = []
        self._look_again_at = 0.0
        self._nearest: list[str] = []

    async def open(self) -> None:
        with plain_errors():
            await self._session.open()
            await self._subscribe()
            await self._monitor({STATE_HANDLE: ua.NodeId(ua.ObjectIds.Server_ServerStatus_State)})
            await self._monitor_channels()
        if self.context.probing and self._unmonitored():
            with contextlib.suppress(TimeoutError, DeviceError):
                async with asyncio.timeout(SUGGESTION_S):
                    await self._find_nearest()

    async def read(self) -> Sequence[Frame]:
        with plain_errors():
            await self._session.renew_if_due()
            if self._unmonitored() and time.monotonic() >= self._look_again_at:
                await self._monitor_channels()
            request = ua.PublishRequest()
            request.Parameters.SubscriptionAcknowledgements = self._acknowledgements
            asked_ns = time.time_ns()
            result = (await self._session.call(request, ua.PublishResponse)).Parameters
        frames = self._decoder.decode(result, asked_ns, time.time_ns())
        message = result.NotificationMessage
        receipt = ua.SubscriptionAcknowledgement(self._subscription, message.SequenceNumber)
        self._acknowledgements = [receipt] if message.NotificationData else []
        return frames

    async def write(self, channel: str, value: float) -> None:
        settings = self.settings.channels.get(channel)
        if self.context.probing or settings is None or not settings.writable:
            raise WriteRefused(f"{channel} may not be written")
        if (node := self._monitored.get(channel)) is None:
            raise WriteRefused(f"{channel}: {self.context.problems.get(channel, 'not connected')}")
        client = self._session.client
        with plain_errors():
            type_name = self._decoder.type_names.get(channel) or (await type_names(client, [node]))[0]
            # A bare value: servers may refuse a write that sets a status or a time.
            data = ua.DataValue(encode_value(value, type_name), StatusCode=None)
            (status,) = await client.uaclient.write_attributes([node], [data])
        if not status.is_good():
            raise WriteRefused(f"the server refused to write {channel}: {status_name(status.value)}")

    async def browse(self) -> list[tuple[str, str]]:
        with plain_errors():
            variables = await list_variables(self._session.client)
            kinds = await type_names(self._session.client, [node for node, _ in variables])
        # A numeric id says nothing of what it measures.
        return sorted(
            (node_text(node), kind if isinstance(node.Identifier, str) else f"{kind} ({label})")
            for (node, label), kind in zip(variables, kinds, strict=True)
        )

    async def close(self) -> None:
        await self._session.close()

    def diagnose(self, frames: Sequence[Frame]) -> list[str]:
        return [*self._nearest, *self._decoder.hints(frames)]

    def _unmonitored(self) -> list[str]:
        return [name for name in self.settings.channels if name not in self._monitored]

    async def _subscribe(self) -> None:
        interval = self.settings.interval
        request = ua.CreateSubscriptionRequest()
        request.Parameters = ua.CreateSubscriptionParameters(
            RequestedPublishingInterval=1000 * interval,
            RequestedLifetimeCount=max(10, math.ceil(30 / interval)),
            RequestedMaxKeepAliveCount=1,
            PublishingEnabled=True,
        )
        asked_ns = time.time_ns()
        response = await self._session.call(request, ua.CreateSubscriptionResponse)
        self._decoder.clock.place(to_ns(response.ResponseHeader.Timestamp), asked_ns, time.time_ns())
        granted = response.Parameters
        self._subscription = granted.SubscriptionId
        silence = granted.RevisedPublishingInterval / 1000 * max(1, granted.RevisedMaxKeepAliveCount)
        if silence > 0.75 * min(self.settings.stale_s(), self.settings.deadline_s()):
            raise DeviceError(
                f"the server promises a sign of life only every {silence:g} s; "
                f'write interval = "{format_duration(silence)}"'
            )

    async def _monitor_channels(self) -> None:
        """Nodes that are missing now may appear later, as when a controller's program is loaded."""
        self._look_again_at = time.monotonic() + LOOK_AGAIN_S
        channels, names = self.settings.channels, list(self.settings.channels)
        namespaces = await self._session.client.get_namespace_array()
        nodes = {}
        for name in self._unmonitored():
            if (node := node_id(parse_node(channels[name].node), namespaces)) is None:
                self._decoder.refuse(
                    name, f"{channels[name].node}: the server's namespaces are {', '.join(namespaces)}"
                )
            else:
                nodes[names.index(name)] = node
        for (handle, node), status in zip(nodes.items(), await self._monitor(nodes), strict=True):
            name = names[handle]
            if status.is_good():
                self._monitored[name] = node
            else:
                self._decoder.refuse(name, f"{channels[name].node}: the server reports {status_name(status.value)}")

    async def _monitor(self, nodes: dict[int, Any]) -> list[Any]:
        items = [
            ua.MonitoredItemCreateRequest(
                ua.ReadValueId(node, ua.AttributeIds.Value),
                ua.MonitoringMode.Reporting,
                ua.MonitoringParameters(
                    ClientHandle=handle,
                    SamplingInterval=1000 * self.settings.interval,
                    QueueSize=QUEUE_SIZE,
                    DiscardOldest=True,
                ),
            )
            for handle, node in nodes.items()
        ]
        statuses = []
        for start in range(0, len(items), 100):
            batch = items[start : start + 100]
            parameters = ua.CreateMonitoredItemsParameters(self._subscription, ua.TimestampsToReturn.Both, batch)
            results = await self._session.client.uaclient.create_monitored_items(parameters)
            statuses += [result.StatusCode for result in results]
        return statuses

    async def _find_nearest(self) -> None:
        with plain_errors():
            known = [node_text(node) for node, _ in await list_variables(self._session.client)]
        for name in self._unmonitored():
            if nearest := difflib.get_close_matches(self.settings.channels[name].node, known, 3, 0.7):
                self._nearest.append(f"{name}: the nearest nodes are {', '.join(nearest)}")
