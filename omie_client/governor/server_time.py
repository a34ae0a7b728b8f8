"""OMIE's clock, which is the one that exclusion periods and gates follow."""

from datetime import UTC, datetime, timedelta

from omie_client.store import Transaction

_TICKS_TRUSTED_SECONDS = 3600.0
_STEP = timedelta(seconds=0.25)


def skew(tx: Transaction) -> timedelta:
    """How far OMIE's clock is ahead of the store's, as last measured."""
    return timedelta(seconds=tx.get("server-time", "skew", float) or 0.0)


def now(tx: Transaction) -> datetime:
    return tx.now + skew(tx)


def readings(tx: Transaction) -> list[datetime]:
    """What OMIE's time may be: two values if the store's clock has jumped since the measurement.

    A clock that was set makes the wall's value wrong, and a host that slept makes the ticks'.
    """
    by_wall = now(tx)
    if measured := tx.get("server-time", "measured", tuple[float, float]):
        reported, ticks = measured
        by_ticks = datetime.fromtimestamp(reported + tx.ticks - ticks, UTC)
        if tx.ticks - ticks < _TICKS_TRUSTED_SECONDS and abs(by_ticks - by_wall) > _STEP:
            return [by_wall, by_ticks]
    return [by_wall]


def age_seconds(tx: Transaction) -> float:
    """Of the last measurement. Infinite without one."""
    measured = tx.get("server-time", "measured", tuple[float, float])
    return tx.ticks - measured[1] if measured else float("inf")


def note(tx: Transaction, reported: datetime, received_monotonic: float) -> None:
    received = tx.ticks_at(received_monotonic)
    tx.put("server-time", "skew", (reported - tx.now).total_seconds() + tx.ticks - received)
    tx.put("server-time", "measured", (reported.timestamp(), received))
