"""Time, behind one object that tests replace."""

import asyncio
import time
from datetime import UTC, datetime, timedelta

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)


class Clock:
    """The system's clock. Subclass it to run the SDK on another time."""

    def now(self) -> datetime:
        """The wall-clock time, in UTC. It may step, so no wait is measured with it."""
        return datetime.now(UTC)

    def monotonic(self) -> float:
        """Seconds that never step, the same for every process of this host."""
        return time.monotonic()

    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(seconds)


def to_microseconds(moment: datetime) -> int:
    return (moment - _EPOCH) // _MICROSECOND


def from_microseconds(microseconds: int) -> datetime:
    return _EPOCH + timedelta(microseconds=microseconds)
