"""Renews the leases of this process's calls in flight, from the store's thread."""

from collections.abc import Callable
from functools import partial
from typing import Any

from omie_client.governor.request import Turn
from omie_client.governor.turns import LEASE_SECONDS, RENEW_SECONDS, Key
from omie_client.store import Store, Transaction

_SAFE_SECONDS = LEASE_SECONDS - RENEW_SECONDS


class Leases:
    """A slow reply keeps its key, even while the bot blocks the event loop. Death frees it."""

    def __init__(self, store: Store) -> None:
        self._clock = store.clock
        self._held: dict[str, tuple[str, Turn[Any]]] = {}
        store.add_chore(self._due)

    def keep(self, key: str, turn: Turn[Any]) -> None:
        self._held[turn.request.id] = key, turn

    def drop(self, turn: Turn[Any]) -> None:
        self._held.pop(turn.request.id, None)

    def _due(self) -> Callable[[Transaction], None] | None:
        now = self._clock.monotonic()
        due = [
            (name, turn)
            for name, turn in self._held.copy().values()
            if turn.held_until - now < _SAFE_SECONDS - RENEW_SECONDS
        ]

        def renew(tx: Transaction) -> None:
            for name, turn in due:
                key = Key(tx, name)
                if key.extend(turn.request.id, LEASE_SECONDS):
                    key.save()
                    tx.on_commit.append(partial(setattr, turn, "held_until", now + _SAFE_SECONDS))
                else:
                    self.drop(turn)

        return renew if due else None
