"""Rule `bulk-history`: a large download of past data waits until OMIE has been notified.

Instruction 2/2026, B.I. It does not say how much is large, so two settings do.
"""

import hashlib
from collections.abc import Collection
from datetime import date, timedelta

from omie_client.errors import HeldBack
from omie_client.market.calendar import delivery_day
from omie_client.settings import Settings
from omie_client.store import Transaction

_KEEP = timedelta(days=2)


def is_history(settings: Settings, day: date, tx: Transaction) -> bool:
    return (delivery_day(tx.now) - day).days > settings.history_days


def check(settings: Settings, content: str, days: Collection[date], tx: Transaction) -> None:
    """`content` tells one request from another, and `days` are the dates that it names."""
    if not any(is_history(settings, day, tx) for day in days):
        return
    span = (min(max(days), delivery_day(tx.now)) - min(days)).days
    if span > settings.history_days:
        raise _held(f"This query spans {span} past days, over OMIE_HISTORY_DAYS")
    if not _counted(content, tx):
        check_room(settings, 1, tx)


def check_room(settings: Settings, requests: int, tx: Transaction) -> None:
    if (total := _sent_today(tx) + requests) > settings.history_requests_per_day:
        raise _held(
            f"That would make {total} different requests today for data older than "
            f"{settings.history_days} days, over OMIE_HISTORY_REQUESTS_PER_DAY"
        )


def count(settings: Settings, content: str, days: Collection[date], tx: Transaction) -> None:
    """A retry, or the same question again, adds nothing to the history that is downloaded."""
    if any(is_history(settings, day, tx) for day in days) and not _counted(content, tx):
        tx.put("history", str(delivery_day(tx.now)), _sent_today(tx) + 1, keep=_KEEP)
        tx.put("history-asked", _key(content, tx), True, keep=_KEEP)


def _counted(content: str, tx: Transaction) -> bool:
    return bool(tx.get("history-asked", _key(content, tx), bool))


def _key(content: str, tx: Transaction) -> str:
    return f"{delivery_day(tx.now)}/{hashlib.sha256(content.encode()).hexdigest()[:32]}"


def _sent_today(tx: Transaction) -> int:
    return tx.get("history", str(delivery_day(tx.now)), int) or 0


def _held(why: str) -> HeldBack:
    return HeldBack(
        f"{why}. OMIE must be told of a large historical download beforehand, through its "
        "support portal. Once it has agreed, say so (notified=True, --notified).",
        rule="bulk-history",
    )
