"""Long work on a worker thread, with breaks in which the event loop can run.

The loop gives up the GIL at every read of a socket, and Python lets a busy thread keep it for 5 ms
each time. A dozen broadcasts that arrive together would hold the loop up for 60 ms.
"""

import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

T = TypeVar("T")

_WORK_SECONDS = 0.001
_NOTICED_SECONDS = 0.000_005


def with_breaks(items: Iterable[T]) -> Iterator[T]:
    """A break costs time, so it is taken only if another thread has stirred since the last look."""
    due, others = time.perf_counter() + _WORK_SECONDS, _cpu_of_other_threads()
    for item in items:
        yield item
        if time.perf_counter() > due:
            before, others = others, _cpu_of_other_threads()
            if others - before > _NOTICED_SECONDS:
                time.sleep(0)
            due = time.perf_counter() + _WORK_SECONDS


def _cpu_of_other_threads() -> float:
    return time.process_time() - time.thread_time()


class ListWithBreaks(list[T]):
    """For code that knows nothing of threads: every pass over it takes breaks."""

    def __iter__(self) -> Iterator[T]:
        return with_breaks(super().__iter__())
