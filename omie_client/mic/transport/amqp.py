"""The connection on aio-pika: its socket, its queues and its acknowledgements."""

import asyncio
import contextlib
import ssl
from collections import deque
from typing import Any, cast
from urllib.parse import quote, urlsplit

import aio_pika
from aiormq import Channel
from aiormq.abc import DeliveredMessage
from aiormq.connection import TLSTransportFactory
from aiormq.exceptions import (
    AMQPError,
    ChannelAccessRefused,
    ChannelInvalidStateError,
    ChannelNotFoundEntity,
    ChannelPreconditionFailed,
)
from pamqp.commands import Basic

from omie_client import network
from omie_client.errors import NeverSent, SettingsError
from omie_client.mic.transport.connection import Connection
from omie_client.mic.transport.library_log import discreet
from omie_client.mic.transport.login import unreachable
from omie_client.mic.wire.messages import Packet

_HEARTBEAT_SECONDS = 10
_PREFETCH = 1000
_ACK_EVERY = 200
_ACK_WITHIN_SECONDS = 0.05
_CLOSE_SECONDS = 3.0
_BROKEN = (AMQPError, ChannelInvalidStateError, OSError, RuntimeError)


class SubscriptionRefused(SettingsError):
    """The broker has no such source of broadcasts, or keeps this user from it."""


class _Transport(TLSTransportFactory):
    """Closing discards unsent bytes. The system would otherwise deliver an old order much later."""

    writer: asyncio.StreamWriter | None = None

    async def create(
        self, url: Any, **options: Any
    ) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
        context = await options["ssl_context_provider"].get_context()
        reader, self.writer = await asyncio.open_connection(
            sock=await network.open_socket(url.host, url.port),
            ssl=context,
            server_hostname=url.host,
        )
        return reader, self.writer

    def abort(self) -> None:
        if self.writer:
            self.writer.transport.abort()


class AmqpConnection(Connection):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._connection: aio_pika.Connection | None = None
        self._channel: Channel
        self._reply_queue = ""
        self._transport = _Transport()
        self._delivered = self._acknowledged = 0
        self._ack_timer: asyncio.TimerHandle | None = None
        self._acks: deque[asyncio.Task[None]] = deque()

    @property
    def is_blocked(self) -> bool:
        # aiormq shows `connection.blocked` only by making this wait.
        ready = self._channel.connection.ready()
        try:
            ready.send(None)
        except StopIteration:
            return False
        ready.close()
        return True

    async def open(self, context: ssl.SSLContext, *, subscribe: bool) -> None:
        try:
            with discreet():
                async with asyncio.timeout(self._settings.connect_timeout_seconds):
                    await self._open(context)
                    if subscribe and self._profile.has_broadcasts:
                        await self._subscribe(self._channel)
        except _BROKEN as error:
            raise unreachable("The MIC's broker (OMIE_MIC_PORT)", error) from None

    async def _publish(self, call_id: str, request: Packet) -> None:
        if self._channel.is_closed:
            raise NeverSent(f"{request.type} was not sent, because the MIC is not connected.")
        properties = Basic.Properties(
            message_type=request.type,
            headers=dict(request.headers) or None,
            correlation_id=call_id,
            user_id=self.credentials.user,
            app_id=self._settings.mic_app_id,
            reply_to=self._reply_queue,
            content_type="application/json",
        )
        exchange = str(self._settings.mic_exchange)
        try:
            async with asyncio.timeout(self._settings.mic_ack_timeout_seconds + _CLOSE_SECONDS):
                await self._channel.basic_publish(
                    request.body,
                    exchange=exchange,
                    routing_key=request.routing_key,
                    properties=properties,
                    wait=False,
                )
        except _BROKEN as error:
            self.drop(str(error) or "the socket takes nothing more")

    def _abort(self) -> None:
        self._transport.abort()

    async def close(self) -> None:
        self._acknowledge()
        self._give_up("closed")
        with discreet(), contextlib.suppress(*_BROKEN):
            async with asyncio.timeout(_CLOSE_SECONDS):
                await asyncio.gather(*self._acks)
                if self._connection:
                    await self._connection.close()
        self._transport.abort()

    async def _open(self, context: ssl.SSLContext) -> None:
        settings, credentials = self._settings, self.credentials
        host = urlsplit(str(settings.mic_login_url)).hostname or ""
        url = "amqps://{}:{}@{}:{}/{}?heartbeat={}".format(
            quote(credentials.user, safe=""),
            quote(credentials.password, safe=""),
            f"[{host}]" if ":" in host else host,
            settings.mic_port,
            quote(self._profile["requests.virtual_host"], safe=""),
            _HEARTBEAT_SECONDS,
        )
        self._connection = aio_pika.Connection(url, ssl_context=context)  # type: ignore[arg-type]
        self._connection.kwargs["transport_factory"] = self._transport
        await self._connection.connect()
        # The reply is the confirmation, and a broker that stalls would never send its own.
        wrapper = await self._connection.channel(publisher_confirms=False)
        channel = self._channel = cast(Channel, await wrapper.get_underlay_channel())
        channel.closing.add_done_callback(self._on_closed)
        channel.on_consumer_cancel_callbacks.add(lambda _: self.drop("a queue was deleted"))
        await channel.basic_qos(prefetch_count=_PREFETCH)
        declared = await channel.queue_declare("", exclusive=True, auto_delete=True)
        self._reply_queue = str(declared.queue)
        await channel.basic_consume(self._reply_queue, self._on_reply)

    async def _subscribe(self, channel: Channel) -> None:
        profile, credentials = self._profile, self.credentials
        names = {
            "agent": credentials.agent,
            "user": credentials.user,
            "app_id": self._settings.mic_app_id,
        }
        queue = credentials.queue or profile["broadcast.queue"].format(**names)
        try:
            if not queue or profile["broadcast.declare"]:
                declared = await channel.queue_declare(
                    queue,
                    exclusive=not queue,
                    auto_delete=True,
                    arguments=profile.section("broadcast.queue_arguments") or None,
                )
                queue = str(declared.queue)
            if exchange := profile["broadcast.exchange"].format(**names):
                for key in profile["broadcast.routing_keys"]:
                    await channel.queue_bind(queue, exchange, key.format(**names))
            # A second consumer on a named queue would take every other message.
            await channel.basic_consume(queue, self._on_broadcast, exclusive=True)
        except (ChannelNotFoundEntity, ChannelAccessRefused, ChannelPreconditionFailed) as error:
            raise SubscriptionRefused(
                f"The broker refused the subscription to broadcasts: {error}. Check the keys "
                "under [broadcast] in the MIC profile (OMIE_MIC_PROFILE)."
            ) from None

    # aiormq starts a task for each delivery. They stay in order as long as none of them awaits.

    async def _on_broadcast(self, message: DeliveredMessage) -> None:
        self._count(message)
        self._take_broadcast(_packet(message))

    async def _on_reply(self, message: DeliveredMessage) -> None:
        self._count(message)
        self._take_reply(message.header.properties.correlation_id, _packet(message))

    def _count(self, message: Any) -> None:
        self._delivered = message.delivery.delivery_tag
        if self._delivered - self._acknowledged >= _ACK_EVERY:
            self._acknowledge()
        elif self._ack_timer is None:
            self._ack_timer = self._loop.call_later(_ACK_WITHIN_SECONDS, self._acknowledge)

    def _acknowledge(self) -> None:
        if self._ack_timer:
            self._ack_timer.cancel()
            self._ack_timer = None
        if self._delivered > self._acknowledged and not self.lost.done():
            self._acknowledged = self._delivered
            task = self._loop.create_task(self._send_ack(self._delivered))
            self._acks.append(task)
            task.add_done_callback(self._acks.remove)

    async def _send_ack(self, tag: int) -> None:
        with contextlib.suppress(*_BROKEN):
            await self._channel.basic_ack(tag, multiple=True, wait=False)

    def _on_closed(self, closing: "asyncio.Future[Any]") -> None:
        error = None if closing.cancelled() else closing.exception()
        if isinstance(error, ChannelNotFoundEntity | ChannelAccessRefused):
            self.refusal = str(error)
        self.drop(str(error or "") or "the broker closed the connection")


def _packet(message: DeliveredMessage) -> Packet:
    properties = message.header.properties
    headers = {
        name: bytes(value).decode(errors="replace")
        if isinstance(value, bytes | bytearray)
        else value
        for name, value in (properties.headers or {}).items()
    }
    return Packet(properties.message_type or "", message.body, headers, message.routing_key or "")
