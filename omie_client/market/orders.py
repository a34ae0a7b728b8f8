"""Orders, trades and contracts of the continuous market (MIC)."""

from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from enum import StrEnum

from omie_client.market.calendar import delivery_day
from omie_client.market.side import Side


class Zone(StrEnum):
    """A bidding zone."""

    ES = "ES"
    PT = "PT"


class ContractState(StrEnum):
    """OMIE's UPC, TRADE, INT and FIN."""

    UPCOMING = "upcoming"
    TRADING = "trading"
    INTERRUPTED = "interrupted"
    FINISHED = "finished"


class Execution(StrEnum):
    """NON rests in the book; IOC and FOK never do."""

    NON = "NON"
    IOC = "IOC"
    FOK = "FOK"


class Basket(StrEnum):
    """How the orders of one message depend on each other (complexCondition)."""

    NONE = "none"
    VALID = "valid"
    LINKED = "linked"


class OrderEventKind(StrEnum):
    """What happened to an order, as the journal records it."""

    SUBMITTED = "submitted"
    ACCEPTED = "accepted"
    REJECTED = "rejected"
    NOT_PLACED = "not_placed"
    MODIFIED = "modified"
    HIBERNATED = "hibernated"
    ACTIVATED = "activated"
    REPLENISHED = "replenished"
    PARTLY_FILLED = "partly_filled"
    FILLED = "filled"
    CANCELLED = "cancelled"
    CANCELLED_BY_MARKET = "cancelled_by_market"
    EXPIRED = "expired"


@dataclass(frozen=True, slots=True, kw_only=True)
class Contract:
    """A delivery period that can be traded, as the server describes it."""

    id: int
    name: str
    delivery_start: datetime
    delivery_end: datetime
    trading_start: datetime
    trading_end: datetime
    state: ContractState

    @property
    def day(self) -> date:
        """The traded day (día negociado), by which RAD is counted."""
        return delivery_day(self.delivery_start)


@dataclass(frozen=True, slots=True, kw_only=True)
class Trade:
    """The agent's side of a match (transacción)."""

    id: int
    order_id: int
    contract_id: int
    zone: Zone
    unit: str
    side: Side
    quantity_mw: Decimal
    price_eur_mwh: Decimal
    time: datetime
