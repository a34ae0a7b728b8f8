"""What a guard is shown, and what it answers."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

from omie_client.governor.guards.exposure import Accounts, ContractAccount, OpenOrder
from omie_client.governor.guards.intents import Intent, MarketView
from omie_client.market.orders import Contract, Order
from omie_client.market.side import Side
from omie_client.orders.record import ZERO, Record
from omie_client.settings import Settings


class Refusal(NamedTuple):
    reason: str
    """Why, and what to do about it."""
    retry_at: datetime | None = None


@dataclass(slots=True)
class GuardContext:
    intent: Intent
    contract: Contract | None
    account: ContractAccount
    """Every order of the agent on this contract, the earlier ones of this message included."""
    accounts: Accounts
    view: MarketView
    settings: Settings
    message_fingerprint: str
    admitted_before: int
    record: Record | None
    """Of the order that is to be modified or activated."""
    records: Callable[[], list[Record]]
    """Reads those of the contract that are open or unsettled."""

    @property
    def order(self) -> Order:
        return self.intent.order

    @property
    def replaced(self) -> OpenOrder | None:
        """The order in the book that this one will take the place of."""
        replaces = self.intent.replaces
        return None if replaces is None else self.account.resting.get(replaces)

    @property
    def reduces(self) -> bool:
        return self.replaced is not None and self.order.quantity_mw <= self.replaced.quantity_mw

    @property
    def traded_mw(self) -> Decimal:
        """The unit's net position, counted towards the order's side."""
        sold = self.account.net_sold_mw.get(self.order.unit, ZERO)
        return sold if self.order.side is Side.SELL else -sold

    @property
    def other_open_mw(self) -> Decimal:
        """Of the unit and side. An order that is being modified counts once, at its larger size."""
        mine = (self.order.unit, self.order.side)
        sizes: dict[int | str | None, Decimal] = {
            order_id: resting.quantity_mw
            for order_id, resting in self.account.resting.items()
            if (resting.unit, resting.side) == mine
        }
        for key, pending in self.account.pending.items():
            if (pending.unit, pending.side) == mine:
                slot = key if pending.replaces is None else pending.replaces
                sizes[slot] = max(pending.quantity_mw, sizes.get(slot, ZERO))
        sizes.pop(self.intent.replaces, None)
        return sum(sizes.values(), ZERO)

    @property
    def added_cost_eur(self) -> Decimal:
        order, old, cost = self.order, self.replaced, self.account.cost
        freed = cost(old.side, old.price_eur_mwh, old.quantity_mw) if old else ZERO
        return cost(order.side, order.price_eur_mwh, order.quantity_mw) - freed
