"""What the server's lists prove, above all by what they lack, and when they are worth asking."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import datetime

from omie_client.market.orders import Contract, Execution
from omie_client.market.orders import OrderEventKind as Kind
from omie_client.market.side import Side
from omie_client.orders import facts
from omie_client.orders.incomplete import Unreadable
from omie_client.orders.record import Record, Request
from omie_client.orders.states import State

NEVER = float("inf")
TRADE_LAG_SHARE = 0.25
"""Of the grace period: how far the list of trades is taken to lag behind the orders."""
_REPORT_SECONDS = 5.0
_TRADE_SECONDS = 1.0
# An acknowledged order waits for the central platform, for as long as that takes.
_ACCEPTANCE_SECONDS = 60.0
_LONGEST_PAUSE_SECONDS = 60.0
# The ledger notes the end of a request a moment after the cache, and should agree with it.
_MARGIN_SECONDS = 0.1


@dataclass(frozen=True, kw_only=True)
class Listing:
    """One look at the server, whose orders and trades have been taken in."""

    asked_at: float
    time: datetime
    """The server's."""
    grace_seconds: float
    """How long after its request has ended an order can still turn up."""
    order_ids: frozenset[int]
    contracts: Mapping[int, Contract]
    has_finished: bool
    """Whether the list of orders includes those that have ended."""
    has_trades: bool = True
    steady_seconds: float = NEVER
    """For how long the link had worked by then. A stall delivers everything late."""
    unknown_ids: frozenset[int] = frozenset()
    """Those that the server was asked for, and says it does not have."""
    undescribed_ids: frozenset[int] = frozenset()
    """Those with trades, of which no report is to be had."""
    undescribed: frozenset[tuple[int, str, Side]] = frozenset()
    """The contract, unit and side of each trade whose order is not known."""
    blind_spots: tuple[Unreadable, ...] = ()

    def may_hide(self, record: Record) -> bool:
        """Whether something that could not be read may be about this record."""
        return any(each.covers(record.unit, record.contract_id) for each in self.blind_spots)

    def is_past(self, moment: float, seconds: float) -> bool:
        return self.asked_at - moment >= seconds

    def has_trades_of(self, record: Record) -> bool:
        """Whether its last change is old enough for a list of trades that lags."""
        lag = _trade_lag(record, self.grace_seconds)
        if record.report and not record.watched and record.offered_mw is not None:
            return (self.time - record.report.time).total_seconds() >= lag
        return self.is_past(record.reported_at, lag) and self.steady_seconds >= lag

    def rules_out(self, ended_at: float, seconds: float) -> bool:
        """Whether a request that ended then has had this long to take effect."""
        return self.is_past(ended_at, seconds) and self.steady_seconds >= self.grace_seconds


def _unlisted(record: Record, listing: Listing) -> facts.Fact | None:
    """A list of open orders ends the others by leaving them out."""
    if not record.in_book or record.key in listing.order_ids or not listing.has_trades:
        return None
    cancellation, unknown = record.cancellation, record.key in listing.unknown_ids
    explained = unknown or (cancellation is not None and cancellation.acknowledged)
    nameless = (each for each in listing.blind_spots if not (each.order_ids or each.is_trade))
    if not unknown and any(each.covers(record.unit, record.contract_id) for each in nameless):
        return None
    if not listing.is_past(record.reported_at, 0 if explained else listing.grace_seconds):
        return facts.Missing() if listing.is_past(record.reported_at, 0) else None
    by_market = Kind.CANCELLED_BY_MARKET if unknown and not record.request else None
    return facts.Unlisted(
        Kind.CANCELLED if cancellation else by_market, listing.time, listing.asked_at
    )


def _verified(record: Record, listing: Listing) -> facts.Fact | None:
    if record.reported_at > listing.asked_at or (
        record.in_book and record.key not in listing.order_ids
    ):
        return None
    if record.is_accounted_for and (record.state is not State.ENDING or record.end_explained):
        return None
    # A trade that is newer than the list of orders says nothing against that list.
    newer = record.traded_at > listing.asked_at and record.key not in listing.undescribed_ids
    if listing.may_hide(record):
        return None
    early = record.rests_on_trades and not listing.has_trades_of(record)
    if early or not listing.has_trades or (newer and (record.in_book or record.report is None)):
        return facts.Verified(trades=False)
    lacks_all = record.fill_reported and not record.traded_mw
    if not (lacks_all or record.reported_mw > record.traded_mw):
        return facts.Verified(trades=True)
    # The list of trades may lag. A fill that it never shows stays unexplained while that matters.
    contract = listing.contracts.get(record.contract_id)
    closed = contract is None or contract.trading_end < listing.time
    told = lacks_all or (record.gapless and record.fill_reported)
    proven = told and record.offered_mw is not None and not closed
    return facts.Verified(
        not proven and listing.rules_out(record.reported_at, listing.grace_seconds)
    )


def _request(record: Record, listing: Listing) -> facts.Fact | None:
    request = record.request
    if request is None or request.ended_at is None or not listing.has_trades:
        return None
    if listing.may_hide(record):
        return None
    patience = _patience(request, listing.grace_seconds, listing.has_finished)
    if not listing.rules_out(request.ended_at, patience):
        return None
    if record.in_book and record.key not in listing.order_ids:
        return None
    # A trade of an order that nobody has seen may belong to this very request.
    suspect = (record.contract_id, record.unit, record.side) in listing.undescribed
    if record.in_book:
        possible = _has_terms_of(record, request)
        hidden_id = False
    else:
        replaceable = isinstance(record.key, str) or record.state is State.ENDING
        hidden_id = replaceable and (suspect or not listing.has_finished)
        possible = hidden_id and (suspect or request.excused or not request.error)
    if request.error and not possible:
        return facts.Failed(Kind.REJECTED, request.error, hidden_id and record.report is None)
    if possible or request.acknowledged:
        text = "It is not in the book as asked, and OMIE does not say what became of it."
        return facts.Failed(None, text, hidden_id or record.report is None)
    return facts.Failed(Kind.NOT_PLACED, "It is not among the orders that the server lists.")


def _has_terms_of(record: Record, request: Request) -> bool:
    """A reduction that kept its id cannot be told from a fill."""
    assert record.report
    same_price = record.report.price_eur_mwh == request.order.price_eur_mwh
    reduced = record.left_mw <= request.order.quantity_mw and record.reported_mw > record.traded_mw
    return request.origin.action == "modify" and same_price and reduced


def _adrift(record: Record, listing: Listing) -> facts.Fact | None:
    """An id was replaced, and its successor has come and gone unseen."""
    waiting = record.state is State.ENDING and record.request is None
    if not (waiting and record.report and record.report.is_replaced) or listing.may_hide(record):
        return None
    if not listing.is_past(record.reported_at, listing.grace_seconds):
        return None
    return facts.Failed(None, "It was modified, and OMIE does not list the result.", True)


def _cancellation(record: Record, listing: Listing) -> facts.Fact | None:
    sent = record.cancellation
    if sent and sent.ended_at is not None and record.in_book and record.key in listing.order_ids:
        return (
            facts.CancelChanged(None)
            if listing.rules_out(sent.ended_at, listing.grace_seconds)
            else None
        )
    return None


RULES: tuple[Callable[[Record, Listing], facts.Fact | None], ...] = (
    *(_unlisted, _verified, _request, _adrift, _cancellation),
)
"""In this order, each on the record as the one before left it."""


def _trade_lag(record: Record, grace_seconds: float) -> float:
    """An end that nobody asked for is more likely a fill, and is rare enough to wait longer for."""
    report = record.report
    unasked = report and report.execution is Execution.NON and record.cancellation is None
    silent = record.state is State.ENDING and report and (record.unlisted or not report.action)
    return grace_seconds * (1 if unasked and silent else TRADE_LAG_SHARE)


def _patience(request: Request, grace_seconds: float, has_finished: bool = False) -> float:
    """An IOC or FOK order that went unfilled will never be on a list of open orders."""
    accepting = request.acknowledged and not request.error
    if accepting and (has_finished or request.order.execution is Execution.NON):
        return max(_ACCEPTANCE_SECONDS, 3 * grace_seconds)
    return grace_seconds


def next_look(record: Record, asked_at: float, grace_seconds: float, *, live: bool) -> float:
    """When lists could next tell something of a record, the last having been asked at `asked_at`.

    With `live` broadcasts, what is due is given time to come by itself.
    """
    waits = []
    for sent in (record.request, record.cancellation if record.is_open else None):
        if sent and sent.ended_at is not None:
            doubt = isinstance(sent, Request) and bool(sent.error)
            due = _REPORT_SECONDS if live and sent.acknowledged and not doubt else 0.0
            patience = (
                _patience(sent, grace_seconds) if isinstance(sent, Request) else grace_seconds
            )
            waits.append((sent.ended_at, due, patience))
    if record.state in (State.ENDING, State.UNCERTAIN) or not record.is_accounted_for:
        since = max(record.reported_at, record.traded_at)
        due = _TRADE_SECONDS if live else 0.0
        if record.rests_on_trades and asked_at >= since:
            lag = _trade_lag(record, grace_seconds) + _MARGIN_SECONDS
            due = max(due, record.reported_at + lag - since)
        waits.append((since, due, grace_seconds))
    looks = [NEVER]
    for since, due, patience in waits:
        pause = min(max(asked_at - since, 1.0), _LONGEST_PAUSE_SECONDS)
        looks.append(since + due if asked_at < since + due else asked_at + pause)
        if (proof := since + patience + _MARGIN_SECONDS) > asked_at:
            looks.append(proof)
    return min(looks)
