"""Rule `rejected-before`: what OMIE rejected for its content is not sent again unchanged.

Instruction 2/2026, B.I and B.II. The hold expires, since the cause may pass, and is longer each
time that the same is rejected again.
"""

from datetime import datetime, timedelta

import msgspec

from omie_client.errors import HeldBack
from omie_client.governor import streaks
from omie_client.governor.pauses import BackOff
from omie_client.store import Transaction

_MOST_HOLDS = 16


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


def remember(
    tx: Transaction,
    fingerprint: str,
    reason: str,
    hold_seconds: float,
    slack_seconds: float = float("inf"),
) -> None:
    """A hold grows past `hold_seconds` only as far as `slack_seconds`."""
    longest = max(hold_seconds, min(hold_seconds * _MOST_HOLDS, slack_seconds))
    _hold(tx, "rejected", fingerprint, reason, BackOff(hold_seconds, longest))


def _hold(tx: Transaction, kind: str, fingerprint: str, reason: str, pauses: BackOff) -> None:
    key = f"{kind}/{fingerprint}"
    before = streaks.read(tx, [key]).get(key)
    # The orders of a basket share a fingerprint, and are rejected one by one.
    count = before.count + (before.at < tx.ticks) if before else 1
    streak = streaks.note(tx, key, count, pauses, "rejected-before", "", "")
    if hold := timedelta(seconds=streak.pause_seconds):
        tx.put("rejection", fingerprint, Rejection(reason, tx.now + hold), keep=hold)


def slow_down(tx: Transaction, fingerprint: str, reason: str, longest_seconds: float) -> None:
    """A refusal that blames the moment may be tried again at once, and then ever more rarely."""
    _hold(tx, "passing", fingerprint, reason, BackOff(1.0, longest_seconds, free=2))


def forget(tx: Transaction, fingerprint: str) -> None:
    tx.delete("rejection", fingerprint)
