"""What a guard is shown, and what it answers."""

from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from omie_client.governor.orders.exposure import Accounts, ContractAccount, OpenOrder
from omie_client.governor.orders.intents import Intent, MarketView
from omie_client.market.orders import Contract, Order
from omie_client.orders.record import Record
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

    @property
    def order(self) -> Order:
        return self.intent.order

    @property
    def replaced(self) -> OpenOrder | None:
        """The order in the book that this one will take the place of."""
        replaces = self.intent.replaces
        return None if replaces is None else self.account.resting.get(replaces)
