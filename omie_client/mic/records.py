"""What the MIC tells about itself and the agent, besides orders, trades and contracts."""

from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

from omie_client.errors import InvalidInput
from omie_client.market.amounts import Number, to_decimal
from omie_client.market.orders import Contract, Zone
from omie_client.market.side import Side


class BookEntry(NamedTuple):
    """One anonymous order, with the quantity that it shows."""

    order_id: int
    price_eur_mwh: Decimal
    quantity_mw: Decimal


@dataclass(frozen=True, slots=True)
class Book:
    """One contract's orders in one zone, best price first. A `stale` book may be out of date."""

    contract_id: int
    zone: Zone
    bids: tuple[BookEntry, ...]
    asks: tuple[BookEntry, ...]
    revision: int
    stale: bool

    @property
    def best_bid_eur_mwh(self) -> Decimal | None:
        return self.bids[0].price_eur_mwh if self.bids else None

    @property
    def best_ask_eur_mwh(self) -> Decimal | None:
        return self.asks[0].price_eur_mwh if self.asks else None

    def average_price_eur_mwh(self, side: Side | str, quantity_mw: Number) -> Decimal | None:
        """What it would average to buy or sell this much at once. None if the book shows less.

        Raises `InvalidInput` for a quantity that is not above zero.
        """
        if (left := (wanted := to_decimal(quantity_mw, "quantity_mw"))) <= 0:
            raise InvalidInput(f"quantity_mw is {wanted}. It is above zero on either side.")
        total = Decimal(0)
        for _, price, shown in self.asks if Side.parse(side) is Side.BUY else self.bids:
            total += price * min(left, shown)
            if (left := left - shown) <= 0:
                return total / wanted
        return None


@dataclass(frozen=True, slots=True)
class MarketInfo:
    contracts: tuple[Contract, ...]
    books: tuple[Book, ...]


@dataclass(frozen=True, slots=True)
class ContractInfo:
    contract: Contract
    book: Book | None


@dataclass(frozen=True, slots=True)
class Unit:
    """A bidding unit (unidad ofertante). `agent` is the represented agent that it belongs to."""

    code: str
    zone: Zone
    max_power_mw: Decimal | None
    agent: str | None = None


@dataclass(frozen=True, slots=True)
class UserInfo:
    agent: str
    user: str | None
    units: tuple[Unit, ...]


@dataclass(frozen=True, slots=True)
class Agent:
    code: str
    name: str | None


@dataclass(frozen=True, slots=True)
class OperatingLimit:
    """The collateral that orders may use (límite operativo)."""

    limit_eur: Decimal | None
    used_eur: Decimal | None
    available_eur: Decimal


@dataclass(frozen=True, slots=True)
class Notice:
    """A message from the market's operator."""

    id: int | None
    time: datetime | None
    text: str


@dataclass(frozen=True, slots=True)
class Position:
    """What one unit has traded in one contract of the continuous market."""

    unit: str
    contract_id: int
    bought_mw: Decimal = Decimal(0)
    sold_mw: Decimal = Decimal(0)

    @property
    def net_mw(self) -> Decimal:
        """Bought less sold."""
        return self.bought_mw - self.sold_mw


@dataclass(frozen=True, slots=True)
class Exposure:
    """One consistent view of a unit on a contract: each MW is either traded or open, never both.

    Attributes:
        net_mw: Bought less sold, as in `Position`.
        open_buy_mw: What its buy orders may yet trade. Queued and hibernated orders count, and so
            do those in doubt.
        open_sell_mw: The same of its sell orders.
        stale: Something is unaccounted for, so the truth may be more. Wait before adding orders.
    """

    unit: str
    contract_id: int
    net_mw: Decimal
    open_buy_mw: Decimal
    open_sell_mw: Decimal
    stale: bool


@dataclass(frozen=True, slots=True)
class Health:
    """How well this connection keeps up."""

    ready: bool
    """Connected and reconciled, so that orders can be placed."""
    live: bool
    """The agent's own reports are arriving. Otherwise the state comes from inquiries."""
    lag_seconds: float
    """How old the last heartbeat was when it was read."""
    unread_events: int
    skipped_messages: int
    """Malformed or oversize."""
    dropped_messages: int
    """Notices and unknown messages that left `messages()` unread."""
    reconnections: int
    unreadable: tuple[str, ...] = ()
    """Each order or trade of the agent that cannot be read. New orders are held back there."""
