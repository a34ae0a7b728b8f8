"""Rule `rejected-before`: what OMIE rejected for its content is not sent again unchanged.

Instruction 2/2026, B.I and B.II. The hold expires, since the cause may pass.
"""

from datetime import datetime, timedelta

import msgspec

from omie_client.errors import HeldBack
from omie_client.store import Transaction


class Rejection(msgspec.Struct):
    reason: str
    until: datetime


def find(tx: Transaction, fingerprint: str) -> Rejection | None:
    return tx.get("rejection", fingerprint, Rejection)


def check(tx: Transaction, fingerprint: str, what: str) -> None:
    if rejection := find(tx, fingerprint):
        raise HeldBack(
            f"{what} was not sent, because OMIE rejected the same content before: "
            f"{rejection.reason.rstrip('.')}. Change it, wait until "
            f"{rejection.until:%H:%M:%S} UTC, or use force if the cause has passed.",
            rule="rejected-before",
            retry_at=rejection.until,
        )


def remember(tx: Transaction, fingerprint: str, reason: str, hold_seconds: float) -> None:
    hold = timedelta(seconds=hold_seconds)
    tx.put("rejection", fingerprint, Rejection(reason, tx.now + hold), keep=hold)


def slow_down(tx: Transaction, fingerprint: str, reason: str, longest_seconds: float) -> None:
    """A refusal that blames the moment may be tried again at once, and then ever more rarely."""
    before = tx.get("passing-rejection", fingerprint, int) or 0
    tx.put(
        "passing-rejection", fingerprint, before + 1, keep=timedelta(seconds=2 * longest_seconds)
    )
    if before:
        remember(tx, fingerprint, reason, min(2.0 ** min(before - 1, 20), longest_seconds))


def forget(tx: Transaction, fingerprint: str) -> None:
    tx.delete("rejection", fingerprint)
