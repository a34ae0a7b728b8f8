"""The venue's records as a test sees them: frozen, in Decimal, and in natural units."""

from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal

from omie_client.market.side import Side
from omie_client.sandbox.mic.book import Book
from omie_client.sandbox.mic.model import BUY, SELL, Contract, Order, Trade


@dataclass(frozen=True, slots=True)
class VenueContract:
    """`state` is UPC, TRADE, INT or FIN. Times are in UTC."""

    contract_id: int
    name: str
    day: date
    period: int
    delivery_start: datetime
    delivery_end: datetime
    trading_start: datetime
    trading_end: datetime
    state: str


@dataclass(frozen=True, slots=True)
class VenueOrder:
    """One id of an order. `status`, `action` and `execution` are the default dialect's codes."""

    order_id: int
    initial_order_id: int
    previous_order_id: int | None
    reference: str
    unit: str
    zone: str
    contract_id: int
    side: Side
    status: str
    action: str
    price_eur_mwh: Decimal
    quantity_mw: Decimal
    remaining_mw: Decimal
    shown_mw: Decimal
    execution: str
    valid_until: datetime | None
    revision: int
    text: str
    agent: str = ""


@dataclass(frozen=True, slots=True)
class VenueTrade:
    """The agent's side of a match. A self-trade gives two, with one `trade_id`."""

    trade_id: int
    order_id: int
    unit: str
    zone: str
    contract_id: int
    side: Side
    price_eur_mwh: Decimal
    quantity_mw: Decimal
    time: datetime
    delivery_start: datetime
    delivery_end: datetime
    annulled: bool = False


@dataclass(frozen=True, slots=True)
class VenueBookEntry:
    order_id: int
    price_eur_mwh: Decimal
    quantity_mw: Decimal


@dataclass(frozen=True, slots=True)
class VenueBook:
    """Each side in the order in which it would trade, with shown quantities."""

    contract_id: int
    zone: str
    revision: int
    bids: tuple[VenueBookEntry, ...]
    asks: tuple[VenueBookEntry, ...]


def _euros(cents: int) -> Decimal:
    return Decimal(cents).scaleb(-2)


def _mw(tenths: int) -> Decimal:
    return Decimal(tenths).scaleb(-1)


def _side(code: str) -> Side:
    return Side.BUY if code == BUY else Side.SELL


def contract(c: Contract) -> VenueContract:
    return VenueContract(
        c.id, c.name, c.day, c.period, c.delivery_start, c.delivery_end, c.trading_start,
        c.trading_end, c.state,
    )  # fmt: skip


def order(o: Order) -> VenueOrder:
    return VenueOrder(
        o.id, o.initial_id, o.previous_id, o.reference, o.unit, o.zone, o.contract_id,
        _side(o.side), o.status, o.action, _euros(o.price), _mw(o.quantity), _mw(o.remaining),
        _mw(o.shown), o.execution, o.valid_until, o.revision, o.text, o.agent,
    )  # fmt: skip


def trade(t: Trade, traded: Contract) -> VenueTrade:
    return VenueTrade(
        t.id, t.order_id, t.unit, t.zone, t.contract_id, _side(t.side), _euros(t.price),
        _mw(t.quantity), t.time, traded.delivery_start, traded.delivery_end, t.annulled,
    )  # fmt: skip


def book(b: Book) -> VenueBook:
    bids, asks = (
        tuple(VenueBookEntry(o.id, _euros(o.price), _mw(o.shown)) for o in b.orders(side))
        for side in (BUY, SELL)
    )
    return VenueBook(b.contract_id, b.zone, b.revision, bids, asks)
