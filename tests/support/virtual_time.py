"""An event loop, a clock and a store on which time passes only when everything waits."""

import asyncio
import selectors
from datetime import timedelta

from omie_client.clock import Clock
from omie_client.store import Store


class _Selector(selectors.SelectSelector):
    seconds = 1000.0
    rounds = 0

    def select(self, timeout=None):
        assert timeout is not None, "every task waits, and no timer is set"
        self.seconds += timeout
        self.rounds = 0 if timeout > 1e-5 else self.rounds + 1
        assert self.rounds % 50_000 < 49_999, "a task spins, and lets no time pass"
        return []


class VirtualLoop(asyncio.SelectorEventLoop):
    """It does no I/O, and does the work of threads itself."""

    def __init__(self):
        self._time = _Selector()
        super().__init__(self._time)

    def run_in_executor(self, executor, function, *arguments):
        done = self.create_future()
        done.set_result(function(*arguments))
        return done

    def time(self):
        return self._time.seconds


class VirtualClock(Clock):
    def __init__(self, loop, start):
        self._loop = loop
        self._origin = start - timedelta(seconds=loop.time())

    def now(self):
        return self._origin + timedelta(seconds=self._loop.time())

    def monotonic(self):
        return self._loop.time()

    async def sleep(self, seconds):
        # A wait too small to change a float would never end.
        await asyncio.sleep(max(seconds, 1e-6))

    def step_wall(self, seconds):
        self._origin += timedelta(seconds=seconds)


class ThreadlessStore(Store):
    """The real store, with its thread's work done on the loop so that a run can be repeated."""

    def __init__(self, location, scope, clock, loop):
        super().__init__(location, scope, clock)
        self._loop = loop
        self._dead = False
        self._upkeep()

    def die(self):
        """Write nothing more, as after a SIGKILL."""
        self._dead = True
        self._runner.close()

    def _enqueue(self, job):
        self._loop.call_soon(lambda: self._dead or job())

    def _upkeep(self):
        if not self._dead:
            self._do_chores()
            self._loop.call_later(0.25, self._upkeep)
