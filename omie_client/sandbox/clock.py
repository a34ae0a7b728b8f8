"""The market's time, which may differ from the bot's."""

from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

from omie_client.clock import Clock
from omie_client.errors import InvalidInput

MADRID = ZoneInfo("Europe/Madrid")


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
        if moment.utcoffset() is None:
            raise InvalidInput(f"{moment} has no time zone. Give the market clock an aware time.")
        self._move(moment.astimezone(UTC) - self._base.now())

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
