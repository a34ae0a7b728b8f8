"""Limits that OMIE publishes, as last fetched by any process of the agent."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any, Generic, TypeVar

import msgspec

from omie_client.governor import split_state
from omie_client.store import Transaction

V = TypeVar("V")


class Freshness(msgspec.Struct, omit_defaults=True):
    """Times are in the store's ticks, except `fetched_at`."""

    fetched_at: datetime | None = None
    asked: float | None = None
    """When the fetch that gave the values began."""
    doubted: float | None = None
    """When an infringement last showed that the values may be out of date."""
    failed: float | None = None
    failure: str = ""
    claimed_until: float = 0.0

    @property
    def in_doubt(self) -> bool:
        return self.doubted is not None and (self.asked is None or self.asked < self.doubted)


@dataclass(frozen=True)
class CachedLimits(Generic[V]):
    name: str
    api: str
    form: type[V]

    def values(self, tx: Transaction) -> V | None:
        return tx.get("limits", self.name, self.form)

    def freshness(self, tx: Transaction) -> Freshness:
        return tx.get("limits-freshness", self.name, Freshness) or Freshness()

    def note(self, tx: Transaction, **changes: Any) -> None:
        updated = msgspec.structs.replace(self.freshness(tx), **changes)
        tx.put("limits-freshness", self.name, updated)

    def save(self, tx: Transaction, values: V, asked: float) -> None:
        latest = (before := self.freshness(tx)).asked
        if latest is not None and asked < latest:
            return  # A slow fetch, which another process has overtaken.
        if values != self.values(tx):
            tx.put("limits", self.name, values)
            tx.journal.append("limits", {"values": values}, api=self.api, name=self.name)
        elif before.in_doubt:
            text = f"OMIE reported an infringement that its limits ({self.name}) do not explain."
            split_state.warn(tx, "infringement", text)
        self.note(tx, fetched_at=tx.now, asked=asked, failed=None, failure="", claimed_until=0.0)
