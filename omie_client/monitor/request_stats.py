"""Calls, waits, hold-backs and refusals, from the hourly counts and never the journal itself."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime

from omie_client.governor import open_requests
from omie_client.store import Transaction
from omie_client.store.journal import Count

_OUTCOMES = {
    "rejected": "rejected",
    "infringement": "infringements",
    "never_sent": "never_sent",
    "unknown": "unknown",
}


@dataclass(slots=True)
class Calls:
    """The requests of one query or message type."""

    api: str = ""
    name: str = ""
    calls: int = 0
    waits: int = 0
    waited_seconds: float = 0.0
    held_back: int = 0
    rejected: int = 0
    infringements: int = 0
    never_sent: int = 0
    unknown: int = 0
    repeats: int = 0
    """Sent with the same parameters as another within the hour before."""

    def add(self, count: Count) -> None:
        if count.kind == "request":
            self.calls += count.events
            self.waits += count.events if count.outcome == "waited" else 0
            self.waited_seconds += count.seconds
        elif count.kind == "held_back":
            self.held_back += count.events
        elif count.kind == "repeat":
            self.repeats += count.events
        elif count.kind == "outcome" and (name := _OUTCOMES.get(count.outcome)):
            setattr(self, name, getattr(self, name) + count.events)


@dataclass(frozen=True, slots=True)
class RequestStats:
    since: datetime
    total: Calls
    by_request: tuple[Calls, ...]
    held_back_by_rule: Mapping[str, int]
    order_events: Mapping[str, int]
    offer_events: Mapping[str, int] = field(default_factory=dict)
    """Auction offers by how their submission ended."""
    cancellation_events: Mapping[str, int] = field(default_factory=dict)
    """The same of their cancellations."""
    overrides: Mapping[str, int] = field(default_factory=dict)
    """The uses of `force`, and of `override` by rule."""
    unlikely_orders: int = 0
    """Orders in runs that had no real chance of trading."""


@dataclass(frozen=True, slots=True)
class Doubt:
    """An offer, order or cancellation whose reply was lost, or whose process died."""

    request_id: str
    time: datetime
    api: str
    name: str
    about: str


def summarise(counts: Iterable[Count], since: datetime) -> RequestStats:
    total = Calls()
    requests: dict[tuple[str, str], Calls] = {}
    outcomes: defaultdict[str, Counter[str]] = defaultdict(Counter)
    for count in counts:
        outcomes[count.kind][count.outcome] += count.events
        if count.kind in ("request", "outcome", "held_back", "repeat"):
            key = count.api, count.name
            if key not in requests:
                requests[key] = Calls(*key)
            requests[key].add(count)
            total.add(count)
    kinds = ("held_back", "order", "offer", "offer-cancellation", "override")
    held, orders, offers, cancellations, overrides = (
        dict(outcomes[each].most_common()) for each in kinds
    )
    by_request = sorted(requests.values(), key=lambda each: (-each.calls, each.api, each.name))
    return RequestStats(
        since,
        total,
        tuple(by_request),
        held,
        orders,
        offers,
        cancellations,
        overrides,
        outcomes["unlikely"].total(),
    )


def in_doubt(tx: Transaction) -> tuple[Doubt, ...]:
    found = []
    for entry in open_requests.in_doubt(tx):
        detail = entry.detail
        units = [offer.get("unit") for offer in detail.get("offers", ()) if isinstance(offer, dict)]
        named = [*detail.get("references", ()), *detail.get("order_ids", ()), *units]
        words = [detail.get("session"), detail.get("day"), *named[:5]]
        about = " ".join(str(word) for word in words if word)
        if len(named) > 5:
            about += f" and {len(named) - 5} more"
        found.append(Doubt(entry.request_id, entry.time, entry.api, entry.name, about))
    return tuple(found)
