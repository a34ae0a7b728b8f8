"""Keeps one client's concurrent calls in order wherever they touch the same offer."""

import asyncio
import contextlib
from collections.abc import Iterable, Iterator
from datetime import date

from omie_client.market.calendar import Session


class Call:
    """A submission or a cancellation under way. Its slots are known once its input is read."""

    def __init__(self, session: Session, day: date, earlier: list["Call"]) -> None:
        self.session, self.day = session, day
        self._earlier = earlier
        self._slots: frozenset[str] | None = frozenset()
        self._known, self._ended = asyncio.Event(), asyncio.Event()
        # Replaced and never changed, since the store's thread reads it.
        self._cancelled: frozenset[str] | None = frozenset()

    async def follow(self, slots: Iterable[str]) -> None:
        """Wait for the earlier calls that touch any of these slots."""
        self._declare(frozenset(slots))
        for other in self._earlier:
            await other._known.wait()
            if other._slots is None or not other._slots.isdisjoint(self._slots or ()):
                await other._ended.wait()

    def overtake(self, slots: Iterable[str] | None) -> None:
        """A cancellation waits for no call, so what those have not sent must stay unsent.

        None is every slot of the auction.
        """
        mine = None if slots is None else frozenset(slots)
        self._declare(mine)
        for other in self._earlier:
            if other.day == self.day and other._cancelled is not None:
                other._cancelled = None if mine is None else other._cancelled | mine

    def is_cancelled(self, slot: str) -> bool:
        cancelled = self._cancelled
        return cancelled is None or slot in cancelled

    def _declare(self, slots: frozenset[str] | None) -> None:
        self._slots = slots
        self._known.set()


class Calls:
    def __init__(self) -> None:
        self._open: list[Call] = []

    async def ended(self) -> None:
        for call in self._open.copy():
            await call._ended.wait()

    @contextlib.contextmanager
    def enter(self, session: Session, day: date) -> Iterator[Call]:
        """Enter before the first await: that is what fixes a call's place."""
        call = Call(session, day, [other for other in self._open if other.session is session])
        self._open.append(call)
        try:
            yield call
        finally:
            self._open.remove(call)
            call._earlier = []
            call._known.set()
            call._ended.set()
