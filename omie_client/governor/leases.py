"""Renews the leases of this process's calls in flight, from the store's thread."""

from collections.abc import Callable
from functools import partial
from typing import Any

from omie_client.governor.rate_limiter import LEASE_SECONDS, RENEW_SECONDS, RateLimitSlot
from omie_client.governor.request import Permit
from omie_client.store import Store, Transaction

_SAFE_SECONDS = LEASE_SECONDS - RENEW_SECONDS


class Leases:
    """A slow reply keeps its key, even while the bot blocks the event loop. Death frees it."""

    def __init__(self, store: Store) -> None:
        self._clock = store.clock
        self._held: dict[str, tuple[str, Permit[Any]]] = {}
        store.add_chore(self._due)

    def keep(self, key: str, permit: Permit[Any]) -> None:
        self._held[permit.request.id] = key, permit

    def drop(self, permit: Permit[Any]) -> None:
        self._held.pop(permit.request.id, None)

    def _due(self) -> Callable[[Transaction], None] | None:
        now = self._clock.monotonic()
        due = [
            (name, permit, permit.wall_lead())
            for name, permit in self._held.copy().values()
            if permit.seconds_left() < _SAFE_SECONDS - RENEW_SECONDS
        ]

        def renew(tx: Transaction) -> None:
            for name, permit, wall_lead in due:
                key = RateLimitSlot(tx, name)
                if key.extend(permit.request.id, LEASE_SECONDS):
                    key.save()
                    tx.on_commit.append(partial(permit.renew, now + _SAFE_SECONDS, wall_lead))
                else:
                    self.drop(permit)

        return renew if due else None
