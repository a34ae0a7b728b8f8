"""Rule `restarts`: a program that keeps ending within a minute logs in ever more rarely.

Instruction 2/2026, part B: no unjustified load. Only lives that follow one another count, so a
fleet that starts, or restarts, together counts once.
"""

import contextlib
import functools
import os
import socket
from collections.abc import Callable
from pathlib import Path

import msgspec

from omie_client.governor import streaks
from omie_client.governor.pauses import BackOff
from omie_client.store import Store, Transaction

PAUSES = BackOff(5.0, 60.0, free=4)

_KIND = "life"
_YOUNG_SECONDS = 60.0
_MOST_A_MINUTE = 8
_MINUTE_SECONDS = 61.0
_RENEW_SECONDS = 1.5
_LEASE_SECONDS = 4.0


class _Life(msgspec.Struct):
    """A client or a connection in its first minute. Times are in ticks."""

    born: float
    seen: float
    host: str
    process: int
    closed: bool = False

    def has_ended(self, tx: Transaction) -> bool:
        if self.closed or not self.host or self.host != _host():
            return self.closed or tx.ticks - self.seen > _LEASE_SECONDS
        try:
            os.kill(self.process, 0)
        except OSError as error:
            return isinstance(error, ProcessLookupError)
        return False


class Lives:
    """This client's young lives, kept up from the store's thread so that a crash shows."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._young: dict[str, float] = {}
        self._due_at = 0.0
        store.add_chore(self._due)

    def begin(self, group: str) -> str:
        name, born = f"{group}/{os.urandom(6).hex()}", self._store.clock.monotonic()
        self._young[name], self._due_at = born, born + _RENEW_SECONDS
        self._store.record(lambda tx: _note(tx, name, born))
        return name

    def end(self, *names: str) -> None:
        """These lives, or all."""
        for name in names or list(self._young):
            if (born := self._young.pop(name, None)) is not None:
                self._store.record(functools.partial(_note, name=name, born=born, closed=True))

    def _due(self) -> Callable[[Transaction], None] | None:
        if not self._young or (now := self._store.clock.monotonic()) < self._due_at:
            return None
        self._due_at = now + _RENEW_SECONDS
        return self._renew

    def _renew(self, tx: Transaction) -> None:
        for name, born in self._young.copy().items():
            if not _note(tx, name, born):
                self._young.pop(name, None)


def generations(tx: Transaction, group: str) -> int:
    """How many lives have lately ended young, one after another."""
    return len(_succession(tx, group))


def streak_of(
    tx: Transaction, group: str, has_orders: Callable[[Transaction], object]
) -> streaks.Streak | None:
    """The pause runs from the start of the latest of those lives.

    A connection may come to cancel open orders, so then only a ninth login in a minute waits.
    """
    lives, key = _succession(tx, group), f"restarts/{group}"
    if not PAUSES.after(count := len(lives)):
        return None
    known, mark = streaks.read(tx, [key]).get(key), repr(lives[-1].born)
    if known and known.mark == mark:
        return known
    left = lives[-1].born + PAUSES.after(count) - tx.ticks
    if left > 0 and has_orders(tx):
        if count < _MOST_A_MINUTE:
            return None
        left = min(left, lives[-_MOST_A_MINUTE].born + _MINUTE_SECONDS - tx.ticks)
    if left <= 0:
        return None
    reason = (
        f"{count} connections in a row have ended within a minute. Keep one open. "
        "To cancel orders without this wait, use `omie halt --cancel`."
    )
    rest = BackOff(left, left)
    return streaks.note(tx, key, count, rest, "restarts", "the MIC's login", reason, mark)


def _succession(tx: Transaction, group: str) -> list[_Life]:
    ended = [life for life in tx.scan(_KIND, _Life, f"{group}/").values() if life.has_ended(tx)]
    found: list[_Life] = []
    for life in sorted(ended, key=lambda each: each.seen):
        if not found or life.born >= found[-1].seen:
            found.append(life)
    return found


def _note(tx: Transaction, name: str, born: float, closed: bool = False) -> bool:
    """Returns whether it is still young."""
    life = _Life(tx.ticks_at(born), tx.ticks, _host(), os.getpid(), closed)
    if young := life.seen - life.born < _YOUNG_SECONDS:
        tx.put(_KIND, name, life, keep=streaks.MEMORY)
    else:
        tx.delete(_KIND, name)
    return young


@functools.cache
def _host() -> str:
    """Where a process id means the same as here. Empty where one cannot be looked up safely."""
    if os.name != "posix":
        return ""
    with contextlib.suppress(OSError):
        return f"{socket.gethostname()} {Path('/proc/self/ns/pid').readlink()}"
    return socket.gethostname()
