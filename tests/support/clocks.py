"""A clock for tests, which the client and the sandbox can share."""

import asyncio
import time
from datetime import UTC, datetime, timedelta

from omie_client.clock import Clock


class ManualClock(Clock):
    """Runs at `rate` times real speed (0: stands still; at most 20), and jumps on `advance`.

    A jump of over 10 s while a call is in flight ends its lease, as a frozen process would.
    """

    def __init__(self, start=None, *, rate=1.0):
        self._wall = start.astimezone(UTC) if start else datetime.now(UTC)
        self._rate = rate
        self._born = time.monotonic()
        self._jumped = 0.0

    def _elapsed(self):
        return (time.monotonic() - self._born) * self._rate + self._jumped

    def now(self):
        return self._wall + timedelta(seconds=self._elapsed())

    def monotonic(self):
        return 1000.0 + self._elapsed()

    def advance(self, seconds):
        self._jumped += seconds

    def step_wall(self, seconds):
        """Set the wall clock, as NTP does. No time passes."""
        self._wall += timedelta(seconds=seconds)

    async def sleep(self, seconds):
        end = self.monotonic() + seconds
        await asyncio.sleep(0)
        while (left := end - self.monotonic()) > 0:
            await asyncio.sleep(min(0.01, left / self._rate) if self._rate else 0.002)
