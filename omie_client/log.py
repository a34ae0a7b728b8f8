"""Loggers that follow the application's set-up, make none of their own, and stop nothing.

The application's handlers may raise, as on a full disk, or block, as on a full pipe or a lock that
a signal handler interrupted. So they run on a thread that the caller waits for only briefly.
"""

import atexit
import contextlib
import logging
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextvars import ContextVar
from functools import partial
from typing import Any

from omie_client.workers import Pool

_PATIENCE_SECONDS = 1.0
_MOST_WAITING = 10_000
_THREAD = "omie-log"


class _Writer:
    def __init__(self) -> None:
        self._pool = Pool(_THREAD, 1)
        self._overdue: Future[None] | None = None
        self._waiting = 0
        self._exiting = False

    def write(self, emit: Callable[[], object]) -> None:
        if threading.current_thread().name == _THREAD:
            _quietly(emit)
        elif self._overdue is None or self._overdue.done():
            written = self._pool.submit(_quietly, emit)
            try:
                written.result(_PATIENCE_SECONDS)
            except TimeoutError:
                self._overdue, self._waiting = written, 0
                if self._exiting:
                    self.let_exit()
        elif self._waiting < _MOST_WAITING:
            self._waiting += 1
            self._pool.submit(_quietly, emit)

    def let_exit(self) -> None:
        """`logging` closes each handler at exit, and would wait for ever for one that is stuck."""
        self._exiting = True
        if self._overdue is None or self._overdue.done():
            return
        to_close = getattr(logging, "_handlerList", [])
        for reference in to_close.copy():
            if lock := getattr(reference(), "lock", None):
                if lock.acquire(timeout=_PATIENCE_SECONDS):
                    lock.release()
                else:
                    to_close.remove(reference)


def _quietly(emit: Callable[[], object]) -> None:
    with contextlib.suppress(BaseException):
        emit()


_WRITER = _Writer()
atexit.register(_WRITER.let_exit)


class _Logger:
    """Uses the application's structlog set-up if there is one that works, else `logging`.

    Unconfigured structlog prints every level to stdout, which belongs to the bot's data.
    """

    def __init__(self, name: str) -> None:
        self._name = name
        self._plain = logging.getLogger(name)

    def debug(self, event: str, **fields: Any) -> None:
        self._log(logging.DEBUG, event, fields)

    def info(self, event: str, **fields: Any) -> None:
        self._log(logging.INFO, event, fields)

    def warning(self, event: str, **fields: Any) -> None:
        self._log(logging.WARNING, event, fields)

    def error(self, event: str, **fields: Any) -> None:
        self._log(logging.ERROR, event, fields)

    def exception(self, event: str, **fields: Any) -> None:
        self._log(logging.ERROR, event, {**fields, "exc_info": sys.exc_info()})

    def _log(self, level: int, event: str, fields: dict[str, Any]) -> None:
        # structlog is slow to import, and a program that has configured it has imported it.
        is_configured = getattr(sys.modules.get("structlog"), "is_configured", bool)
        if is_configured() or self._plain.isEnabledFor(level):
            _WRITER.write(partial(self._emit, level, event, fields))

    def _emit(self, level: int, event: str, fields: dict[str, Any]) -> None:
        import structlog

        method = logging.getLevelName(level).lower()
        if structlog.is_configured():
            with contextlib.suppress(Exception):
                getattr(structlog.get_logger(self._name), method)(event, **fields)
                return
        if self._plain.isEnabledFor(level):
            # The plain formatter shows no local variables, which could hold a password.
            renderer = structlog.dev.ConsoleRenderer(
                colors=False, pad_event_to=0, exception_formatter=structlog.dev.plain_traceback
            )
            getattr(structlog.BoundLogger(self._plain, [renderer], {}), method)(event, **fields)


def get_logger(name: str) -> _Logger:
    return _Logger(name)


_guarding = ContextVar("omie_guarding_logs", default=False)


def _divert(record: logging.LogRecord) -> bool:
    if not _guarding.get():
        return True
    _WRITER.write(partial(logging.getLogger(record.name).callHandlers, record))
    return False


@contextlib.contextmanager
def guarding(*loggers: str) -> Iterator[None]:
    """Give the same protection to what libraries log here, and in the tasks that start here."""
    for name in loggers:
        logging.getLogger(name).addFilter(_divert)
    token = _guarding.set(True)
    try:
        yield
    finally:
        _guarding.reset(token)
