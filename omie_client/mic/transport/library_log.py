"""Keeps signed orders out of aiormq's log, and a failing log out of the way of orders.

aiormq's other users in the process are left alone.
"""

import contextlib
import logging
from collections.abc import Iterator
from contextvars import ContextVar

from aiormq.abc import ChannelFrame

from omie_client.log import guarding

_LOGGERS = ("aiormq.connection", "aiormq.channel", "aio_pika.connection", "aio_pika.channel")
_ours = ContextVar("omie_mic_link", default=False)


def _may_be_logged(record: logging.LogRecord) -> bool:
    """A frame can be replayed as an order. A lost connection is logged by the supervisor."""
    arguments = record.args if isinstance(record.args, tuple) else ()
    has_frame = any(isinstance(each, ChannelFrame) for each in arguments)
    return not (_ours.get() and (has_frame or record.exc_info))


@contextlib.contextmanager
def discreet() -> Iterator[None]:
    """Covers the connections opened inside, for life: their tasks inherit the mark."""
    logging.getLogger("aiormq.connection").addFilter(_may_be_logged)
    token = _ours.set(True)
    try:
        with guarding(*_LOGGERS):
            yield
    finally:
        _ours.reset(token)
