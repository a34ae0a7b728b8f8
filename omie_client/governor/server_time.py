"""OMIE's clock, which is the one that exclusion periods and gates follow."""

from datetime import datetime, timedelta

from omie_client.store import Transaction


def skew(tx: Transaction) -> timedelta:
    """How far OMIE's clock is ahead of the store's, as last measured."""
    return timedelta(seconds=tx.get("server-time", "skew", float) or 0.0)


def now(tx: Transaction) -> datetime:
    return tx.now + skew(tx)


def note(tx: Transaction, reported: datetime, received_monotonic: float) -> None:
    since = tx.ticks - tx.ticks_at(received_monotonic)
    tx.put("server-time", "skew", (reported - tx.now).total_seconds() + since)
