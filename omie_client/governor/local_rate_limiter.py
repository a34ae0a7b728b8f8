"""While PostgreSQL is down, the processes of one host still take turns to cancel."""

import asyncio
import contextlib

from omie_client.errors import StoreError
from omie_client.governor.rate_limiter import MinimumTime, RateLimitSlot, Ticket
from omie_client.store import Store, Transaction
from omie_client.store.lineage import state_folder

# Nothing here may keep a cancellation waiting for long, so a turn is short and is not renewed.
_TURN_SECONDS = 0.5
_PATIENCE_SECONDS = 3.0
_POLL_SECONDS = 0.01


class LocalRateLimiter:
    """Keeps turns in a file of this user's. If that fails too, the cancellation just goes."""

    def __init__(self, store: Store) -> None:
        self._main = store
        self._store: Store | None = None

    async def take(self, ticket: Ticket, minimum: MinimumTime) -> None:
        if not self._main.name.startswith("postgresql://"):
            return
        if self._store is None:
            try:
                folder = state_folder()
            except OSError:
                return
            scope = self._main.scope
            self._store = Store(folder / "fallback.sqlite", scope, self._main.clock)

        def attempt(tx: Transaction) -> float | None:
            key = RateLimitSlot(tx, ticket.key)
            if (wait := key.wait_for(ticket, minimum, evict=True)) is None:
                key.take(ticket)
                key.extend(ticket.id, _TURN_SECONDS)
                key.save()
            return wait

        with contextlib.suppress(StoreError, TimeoutError):
            async with asyncio.timeout(_PATIENCE_SECONDS + max(minimum)):
                while (wait := await self._store.write(attempt)) is not None:
                    await self._main.clock.sleep(min(wait or _POLL_SECONDS, _TURN_SECONDS))

    def release(self, ticket: Ticket, answered_at: float | None) -> None:
        def release(tx: Transaction) -> None:
            key = RateLimitSlot(tx, ticket.key)
            key.leave(ticket)
            if answered_at is not None:
                key.release(ticket.id)
                key.note_reply(ticket.certificate, tx.ticks_at(answered_at))
            key.save()

        if self._store:
            self._store.record(release)

    async def close(self) -> None:
        store, self._store = self._store, None
        if store:
            await store.close()
