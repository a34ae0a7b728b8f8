"""Gives connections with `cancel_on_exit` the time to close before SIGTERM ends the process."""

import asyncio
import contextlib
import os
import signal
import threading
from collections.abc import Awaitable, Callable

Close = Callable[[], Awaitable[None]]

_LIMIT_SECONDS = 20.0
_closes: set[Close] = set()
_tasks: set[asyncio.Task[None]] = set()


def close_first(close: Close) -> None:
    """A program that handles SIGTERM itself, or runs this loop off its main thread, is left be."""
    loop, pid = asyncio.get_running_loop(), os.getpid()

    def on_sigterm(*_: object) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        if _closes and os.getpid() == pid and loop.is_running():
            # A bot whose loop is stuck must die all the same, so that others cancel for it.
            limit = threading.Timer(_LIMIT_SECONDS, os.kill, (pid, signal.SIGTERM))
            limit.daemon = True
            limit.start()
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
