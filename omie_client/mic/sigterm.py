"""Gives connections with `cancel_on_exit` the time to close before SIGTERM ends the process."""

import asyncio
import contextlib
import os
import signal
from collections.abc import Awaitable, Callable

Close = Callable[[], Awaitable[None]]

_closes: set[Close] = set()
_tasks: set[asyncio.Task[None]] = set()


def close_first(close: Close) -> None:
    """A program that handles SIGTERM itself, or runs this loop off its main thread, is left be."""
    loop, pid = asyncio.get_running_loop(), os.getpid()

    def on_sigterm(*_: object) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        if _closes and os.getpid() == pid and loop.is_running():
            loop.call_soon_threadsafe(lambda: _tasks.add(loop.create_task(_close_and_die())))
        else:
            signal.raise_signal(signal.SIGTERM)

    handler = signal.getsignal(signal.SIGTERM)
    if handler is signal.SIG_DFL or getattr(handler, "__module__", None) == __name__:
        with contextlib.suppress(ValueError):
            signal.signal(signal.SIGTERM, on_sigterm)
            _closes.add(close)


def forget(close: Close) -> None:
    _closes.discard(close)
    if not _closes and getattr(signal.getsignal(signal.SIGTERM), "__module__", None) == __name__:
        with contextlib.suppress(ValueError):
            signal.signal(signal.SIGTERM, signal.SIG_DFL)


async def _close_and_die() -> None:
    try:
        await asyncio.gather(*(close() for close in _closes), return_exceptions=True)
    finally:
        signal.raise_signal(signal.SIGTERM)
