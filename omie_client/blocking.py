"""The client for programs without asyncio: the same one, run on a background event loop."""

import asyncio
import concurrent.futures
import copy
import functools
import inspect
import threading
import weakref
from collections.abc import AsyncIterator, Callable
from typing import Any, Self

from omie_client.client import Omie
from omie_client.clock import Clock
from omie_client.errors import InvalidInput, NeverSent
from omie_client.settings import Settings

# A wait without a limit does not hear Ctrl-C on Windows.
_WAKE_SECONDS = 0.2
_END = object()
_HOLDING_FILES = ("attachment", "attachments")
_CLOSED = "This client is closed. Open a new BlockingOmie."


class _Loop:
    def __init__(self) -> None:
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._serve, name="omie-loop", daemon=True)
        self._lock = threading.Lock()
        self.stopped = False
        self.streams: weakref.WeakValueDictionary[int, _Stream] = weakref.WeakValueDictionary()
        self.unread: set[_Stream] = set()
        self._thread.start()

    def start(self, action: Callable[[], Any]) -> "concurrent.futures.Future[Any]":
        async def perform() -> Any:
            result = action()
            return _wrap(await result if inspect.isawaitable(result) else result, self)

        if threading.current_thread() is self._thread:
            raise InvalidInput(
                "A callback cannot use the blocking client, because it runs on the client's own "
                "loop. Keep what it is given, and act once the call has returned."
            )
        with self._lock:
            if self.stopped:
                raise NeverSent(_CLOSED)
            return asyncio.run_coroutine_threadsafe(perform(), self._loop)

    def run(self, action: Callable[[], Any]) -> Any:
        future = self.start(action)
        try:
            _wait(future)
            return future.result()
        finally:
            future.cancel()

    def stop(self) -> None:
        with self._lock:
            self.stopped = True
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()

    def _serve(self) -> None:
        # The runner cancels what is left, and closes generators and the thread pool.
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.get_loop().run_forever()


class _Proxy:
    """Stands for an object that lives on the loop. Its coroutines become plain calls."""

    def __init__(self, target: Any, loop: _Loop) -> None:
        self._target = target
        self._loop = loop

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if not inspect.isfunction(getattr(type(self._target), name, None)):
            return self._look(lambda: getattr(self._target, name))
        method = getattr(self._target, name)

        @functools.wraps(method)
        def call(*args: Any, **kwargs: Any) -> Any:
            named = {key: _unwrap(value) for key, value in kwargs.items()}
            run = self._loop.run if inspect.iscoroutinefunction(method) else self._look
            return run(functools.partial(method, *map(_unwrap, args), **named))

        return call

    def __dir__(self) -> list[str]:
        return [name for name in dir(self._target) if not name.startswith("_")]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __eq__(self, other: object) -> bool:
        return bool(self._target == _unwrap(other))

    def __hash__(self) -> int:
        return hash(self._target)

    def __repr__(self) -> str:
        return str(self._look(lambda: repr(self._target)))

    def _look(self, action: Callable[[], Any]) -> Any:
        """What was learnt stays readable after closing."""
        if not self._loop.stopped:
            return self._loop.run(action)
        result = action()
        if inspect.isawaitable(result):
            raise NeverSent(_CLOSED)
        return _wrap(result, self._loop)


class _Stream:
    """An async iterator as a plain one."""

    def __init__(self, source: AsyncIterator[Any], loop: _Loop) -> None:
        self._source = source
        self._loop = loop
        self._pending: concurrent.futures.Future[Any] | None = None

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Any:
        future = self._ask()
        _wait(future)
        self._pending = None
        self._loop.unread.discard(self)
        item = _END if future.cancelled() else future.result()
        if item is _END:
            raise StopIteration
        return item

    def poll(self, timeout_seconds: float) -> Any:
        """The next item, or None if none comes in time or the stream has ended."""
        done, _ = concurrent.futures.wait([self._ask()], timeout_seconds)
        return next(self, None) if done else None

    def _ask(self) -> "concurrent.futures.Future[Any]":
        # An ask that nobody waited out is kept, so that its item is not lost.
        self._pending = self._pending or self._loop.start(lambda: anext(self._source, _END))
        self._loop.unread.add(self)
        return self._pending


class BlockingOmie(_Proxy):
    """`Omie` without `await`: `with` replaces `async with`, and `for` replaces `async for`.

    It works from any thread, also one that runs a loop of its own, as Jupyter's does. The
    connection to the continuous market stays served between calls.
    """

    def __init__(self, settings: Settings, *, clock: Clock | None = None) -> None:
        super().__init__(Omie(settings, clock=clock), _Loop())
        self._loop.run(self._target.__aenter__)

    @classmethod
    def from_env(cls, **overrides: Any) -> Self:
        """A client with settings from `overrides`, then `OMIE_*` variables, then omie.toml."""
        return cls(Settings.from_env(**overrides))

    def close(self) -> None:
        """Disconnect and write out the journal. Offers and orders stay in the market."""
        if not self._loop.stopped:
            try:
                self._loop.run(self._target.close)
            finally:
                self._loop.stop()


def _wait(future: "concurrent.futures.Future[Any]") -> None:
    while not future.done():
        concurrent.futures.wait([future], _WAKE_SECONDS)


@functools.cache
def _is_live(kind: type) -> bool:
    """The SDK's objects with something to await. Everything else is a value."""
    return kind.__module__.startswith("omie_client.") and any(
        inspect.iscoroutinefunction(getattr(kind, name, None)) for name in dir(kind)
    )


def _wrap(value: Any, loop: _Loop) -> Any:
    if isinstance(value, AsyncIterator):
        # One reader for each stream, however often the bot asks for it.
        return loop.streams.setdefault(id(value), _Stream(value, loop))
    kind: type = type(value)
    if kind in (tuple, list):
        return kind(_wrap(item, loop) for item in value)
    for name in _HOLDING_FILES:
        if files := getattr(value, "__dict__", {}).get(name):
            value = copy.copy(value)
            vars(value)[name] = _wrap(files, loop)
    return _Proxy(value, loop) if _is_live(kind) else value


def _unwrap(value: Any) -> Any:
    return value._target if isinstance(value, _Proxy) else value
