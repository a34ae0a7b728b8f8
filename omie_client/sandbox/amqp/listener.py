"""A loopback TLS listener that can be closed at once, mid-handshake too."""

import asyncio
import socket
import ssl
from collections.abc import Callable
from contextlib import suppress
from typing import cast

from omie_client.sandbox.amqp.frames import FrameProtocol

_HANDSHAKE_SECONDS = 10


class _Arrival(asyncio.Protocol):
    """Holds a socket, and what the peer says early, until TLS is up."""

    def __init__(self, arrived: Callable[["_Arrival"], None]) -> None:
        self._arrived = arrived
        self.early = b""
        self.lost = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self.transport.pause_reading()
        self._arrived(self)

    def data_received(self, data: bytes) -> None:
        self.early += data

    def connection_lost(self, exc: Exception | None) -> None:
        self.lost = True


class Listener:
    """asyncio's own TLS server leaks the sockets that are still shaking hands when it closes."""

    def __init__(self, tls: ssl.SSLContext, factory: Callable[[], FrameProtocol]) -> None:
        self.port = 0
        self._tls = tls
        self._factory = factory
        self._server: asyncio.Server | None = None
        self._handshakes: dict[asyncio.Task[None], _Arrival] = {}

    async def open(self) -> None:
        """Listen on a free port the first time, and on the same one after that."""
        self._server = await asyncio.get_running_loop().create_server(
            lambda: _Arrival(self._arrived), "127.0.0.1", self.port, family=socket.AF_INET
        )
        self.port = self._server.sockets[0].getsockname()[1]

    async def close(self) -> None:
        server, self._server = self._server, None
        if server is not None:
            await asyncio.sleep(0)
            server.close()
        for task, arrival in self._handshakes.items():
            arrival.transport.abort()
            task.cancel()
        await asyncio.gather(*self._handshakes, return_exceptions=True)

    def _arrived(self, arrival: _Arrival) -> None:
        if self._server is None:
            arrival.transport.abort()
            return
        task = asyncio.create_task(self._shake_hands(arrival))
        self._handshakes[task] = arrival
        task.add_done_callback(self._handshakes.pop)

    async def _shake_hands(self, arrival: _Arrival) -> None:
        with suppress(OSError):
            transport = await asyncio.get_running_loop().start_tls(
                arrival.transport,
                arrival,
                self._tls,
                server_side=True,
                ssl_handshake_timeout=_HANDSHAKE_SECONDS,
            )
            if transport is not None and not arrival.lost:
                protocol = self._factory()
                transport.set_protocol(protocol)
                protocol.connection_made(transport)
                protocol.data_received(arrival.early)
