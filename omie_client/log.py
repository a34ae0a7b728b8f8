"""Loggers that follow the application's set-up and make none of their own."""

import logging
from typing import Any


class _Logger:
    """Uses the application's structlog set-up if there is one, else the `logging` module.

    Unconfigured structlog prints every level to stdout, which belongs to the bot's data.
    """

    def __init__(self, name: str) -> None:
        self._name = name

    def debug(self, event: str, **fields: Any) -> None:
        self._emit(logging.DEBUG, event, fields)

    def info(self, event: str, **fields: Any) -> None:
        self._emit(logging.INFO, event, fields)

    def warning(self, event: str, **fields: Any) -> None:
        self._emit(logging.WARNING, event, fields)

    def error(self, event: str, **fields: Any) -> None:
        self._emit(logging.ERROR, event, fields)

    def exception(self, event: str, **fields: Any) -> None:
        self._emit(logging.ERROR, event, {**fields, "exc_info": True})

    def _emit(self, level: int, event: str, fields: dict[str, Any]) -> None:
        import structlog  # Slow to import, and many programs never log.

        if structlog.is_configured():
            structlog.get_logger(self._name).log(level, event, **fields)
            return
        target = logging.getLogger(self._name)
        if target.isEnabledFor(level):
            # The plain formatter shows no local variables, which could hold a password.
            renderer = structlog.dev.ConsoleRenderer(
                colors=False, pad_event_to=0, exception_formatter=structlog.dev.plain_traceback
            )
            structlog.BoundLogger(target, [renderer], {}).__getattr__(
                logging.getLevelName(level).lower()
            )(event, **fields)


def get_logger(name: str) -> _Logger:
    return _Logger(name)
