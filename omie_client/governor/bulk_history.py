"""Rule `bulk-history`: a large download of past data waits until OMIE has been notified.

Instruction 2/2026, B.I. It does not say how much is large, so two settings do.
"""

from collections.abc import Collection
from datetime import date, timedelta

from omie_client.errors import HeldBack
from omie_client.market.calendar import delivery_day
from omie_client.settings import Settings
from omie_client.store import Transaction


def is_history(settings: Settings, day: date, tx: Transaction) -> bool:
    return (delivery_day(tx.now) - day).days > settings.history_days


def check(settings: Settings, days: Collection[date], tx: Transaction) -> None:
    """`days` are the dates that one request names."""
    if not any(is_history(settings, day, tx) for day in days):
        return
    span = (min(max(days), delivery_day(tx.now)) - min(days)).days
    if span > settings.history_days:
        raise _held(f"This query spans {span} past days, over OMIE_HISTORY_DAYS")
    check_room(settings, 1, tx)


def check_room(settings: Settings, requests: int, tx: Transaction) -> None:
    if (total := _sent_today(tx) + requests) > settings.history_requests_per_day:
        raise _held(
            f"That would make {total} requests today for data older than {settings.history_days} "
            "days, over OMIE_HISTORY_REQUESTS_PER_DAY"
        )


def count(settings: Settings, days: Collection[date], tx: Transaction) -> None:
    if any(is_history(settings, day, tx) for day in days):
        tx.put("history", str(delivery_day(tx.now)), _sent_today(tx) + 1, keep=timedelta(days=2))


def _sent_today(tx: Transaction) -> int:
    return tx.get("history", str(delivery_day(tx.now)), int) or 0


def _held(why: str) -> HeldBack:
    return HeldBack(
        f"{why}. OMIE must be told of a large historical download beforehand, through its "
        "support portal. Once it has agreed, say so (notified=True, --notified).",
        rule="bulk-history",
    )
