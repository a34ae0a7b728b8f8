"""`apply`: what one fact does to one record, and which events that makes."""

from dataclasses import replace as amend
from decimal import Decimal

from msgspec.structs import replace

from omie_client.market.orders import Execution, OrderState, OrderStatus, Trade
from omie_client.market.orders import OrderEventKind as Kind
from omie_client.market.side import Side
from omie_client.orders import correlation, facts, states
from omie_client.orders.record import FILLS, ZERO, Event, Record, Request, is_zeroed
from omie_client.orders.states import State, Trigger

Step = tuple[Record, list[Event]]

_OPENINGS = {"new": Kind.ACCEPTED, "modify": Kind.MODIFIED, "activate": Kind.ACTIVATED}
_FAILURES = {Kind.REJECTED: Trigger.REJECT, Kind.NOT_PLACED: Trigger.PROVE_UNSENT}
_PLAIN_ENDS = {
    Kind.REJECTED: Trigger.REJECT,
    Kind.EXPIRED: Trigger.EXPIRE,
    Kind.CANCELLED_BY_MARKET: Trigger.DELETE,
}
_TOLD_ENDS = {
    State.REJECTED: Kind.REJECTED,
    State.EXPIRED: Kind.EXPIRED,
    State.CANCELLED: Kind.CANCELLED,
}


def apply(record: Record, fact: facts.Fact) -> Step:
    """A fact that is old or repeated returns the same record, and no event."""
    new, events = _take(record, fact)
    if new is record:
        return record, events
    if new.offered_mw is None and new.report and _adds_up(new, new.report):
        new = replace(new, offered_mw=new.report.initial_mw)
    if trigger := _reading(new):
        new = replace(new, state=states.correct(new.state, trigger))
    if new.report and new.state in _TOLD_ENDS and record.state not in _TOLD_ENDS:
        new = _ended(new, new.report, events)
    return _tell(new, events)


def _take(record: Record, fact: facts.Fact) -> Step:
    request = record.request
    match fact:
        case facts.Reported():
            return _first_report(record, fact) if record.report is None else _report(record, fact)
        case facts.Traded():
            return _trade(record, fact.trade, fact.at), []
        case facts.Sent():
            sent = _move(record, Trigger.SEND, request=fact.request)
            return sent, [Event(Kind.SUBMITTED, request=fact.request)]
        case facts.Acknowledged() if request and not (request.acknowledged or request.error):
            request = replace(request, acknowledged=True, ended_at=fact.at)
            return _move(record, Trigger.ACKNOWLEDGE, request=request), []
        case facts.Doubted() if request and (
            fact.error or not (request.acknowledged or request.error)
        ):
            request = replace(request, ended_at=fact.ended_at, error=fact.error)
            return _move(record, Trigger.DOUBT, request=request), []
        case facts.Noted() if request:
            return replace(record, request=replace(request, **fact.changes)), []
        case facts.Answered():
            return replace(record, request=None), []
        case facts.Failed():
            trigger = _FAILURES[fact.kind] if fact.kind else Trigger.GIVE_UP
            failed = _move(record, trigger, request=None, hidden_id=fact.hidden_id)
            return failed, [Event(fact.kind, request=request, text=fact.text)]
        case facts.CancelWanted() if not record.cancel_wanted:
            return replace(record, cancel_wanted=True), []
        case facts.CancelChanged() if fact.cancellation != record.cancellation:
            return replace(record, cancellation=fact.cancellation), []
        case facts.Superseded() if record.successor is None:
            # Its own last report may never come, and with it the fills that it would show.
            unseen = fact.source != "sequence" and (record.in_book or record.report is None)
            replaced = replace(record, successor=fact.by, hidden_id=False, watched=record.in_book)
            return (_doubt(replaced, fact.at) if unseen else replaced), []
        case facts.Unlisted() if record.report:
            end = amend(
                record.report,
                status=OrderStatus.INACTIVE,
                action=fact.action,
                time=max(fact.time, record.report.time),
                text="The server no longer lists it.",
            )
            return replace(_doubt(record, fact.at), report=end, watched=True, unlisted=True), []
        case facts.Missing() if not record.unverified:
            return replace(record, unverified=True), []
        case facts.Verified():
            return _verified(record, fact), []
    return record, []


def _move(record: Record, trigger: Trigger, **changes: object) -> Record:
    """The fate of a request moves a new order. A change leaves that to the order's reports."""
    state = states.move(record.state, trigger) if isinstance(record.key, str) else record.state
    return replace(record, state=state, **changes)


def _doubt(record: Record, at: float) -> Record:
    return replace(record, unverified=True, reported_at=max(at, record.reported_at))


def _reading(record: Record) -> Trigger | None:
    """What the server's reports and trades, taken together, say of an id."""
    report, cancellation = record.report, record.cancellation
    if record.successor is not None:
        return Trigger.REPLACE
    if report is None:
        return None
    offered, action = record.offered_mw, report.action
    used_up = bool(offered and max(record.traded_mw, record.reported_mw) >= offered)
    if report.is_open:
        if used_up and not (record.request or record.unverified):
            return Trigger.FILL
        if report.status is OrderStatus.UNKNOWN:
            return Trigger.LOSE_STATE
        if cancellation or record.request:
            return Trigger.CANCEL if cancellation else Trigger.MODIFY
        return Trigger.REST if report.status is OrderStatus.ACTIVE else Trigger.HIBERNATE
    if used_up or action is Kind.FILLED or (action in FILLS and not report.remaining_mw):
        return Trigger.FILL
    if record.unlisted and record.unverified:
        return Trigger.LEAVE_BOOK
    if action in _PLAIN_ENDS:
        return _PLAIN_ENDS[action]
    # What remains may be a cancellation, a fill that is not told yet, or half a modification.
    if record.request or (record.unverified and action is not Kind.CANCELLED):
        return Trigger.LEAVE_BOOK
    if record.hidden_id or (record.unlisted and action is None):
        return Trigger.GIVE_UP
    ours = cancellation is not None and not cancellation.contested
    explained = ours or record.end_explained or report.execution is not Execution.NON
    return Trigger.DELETE if explained and not report.is_replaced else Trigger.LEAVE_BOOK


def _first_report(record: Record, fact: facts.Reported) -> Step:
    report, origin = correlation.in_chain(fact.report, fact.origin), fact.origin
    pristine = report.is_open and report.action in _OPENINGS.values()
    offered = None
    if report.remaining_mw == report.initial_mw or (pristine and origin.first_id != report.id):
        offered = report.remaining_mw
    elif fact.request:
        offered = fact.request.order.quantity_mw
    elif is_zeroed(report):
        offered = report.initial_mw
    record = replace(record, origin=origin, offered_mw=offered, left_mw=offered or ZERO)
    reduced = report.action is Kind.MODIFIED and pristine and offered != report.remaining_mw
    if reduced and not (fact.request or record.trade_ids or correlation.is_made_up(report)):
        # What it lacks of its initial quantity was not all traded. Earlier trades will tell.
        record = replace(record, offered_mw=report.remaining_mw, reduced_at=report.time)
    record = _note(replace(record, unverified=False), report, fact)
    if report.action is Kind.REJECTED:
        rejected = Event(Kind.REJECTED, record.view, request=fact.request, opens=True)
        return replace(record, unverified=False), [rejected]
    if inferred := not (pristine and report.status is OrderStatus.ACTIVE):
        start = offered or report.initial_mw
        price = fact.request.order.price_eur_mwh if fact.request else report.price_eur_mwh
        report = amend(_with_left(report, start), price_eur_mwh=price)
        if fact.report.status is OrderStatus.HIBERNATED:
            record = _queue(record, Kind.HIBERNATED)
    kind = _OPENINGS[origin.action]
    opening = Event(kind, report, request=fact.request, opens=True, inferred=inferred)
    return replace(record, told_price_eur_mwh=report.price_eur_mwh), [opening]


def _report(record: Record, fact: facts.Reported) -> Step:
    assert record.report
    old, new = record.report, correlation.in_chain(fact.report, record.origin)
    news = correlation.is_news(record, new, fact.at if fact.source == "list" else None)
    if news is False and fact.source == "list" and fact.at >= record.reported_at and old.is_open:
        # The next change or cancellation must name the revision that the server has now.
        recounted = amend(old, revision=new.revision)
        if recounted != old and correlation.signature(old) == correlation.signature(new):
            return replace(record, report=recounted), []
    if not news:
        return (record if news is False else _doubt(record, fact.at)), []
    request, kind = record.request, None
    if new.is_open and new.action is Kind.REJECTED and request:
        failure = facts.Failed(Kind.REJECTED, new.text or "no reason given")
        return _take(_note(record, new, fact), failure)
    if answered := request is not None and correlation.answers_in_place(request, old, new):
        record = replace(record, request=None)
    if new.is_open and old.status is OrderStatus.HIBERNATED and new.status is OrderStatus.ACTIVE:
        kind = Kind.ACTIVATED
    elif new.is_open and (answered or correlation.is_modified(old, new)):
        kind = Kind.MODIFIED
        filled = max(record.traded_mw, record.reported_mw)
        unverified = record.unverified or fact.source != "sequence"
        # The report may already show fills that came after the modification.
        asked = request.order.quantity_mw if request and answered and new.action in FILLS else ZERO
        offered = filled + max(new.remaining_mw, asked)
        record = replace(record, offered_mw=offered, unverified=unverified)
    elif new.status is OrderStatus.HIBERNATED and old.status is not new.status:
        kind = Kind.HIBERNATED
    elif new.is_open and new.action is Kind.REPLENISHED:
        kind = Kind.REPLENISHED
    record = _note(record, new, fact)
    if fact.source == "broadcast" and correlation.is_tie(old, new):
        record = _doubt(record, fact.at)
    return (_queue(record, kind, answers=request if answered else None) if kind else record), []


def _note(record: Record, report: OrderState, fact: facts.Reported) -> Record:
    zeroed, cancelled = is_zeroed(report), report.action is Kind.CANCELLED
    # With an action that the profile lacks, the trades are all that tells a fill from a deletion.
    unproven = zeroed and (fact.source != "sequence" or report.action is None)
    tied = record.report is not None and correlation.is_tie(record.report, report)
    return replace(
        record,
        report=report,
        reported_at=max(fact.at, record.reported_at),
        watched=bool(record.report or fact.request),
        gapless=fact.source == "sequence" and (record.gapless or bool(fact.request)),
        unlisted=False,
        seen=(*record.seen, correlation.signature(record.report)) if tied else (),
        end_explained=not report.is_open
        and (record.end_explained or (cancelled and fact.deletions_are_final)),
        left_mw=record.left_mw if zeroed else report.remaining_mw,
        fill_reported=record.fill_reported or report.action in FILLS,
        unverified=record.unverified or unproven,
    )


def _adds_up(record: Record, report: OrderState) -> bool:
    return record.traded_mw + record.left_mw == report.initial_mw


def _trade(record: Record, trade: Trade, at: float) -> Record:
    if trade.id not in record.trade_ids:
        if record.reduced_at and record.offered_mw and trade.time < record.reduced_at:
            record = replace(record, offered_mw=record.offered_mw + trade.quantity_mw)
        record = replace(
            record,
            trade_ids=record.trade_ids | {trade.id},
            traded_mw=record.traded_mw + trade.quantity_mw,
            traded_at=at,
            untold_trades=(*record.untold_trades, amend(trade, annulled=False)),
            unverified=record.unverified or record.report is None,
        )
    if trade.annulled and trade.id not in record.annulled_ids:
        record = replace(
            record,
            annulled_ids=record.annulled_ids | {trade.id},
            annulled_mw=record.annulled_mw + trade.quantity_mw,
            untold_trades=(*record.untold_trades, trade),
        )
    return record


def _verified(record: Record, fact: facts.Verified) -> Record:
    if record.report and not record.report.is_open:
        record = replace(record, end_explained=True)
    if not fact.trades:
        return record
    offered = record.offered_mw
    if record.report and (
        offered is None or record.in_book or record.reported_mw > record.traded_mw
    ):
        offered = record.traded_mw + record.left_mw
        if is_zeroed(record.report):
            # Some of what was last seen left may be among the trades.
            offered = min(offered, max(record.report.initial_mw, record.traded_mw, record.left_mw))
    return replace(record, offered_mw=offered, unverified=False)


def _ended(record: Record, report: OrderState, events: list[Event]) -> Record:
    kind = _TOLD_ENDS[record.state]
    if any(event.opens and event.kind is kind for event in events):
        return record
    asked = report.action is None and record.cancellation is not None
    if kind is Kind.CANCELLED and not (asked or report.action is Kind.CANCELLED):
        kind = Kind.CANCELLED_BY_MARKET
    return _queue(record, kind)


def _queue(record: Record, kind: Kind, answers: Request | None = None) -> Record:
    event = Event(kind, record.report, request=answers, after_mw=record.reported_mw)
    return replace(record, untold=(*record.untold, event))


def _tell(record: Record, events: list[Event]) -> Step:
    """Events come in the order in which they happened: a change waits for the fills before it."""
    complete = record.is_accounted_for
    while (record.untold or record.untold_trades) and (complete or record.offered_mw is not None):
        change = record.untold[0] if record.untold else None
        if change and change.order and _is_next(record, change, change.order, complete):
            order = change.order if change.order.is_open else record.view
            events.append(replace(change, order=order))
            price = change.order.price_eur_mwh
            record = replace(record, untold=record.untold[1:], told_price_eur_mwh=price)
        elif record.untold_trades and not _may_seem_last(record, record.untold_trades[0]):
            trade, rest = record.untold_trades[0], record.untold_trades[1:]
            told = record.told_mw + (ZERO if trade.annulled else trade.quantity_mw)
            record = replace(record, untold_trades=rest, told_mw=told)
            events.append(_fill(record, trade))
        else:
            break
    return record, events


def _is_next(record: Record, change: Event, order: OrderState, complete: bool) -> bool:
    last = complete and not record.untold_trades
    return last or (order.is_open and change.after_mw <= record.told_mw)


def _may_seem_last(record: Record, trade: Trade) -> bool:
    """Whether a trade would complete an order whose size is in doubt."""
    doubtful = record.unverified and (record.in_book or not record.gapless)
    size = record.offered_mw
    return doubtful and size is not None and record.told_mw + trade.quantity_mw >= size


def _fill(record: Record, trade: Trade) -> Event:
    report = record.report
    if trade.annulled or report is None or record.offered_mw is None:
        kind = Kind.TRADE_ANNULLED if trade.annulled else Kind.PARTLY_FILLED
        return Event(kind, record.view, trade)
    left = max(record.offered_mw, record.traded_mw) - record.told_mw
    limit = report.price_eur_mwh if record.told_price_eur_mwh is None else record.told_price_eur_mwh
    if report.peak_step_eur_mwh:
        # A report may already show the next slice's limit, and no order trades beyond its own.
        limit = (min if record.side is Side.SELL else max)(limit, trade.price_eur_mwh)
    shown = (report.status, report.remaining_mw, report.price_eur_mwh)
    exact = shown == (OrderStatus.ACTIVE if left else OrderStatus.INACTIVE, left, limit)
    order = report if exact else amend(_with_left(report, left), price_eur_mwh=limit)
    return Event(Kind.PARTLY_FILLED if left else Kind.FILLED, order, trade, inferred=not exact)


def _with_left(report: OrderState, left: Decimal) -> OrderState:
    status = OrderStatus.ACTIVE if left else OrderStatus.INACTIVE
    shown = min(report.peak_mw or left, left)
    return amend(report, status=status, remaining_mw=left, shown_mw=shown, text="")
