"""Threads of the SDK's own, for work that blocks.

asyncio's default pool belongs to the bot, which may fill it, and it refuses all work once the main
thread has returned. Neither may keep a cancellation from going.
"""

import asyncio
import contextvars
import os
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor, Future
from functools import partial
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")

_IDLE_SECONDS = 30.0


class Pool(Executor):
    """Starts daemon threads as they are needed, up to `most`. If none can start, the caller works.

    A forked child starts with an empty pool.
    """

    def __init__(self, name: str, most: float) -> None:
        self._name, self._most = name, most
        self._reset()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._reset)

    def _reset(self) -> None:
        self._ready = threading.Condition()
        self._jobs: deque[tuple[Future[Any], Callable[[], Any]]] = deque()
        self._threads = self._idle = 0

    def submit(self, fn: Callable[P, R], /, *args: P.args, **kwargs: P.kwargs) -> Future[R]:
        future: Future[R] = Future()
        work = partial(contextvars.copy_context().run, partial(fn, *args, **kwargs))
        with self._ready:
            if self._idle > len(self._jobs) or self._threads >= self._most or self._grow():
                self._jobs.append((future, work))
                self._ready.notify()
                return future
        _perform(future, work)
        return future

    def _grow(self) -> bool:
        try:
            threading.Thread(target=self._serve, name=self._name, daemon=True).start()
        except RuntimeError:  # The system has no thread left, or the interpreter is exiting.
            return False
        self._threads += 1
        return True

    def _serve(self) -> None:
        while job := self._next():
            _perform(*job)
            del job

    def _next(self) -> tuple[Future[Any], Callable[[], Any]] | None:
        with self._ready:
            self._idle += 1
            self._ready.wait_for(lambda: self._jobs, _IDLE_SECONDS)
            self._idle -= 1
            if self._jobs:
                return self._jobs.popleft()
            self._threads -= 1
            return None


def _perform(future: Future[R], work: Callable[[], R]) -> None:
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)


_SHARED = Pool("omie-worker", min(32, (os.cpu_count() or 1) + 4))
_UNBOUNDED = Pool("omie-urgent", float("inf"))


async def to_thread(work: Callable[P, R], /, *args: P.args, **kwargs: P.kwargs) -> R:
    """Like `asyncio.to_thread`. The work may have to wait for a free thread."""
    return await asyncio.get_running_loop().run_in_executor(_SHARED, partial(work, *args, **kwargs))


async def at_once(work: Callable[P, R], /, *args: P.args, **kwargs: P.kwargs) -> R:
    """For work that holds a turn or opens a connection. It waits behind no other."""
    loop = asyncio.get_running_loop()
    return await loop.run_in_executor(_UNBOUNDED, partial(work, *args, **kwargs))
