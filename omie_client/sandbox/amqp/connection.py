"""One client's connection to the embedded broker."""

import asyncio
from collections import deque
from dataclasses import dataclass
from typing import Any

from pamqp import commands

from omie_client.sandbox.amqp.accounts import Accounts
from omie_client.sandbox.amqp.broker import Permissions
from omie_client.sandbox.amqp.channel import Channel
from omie_client.sandbox.amqp.frames import (
    FRAME_MAX,
    HEARTBEAT,
    METHOD,
    AmqpError,
    FrameProtocol,
    pack,
    read_method,
)
from omie_client.sandbox.amqp.routing import VirtualHost

_CHANNEL_MAX = 2047
_FRAME_MIN = 4096
_HEARTBEAT_SECONDS = 60
_HANDSHAKE_SECONDS = 10
_GOODBYE_SECONDS = 1
_CAPABILITIES = (
    "authentication_failure_close",
    "basic.nack",
    "connection.blocked",
    "consumer_cancel_notify",
    "per_consumer_qos",
    "publisher_confirms",
)


@dataclass(slots=True)
class Trouble:
    """What the whole broker suffers from."""

    stalled: bool = False
    memory_alarm: bool = False


class Connection(FrameProtocol):
    def __init__(
        self, host: VirtualHost, accounts: Accounts, everyone: set["Connection"], trouble: Trouble
    ) -> None:
        super().__init__(expects_protocol_header=True)
        self.user = ""
        self._host = host
        self._accounts = accounts
        self._everyone = everyone
        self._permissions = Permissions()
        self._expected: str | None = "Connection.StartOk"
        self._closing = False
        self._channels: dict[int, Channel] = {}
        self._closing_channels: set[int] = set()
        self._timer: asyncio.TimerHandle | None = None
        self._heartbeat_seconds = 0
        self._silent_beats = 0
        self._trouble = trouble
        self._unread: deque[tuple[int, int, bytes]] = deque()
        self._blocked = False
        self._hears_of_blocks = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self._everyone.add(self)
        self._after(_HANDSHAKE_SECONDS, self.abort)

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        self._read()

    def trouble_changed(self) -> None:
        if not self._trouble.memory_alarm:
            self._set_blocked(False)
        self.flush()
        self._read()

    def flush(self) -> None:
        if not self._trouble.stalled:
            super().flush()

    def resume_writing(self) -> None:
        super().resume_writing()
        # Not from here: the TLS layer calls this in the middle of its own write.
        self._loop.call_soon(self._dispatch)

    def abort(self) -> None:
        super().abort()
        self._unread.clear()
        self._everyone.discard(self)
        self._release()

    def greeted(self) -> None:
        properties: dict[str, Any] = {
            "product": "omie-client sandbox",
            "capabilities": dict.fromkeys(_CAPABILITIES, True),
        }
        self.send(0, commands.Connection.Start(server_properties=properties, mechanisms="PLAIN"))

    def close(self, error: AmqpError, method: int = 0) -> None:
        if not self._closing:
            self.send(0, commands.Connection.Close(error.code, error.text, *divmod(method, 65536)))
            self._release()
            self._after(_GOODBYE_SECONDS, self.abort)

    def framing_failed(self, error: AmqpError) -> None:
        self.close(error)

    def frame_received(self, kind: int, channel: int, payload: bytes) -> None:
        self._unread.append((kind, channel, payload))
        self._read()

    @property
    def _deaf(self) -> bool:
        return self._trouble.stalled or self._blocked

    def _read(self) -> None:
        """What a client sent before it left is still read, as it would be from a socket."""
        while self._unread and not self._deaf:
            self._handle(*self._unread.popleft())
        if self.closed.is_set() and not self._unread:
            self._everyone.discard(self)
            self._release()

    def _set_blocked(self, blocked: bool) -> None:
        if blocked != self._blocked and self._hears_of_blocks:
            methods = commands.Connection
            self.send(0, methods.Blocked("low on memory") if blocked else methods.Unblocked())
        self._blocked = blocked

    def _handle(self, kind: int, channel: int, payload: bytes) -> None:
        self._silent_beats = 0
        index = int.from_bytes(payload[:4]) if kind == METHOD else 0
        if index == commands.Basic.Publish.index and self._trouble.memory_alarm:
            self._set_blocked(True)
        if index == commands.Connection.Close.index:
            self.send(0, commands.Connection.CloseOk())
            self._release()
            self._after(_GOODBYE_SECONDS, self.abort)
        elif self._closing:
            if index == commands.Connection.CloseOk.index:
                self.abort()
        elif kind != HEARTBEAT:
            try:
                if channel == 0 or self._expected is not None:
                    self._handshake(read_method(payload))
                else:
                    self._channel_frame(kind, channel, index, payload)
            except AmqpError as error:
                self.close(error, index)

    def _handshake(self, method: Any) -> None:
        if method.name != self._expected:
            raise AmqpError("COMMAND_INVALID", f"unexpected method {method.name}")
        if method.name == "Connection.StartOk":
            self.user, self._permissions = self._accounts.log_in(method.mechanism, method.response)
            able = method.client_properties.get("capabilities")
            self._hears_of_blocks = isinstance(able, dict) and bool(able.get("connection.blocked"))
            self.send(0, commands.Connection.Tune(_CHANNEL_MAX, FRAME_MAX, _HEARTBEAT_SECONDS))
            self._expected = "Connection.TuneOk"
        elif method.name == "Connection.TuneOk":
            if not _FRAME_MIN <= method.frame_max <= FRAME_MAX:
                raise AmqpError("NOT_ALLOWED", f"negotiated frame_max = {method.frame_max}")
            self.frame_max, self._heartbeat_seconds = method.frame_max, method.heartbeat
            self._expected = "Connection.Open"
        else:
            if method.virtual_host != "/":
                raise AmqpError("NOT_ALLOWED", f"vhost {method.virtual_host} not found")
            self.send(0, commands.Connection.OpenOk())
            self._expected = None
            self._cancel_timer()
            if self._heartbeat_seconds:
                self._after(self._heartbeat_seconds / 2, self._beat)

    def _channel_frame(self, kind: int, number: int, index: int, payload: bytes) -> None:
        channel = self._channels.get(number)
        if index == commands.Channel.Close.index:
            if channel is not None:
                self._channels.pop(number).release()
            self.send(number, commands.Channel.CloseOk())
        elif index == commands.Channel.CloseOk.index:
            self._closing_channels.discard(number)
        elif number in self._closing_channels:
            return
        elif index == commands.Channel.Open.index:
            if channel is not None:
                raise AmqpError("CHANNEL_ERROR", "second 'channel.open' seen")
            if number > _CHANNEL_MAX:
                raise AmqpError("NOT_ALLOWED", f"channel {number} is above channel_max")
            self._channels[number] = Channel(number, self, self, self._host, self._permissions)
            self.send(number, commands.Channel.OpenOk())
        elif channel is None:
            raise AmqpError("CHANNEL_ERROR", "expected 'channel.open'")
        else:
            try:
                channel.frame_received(kind, payload)
            except AmqpError as error:
                if error.code >= 500:
                    raise
                self._channels.pop(number).release()
                self._closing_channels.add(number)
                culprit = divmod(channel.last_method, 65536)
                self.send(number, commands.Channel.Close(error.code, error.text, *culprit))

    def _beat(self) -> None:
        self._silent_beats += not self._deaf
        if self._silent_beats > 4:  # Two whole intervals without a frame.
            self.abort()
        else:
            self.write(pack(HEARTBEAT, 0, b""))
            self._after(self._heartbeat_seconds / 2, self._beat)

    def _dispatch(self) -> None:
        for channel in list(self._channels.values()):
            channel.dispatch()

    def _after(self, seconds: float, action: Any) -> None:
        self._cancel_timer()
        self._timer = self._loop.call_later(seconds, action)

    def _cancel_timer(self) -> None:
        if self._timer is not None:
            self._timer.cancel()

    def _release(self) -> None:
        self._closing = True
        self._cancel_timer()
        while self._channels:
            self._channels.popitem()[1].release()
        for queue in [queue for queue in self._host.queues.values() if queue.owner is self]:
            self._host.delete_queue(queue)
