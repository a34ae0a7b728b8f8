"""AMQP 0-9-1 framing over an asyncio transport."""

import asyncio
import struct
from dataclasses import dataclass
from typing import cast

from pamqp import base, commands, frame, header
from pamqp.exceptions import UnmarshalingException

PROTOCOL_HEADER = b"AMQP\x00\x00\x09\x01"
METHOD, HEADER, BODY, HEARTBEAT = 1, 2, 3, 8
FRAME_MAX = 131_072
_PREFIX = struct.Struct(">BHI")
_CONTENT = struct.Struct(">HxxQ")
_OVERHEAD = _PREFIX.size + 1
_END = b"\xce"
_CODES = {
    "CONNECTION_FORCED": 320,
    "ACCESS_REFUSED": 403,
    "NOT_FOUND": 404,
    "RESOURCE_LOCKED": 405,
    "PRECONDITION_FAILED": 406,
    "FRAME_ERROR": 501,
    "COMMAND_INVALID": 503,
    "CHANNEL_ERROR": 504,
    "UNEXPECTED_FRAME": 505,
    "NOT_ALLOWED": 530,
    "NOT_IMPLEMENTED": 540,
}


class AmqpError(Exception):
    """A refusal. Codes from 500 close the connection; lower ones close the channel."""

    def __init__(self, name: str, detail: str) -> None:
        self.code = _CODES[name]
        self.text = f"{name} - {detail}".encode()[:255].decode(errors="ignore")
        super().__init__(self.text)


@dataclass(frozen=True, slots=True)
class Message:
    """`properties` stay in their wire form, so routing never decodes or alters them."""

    exchange: str
    routing_key: str
    properties: bytes
    body: bytes

    def read_properties(self) -> commands.Basic.Properties:
        return read_header(_CONTENT.pack(60, 0) + self.properties).properties


def read_header(payload: bytes) -> header.ContentHeader:
    content = header.ContentHeader()
    try:
        content.unmarshal(payload)
    except (ValueError, struct.error, RecursionError) as error:
        raise AmqpError("FRAME_ERROR", "cannot decode the content header") from error
    return content


def read_method(payload: bytes) -> base.Frame:
    try:
        return cast(base.Frame, frame.unmarshal(pack(METHOD, 0, payload))[2])
    except (UnmarshalingException, ValueError, RecursionError) as error:
        raise AmqpError("FRAME_ERROR", "cannot decode the method") from error


def pack(kind: int, channel: int, payload: bytes) -> bytes:
    return _PREFIX.pack(kind, channel, len(payload)) + payload + _END


def short_string(text: str) -> bytes:
    encoded = text.encode()
    return bytes((len(encoded),)) + encoded


class Content:
    """A message whose header and body frames are still arriving."""

    def __init__(self, exchange: str, routing_key: str, max_bytes: int) -> None:
        self._address = exchange, routing_key
        self._max_bytes = max_bytes
        self._properties: bytes | None = None
        self._missing = 0
        self._parts: list[bytes] = []

    def add(self, kind: int, payload: bytes) -> Message | None:
        """Take the next frame, and return the message once it is whole."""
        if self._properties is None:
            if kind != HEADER or len(payload) < _CONTENT.size + 2:
                raise AmqpError("UNEXPECTED_FRAME", "expected content header for class 60")
            self._missing = _CONTENT.unpack_from(payload)[1]
            self._properties = payload[_CONTENT.size :]
            if self._missing > self._max_bytes:
                raise AmqpError(
                    "PRECONDITION_FAILED",
                    f"message size {self._missing} is larger than configured max size "
                    f"{self._max_bytes}",
                )
        elif kind != BODY or len(payload) > self._missing:
            raise AmqpError("UNEXPECTED_FRAME", "expected content body")
        else:
            self._missing -= len(payload)
            self._parts.append(payload)
        if self._missing:
            return None
        return Message(*self._address, self._properties, b"".join(self._parts))


class FrameProtocol(asyncio.Protocol):
    """Splits the stream into frames, and writes each turn of the loop's output at once."""

    def __init__(self, *, expects_protocol_header: bool) -> None:
        self.frame_max = FRAME_MAX
        self.writable = asyncio.Event()
        self.closed = asyncio.Event()
        self._loop = asyncio.get_running_loop()
        self._transport: asyncio.Transport | None = None
        self._greeted = not expects_protocol_header
        self._input = bytearray()
        self._output: list[bytes] = []
        self._output_bytes = 0

    def greeted(self) -> None:
        """The peer's protocol header has arrived."""

    def frame_received(self, kind: int, channel: int, payload: bytes) -> None:
        raise NotImplementedError

    def framing_failed(self, error: AmqpError) -> None:
        self.abort()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self.writable.set()

    def connection_lost(self, exc: Exception | None) -> None:
        self._transport = None
        self.writable.set()
        self.closed.set()

    def pause_writing(self) -> None:
        self.writable.clear()

    def resume_writing(self) -> None:
        self.writable.set()

    def data_received(self, data: bytes) -> None:
        buffer = self._input
        buffer += data
        if not self._greeted and not self._read_protocol_header():
            return
        start = 0
        try:
            while self._transport is not None and len(buffer) - start >= _OVERHEAD:
                kind, channel, size = _PREFIX.unpack_from(buffer, start)
                if size > self.frame_max:
                    raise AmqpError("FRAME_ERROR", f"frame_too_large, {size} > {self.frame_max}")
                end = start + size + _OVERHEAD
                if end > len(buffer):
                    break
                if buffer[end - 1] != _END[0]:
                    raise AmqpError("FRAME_ERROR", "invalid_frame_end_marker")
                payload = bytes(buffer[start + _PREFIX.size : end - 1])
                start = end
                self.frame_received(kind, channel, payload)
        except AmqpError as error:
            start = len(buffer)
            self.framing_failed(error)
        del buffer[:start]
        self.flush()

    def _read_protocol_header(self) -> bool:
        if len(self._input) < len(PROTOCOL_HEADER):
            return False
        if not self._input.startswith(PROTOCOL_HEADER):
            self.write(PROTOCOL_HEADER)
            self.abort()
            return False
        del self._input[: len(PROTOCOL_HEADER)]
        self._greeted = True
        self.greeted()
        return True

    def send(self, channel: int, method: base.Frame) -> None:
        self.write(frame.marshal(method, channel))

    def send_content(self, channel: int, method: bytes, message: Message) -> None:
        """`method` is a packed method payload: pamqp is too slow for a flood."""
        body, room = message.body, self.frame_max - _OVERHEAD
        self.write(
            pack(METHOD, channel, method)
            + pack(HEADER, channel, _CONTENT.pack(60, len(body)) + message.properties)
        )
        for start in range(0, len(body), room):
            self.write(pack(BODY, channel, body[start : start + room]))

    def write(self, data: bytes) -> None:
        if not self._output:
            self._loop.call_soon(self.flush)
        self._output.append(data)
        self._output_bytes += len(data)
        if self._output_bytes > FRAME_MAX:
            self.flush()

    def flush(self) -> None:
        output, self._output, self._output_bytes = self._output, [], 0
        if output and self._transport is not None and not self._transport.is_closing():
            self._transport.write(b"".join(output))

    def abort(self) -> None:
        """Hand over what is written, then drop the socket without waiting for the peer."""
        self.flush()
        transport, self._transport = self._transport, None
        if transport is not None:
            transport.abort()
