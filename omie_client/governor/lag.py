"""How far behind the broadcasts each connection is.

Instruction 2/2026, B.II, asks applications to keep up with their queue.
"""

from datetime import datetime, timedelta

import msgspec

from omie_client.store import Transaction

NO_SOURCE = (
    "The MIC profile names no source of broadcasts, so the SDK polls. OMIE puts broadcasts in a "
    "private queue and monitors that it is consumed: running without it is a likely breach of "
    "Instruction 2/2026, B.II.3 and B.II.5. Set [broadcast] in the profile (OMIE_MIC_PROFILE)."
)
_KEEP = timedelta(seconds=60)


class Lag(msgspec.Struct, frozen=True):
    consumer: str
    seconds: float
    backlog: int
    """Events that the bot has not read yet."""
    noted_at: datetime
    feed: str = "live"
    """`silent` if the agent's own reports do not arrive, and `none` without a source."""
    unreadable: tuple[str, ...] = ()


def note(
    tx: Transaction,
    consumer: str,
    seconds: float,
    backlog: int,
    feed: str = "live",
    unreadable: tuple[str, ...] = (),
) -> None:
    state = Lag(consumer, float(seconds), backlog, tx.now, feed, unreadable)
    tx.put("lag", consumer, state, keep=_KEEP)


def current(tx: Transaction) -> list[Lag]:
    """The connections heard from in the last minute."""
    return list(tx.scan("lag", Lag).values())
