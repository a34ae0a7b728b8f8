"""Slow down before refusing: what keeps proving needless waits longer each time, in every process.

A streak counts the requests in a row that had the same answer, or were refused. The rules in
`rules/` say what extends one and what ends it. One that nothing extends is forgotten.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Literal, Self

import msgspec

from omie_client.governor.pauses import BackOff
from omie_client.store import Transaction

Cause = Literal["unchanged", "known", "refused", "access", "restarts", "rejected-before"]

MEMORY = timedelta(minutes=5)
_KIND = "streak"
_MOST_REASON = 300


class Streak(msgspec.Struct, frozen=True):
    cause: Cause
    subject: str
    reason: str
    count: int
    mark: str
    """What the last request came to: its answer's digest, or its own id."""
    at: float
    """The ticks from which the pause runs."""
    time: datetime
    pause_seconds: float
    idle_news: int = 0
    """How often news has ended its pause, and the answer was still the same."""

    def seconds_left(self, tx: Transaction) -> float:
        return max(0.0, self.at + self.pause_seconds - tx.ticks)


@dataclass(frozen=True, slots=True)
class SlowDown:
    """Why requests wait, and until when.

    Attributes:
        cause: `unchanged` for an answer that keeps repeating, `known` for one that the agent has
            been told already, `refused` for a run of refusals, `access` for HTTP 401 or 403, and
            `restarts` for connections that keep ending within a minute.
        subject: The request, and the unit if it concerns one.
        reason: The same in a sentence.
        until: When the wait ends, unless something ends it sooner.
    """

    cause: Cause
    subject: str
    reason: str
    until: datetime


class Slowed(Exception):
    """Raised in a request's transaction to have it wait, out of everybody's way, and try again."""

    def __init__(self, tx: Transaction, streak: Streak, seconds: float) -> None:
        self.seconds = seconds
        until = tx.now + timedelta(seconds=seconds)
        self.why = SlowDown(streak.cause, streak.subject, streak.reason, until)

    def cut_to(self, seconds: float) -> Self:
        if (spared := self.seconds - seconds) > 0:
            self.seconds = seconds
            self.why = replace(self.why, until=self.why.until - timedelta(seconds=spared))
        return self


def read(tx: Transaction, keys: Iterable[str]) -> dict[str, Streak]:
    return tx.get_many(_KIND, keys, Streak)


def under(tx: Transaction, prefix: str) -> dict[str, Streak]:
    return tx.scan(_KIND, Streak, prefix)


def note(
    tx: Transaction,
    key: str,
    count: int,
    pauses: BackOff,
    cause: Cause,
    subject: str,
    reason: str,
    mark: str = "",
    idle_news: int = 0,
) -> Streak:
    """The streak now has `count` requests, and its pause starts."""
    pause = pauses.after(count)
    streak = Streak(
        cause, subject, reason[:_MOST_REASON], count, mark, tx.ticks, tx.now, pause, idle_news
    )
    _save(tx, key, streak)
    return streak


def claim(tx: Transaction, key: str, streak: Streak) -> None:
    """One request goes to find out, and the others wait for what it finds."""
    if streak.pause_seconds:
        _save(tx, key, msgspec.structs.replace(streak, at=tx.ticks, time=tx.now))


def end(tx: Transaction, key: str) -> None:
    tx.delete(_KIND, key)


def longest(tx: Transaction, found: Iterable[Streak], most_seconds: float) -> Slowed | None:
    """The wait that these streaks ask for, cut to `most_seconds`."""
    streak = max(found, key=lambda each: each.seconds_left(tx), default=None)
    seconds = min(streak.seconds_left(tx), most_seconds) if streak else 0.0
    return Slowed(tx, streak, seconds) if streak and seconds > 0 else None


def in_force(tx: Transaction) -> list[SlowDown]:
    """Those that last longest first. What is held back, rather than slowed, is left out."""
    found = [
        Slowed(tx, streak, seconds).why
        for streak in tx.scan(_KIND, Streak).values()
        if streak.cause != "rejected-before" and (seconds := streak.seconds_left(tx))
    ]
    return sorted(found, key=lambda each: each.until, reverse=True)


def _save(tx: Transaction, key: str, streak: Streak) -> None:
    tx.put(_KIND, key, streak, keep=MEMORY + timedelta(seconds=streak.pause_seconds))
