"""The venue's records. Prices are whole cents of EUR/MWh and quantities whole tenths of a MW."""

from datetime import date, datetime
from decimal import Decimal
from typing import NamedTuple, Self

from msgspec import Struct

SPAIN = "10YES-REE------0"
PORTUGAL = "10YPT-REN------W"
ZONES = (SPAIN, PORTUGAL)
BUY, SELL = "C", "V"
MIN_PRICE, MAX_PRICE = -999_900, 999_900
MIN_QUANTITY, MAX_QUANTITY = 1, 9_990


class Refusal(Exception):
    """Why the venue does not act, as the dialect's code and a text."""

    def __init__(self, code: str, text: str) -> None:
        super().__init__(text)
        self.code = code
        self.text = text
        self.partial = False
        """Whether other orders of the same message went in."""
        self.culprits: list[Culprit] = []
        """The orders that were refused. Empty if the message was refused before they were read."""

    @classmethod
    def of(cls, culprits: list["Culprit"], *, partial: bool = False) -> Self:
        """With the first culprit's code and text."""
        refusal = cls(culprits[0].refusal.code, culprits[0].refusal.text)
        refusal.culprits, refusal.partial = culprits, partial
        return refusal


class Culprit(NamedTuple):
    """A refused order, by the reference and the id that its request gave."""

    refusal: Refusal
    reference: str = ""
    order_id: int | None = None


class Contract(Struct):
    id: int
    name: str
    day: date
    period: int
    delivery_start: datetime
    delivery_end: datetime
    trading_start: datetime
    trading_end: datetime
    state: str = "UPC"
    interrupted_zones: frozenset[str] = frozenset()

    def state_in(self, zone: str | None) -> str:
        return "INT" if self.state == "TRADE" and zone in self.interrupted_zones else self.state


class Order(Struct, kw_only=True):
    """An order, asked for or entered. A counterparty's has no unit and no agent."""

    contract_id: int
    zone: str
    side: str
    price: int
    quantity: int
    agent: str = ""
    unit: str = ""
    reference: str = ""
    execution: str = "NON"
    peak: int | None = None
    price_step: int | None = None
    valid_until: datetime | None = None
    flaw: Refusal | None = None
    """What was found wrong while reading it. In a basket it may sink this order alone."""

    id: int = 0
    initial_id: int = 0
    previous_id: int | None = None
    status: str = "ACTI"
    action: str = ""
    remaining: int = 0
    shown: int = 0
    revision: int = 0
    time: datetime | None = None
    entry_time: datetime | None = None
    text: str = ""
    kept_quantity: int | None = None
    """An earlier initial quantity, which is reported in place of `quantity`."""
    state_lost: bool = False


class Trade(Struct, frozen=True):
    """The agent's side of a match."""

    id: int
    contract_id: int
    zone: str
    unit: str
    side: str
    order_id: int
    buy_order_id: int
    sell_order_id: int
    price: int
    quantity: int
    time: datetime
    annulled: bool = False


def cents(price: Decimal) -> int:
    return _ticks(price, 2, "price", "0.01 EUR/MWh")


def tenths(quantity: Decimal) -> int:
    return _ticks(quantity, 1, "quantity", "0.1 MW")


def _ticks(value: Decimal, decimals: int, what: str, tick: str) -> int:
    if not value.is_finite() or value.adjusted() > 15:
        raise Refusal("INVALID_ORDER", f"The {what} is out of range.")
    whole = value.quantize(Decimal(1).scaleb(-decimals))
    if whole != value:
        raise Refusal("INVALID_ORDER", f"The {what} {value} is not a multiple of {tick}.")
    return int(whole.scaleb(decimals))
