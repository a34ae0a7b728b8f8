"""Hears a server that refuses a large request unread, and hangs up while it is still being sent.

asyncio closes a socket whose write fails, and the reply in the kernel's buffer goes with it. A
second descriptor keeps that buffer, on systems that do not empty it at a reset.
"""

import contextlib
import socket
from typing import Any

from omie_client import network


class _Stream:
    """anyio's byte stream, below TLS. A failed write is left for the next read to report."""

    def __init__(self, stream: Any, spare: socket.socket) -> None:
        self._stream = stream
        self._spare = spare

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    async def send(self, item: bytes) -> None:
        with contextlib.suppress(Exception):
            await self._stream.send(item)

    async def receive(self, max_bytes: int = 65536) -> bytes:
        try:
            data: bytes = await self._stream.receive(max_bytes)
        except Exception:
            with contextlib.suppress(OSError):
                if data := self._spare.recv(max_bytes):
                    return data
            raise
        return data


def listen(connection: Any, cleanup: contextlib.ExitStack) -> None:
    """Call on httpcore's new TCP connection, which stays open until `cleanup` has run too."""
    # httpcore has no public way below its TLS. Without one, the request goes all the same.
    with contextlib.suppress(OSError, AttributeError):
        spare = cleanup.enter_context(connection.get_extra_info("socket").dup())
        spare.setblocking(False)
        network.abort_on_close(spare)
        connection._stream = _Stream(connection._stream, spare)
