"""The venue's own connection to a broker in another process.

It packs its frames itself, since a general client publishes too slowly for a flood.
"""

import asyncio
import ssl
import struct
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from pamqp import base, commands

from omie_client.log import get_logger
from omie_client.sandbox.amqp.broker import BrokerError, OnRequest, Topology
from omie_client.sandbox.amqp.frames import (
    FRAME_MAX,
    HEARTBEAT,
    METHOD,
    PROTOCOL_HEADER,
    Content,
    FrameProtocol,
    Message,
    read_method,
    short_string,
)

log = get_logger(__name__)

_TIMEOUT_SECONDS = 30
_RETRY_SECONDS = 0.1
_EXPIRY: dict[str, Any] = {"x-expires": 60_000}  # For a sandbox that was killed.
_PUBLISH = struct.pack(">IH", commands.Basic.Publish.index, 0)


@dataclass(frozen=True)
class Address:
    host: str
    port: int
    user: str
    password: str = field(repr=False)
    virtual_host: str = "/"
    tls: ssl.SSLContext | None = None

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"


class _Client(FrameProtocol):
    def __init__(self, on_request: OnRequest) -> None:
        super().__init__(expects_protocol_header=False)
        self._on_request = on_request
        self._callers: deque[asyncio.Future[Any]] = deque()
        self._content: Content | None = None
        self._farewell = "the connection was closed"

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        while self._callers:
            self._answer(None)

    def frame_received(self, kind: int, channel: int, payload: bytes) -> None:
        if kind == METHOD:
            method: Any = read_method(payload)
            if method.name == "Basic.Deliver":
                self._content = Content(method.exchange, method.routing_key, 2**31)
            elif method.name in ("Connection.Close", "Channel.Close"):
                self._farewell = method.reply_text
                self.abort()
            else:
                self._answer(method)
        elif kind != HEARTBEAT and self._content and (message := self._content.add(kind, payload)):
            self._on_request(message)

    async def call(self, channel: int, method: base.Frame | None) -> Any:
        """Replies come in the order of the calls, those of cancelled calls too."""
        reply = None
        if not self.closed.is_set():
            self._callers.append(self._loop.create_future())
            if method is not None:
                self.send(channel, method)
            reply = await self._callers[-1]
        if reply is None:
            raise ConnectionError(self._farewell)
        return reply

    def _answer(self, reply: base.Frame | None) -> None:
        if self._callers and not (caller := self._callers.popleft()).done():
            caller.set_result(reply)

    async def open(self, address: Address) -> None:
        self.write(PROTOCOL_HEADER)
        await self.call(0, None)
        properties: dict[str, Any] = {"capabilities": {"authentication_failure_close": True}}
        response = f"\0{address.user}\0{address.password}"
        tune = await self.call(0, commands.Connection.StartOk(properties, "PLAIN", response))
        self.frame_max = min(tune.frame_max or FRAME_MAX, FRAME_MAX)
        self.send(0, commands.Connection.TuneOk(1, self.frame_max, 0))
        await self.call(0, commands.Connection.Open(address.virtual_host))
        await self.call(1, commands.Channel.Open())


class Link:
    """Declares the topology, connects again whenever it is cut, and leaves nothing behind."""

    def __init__(self, address: Address, topology: Topology, on_request: OnRequest) -> None:
        self.connected = asyncio.Event()
        self._address = address
        self._topology = topology
        self._on_request = on_request
        self._provided: dict[str, tuple[str, ...]] = {}
        self._client: _Client | None = None
        self._keeper: asyncio.Task[None] | None = None
        self._turn = asyncio.Lock()

    async def start(self) -> None:
        try:
            await self._connect()
        except OSError as error:
            reason = str(error) or "no answer"
            raise BrokerError(
                f"The sandbox cannot use the broker at {self._address}: {reason}. "
                "Check that it runs, that the user may configure, write and read, and that no "
                "other sandbox is using the virtual host."
            ) from None
        self._keeper = asyncio.create_task(self._keep())

    async def stop(self) -> None:
        if self._keeper is not None:
            self._keeper.cancel()
            await asyncio.wait([self._keeper])
            self._keeper = None
        if self._client is not None:
            with suppress(OSError):
                async with asyncio.timeout(5):
                    topology = self._topology
                    for name in (topology.request_queue, *self._provided):
                        await self._client.call(1, commands.Queue.Delete(queue=name))
                    for name in (topology.request_exchange, topology.broadcast_exchange):
                        await self._client.call(1, commands.Exchange.Delete(exchange=name))
                    await self._client.call(0, commands.Connection.Close(200, "", 0, 0))
        await self._drop()

    def publish(self, message: Message) -> None:
        if self._client is not None and self.connected.is_set():
            address = short_string(message.exchange) + short_string(message.routing_key)
            self._client.send_content(1, _PUBLISH + address + b"\0", message)

    async def drain(self) -> None:
        """Wait until the broker has taken everything published so far."""
        await self.connected.wait()
        async with self._turn:
            if self._client is not None:
                with suppress(ConnectionError):
                    await self._client.call(1, commands.Basic.Qos())

    async def provide_queue(self, name: str, keys: tuple[str, ...]) -> None:
        self._provided[name] = keys
        async with self._turn:
            if self._client is not None and self.connected.is_set():
                with suppress(ConnectionError):
                    await self._declare_provided(self._client)

    async def _keep(self) -> None:
        while True:
            if self._client is not None:
                await self._client.closed.wait()
            await self._drop()
            await asyncio.sleep(_RETRY_SECONDS)
            try:
                await self._connect()
            except OSError as error:
                log.debug("the broker is not back yet", error=str(error))

    async def _connect(self) -> None:
        address = self._address
        try:
            async with self._turn, asyncio.timeout(_TIMEOUT_SECONDS):
                _, client = await asyncio.get_running_loop().create_connection(
                    lambda: _Client(self._on_request), address.host, address.port, ssl=address.tls
                )
                self._client = client
                await client.open(address)
                await self._declare(client)
                self.connected.set()
                # Exclusive, so that a second sandbox is refused and not served by halves.
                queue = self._topology.request_queue
                await client.call(1, commands.Basic.Consume(0, queue, no_ack=True, exclusive=True))
        except BaseException:
            await self._drop()
            raise

    async def _declare(self, client: _Client) -> None:
        """All durable: after a restart, a client may be back before the venue is."""
        topology = self._topology
        requests, queue = topology.request_exchange, topology.request_queue
        for name, kind in ((requests, "direct"), (topology.broadcast_exchange, "topic")):
            await client.call(1, commands.Exchange.Declare(0, name, kind, durable=True))
        await client.call(1, commands.Queue.Declare(0, queue, durable=True, arguments=_EXPIRY))
        for key in topology.request_keys:
            await client.call(1, commands.Queue.Bind(0, queue, requests, key))
        await self._declare_provided(client)

    async def _declare_provided(self, client: _Client) -> None:
        exchange = self._topology.broadcast_exchange
        for name, keys in list(self._provided.items()):
            await client.call(1, commands.Queue.Declare(queue=name, durable=True))
            for key in keys:
                await client.call(1, commands.Queue.Bind(0, name, exchange, key))

    async def _drop(self) -> None:
        self.connected.clear()
        client, self._client = self._client, None
        if client is not None:
            client.abort()
            await client.closed.wait()
