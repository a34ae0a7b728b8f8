"""A connection's lease in the store, by which the agent's other processes know that it lives."""

import secrets
from collections.abc import Callable

from omie_client.governor.orders import bots
from omie_client.governor.rate_limiter import RENEW_SECONDS
from omie_client.store import Store, Transaction


class Presence:
    """It is renewed from the store's thread, so a bot that blocks its loop still lives."""

    def __init__(self, store: Store, cancel_on_exit: bool) -> None:
        self.name = secrets.token_hex(8)
        self.cancel_on_exit = cancel_on_exit
        self._store = store
        self._renew_at = float("inf")
        self._left = False

    def renew(self, tx: Transaction) -> None:
        """Only a connection that needs a lease takes one. From then on it is kept."""
        if not self._left:
            if self._renew_at == float("inf"):
                self._store.add_chore(self._due)
            self._renew_at = self._store.clock.monotonic() + RENEW_SECONDS
            bots.renew(tx, self.name, self.cancel_on_exit)

    def leave(self, *, orders_remain: bool) -> None:
        self._left = True
        if self._renew_at != float("inf"):
            self._store.record(lambda tx: bots.leave(tx, self.name, orders_remain=orders_remain))

    def _due(self) -> Callable[[Transaction], None] | None:
        due = not self._left and self._store.clock.monotonic() >= self._renew_at
        return self.renew if due else None
