"""Orders, trades and contracts of the continuous market (MIC)."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, datetime
from decimal import Decimal
from enum import StrEnum
from typing import TypeVar

from omie_client.errors import InvalidInput
from omie_client.market.amounts import Number, to_decimal
from omie_client.market.calendar import delivery_day, period_start, resolution
from omie_client.market.side import Side

E = TypeVar("E", bound=StrEnum)

_MAX_PARTIES = 16
_MAX_PARTY_LENGTH = 200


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
    TRADE_ANNULLED = "trade_annulled"


class OrderStatus(StrEnum):
    """OMIE's ACTI, HIBE and IACT, or `unknown` while the server cannot tell."""

    ACTIVE = "active"
    HIBERNATED = "hibernated"
    INACTIVE = "inactive"
    UNKNOWN = "unknown"


@dataclass(frozen=True, slots=True, kw_only=True)
class Contract:
    """A delivery period that can be traded, as the server describes it.

    `zone` is given where the server tells each zone's `state` apart.
    """

    id: int
    name: str
    delivery_start: datetime
    delivery_end: datetime
    trading_start: datetime
    trading_end: datetime
    state: ContractState
    zone: Zone | None = None

    @property
    def day(self) -> date:
        """The traded day (día negociado), by which RAD is counted."""
        return delivery_day(self.delivery_start)

    @property
    def period(self) -> int:
        """The period of that day in which delivery starts, as in offers, prices and programmes."""
        return self._periods[0]

    @property
    def _periods(self) -> range:
        length = resolution(self.day, intraday=True)
        first = (self.delivery_start - period_start(self.day, 1, length)) // length + 1
        return range(first, first + max(1, (self.delivery_end - self.delivery_start) // length))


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
    annulled: bool = False
    """The market has undone it. Only the event that tells of this carries such a trade."""


@dataclass(frozen=True, slots=True, init=False)
class Order:
    """An order that a bot asks for (oferta). Ticks and limits are checked when it is sent.

    `peak_mw` makes it an iceberg, each of whose slices moves by `peak_step_eur_mwh`.
    `valid_until` makes it GTD; otherwise it lasts until the contract closes (GFS).
    Without a `zone`, it goes to its unit's. `parties` goes to the journal, and never to OMIE.
    `agent` is the represented agent that it is for, by default the one that its unit belongs to.
    `tag` names its strategy. It is kept in the store, and never goes to OMIE.
    """

    unit: str
    side: Side
    contract_id: int
    quantity_mw: Decimal
    price_eur_mwh: Decimal
    zone: Zone | None
    execution: Execution
    peak_mw: Decimal | None
    peak_step_eur_mwh: Decimal | None
    valid_until: datetime | None
    parties: Mapping[str, str] = field(hash=False, repr=False)
    agent: str | None = None
    tag: str = ""

    def __init__(
        self,
        *,
        unit: str,
        side: Side | str,
        contract: Contract | int | None = None,
        quantity_mw: Number,
        price_eur_mwh: Number,
        zone: Zone | str | None = None,
        execution: Execution | str = Execution.NON,
        peak_mw: Number | None = None,
        peak_step_eur_mwh: Number | None = None,
        valid_until: datetime | None = None,
        parties: Mapping[str, str] | None = None,
        contract_id: int | None = None,
        agent: str | None = None,
        tag: str = "",
    ) -> None:
        """Give `contract` or `contract_id`. The first wins, so `dataclasses.replace` takes both."""
        if not isinstance(unit, str) or not unit.strip():
            raise InvalidInput(f"unit must be the code of a bidding unit, and is {unit!r}.")
        if agent is not None and not (isinstance(agent, str) and agent.strip()):
            raise InvalidInput(f"agent must be the code of an agent, and is {agent!r}.")
        if not (isinstance(tag, str) and tag.isprintable() and len(tag) <= _MAX_PARTY_LENGTH):
            raise InvalidInput(
                f"tag must be printable text of at most {_MAX_PARTY_LENGTH} characters."
            )
        values = {
            "tag": tag,
            "agent": agent and agent.strip().upper(),
            "unit": unit.strip().upper(),
            "side": Side.parse(side),
            "contract_id": _contract_id(contract_id if contract is None else contract),
            "quantity_mw": to_decimal(quantity_mw, "quantity_mw"),
            "price_eur_mwh": to_decimal(price_eur_mwh, "price_eur_mwh"),
            "zone": None if zone is None else _member(Zone, zone, "zone"),
            "execution": _member(Execution, execution, "execution"),
            "peak_mw": _optional(peak_mw, "peak_mw"),
            "peak_step_eur_mwh": _optional(peak_step_eur_mwh, "peak_step_eur_mwh"),
            "valid_until": valid_until,
            "parties": _parties(parties),
        }
        for name, value in values.items():
            object.__setattr__(self, name, value)
        if problems := self._contradictions():
            raise InvalidInput(f"This order of {self.unit} cannot exist:", problems=problems)

    def _contradictions(self) -> list[str]:
        peak, step, until = self.peak_mw, self.peak_step_eur_mwh, self.valid_until
        found = []
        if self.quantity_mw <= 0:
            found.append(f"quantity_mw is {self.quantity_mw}. It is above zero on either side.")
        if peak is not None and not 0 < peak <= self.quantity_mw:
            found.append(f"peak_mw is {peak}. It is above zero and at most quantity_mw.")
        if step is not None and peak is None:
            found.append("peak_step_eur_mwh belongs to an iceberg. Give peak_mw too.")
        if step and (step > 0) == (self.side is Side.BUY):
            found.append("peak_step_eur_mwh is negative for a buy and positive for a sell.")
        if self.execution is not Execution.NON and (peak is not None or until is not None):
            found.append(f"{self.execution} never rests, so it takes no peak_mw or valid_until.")
        if until is not None and (not isinstance(until, datetime) or until.utcoffset() is None):
            found.append(f"valid_until is {until!r}. Give a datetime with a time zone.")
        return found


@dataclass(frozen=True, slots=True, kw_only=True)
class OrderState:
    """One of the agent's orders, as the server last reported it.

    A modification or an activation ends one id and starts another, whose `previous_id` is the old
    one. `first_id` is the same along that chain. `revision` never falls for one id.
    `action` is the last change, or None for one that the SDK does not know. `remaining_mw`
    includes an iceberg's hidden part, and keeps what was left when an order ended unfilled.
    `agent` is empty if the server does not say whose it is.
    """

    id: int
    first_id: int
    previous_id: int | None = None
    reference: str = ""
    unit: str
    side: Side
    contract_id: int
    zone: Zone
    status: OrderStatus
    action: OrderEventKind | None
    price_eur_mwh: Decimal
    initial_mw: Decimal
    remaining_mw: Decimal
    shown_mw: Decimal
    execution: Execution = Execution.NON
    peak_mw: Decimal | None = None
    peak_step_eur_mwh: Decimal | None = None
    valid_until: datetime | None = None
    revision: int
    time: datetime
    text: str = ""
    agent: str = ""

    @property
    def is_open(self) -> bool:
        """In the book, hibernated and able to return to it, or not known to have left it."""
        return self.status is not OrderStatus.INACTIVE

    @property
    def is_replaced(self) -> bool:
        """Ended only because a modification or an activation gave the order a new id."""
        replacing = (OrderEventKind.MODIFIED, OrderEventKind.ACTIVATED)
        return not self.is_open and self.action in replacing


@dataclass(frozen=True, slots=True, kw_only=True)
class OrderEvent:
    """A change to one of the agent's orders. `order` is None if the server never gave it an id."""

    kind: OrderEventKind
    reference: str
    order: OrderState | None = None
    trade: Trade | None = None
    text: str = ""


def _contract_id(contract: Contract | int | None) -> int:
    if isinstance(contract, Contract):
        return contract.id
    if isinstance(contract, bool) or not isinstance(contract, int):
        raise InvalidInput(f"contract must be a Contract or its integer id, and is {contract!r}.")
    return contract


def _member(kind: type[E], value: str, name: str) -> E:
    try:
        return kind(str(value).strip().upper())
    except ValueError:
        raise InvalidInput(f"{value!r} is no {name}. Use {', '.join(kind)}.") from None


def _optional(value: Number | None, name: str) -> Decimal | None:
    return None if value is None else to_decimal(value, name)


def _parties(parties: Mapping[str, str] | None) -> dict[str, str]:
    if parties is None:
        return {}
    if (
        not isinstance(parties, Mapping)
        or len(parties) > _MAX_PARTIES
        or not all(
            isinstance(text, str) and len(text) <= _MAX_PARTY_LENGTH and text.isprintable()
            for pair in parties.items()
            for text in pair
        )
    ):
        raise InvalidInput(
            f"parties must map at most {_MAX_PARTIES} names to printable text of at most "
            f"{_MAX_PARTY_LENGTH} characters."
        )
    return dict(parties)
