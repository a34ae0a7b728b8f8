"""Buffers between the broker and the bot. Adding to one never waits."""

import asyncio
import pickle
import tempfile
import weakref
import zlib
from collections import deque
from collections.abc import Callable
from typing import IO, Any, Generic, Self, TypeVar, cast

from omie_client.log import get_logger
from omie_client.market.orders import OrderEvent
from omie_client.mic.records import Notice
from omie_client.mic.wire.messages import RawMessage

T = TypeVar("T")
K = TypeVar("K")

_log = get_logger(__name__)
_EVENTS_IN_MEMORY = 10_000
_EVENTS_PER_PAGE = 200
_MESSAGES = 1000
_MESSAGE_BYTES = 32_000_000


class Stream(Generic[T]):
    """Cancelling a wait for the next item loses nothing. It ends once closed and read out."""

    def __init__(self) -> None:
        self._news = asyncio.Event()
        self._closed = False

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> T:
        while (item := self._take()) is None:
            if self._closed:
                raise StopAsyncIteration
            self._news.clear()
            await self._news.wait()
        return item

    def _close(self) -> None:
        self._closed = True
        self._news.set()

    def _take(self) -> T | None:
        raise NotImplementedError


class EventStream(Stream[OrderEvent]):
    """Loses nothing: what does not fit in memory waits in a private temporary file."""

    def __init__(self) -> None:
        super().__init__()
        self._unread = 0
        self._opened = False
        self._oldest: deque[OrderEvent] = deque()
        self._newest: list[OrderEvent] = []
        self._file: IO[bytes] | None = None
        self._read_at = self._write_at = 0

    def _put(self, event: OrderEvent) -> None:
        self._unread += 1
        if self._newest or self._write_at or len(self._oldest) >= _EVENTS_IN_MEMORY:
            self._newest.append(event)
            if len(self._newest) % _EVENTS_PER_PAGE == 0:
                self._write_page()
        else:
            self._oldest.append(event)
        self._news.set()

    def _take(self) -> OrderEvent | None:
        if not self._oldest:
            self._oldest.extend(self._read_page())
        if not self._oldest:
            return None
        self._unread -= 1
        return self._oldest.popleft()

    def _write_page(self) -> None:
        page = zlib.compress(pickle.dumps(self._newest), 1)
        try:
            if self._file is None:
                self._file = tempfile.TemporaryFile(prefix="omie-events-")  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            self._file.seek(self._write_at)
            self._file.write(len(page).to_bytes(8) + page)
            self._file.flush()
        except OSError as error:
            _log.error("unread events stay in memory: the disk takes none", cause=str(error))
        else:
            self._write_at = self._file.tell()
            self._newest = []

    def _read_page(self) -> list[OrderEvent]:
        if not (self._file and self._write_at):
            page, self._newest = self._newest, []
            return page
        self._file.seek(self._read_at)
        packed = self._file.read(int.from_bytes(self._file.read(8)))
        events: list[OrderEvent] = pickle.loads(zlib.decompress(packed))
        self._read_at = self._file.tell()
        if self._read_at == self._write_at:
            self._read_at = self._write_at = 0
        return events


class MergingStream(Stream[T], Generic[K, T]):
    """Keeps only which things changed, and gives each as it is when its turn comes."""

    def __init__(
        self, look_up: Callable[[K], T], keys: frozenset[K] | None, wants: Callable[[K], bool]
    ) -> None:
        super().__init__()
        self._keys = keys
        self._wants = wants
        self._look_up = look_up
        self._changed: dict[K, None] = {}

    def _touch(self, key: K) -> None:
        if key not in self._changed and self._wants(key):
            self._changed[key] = None
            self._news.set()

    def _take(self) -> T | None:
        if not self._changed:
            return None
        key = next(iter(self._changed))
        del self._changed[key]
        return self._look_up(key)


class Either(Generic[T]):
    """Gives whatever two streams have, those of the first before those of the second."""

    def __init__(self, *streams: Stream[Any]) -> None:
        self._streams = streams

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> T:
        while True:
            for stream in self._streams:
                if (item := stream._take()) is not None:
                    return cast(T, item)
                stream._news.clear()
            if any(stream._closed for stream in self._streams):
                raise StopAsyncIteration
            waits = [asyncio.create_task(stream._news.wait()) for stream in self._streams]
            try:
                await asyncio.wait(waits, return_when=asyncio.FIRST_COMPLETED)
            finally:
                for wait in waits:
                    wait.cancel()


class MessageStream(Stream[Notice | RawMessage]):
    """Keeps the latest messages, and counts those that it let go unread."""

    def __init__(self) -> None:
        super().__init__()
        self._dropped = 0
        self._bytes = 0
        self._messages: deque[Notice | RawMessage] = deque()

    def _put(self, message: Notice | RawMessage) -> None:
        size = _size(message)
        while self._messages and (
            len(self._messages) >= _MESSAGES or self._bytes + size > _MESSAGE_BYTES
        ):
            self._take()
            self._dropped += 1
        self._messages.append(message)
        self._bytes += size
        self._news.set()

    def _take(self) -> Notice | RawMessage | None:
        if not self._messages:
            return None
        self._bytes -= _size(self._messages[0])
        return self._messages.popleft()


def _size(message: Notice | RawMessage) -> int:
    return len(message.text if isinstance(message, Notice) else message.body)
