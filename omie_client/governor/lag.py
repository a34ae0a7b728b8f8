"""How far behind the broadcasts each connection is.

Instruction 2/2026, B.II, asks applications to keep up with their queue.
"""

from datetime import datetime, timedelta

import msgspec

from omie_client.store import Transaction

_KEEP = timedelta(seconds=60)


class Lag(msgspec.Struct, frozen=True):
    consumer: str
    seconds: float
    backlog: int
    """Events that the bot has not read yet."""
    noted_at: datetime


def note(tx: Transaction, consumer: str, seconds: float, backlog: int) -> None:
    tx.put("lag", consumer, Lag(consumer, float(seconds), backlog, tx.now), keep=_KEEP)


def current(tx: Transaction) -> list[Lag]:
    """The connections heard from in the last minute."""
    return list(tx.scan("lag", Lag).values())
