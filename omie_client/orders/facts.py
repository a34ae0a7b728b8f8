"""The inputs of the state machine: things that happened, never conclusions about a state."""

from datetime import datetime
from typing import Any, Literal, NamedTuple

from msgspec import Struct

from omie_client.market.orders import OrderEventKind, OrderState, Trade
from omie_client.orders.record import Cancellation, Origin, Request

Source = Literal["sequence", "broadcast", "list"]
"""A broadcast is in `sequence` if its number shows that none before it was lost."""


class Heard(NamedTuple):
    source: Source
    asked_at: float
    """When the list was asked for, or else `at`."""
    at: float


class Fact(Struct, frozen=True):
    pass


class Sent(Fact, frozen=True):
    request: Request


class Acknowledged(Fact, frozen=True):
    at: float


class Doubted(Fact, frozen=True):
    """The reply is overdue, or is an `error` that may be about another order of the message.

    `ended_at` is given once the link has closed, or has answered this request or a later one.
    """

    ended_at: float | None = None
    error: str = ""


class Noted(Fact, frozen=True):
    """Something learnt about the request, which does not decide it."""

    changes: dict[str, Any]


class Answered(Fact, frozen=True):
    """The report of another id has answered the request."""


class Failed(Fact, frozen=True):
    """The request was refused or provably had no effect. With no `kind`, it is given up."""

    kind: Literal[OrderEventKind.REJECTED, OrderEventKind.NOT_PLACED] | None
    text: str
    hidden_id: bool = False


class CancelWanted(Fact, frozen=True):
    pass


class CancelChanged(Fact, frozen=True):
    """A cancellation was sent, answered or lost. None if it has failed."""

    cancellation: Cancellation | None


class Reported(Fact, frozen=True):
    """`at` is when it was heard, or when its list was asked for."""

    report: OrderState
    at: float
    source: Source
    deletions_are_final: bool = False
    origin: Origin = Origin()
    """With the first report of an id."""
    request: Request | None = None
    """The request that this first report answers."""


class Traded(Fact, frozen=True):
    """A trade, or its annulment."""

    trade: Trade
    at: float


class Superseded(Fact, frozen=True):
    by: int
    at: float
    source: Source


class Missing(Fact, frozen=True):
    """An order that was in the book is absent from a list, which may only be behind."""


class Unlisted(Fact, frozen=True):
    """An order that was in the book is absent from the list. `action` is why, if that is known."""

    action: OrderEventKind | None
    time: datetime
    at: float


class Verified(Fact, frozen=True):
    """Lists have been taken in that were asked for after all that is known of the order."""

    trades: bool
    """Whether the list of trades is to be believed, even against the reports."""
