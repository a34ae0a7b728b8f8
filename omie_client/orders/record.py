"""What is known of one order id, and of the requests that are under way for it.

The ledger stores these as they are, so a field is added only with a default.
"""

from dataclasses import replace
from datetime import datetime
from decimal import Decimal
from typing import Literal

from msgspec import Struct

from omie_client.market.orders import Order, OrderEventKind, OrderState, Trade
from omie_client.market.side import Side
from omie_client.orders.states import IN_BOOK, OPEN, State

Action = Literal["new", "modify", "activate"]
Key = int | str
"""The server's id, or the client reference of a new order that has none yet."""

ZERO = Decimal(0)
FILLS = (OrderEventKind.PARTLY_FILLED, OrderEventKind.FILLED)


class Placer(Struct, frozen=True, omit_defaults=True):
    """Who placed an order through the SDK. It passes to each of the order's ids."""

    connection: str = ""
    tag: str = ""
    target: bool = False


class Origin(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """How an id came to be."""

    reference: str = ""
    action: Action = "new"
    previous_id: int | None = None
    first_id: int | None = None
    message_id: str = ""
    """The governed request that asked for it, if it came through the SDK."""
    placer: Placer = Placer()
    parties: dict[str, str] = {}
    submitted_at: datetime | None = None
    """When the SDK sent the first order of the chain."""
    received: datetime | None = None
    """When the server took in the first order of the chain, if that report was seen."""


class Request(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """A new order, a modification or an activation that has left, and has not been reported."""

    order: Order
    origin: Origin
    shared: bool = False
    """Its message had other orders, which the server may take or refuse one by one."""
    fingerprint: str = ""
    """What is remembered if the server rejects it."""
    acknowledged: bool = False
    ended_at: float | None = None
    """From then on it cannot be on its way any more."""
    error: str = ""
    """A refusal of its message that may be about another order."""
    excused: bool = False
    """Another order of its message was rejected, which may be all that such an error means."""
    lookalike: int | None = None
    """An order with its terms and without its reference."""


class Cancellation(Struct, frozen=True, omit_defaults=True):
    """One that has left, and has neither been refused nor shown to have failed."""

    message_id: str
    acknowledged: bool = False
    ended_at: float | None = None
    contested: bool = False
    """Another process may be modifying the order, so a deletion need not be this one's doing."""


class Event(Struct, frozen=True, omit_defaults=True):
    kind: OrderEventKind | None
    """None where a request is given up without its outcome, which nobody is told as an event."""
    order: OrderState | None = None
    trade: Trade | None = None
    request: Request | None = None
    """The request that this sends, answers or ends."""
    text: str = ""
    opens: bool = False
    """It is the first event of its id."""
    inferred: bool = False
    """`order` was worked out, and is no report of the server's."""
    after_mw: Decimal = ZERO
    """The fills that came before it."""


class Record(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """Times are seconds on whichever steady clock its keeper uses."""

    key: Key
    unit: str
    side: Side
    contract_id: int
    state: State
    origin: Origin = Origin()
    request: Request | None = None
    cancellation: Cancellation | None = None
    cancel_wanted: bool = False
    """Asked for while the order was in doubt. It stands, and passes to the next id."""
    successor: int | None = None
    hidden_id: bool = False
    """The server may have given an id that was never seen, which RUC and RAD must count."""

    report: OrderState | None = None
    reported_at: float = 0.0
    watched: bool = False
    """It was known before its last report, whose own time may be no more than that of entry."""
    gapless: bool = False
    """Every report of it has come in sequence."""
    unlisted: bool = False
    """`report` was worked out from the order's absence."""
    seen: tuple[str, ...] = ()
    """The reports so far that have the revision of `report`."""
    end_explained: bool = False
    """Its deletion is not the first half of a modification by somebody else."""

    offered_mw: Decimal | None = None
    """All that this id could trade. A report's initial quantity may be that of an earlier id."""
    left_mw: Decimal = ZERO
    """By the last report that showed it: a server may zero what is left of an ended order."""
    reduced_at: datetime | None = None
    """When it was reduced in place, if that is the first that was heard of it."""
    fill_reported: bool = False
    trade_ids: frozenset[int] = frozenset()
    traded_mw: Decimal = ZERO
    traded_at: float = 0.0
    annulled_ids: frozenset[int] = frozenset()
    annulled_mw: Decimal = ZERO
    unverified: bool = False
    """Something may have been missed, which only the server's lists can rule out."""

    untold: tuple[Event, ...] = ()
    """Changes that wait for the trades that came before them."""
    untold_trades: tuple[Trade, ...] = ()
    told_mw: Decimal = ZERO
    told_price_eur_mwh: Decimal | None = None

    @property
    def is_open(self) -> bool:
        return self.state in OPEN

    @property
    def in_book(self) -> bool:
        return self.state in IN_BOOK

    @property
    def names(self) -> tuple[Key, ...]:
        """What an error may call it."""
        return (self.key, self.request.origin.reference) if self.request else (self.key,)

    @property
    def reported_mw(self) -> Decimal:
        """What has left this id by its reports."""
        return ZERO if self.offered_mw is None else self.offered_mw - self.left_mw

    @property
    def filled_mw(self) -> Decimal:
        """By trades or by reports, whichever came first, less what was annulled."""
        return max(self.traded_mw, self.reported_mw) - self.annulled_mw

    @property
    def unfilled_mw(self) -> Decimal:
        if self.offered_mw is None:
            return self.left_mw
        return max(ZERO, min(self.left_mw, self.offered_mw - self.traded_mw))

    @property
    def open_mw(self) -> Decimal:
        """What may yet trade. An order that is being modified counts at the larger of its sizes."""
        asked = self.request.order.quantity_mw if self.request else ZERO
        return max(asked, self.unfilled_mw) if self.is_open else ZERO

    @property
    def matched(self) -> bool:
        """For RUC and RAD, so it takes proof: a trade, or a report that says so."""
        if self.annulled_ids:
            return self.traded_mw > self.annulled_mw
        return self.fill_reported or self.traded_mw > 0

    @property
    def is_accounted_for(self) -> bool:
        """Whether its reports and its trades agree, and nothing is known to be missing."""
        if self.unverified or self.report is None:
            return not self.unverified
        if self.offered_mw is None:
            return False
        ahead = self.traded_mw - self.reported_mw
        return ahead == 0 if self.in_book else ahead >= 0

    @property
    def rests_on_trades(self) -> bool:
        """Whether its reports leave open how much was filled, so that only its trades can tell."""
        report, offered = self.report, self.offered_mw
        if report is None or offered is None:
            return report is not None
        if self.in_book:
            return report.action is OrderEventKind.MODIFIED
        return self.traded_mw < offered and (self.unlisted or report.is_open or is_zeroed(report))

    @property
    def is_stale(self) -> bool:
        """Whether `filled_mw` and `open_mw` together may fall short of the truth."""
        unclear = self.state in (State.ENDING, State.UNCERTAIN) or not self.is_accounted_for
        # A fill that crosses a modification is offered again.
        return unclear or (self.in_book and self.request is not None)

    @property
    def must_cancel(self) -> bool:
        return self.cancel_wanted and self.in_book and self.cancellation is None

    @property
    def is_settled(self) -> bool:
        """Whether nothing more is awaited."""
        cancelling = self.is_open and (self.cancellation or self.cancel_wanted)
        return self.state is State.QUEUED or not (self.request or cancelling or self.is_stale)

    @property
    def view(self) -> OrderState | None:
        """The last report, with what is left brought into line with the trades."""
        report, left = self.report, self.unfilled_mw
        if report is None or report.remaining_mw == left:
            return report
        return replace(report, remaining_mw=left, shown_mw=min(report.shown_mw, left))


def is_zeroed(report: OrderState) -> bool:
    """Whether it has ended with nothing left, and without saying that it was filled."""
    return not (report.is_open or report.remaining_mw or report.action in FILLS)


def queued(order: Order, reference: str) -> Record:
    """The record of a new order that has not left."""
    origin = Origin(reference=reference)
    return Record(
        key=reference,
        unit=order.unit,
        side=order.side,
        contract_id=order.contract_id,
        state=State.QUEUED,
        origin=origin,
        request=Request(order=order, origin=origin),
    )


def undescribed(order_id: int, like: Order | OrderState | Trade) -> Record:
    return Record(
        key=order_id,
        unit=like.unit,
        side=like.side,
        contract_id=like.contract_id,
        state=State.UNDESCRIBED,
    )
