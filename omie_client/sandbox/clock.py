"""The market's time, which may differ from the bot's."""

import math
from collections.abc import Callable
from datetime import UTC, datetime, timedelta

from omie_client.clock import Clock
from omie_client.errors import InvalidInput
from omie_client.market.calendar import MADRID, parse_day


class MarketClock(Clock):
    """Another clock plus an offset. Moving it moves gates and exclusions, never minimum times."""

    def __init__(self, base: Clock | None = None) -> None:
        self._base = base or Clock()
        self._offset = timedelta()
        self._listeners: list[Callable[[], None]] = []

    def now(self) -> datetime:
        return self._base.now().astimezone(UTC) + self._offset

    def monotonic(self) -> float:
        return self._base.monotonic()

    async def sleep(self, seconds: float) -> None:
        await self._base.sleep(seconds)

    def local(self) -> datetime:
        """The market's time in Madrid."""
        return self.now().astimezone(MADRID)

    def set(self, moment: datetime) -> None:
        """Make it `moment` now. The clock runs on from there."""
        self._move(_in_utc(moment) - self._base.now())

    def advance(self, seconds: float) -> None:
        self._move(self._offset + timedelta(seconds=seconds))

    def skew(self, seconds: float) -> None:
        """Run `seconds` ahead of the underlying clock (behind if negative, level if 0)."""
        self._move(timedelta(seconds=seconds))

    def on_change(self, listener: Callable[[], None]) -> None:
        """Call `listener` after each move, on the thread that made it."""
        self._listeners.append(listener)

    def _move(self, offset: timedelta) -> None:
        self._offset = offset
        for listener in self._listeners:
            listener()


class MovableClock(Clock):
    """The system's clock, on which a test can make time pass. A sandbox and a client share it."""

    def __init__(self) -> None:
        self._offset = timedelta()
        self._passed = 0.0

    def now(self) -> datetime:
        return super().now() + self._offset

    def monotonic(self) -> float:
        return super().monotonic() + self._passed

    def advance(self, seconds: float) -> None:
        """Let time pass at once, for minimum times too. A wait that has begun takes its course."""
        if not 0 <= seconds < math.inf:
            raise InvalidInput(f"{seconds} s cannot pass. Give 0 or more, or use set().")
        self._offset += timedelta(seconds=seconds)
        self._passed += seconds

    def set(self, moment: datetime) -> None:
        """Make it `moment` now. Going forward is time passing, and going back undoes no wait."""
        step = _in_utc(moment) - self.now()
        self._offset += step
        self._passed += max(step.total_seconds(), 0)


def _in_utc(moment: datetime) -> datetime:
    if moment.utcoffset() is None:
        raise InvalidInput(f"{moment} has no time zone. Give one, as in 2026-03-28T11:50+01:00.")
    parse_day(moment.date())
    return moment.astimezone(UTC)
