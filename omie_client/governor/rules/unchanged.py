"""Rule `unchanged`: a question whose answer keeps repeating is asked ever more rarely.

Instruction 2/2026, B.I.2, B.I.5, B.I.9 to B.I.11, B.II.3 and B.II.6. The answer is always a fresh
one. News that could change it ends the wait, and the pauses start again from the shortest.
"""

from collections.abc import Sequence
from datetime import datetime

from msgspec.structs import replace

from omie_client.governor import server_time, streaks
from omie_client.governor.pauses import BackOff
from omie_client.governor.rate_limiter import RateLimitSlot, last_reply
from omie_client.governor.request import Question
from omie_client.governor.rules import restarts
from omie_client.governor.streaks import Slowed, Streak
from omie_client.market.calendar import coming_gates
from omie_client.store import Transaction

PAUSES = BackOff(3.0, 60.0, free=3)
RESULTS = BackOff(3.0, 60.0, free=2)
"""Prices and programmes, which stay as they are published."""
KNOWN = BackOff(20.0, 60.0, free=2)
"""What never changes, or what the broadcasts tell whenever it does."""
FILES = BackOff(20.0, 60.0, free=1)

_AFTER_IDLE_NEWS = BackOff(0.5, 3.0, free=3)
"""A bot that keeps writing must not keep its unrelated reads at full speed."""

ANNOUNCEMENTS = {"ws": "news/ws", "mic": "news/mic", "trades": "news/trades"}
_NOT_ANNOUNCED = "not available"


def announce(tx: Transaction, topic: str) -> None:
    """Something has happened that could change an API's answers, or the agent has traded."""
    slot = RateLimitSlot(tx, ANNOUNCEMENTS[topic])
    slot.note_reply("", tx.ticks)
    slot.save()


def is_news_since(tx: Transaction, keys: Sequence[str], time: datetime, ticks: float) -> bool:
    """Whether a gate has passed since that moment, or any of these keys has had a reply."""
    gate = coming_gates(time + server_time.skew(tx))[0][0]
    return gate <= server_time.now(tx) or last_reply(tx, keys) > ticks


def for_write(operation: str, content: str) -> Question:
    """For a write that has no ledger. Delaying the same again changes nothing at OMIE."""
    return Question(f"unchanged/{operation}", PAUSES, content=content)


def wait_for(
    tx: Transaction,
    question: Question,
    streak: Streak | None,
    subject: str,
    waited_seconds: float,
    newcomer_of: str,
) -> Slowed | None:
    """`newcomer_of` is the group in `restarts` of a client that has not had this answer yet."""
    if question.told and (reason := question.told(tx)):
        since, pause = tx.ticks - waited_seconds, KNOWN.after(streak.count + 2 if streak else 2)
        streak = Streak("known", subject, reason, 0, "", since, tx.now, pause)
    elif streak is None or not _holds(tx, question, streak):
        return None
    elif _outlasts_writes(question, streak.idle_news):
        if is_news_since(tx, [ANNOUNCEMENTS["ws"]], streak.time, streak.at):
            return None
    elif _has_news(tx, question, streak):
        pause = min(streak.pause_seconds, _AFTER_IDLE_NEWS.after(streak.idle_news))
        streak = replace(streak, pause_seconds=pause)
    elif newcomer_of:
        # A fleet that starts needs the answer in each process. One that keeps restarting had it.
        tries = min(streak.count, restarts.generations(tx, newcomer_of))
        streak = replace(streak, pause_seconds=PAUSES.after(tries))
    # However many processes ask, none waits for longer than the longest pause.
    return streaks.longest(tx, [streak], question.pauses.longest_seconds - waited_seconds)


def note(
    tx: Transaction, question: Question, before: Streak | None, subject: str, answer: str | None
) -> None:
    """`answer` is None if OMIE said that it is not available yet."""
    if answer is None:
        answer = "not available, though announced" if question.announced else _NOT_ANNOUNCED
    count, idle = 1, 0
    if before and before.mark == answer:
        news = _has_news(tx, question, before)
        count = min(before.count + 1, question.pauses.free) if news else before.count + 1
        idle = before.idle_news + (news or _outlasts_writes(question, before.idle_news))
    cause: streaks.Cause = "known" if question.known else "unchanged"
    times = (
        f"the same answer to {subject} {count} times running"
        if count > 1
        else f"its answer to {subject} already"
    )
    reason = question.known or f"OMIE has given {times}."
    pauses, count = (KNOWN, idle) if _outlasts_writes(question, idle) else (question.pauses, count)
    streaks.note(tx, question.key, count, pauses, cause, subject, reason, answer, idle)


def _outlasts_writes(question: Question, idle_news: int) -> bool:
    """A programme that news has twice left as it was waits, whatever the agent writes next."""
    return question.pauses is RESULTS and idle_news >= KNOWN.free


def _holds(tx: Transaction, question: Question, streak: Streak) -> bool:
    same = question.content in ("", streak.mark)
    overtaken = question.announced and streak.mark == _NOT_ANNOUNCED
    return same and not overtaken and bool(streak.seconds_left(tx))


def _has_news(tx: Transaction, question: Question, streak: Streak) -> bool:
    return bool(question.news) and is_news_since(tx, question.news, streak.time, streak.at)
