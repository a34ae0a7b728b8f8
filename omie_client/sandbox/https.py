"""A small HTTP/1.1 server behind mutual TLS, which can also misbehave."""

import asyncio
import contextlib
import socket
import ssl
from collections.abc import Awaitable, Callable, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum
from http.client import responses
from pathlib import Path
from typing import cast

import h11

from omie_client.log import get_logger
from omie_client.sandbox.faults import Fault

log = get_logger(__name__)

MAX_BODY_BYTES = 64 * 1024 * 1024
_CHUNK_BYTES = 256 * 1024


@dataclass(frozen=True, slots=True)
class HttpRequest:
    method: str
    path: str
    body: bytes
    certificate_der: bytes


@dataclass(frozen=True, slots=True)
class Response:
    """A reply whose body is its `parts` in a row. A path is streamed from disk."""

    status: int
    content_type: str
    parts: Sequence[bytes | Path]
    headers: Sequence[tuple[str, str]] = ()


class NoResponse(Enum):
    CUT = "cut the connection"
    SILENCE = "keep the connection open until the client gives up"


Handler = Callable[[HttpRequest], Awaitable[Response | NoResponse]]


def plain(status: int, text: str) -> Response:
    return Response(status, "text/plain; charset=utf-8", [text.encode()])


def spoil(response: Response | NoResponse, fault: Fault | None) -> Response | NoResponse:
    """What is left of a response after a fault."""
    if fault is None or fault.kind == "slow-reply":
        return response
    if fault.kind in ("http-error", "raw-reply"):
        return Response(fault.status, fault.content_type, [fault.body])
    return NoResponse.SILENCE if fault.kind == "lost-reply" else NoResponse.CUT


def size_of(part: bytes | Path) -> int:
    return part.stat().st_size if isinstance(part, Path) else len(part)


class _Protocol(asyncio.StreamReaderProtocol):
    """Keeps its transport, which asyncio only closes politely if cancelled as a handshake ends."""

    _made: asyncio.Transport | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self._made = cast(asyncio.Transport, transport)

    def abort(self) -> None:
        if self._made is not None:
            # A TLS transport that is closed twice forgets its socket.
            with contextlib.suppress(AttributeError):
                self._made.abort()


class HttpsServer:
    """Accepts by hand, because asyncio's server cannot close connections in mid-handshake."""

    def __init__(self, tls: ssl.SSLContext, handler: Handler) -> None:
        self._tls = tls
        self._handler = handler
        self._connections: dict[asyncio.Task[None], socket.socket] = {}
        self._stopping = False
        self._listener = socket.create_server(("127.0.0.1", 0), backlog=512)
        self._listener.setblocking(False)
        self.port: int = self._listener.getsockname()[1]
        self._accepting = asyncio.create_task(self._accept())

    async def stop(self) -> None:
        self._stopping = True
        # Waking the accept loop, where cancelling it could drop a socket that it has just taken.
        with socket.socket() as knock:
            knock.setblocking(False)
            knock.connect_ex(("127.0.0.1", self.port))
            await self._accepting
        self._listener.close()
        connections = self._connections.copy()
        for task in connections:
            task.cancel()
        await asyncio.gather(*connections, return_exceptions=True)
        await asyncio.sleep(0)
        for connection in connections.values():
            connection.close()

    async def _accept(self) -> None:
        loop = asyncio.get_running_loop()
        while not self._stopping:
            try:
                connection, _ = await loop.sock_accept(self._listener)
            except OSError as error:
                log.warning("sandbox could not accept a connection", error=str(error))
                await asyncio.sleep(0.05)
                continue
            task = asyncio.create_task(self._serve(connection))
            self._connections[task] = connection
            task.add_done_callback(self._connections.pop)

    async def _serve(self, connection: socket.socket) -> None:
        loop = asyncio.get_running_loop()
        reader = asyncio.StreamReader(limit=_CHUNK_BYTES)
        protocol = _Protocol(reader)
        with contextlib.suppress(OSError):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        try:
            transport, _ = await loop.connect_accepted_socket(
                lambda: protocol, connection, ssl=self._tls
            )
            writer = asyncio.StreamWriter(transport, protocol, reader, loop)
            if not transport.is_closing() and await self._converse(reader, writer):
                writer.close()
                await writer.wait_closed()
        except (OSError, h11.ProtocolError) as error:
            log.debug("sandbox lost a connection", error=repr(error))
        finally:
            protocol.abort()

    async def _converse(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> bool:
        """Serve requests until the connection ends. True if it should end politely."""
        der = writer.get_extra_info("ssl_object").getpeercert(binary_form=True)
        http = h11.Connection(h11.SERVER)
        while True:
            try:
                request = await _receive(http, reader, writer, der)
            except h11.RemoteProtocolError as error:
                await _send(http, writer, plain(error.error_status_hint, str(error)))
                # Closing with unread data would reset the connection before the reply is read.
                await _discard(reader)
                return False
            if request is None:
                return False
            response = await self._answer(request)
            if isinstance(response, NoResponse):
                if response is NoResponse.SILENCE:
                    await _discard(reader)
                return False
            await _send(http, writer, response)
            if http.our_state is not h11.DONE:
                return True
            http.start_next_cycle()

    async def _answer(self, request: HttpRequest) -> Response | NoResponse:
        try:
            return await self._handler(request)
        except Exception as error:
            log.exception("sandbox failed to answer", path=request.path)
            return plain(500, f"The sandbox itself failed: {error!r}")


async def _receive(
    http: h11.Connection, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, der: bytes
) -> HttpRequest | None:
    method, path, body = "", "", bytearray()
    too_large = h11.RemoteProtocolError(f"A body may have {MAX_BODY_BYTES} bytes at most.", 413)
    while True:
        event = http.next_event()
        if event is h11.NEED_DATA:
            if http.they_are_waiting_for_100_continue:
                writer.write(http.send(h11.InformationalResponse(status_code=100, headers=[])))
            http.receive_data(await reader.read(_CHUNK_BYTES))
        elif isinstance(event, h11.Request):
            method, path = event.method.decode(), event.target.decode("latin-1")
            if int(dict(event.headers).get(b"content-length", 0)) > MAX_BODY_BYTES:
                raise too_large
        elif isinstance(event, h11.Data):
            body += event.data
            if len(body) > MAX_BODY_BYTES:
                raise too_large
        elif isinstance(event, h11.EndOfMessage):
            return HttpRequest(method, path, bytes(body), der)
        else:
            return None


async def _send(http: h11.Connection, writer: asyncio.StreamWriter, response: Response) -> None:
    length = sum(map(size_of, response.parts))
    head = h11.Response(
        status_code=response.status,
        reason=responses.get(response.status, "Error"),
        headers=[
            ("Content-Type", response.content_type),
            ("Content-Length", str(length)),
            *response.headers,
        ],
    )
    pending = http.send(head)
    for chunk in _chunks(response.parts):
        pending += http.send(h11.Data(chunk))
        if len(pending) >= _CHUNK_BYTES:
            writer.write(pending)
            pending = b""
            await writer.drain()
            # A fast reader never makes `drain` wait, and other requests must still arrive.
            await asyncio.sleep(0)
    writer.write(pending + http.send(h11.EndOfMessage()))
    await writer.drain()


def _chunks(parts: Sequence[bytes | Path]) -> Iterator[bytes]:
    for part in parts:
        if isinstance(part, Path):
            with part.open("rb") as file:
                while chunk := file.read(_CHUNK_BYTES):
                    yield chunk
        else:
            for start in range(0, len(part), _CHUNK_BYTES):
                yield part[start : start + _CHUNK_BYTES]


async def _discard(reader: asyncio.StreamReader) -> None:
    while await reader.read(_CHUNK_BYTES):
        pass
