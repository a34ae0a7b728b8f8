"""Identical reads that wait together share one request."""

import asyncio
from collections.abc import Callable, Coroutine, Hashable
from dataclasses import dataclass
from typing import Any, TypeVar

R = TypeVar("R")


@dataclass(eq=False)
class _Group:
    task: "asyncio.Task[Any]"
    callers: int = 0


class SingleFlight:
    """A group closes when its request leaves, so nobody gets an answer older than their call."""

    def __init__(self) -> None:
        self._open: dict[Hashable, _Group] = {}

    async def join(
        self, key: Hashable, run: Callable[[Callable[[], None]], Coroutine[Any, Any, R]]
    ) -> R:
        """`run` is given a function to call as the request leaves."""
        group = self._open.get(key)
        if group is None or group.task.done():

            def close(_: object = None) -> None:
                if self._open.get(key) is group:
                    del self._open[key]

            group = self._open[key] = _Group(asyncio.create_task(run(close)))
            group.task.add_done_callback(close)
            group.task.add_done_callback(_retrieve)
        group.callers += 1
        try:
            result: R = await asyncio.shield(group.task)
            return result
        finally:
            group.callers -= 1
            if not group.callers and group.task.cancel() and self._open.get(key) is group:
                del self._open[key]


def _retrieve(task: "asyncio.Task[Any]") -> None:
    if not task.cancelled():
        task.exception()  # Every caller may be gone.
