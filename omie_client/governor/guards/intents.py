"""What a client tells the ledger: what it wants to send, and what it knows of the market."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from decimal import Decimal
from functools import cached_property
from typing import Any, NamedTuple, Self

from omie_client.errors import InvalidInput
from omie_client.market.amounts import plain
from omie_client.market.orders import Contract, Order, Zone
from omie_client.orders.incomplete import Unreadable
from omie_client.orders.record import Action, Origin, Placer, Request
from omie_client.settings.guards import OPTIONAL_GUARDS


@dataclass(frozen=True)
class Intent:
    """An order as it will stand. A modification or an activation `replaces` an id."""

    order: Order
    reference: str
    action: Action = "new"
    replaces: int | None = None
    override: frozenset[str] = frozenset()
    placer: Placer = Placer()  # noqa: RUF009
    target_mw: Decimal | None = None
    """The position that a target's order must not pass."""

    @classmethod
    def of(cls, request: Request) -> Self:
        origin = request.origin
        return cls(request.order, origin.reference, origin.action, origin.previous_id)

    def origin(self, message_id: str, **more: Any) -> Origin:
        asked = {"reference": self.reference, "action": self.action, "previous_id": self.replaces}
        return Origin(message_id=message_id, placer=self.placer, **{**asked, **more})

    @cached_property
    def content(self) -> str:
        """What OMIE judges, whatever the reference or the trailing zeros."""
        order = self.order
        amounts = (order.quantity_mw, order.price_eur_mwh, order.peak_mw, order.peak_step_eur_mwh)
        until = order.valid_until and order.valid_until.astimezone(UTC)
        return (
            f"{self.action}|{self.replaces}|{order.unit}|{order.side}|{order.contract_id}|"
            f"{order.zone}|{order.execution}|{until}|{order.agent or ''}"
        ) + "|".join("" if amount is None else plain(amount) for amount in amounts)


class OrderLimits(NamedTuple):
    """From AgentOrderLimits."""

    min_price_eur_mwh: Decimal
    max_price_eur_mwh: Decimal
    min_quantity_mw: Decimal
    max_quantity_mw: Decimal


class Quote(NamedTuple):
    """A contract's best prices, in EUR/MWh, where they are known."""

    bid: Decimal | None = None
    ask: Decimal | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class MarketView:
    """A snapshot, since the guards run on the store's thread. `now` is the server's time."""

    now: datetime
    contracts: Mapping[int, Contract]
    limits: OrderLimits | None = None
    unit_power_mw: Mapping[str, Decimal] = field(default_factory=dict)
    quotes: Mapping[tuple[int, Zone], Quote] = field(default_factory=dict)
    by_zone: Mapping[Zone, Mapping[int, Contract]] = field(default_factory=dict)
    blind_spots: tuple[Unreadable, ...] = ()

    def contract_of(self, order: Order) -> Contract | None:
        """As it stands in the order's zone."""
        known = self.by_zone.get(order.zone, self.contracts) if order.zone else self.contracts
        return known.get(order.contract_id)


def overrides(names: str | Iterable[str]) -> frozenset[str]:
    """The guards that a caller wants skipped for one call."""
    chosen = frozenset([names] if isinstance(names, str) else names)
    if unknown := sorted(map(str, chosen.difference(OPTIONAL_GUARDS))):
        raise InvalidInput(
            f"override names {', '.join(unknown)}. The guards that can be overridden are "
            f"{', '.join(OPTIONAL_GUARDS)}."
        )
    return chosen
