"""The client for programs without asyncio: the same one, run on a background event loop."""

import asyncio
import contextlib
import copy
import functools
import inspect
import threading
import time
import weakref
from collections.abc import AsyncIterator, Callable
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar, cast

from omie_client.client import Omie
from omie_client.clock import Clock
from omie_client.errors import InvalidInput, NeverSent, OutcomeUnknown
from omie_client.settings import Settings

if TYPE_CHECKING:
    from omie_client.blocking_types import BlockingClient as _Typed
else:
    _Typed = object

T = TypeVar("T")

# A wait without a limit does not hear Ctrl-C on Windows.
_WAKE_SECONDS = 0.2
_DRAIN_SECONDS = 1.0
_END = object()
_HOLDING_FILES = ("attachment", "attachments")
_CLOSED = "This client is closed. Open a new BlockingOmie."


class _Call:
    """One action on the loop, and what became of it.

    A signal handler may make a call while its thread is anywhere inside another. So a caller never
    holds a lock that the loop or a second call needs, as it would with a `concurrent` future.
    """

    def __init__(self, loop: "_Loop") -> None:
        self.task: asyncio.Task[None] | None = None
        self.outcome: tuple[Any, BaseException | None] | None = None
        self.began = False
        self._loop = loop
        self._bell = threading.Lock()
        self._bell.acquire()

    def end(self, value: Any, error: BaseException | None) -> None:
        self.outcome = value, error
        self._bell.release()

    def wait(self, seconds: float = float("inf")) -> bool:
        """Says whether the call is over, which it also is once the loop has stopped."""
        deadline = time.monotonic() + seconds
        while self.outcome is None and not self._loop.stopped:
            if (left := deadline - time.monotonic()) <= 0:
                return False
            self._bell.acquire(timeout=min(left, _WAKE_SECONDS))
        return True

    def result(self) -> Any:
        if self.outcome is None and self.began:
            raise OutcomeUnknown(
                "The client was closed during this call. `omie journal` shows what it had sent."
            )
        if self.outcome is None:
            raise NeverSent(_CLOSED)
        value, error = self.outcome
        if error is not None:
            raise error
        return value


class _Loop:
    def __init__(self, omie: Omie) -> None:
        self.omie = omie
        self.stopped = False
        self.streams: weakref.WeakValueDictionary[int, _Stream[Any]] = weakref.WeakValueDictionary()
        self.unread: set[_Stream[Any]] = set()
        self._loop = asyncio.new_event_loop()
        self._tasks: set[asyncio.Task[None]] = set()
        self._asked_to_close = asyncio.Event()
        self._closing = _Call(self)
        self._thread = threading.Thread(target=self._serve, name="omie-loop", daemon=True)
        self._thread.start()

    def start(self, action: Callable[[], Any]) -> _Call:
        call = _Call(self)

        async def perform() -> None:
            call.began = True
            try:
                result = action()
                value = _wrap(await result if inspect.isawaitable(result) else result, self)
            except asyncio.CancelledError as error:
                if not self._asked_to_close.is_set():
                    call.end(None, error)
            except BaseException as error:
                call.end(None, error)
            else:
                call.end(value, None)

        def begin() -> None:
            self._tasks.add(task := self._loop.create_task(perform()))
            task.add_done_callback(self._tasks.discard)
            call.task = task

        self.omie._store.ensure_not_inherited()
        self._refuse_callback()
        self._soon(begin)
        return call

    def run(self, action: Callable[[], Any]) -> Any:
        return self.finish(self.start(action)).result()

    def finish(self, call: _Call) -> _Call:
        """Wait for a call. One whose caller is interrupted is cancelled."""
        try:
            call.wait()
        except BaseException:
            self._soon(lambda: call.task and call.task.cancel())
            raise
        return call

    def close(self) -> None:
        """Any number of threads and signal handlers may ask. It is done once, and all wait."""
        if not self.stopped and not self.omie._store.inherited:
            self._refuse_callback()
            self._soon(self._asked_to_close.set)
            self._closing.wait()
            self._thread.join(_WAKE_SECONDS)
            self._closing.result()

    def close_part(self, action: Callable[[], Any]) -> None:
        """A client that closes takes its parts with it, and an inherited one is the parent's."""
        if not self.omie._store.inherited and (call := self.finish(self.start(action))).outcome:
            call.result()

    def _refuse_callback(self) -> None:
        if threading.get_ident() == self._thread.ident and not self.stopped:
            raise InvalidInput(
                "A callback cannot use the blocking client, because it runs on the client's own "
                "loop. Keep what it is given, and act once the call has returned."
            )

    def _soon(self, action: Callable[[], object]) -> None:
        with contextlib.suppress(RuntimeError):  # The loop has closed.
            self._loop.call_soon_threadsafe(action)

    def _serve(self) -> None:
        failure = None
        try:
            # The runner cancels what is left, and closes generators.
            with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
                runner.run(self._live())
        except BaseException as error:
            failure = error
        self._closing.outcome, self.stopped = (None, failure), True
        self._closing.end(None, failure)

    async def _live(self) -> None:
        await self._asked_to_close.wait()
        try:
            await self.omie.close()
        finally:
            # The calls of other threads are owed their receipts and errors.
            if self._tasks:
                await asyncio.wait(self._tasks, timeout=_DRAIN_SECONDS)


class _Proxy:
    """Stands for an object that lives on the loop. Its coroutines become plain calls."""

    def __init__(self, target: Any, loop: _Loop) -> None:
        self._target = target
        self._loop = loop

    def _member(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if not inspect.isfunction(getattr(type(self._target), name, None)):
            return self._look(lambda: getattr(self._target, name))
        method = getattr(self._target, name)

        @functools.wraps(method)
        def call(*args: Any, **kwargs: Any) -> Any:
            named = {key: _unwrap(value) for key, value in kwargs.items()}
            run: Callable[[Callable[[], Any]], Any]
            run = self._loop.run if inspect.iscoroutinefunction(method) else self._look
            if name == "close":
                run = self._loop.close_part
            return run(functools.partial(method, *map(_unwrap, args), **named))

        return call

    if not TYPE_CHECKING:  # A type checker must still catch a misspelt name.
        __getattr__ = _member

    def __dir__(self) -> list[str]:
        return [name for name in dir(self._target) if not name.startswith("_")]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        cast(Any, self).close()

    def __eq__(self, other: object) -> bool:
        return bool(self._target == _unwrap(other))

    def __hash__(self) -> int:
        return hash(self._target)

    def __repr__(self) -> str:
        return str(self._look(lambda: repr(self._target)))

    def _look(self, action: Callable[[], Any]) -> Any:
        """What was learnt stays readable after closing."""
        if (call := self._loop.finish(self._loop.start(action))).began:
            return call.result()
        result = action()
        if inspect.isawaitable(result):
            raise NeverSent(_CLOSED)
        return _wrap(result, self._loop)


class _Stream(Generic[T]):
    """An async iterator as a plain one."""

    def __init__(self, source: AsyncIterator[T], loop: _Loop) -> None:
        self._source = source
        self._loop = loop
        self._pending: _Call | None = None

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> T:
        (call := self._ask()).wait()
        self._pending = None
        self._loop.unread.discard(self)
        item = call.result() if call.outcome else _END
        if item is _END:
            raise StopIteration
        return cast(T, item)

    def poll(self, timeout_seconds: float) -> T | None:
        """The next item, or None if none comes in time or the stream has ended."""
        return next(self, None) if self._ask().wait(timeout_seconds) else None

    def _ask(self) -> _Call:
        if self._pending is None and self._loop.stopped:
            raise NeverSent(_CLOSED)
        # An ask that nobody waited out is kept, so that its item is not lost.
        self._pending = self._pending or self._loop.start(lambda: anext(self._source, _END))
        self._loop.unread.add(self)
        return self._pending


class BlockingOmie(_Proxy, _Typed):
    """`Omie` without `await`: `with` replaces `async with`, and `for` replaces `async for`.

    It works from any thread, also one that runs a loop of its own, as Jupyter's does, and from
    signal and `atexit` handlers. The connection to the continuous market stays served between
    calls. A forked child must open a client of its own.

    `omie_client.blocking_types` names the types of what it gives, such as `BlockingMarket`.
    """

    def __init__(self, settings: Settings, *, clock: Clock | None = None) -> None:
        omie = Omie(settings, clock=clock)
        super().__init__(omie, _Loop(omie))
        self._loop.run(self._target.__aenter__)

    @classmethod
    def from_env(cls, **overrides: Any) -> Self:
        """A client with settings from `overrides`, then `OMIE_*` variables, then omie.toml."""
        return cls(Settings.from_env(**overrides))

    def close(self) -> None:
        """Disconnect and write out the journal. Offers and orders stay in the market."""
        self._loop.close()


def _is_own(kind: type) -> bool:
    return kind.__module__.startswith("omie_client.")


@functools.cache
def _is_live(kind: type) -> bool:
    """The SDK's objects with something to await. Everything else is a value."""
    return _is_own(kind) and any(
        inspect.iscoroutinefunction(getattr(kind, name, None)) for name in dir(kind)
    )


def _wrap(value: Any, loop: _Loop) -> Any:
    if isinstance(value, AsyncIterator):
        # One reader for each stream, however often the bot asks for it.
        return loop.streams.setdefault(id(value), _Stream(value, loop))
    kind: type = type(value)
    if kind in (tuple, list):
        return kind(_wrap(item, loop) for item in value)
    for name in _HOLDING_FILES if _is_own(kind) else ():
        if files := getattr(value, name, None):
            value = copy.copy(value)
            object.__setattr__(value, name, _wrap(files, loop))  # It may be frozen.
    return _Proxy(value, loop) if _is_live(kind) else value


def _unwrap(value: Any) -> Any:
    return value._target if isinstance(value, _Proxy) else value
