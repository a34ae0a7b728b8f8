"""Keeps one feed of limits fresh: at start, on a timer and after an infringement."""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Generic, TypeVar

from omie_client.errors import OmieError, StoreError
from omie_client.governor.limits import CachedLimits
from omie_client.log import get_logger
from omie_client.store import Store, Transaction

V = TypeVar("V")

_log = get_logger(__name__)
_CLAIM_SECONDS = 10.0
_PATIENCE_SECONDS = 12.0
_IF_UNKNOWN_SECONDS = 24.0
_AFTER_FAILURE_SECONDS = 30.0
_POLL_SECONDS = 0.05


class Refresher(Generic[V]):
    """One process fetches for all. A failure leaves the last values in force, and is logged."""

    def __init__(
        self,
        store: Store,
        feed: CachedLimits[V],
        fetch: Callable[[], Awaitable[V]],
        every_seconds: float,
    ) -> None:
        self.feed = feed
        self._store = store
        self._fetch = fetch
        self._every = every_seconds
        self._timer: asyncio.Task[None] | None = None
        self._running: asyncio.Task[None] | None = None
        self._again = False
        self.started = False
        self._without_store = False

    async def ready(self, max_age_seconds: float = 60.0) -> None:
        """The first time, refresh limits older than this and start the timer. Never raises."""
        if not self.started:
            await self.refresh(max_age_seconds)
            with contextlib.suppress(StoreError):
                # With no values at all, it is worth outlasting a lost reply and its retry.
                if (running := self._running) and not running.done():
                    unknown = await self._store.read(self.feed.values) is None
                    await asyncio.wait([running], timeout=_IF_UNKNOWN_SECONDS * unknown)
            self.started = not self._without_store

    async def refresh(self, max_age_seconds: float = 0.0) -> None:
        """Refresh limits older than this, waiting a bounded time for the result. Never raises."""
        self._timer = self._timer or asyncio.create_task(self._tick())
        await asyncio.wait([self._start(max_age_seconds)], timeout=_PATIENCE_SECONDS)

    def nudge(self) -> None:
        """Refresh in the background if the limits are in doubt or due."""
        self._again = True
        self._start(self._every)

    async def close(self) -> None:
        tasks = [task for task in (self._timer, self._running) if task]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    def _start(self, max_age: float) -> "asyncio.Task[None]":
        if self._running is None or self._running.done():
            self._running = asyncio.create_task(self._update(min(max_age, self._every)))
        return self._running

    async def _tick(self) -> None:
        while True:
            await self._store.clock.sleep(min(self._every / 4, 15))
            self._start(self._every)

    async def _update(self, max_age: float) -> None:
        fresh_since = self._store.clock.monotonic() - max_age
        self._without_store = False
        try:
            while True:
                self._again = False
                step, ticks = await self._store.write(partial(self._claim, fresh_since))
                if step == "wait":
                    await self._store.clock.sleep(_POLL_SECONDS)
                    continue
                if step == "fetch":
                    await self._fetch_and_save(ticks)
                if not self._again:
                    return
                fresh_since = self._store.clock.monotonic() - self._every
        except StoreError:
            self._without_store = True

    def _claim(self, fresh_since: float, tx: Transaction) -> tuple[str, float]:
        state = self.feed.freshness(tx)
        # Ticks stand still while a host is off, so the wall clock has a say in the age too.
        fresh = (
            state.asked is not None
            and state.asked >= tx.ticks_at(fresh_since)
            and state.fetched_at is not None
            and (tx.now - state.fetched_at).total_seconds() < self._every
        )
        if fresh and not state.in_doubt:
            return "done", tx.ticks
        if state.claimed_until > tx.ticks:
            return "wait", tx.ticks
        failed = state.failed
        if failed and tx.ticks - failed < _AFTER_FAILURE_SECONDS and failed > (state.doubted or 0):
            return "done", tx.ticks
        self.feed.note(tx, claimed_until=tx.ticks + _CLAIM_SECONDS)
        return "fetch", tx.ticks

    async def _fetch_and_save(self, asked: float) -> None:
        try:
            values = await self._fetch()
        except asyncio.CancelledError:
            self._store.record(lambda tx: self.feed.note(tx, claimed_until=0.0))
            raise
        except Exception as error:
            cause = str(error) if isinstance(error, OmieError) else repr(error)
            _log.warning("limits not refreshed; the last stay", feed=self.feed.name, cause=cause)
            self._store.record(
                lambda tx: self.feed.note(tx, failed=tx.ticks, failure=cause, claimed_until=0.0)
            )
        else:
            self._store.record(lambda tx: self.feed.save(tx, values, asked))
            await self._store.flush()
