"""The venue on a broker that the user names, with no rights there but an ordinary user's.

That broker knows neither the sandbox's certificates nor its users. So clients meet a loopback
gateway, which checks both and passes their frames on under the URL's user.
"""

import asyncio
import ssl
import struct
from typing import Any
from urllib.parse import parse_qs, unquote, urlsplit

from pamqp import commands

from omie_client.errors import InvalidInput
from omie_client.sandbox.amqp.accounts import Accounts
from omie_client.sandbox.amqp.broker import (
    BrokerError,
    OnRequest,
    Permissions,
    QueueDepth,
    Topology,
)
from omie_client.sandbox.amqp.frames import (
    HEADER,
    METHOD,
    PROTOCOL_HEADER,
    AmqpError,
    FrameProtocol,
    Message,
    pack,
    read_header,
    read_method,
)
from omie_client.sandbox.amqp.link import Address, Link
from omie_client.sandbox.amqp.listener import Listener

_USER_HEADER = "x-sandbox-user"


def parse_url(url: str) -> Address:
    """`amqps` takes the query parameters `cafile`, `certfile` and `keyfile`."""
    try:
        parts = urlsplit(url)
        port = parts.port or (5671 if parts.scheme == "amqps" else 5672)
    except ValueError:
        parts = None
    if parts is None or not (parts.hostname and parts.username and parts.password):
        raise InvalidInput(
            "The broker's URL cannot be used. Write it as amqp://USER:PASSWORD@HOST:PORT/VHOST, "
            "with special characters percent-encoded."
        )
    tls = None
    if parts.scheme == "amqps":
        files = {name: values[0] for name, values in parse_qs(parts.query).items()}
        try:
            tls = ssl.create_default_context(cafile=files.get("cafile"))
            if "certfile" in files:
                tls.load_cert_chain(files["certfile"], files.get("keyfile"))
        except OSError as error:
            raise InvalidInput(f"A file in the broker's URL cannot be loaded: {error}.") from None
    user, password = unquote(parts.username), unquote(parts.password)
    return Address(parts.hostname, port, user, password, unquote(parts.path[1:]) or "/", tls)


class _Upstream(asyncio.Protocol):
    def __init__(self, client: "_Passage") -> None:
        self._client = client

    def data_received(self, data: bytes) -> None:
        self._client.write(data)

    def connection_lost(self, exc: Exception | None) -> None:
        self._client.abort()


class _Passage(FrameProtocol):
    """One client's way through."""

    def __init__(self, address: Address, accounts: Accounts, everyone: set["_Passage"]) -> None:
        super().__init__(expects_protocol_header=True)
        self.user = ""
        self.dialling: asyncio.Task[None] | None = None
        self._address = address
        self._accounts = accounts
        self._everyone = everyone
        self._upstream: asyncio.Transport | None = None
        everyone.add(self)

    def greeted(self) -> None:
        self.dialling = asyncio.create_task(self._dial())

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        self._everyone.discard(self)
        if self.dialling is not None:
            self.dialling.cancel()
        if self._upstream is not None:
            self._upstream.abort()

    def pause_writing(self) -> None:
        if self._upstream is not None:
            self._upstream.pause_reading()

    def resume_writing(self) -> None:
        if self._upstream is not None:
            self._upstream.resume_reading()

    def framing_failed(self, error: AmqpError) -> None:
        self.send(0, commands.Connection.Close(error.code, error.text, 0, 0))
        self.abort()

    def frame_received(self, kind: int, channel: int, payload: bytes) -> None:
        if self._upstream is None:
            raise AmqpError("UNEXPECTED_FRAME", "a frame came before connection.start")
        if not self.user or (kind == METHOD and channel == 0):
            payload = self._as_the_brokers_user(read_method(payload))
        elif kind == HEADER:
            payload = self._with_the_user_in_a_header(payload)
        if not self._upstream.is_closing():
            self._upstream.write(pack(kind, channel, payload))

    def _as_the_brokers_user(self, method: Any) -> bytes:
        if method.name == "Connection.StartOk":
            self.user = self._accounts.log_in(method.mechanism, method.response)[0]
            method.response = f"\0{self._address.user}\0{self._address.password}"
        elif not self.user:
            raise AmqpError("COMMAND_INVALID", f"unexpected method {method.name}")
        elif method.name == "Connection.Open":
            method.virtual_host = self._address.virtual_host
        return struct.pack(">I", method.index) + bytes(method.marshal())

    def _with_the_user_in_a_header(self, payload: bytes) -> bytes:
        content = read_header(payload)
        sent = content.properties
        if sent.user_id not in (None, self.user):
            raise AmqpError(
                "PRECONDITION_FAILED",
                f"user_id property set to '{sent.user_id}' but authenticated user was "
                f"'{self.user}'",
            )
        sent.headers = {**(sent.headers or {}), _USER_HEADER: sent.user_id or ""}
        sent.user_id = None
        return content.marshal()

    async def _dial(self) -> None:
        address = self._address
        try:
            self._upstream, _ = await self._loop.create_connection(
                lambda: _Upstream(self), address.host, address.port, ssl=address.tls
            )
        except OSError:
            self.abort()
        else:
            self._upstream.write(PROTOCOL_HEADER)


class GatewayBroker:
    """Implements `Broker`, but for restarts, stalls, alarms and queue depths."""

    def __init__(self, url: str, tls: ssl.SSLContext) -> None:
        self.port = 0
        self._address = address = parse_url(url)
        self._accounts = Accounts()
        self._passages: set[_Passage] = set()
        self._listener = Listener(tls, lambda: _Passage(address, self._accounts, self._passages))

    async def start(self, topology: Topology, on_request: OnRequest) -> None:
        self._link = Link(self._address, topology, lambda sent: on_request(_with_user(sent)))
        await self._link.start()
        await self._listener.open()
        self.port = self._listener.port

    async def stop(self) -> None:
        await self._listener.close()
        await self.cut()
        await self._link.stop()

    def publish(self, message: Message) -> None:
        self._link.publish(message)

    async def drain(self) -> None:
        await self._link.drain()

    async def set_user(self, user: str, password: str, permissions: Permissions) -> None:
        self._accounts.set(user, password, permissions)

    async def provide_queue(self, name: str, keys: tuple[str, ...]) -> None:
        await self._link.provide_queue(name, keys)

    async def cut(self, user: str | None = None) -> int:
        chosen = [passage for passage in self._passages if user in (None, passage.user)]
        for passage in chosen:
            passage.abort()
        for passage in chosen:
            await passage.closed.wait()
            if passage.dialling is not None:
                await asyncio.wait([passage.dialling])
        return len(chosen)

    async def restart(self, down_seconds: float) -> None:
        raise BrokerError(
            f"The broker at {self._address} is not the sandbox's to restart. Restart it yourself: "
            "the venue connects again."
        )

    async def set_stalled(self, stalled: bool) -> None:
        raise self._not_ours("stall")

    async def set_memory_alarm(self, raised: bool) -> None:
        raise self._not_ours("raise an alarm on")

    def _not_ours(self, verb: str) -> BrokerError:
        return BrokerError(
            f"The sandbox cannot {verb} the broker at {self._address}. "
            "Use the embedded broker or a private RabbitMQ node."
        )

    async def depths(self) -> list[QueueDepth]:
        raise self._not_ours("see the queues of")


def _with_user(message: Message) -> Message:
    properties = message.read_properties()
    properties.user_id = str((properties.headers or {}).get(_USER_HEADER, ""))
    return Message(message.exchange, message.routing_key, properties.marshal(), message.body)
