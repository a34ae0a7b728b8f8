"""What a process tells the ledger, and asks of it: replies, reports, lists and doubts."""

import dataclasses
from collections.abc import Mapping, Sequence
from datetime import timedelta
from typing import Any, NamedTuple

from omie_client.errors import Infringement, OutcomeUnknown, Rejected
from omie_client.governor import open_requests
from omie_client.governor.guards import action_rate, rejected_before
from omie_client.governor.guards.intents import Intent
from omie_client.governor.orders.indicators import traded_days
from omie_client.governor.orders.ledger import Ledger
from omie_client.governor.request import Outcome, Result
from omie_client.governor.rules import rejections
from omie_client.market.calendar import delivery_day
from omie_client.market.orders import Contract, OrderEventKind, OrderState, Trade
from omie_client.orders import facts, resolution
from omie_client.orders.correlation import Habits
from omie_client.orders.record import Key, Placer, Record, Request
from omie_client.orders.states import State
from omie_client.settings import Settings
from omie_client.store import Transaction

_ENDED, _NEWS = "order-request-ended", "order-news"
_KEEP = timedelta(days=3)
# The process that asked for a cancellation has this long to send it, before any other does.
_OWN_CANCELLATION_SECONDS = 3.0


class Survey(NamedTuple):
    """What the ledger knows that one connection cannot."""

    habits: Habits
    requests: list[Request]
    """Those of any process that are not reported yet."""
    cancel_wanted: list[OrderState]
    cancelled: list[int]
    """Of the ids asked about, those whose deletion is explained."""
    next_look: float
    """When lists could settle something, on the monotonic clock."""
    news_at: float
    """When the last list that had news was asked for, on that clock."""


def settle(tx: Transaction, settings: Settings, result: Result[Any, Any]) -> None:
    """Take in how a management message ended, or a reply that came after that."""
    permit, error, ledger = result.permit, result.error, Ledger(tx, settings)
    request = permit.request
    if not permit.recorded:
        order_ids = request.detail.get("order_ids", ())
        action_rate.count(tx, settings, request.id, len(order_ids))
        ledger.cancel(request.id, order_ids)
    action_rate.end(tx, settings, result)
    at = tx.ticks if permit.answered_at is None else tx.ticks_at(permit.answered_at)
    if result.outcome == Outcome.UNKNOWN:
        error, at = OutcomeUnknown(str(error)), at + permit.in_transit_seconds
        tx.put(_ENDED, request.id, at, keep=_KEEP)
        ledger.review(request.id)
    elif isinstance(error, Rejected):
        ledger.remembers_rejections = not isinstance(error, Infringement)
        ledger.rejection_may_pass = error.transient
        waiting = [each.request for each in ledger.awaiting(request.id) if each.request]
        if not error.transient and any(each.shared for each in waiting):
            same_set = rejected_before.fingerprint(map(Intent.of, waiting))
            reason = " ".join(filter(None, (error.code, error.text))) or str(error)
            rejections.remember(tx, same_set, reason, settings.rejection_hold_seconds)
    ledger.answer(request.id, error, at)
    ledger.save()


def note_unanswered(
    tx: Transaction, settings: Settings, request_id: str, arrived_monotonic: float | None
) -> None:
    """No reply has come. The message has arrived by then if ever, or may still be on its way."""
    ledger, at = Ledger(tx, settings), arrived_monotonic and tx.ticks_at(arrived_monotonic)
    if at is None:
        open_requests.mark_overdue(tx, request_id)
    else:
        tx.put(_ENDED, request_id, at, keep=_KEEP)
    ledger.unanswered(request_id, at)
    ledger.save()


def want_cancelled(tx: Transaction, settings: Settings, key: Key) -> None:
    ledger = Ledger(tx, settings)
    if record := ledger.get(key):
        ledger.apply(record, facts.CancelWanted())
    ledger.save()


def abandon(tx: Transaction, settings: Settings, request_id: str, text: str) -> None:
    """Free what a request in doubt reserved, on the word of a person who has checked."""
    ledger = Ledger(tx, settings)
    for record in ledger.awaiting(request_id):
        ledger.apply(
            ledger.apply(record, facts.Doubted(error=text)),
            facts.Failed(OrderEventKind.NOT_PLACED, text),
        )
    ledger.save()


def take(
    tx: Transaction,
    settings: Settings,
    contracts: Mapping[int, Contract],
    reports: Sequence[OrderState],
    trades: Sequence[Trade],
    heard: facts.Heard,
) -> None:
    """Count and journal what is new. Orders placed outside the SDK count like any other."""
    ledger = Ledger(tx, settings, contracts)
    ledger.load({*(each.id for each in reports), *(each.order_id for each in trades)})
    ledger.take(reports, trades, facts.Heard(heard.source, *map(tx.ticks_at, heard[1:])))
    if heard.source == "list" and ledger.has_changed:
        tx.put(_NEWS, "", tx.ticks_at(heard.asked_at), keep=timedelta(hours=1))
    ledger.save()


def resolve(tx: Transaction, settings: Settings, listing: resolution.Listing) -> None:
    """Draw the conclusions from lists that have been taken in."""
    ledger = Ledger(tx, settings, listing.contracts)
    listing = dataclasses.replace(listing, asked_at=tx.ticks_at(listing.asked_at))
    ledger.remembers_rejections = False
    for message_id in _unended(ledger):
        if not open_requests.in_flight(tx, message_id):
            ledger.unanswered(message_id, _ended_at(tx, message_id))
    open_ids = {id for each in ledger.accounts.load(listing.contracts) for id in each.open_ids()}
    ledger.resolve(listing, [each.key for each in ledger.load(open_ids - listing.order_ids)])
    for entry in open_requests.in_doubt(tx):
        request_id, order_ids = entry.request_id, entry.detail.get("order_ids")
        if entry.api != "mic" or open_requests.in_flight(tx, request_id):
            continue
        past = listing.rules_out(_ended_at(tx, request_id), listing.grace_seconds)
        if "references" in entry.detail:
            ledger.review(request_id)
        elif order_ids:
            known = (each for each in ledger.load(order_ids) if each.in_book)
            left = sorted(each.key for each in known if each.key in listing.order_ids)
            if past or not left:
                finding = "still_open" if left else "closed"
                open_requests.settle(tx, request_id, finding, {"still_open": left})
        elif past:
            # A raw request names nothing to look for, and whatever it did is now recorded.
            open_requests.settle(tx, request_id, "unknown", {})
    ledger.save()


def survey(
    tx: Transaction, settings: Settings, ending: Sequence[int], asked_monotonic: float, live: bool
) -> Survey:
    """`asked_monotonic` is when the caller last asked for the lists."""
    ledger, asked, grace = (
        Ledger(tx, settings),
        tx.ticks_at(asked_monotonic),
        settings.mic_doubt_seconds,
    )
    records = list(ledger.unsettled.values())
    looks = [resolution.next_look(each, asked, grace, live=live) for each in records]
    # Other doubts are of cancellations and raw requests, which no record waits for.
    if any(
        e.api == "mic" and not ledger.awaiting(e.request_id) for e in open_requests.in_doubt(tx)
    ):
        looks.append(asked + grace)
    if not all(open_requests.in_flight(tx, message_id) for message_id in _unended(ledger)):
        looks.append(tx.ticks)
    due = tx.ticks - _OWN_CANCELLATION_SECONDS
    news_at = None if live else tx.get(_NEWS, "", float)
    return Survey(
        ledger.habits,
        [each.request for each in records if each.request],
        [e.report for e in records if e.report and e.must_cancel and e.reported_at < due],
        [int(each.key) for each in ledger.load(ending) if each.state is State.CANCELLED],
        min(looks, default=resolution.NEVER) - tx.ticks_at(0),
        (news_at or -resolution.NEVER) - tx.ticks_at(0),
    )


def placers(tx: Transaction, settings: Settings, order_ids: Sequence[int]) -> dict[Key, Placer]:
    records = Ledger(tx, settings).load(order_ids) if order_ids else ()
    return {record.key: record.origin.placer for record in records}


def on_their_way(tx: Transaction, settings: Settings) -> list[str]:
    """The references of unreported orders that may yet turn up at OMIE."""
    return [
        request.origin.reference
        for record in Ledger(tx, settings).unsettled.values()
        if (request := record.request) and record.is_open
        for message_id in [request.origin.message_id]
        if request.acknowledged
        or open_requests.in_flight(tx, message_id)
        or _ended_at(tx, message_id) > tx.ticks - settings.mic_doubt_seconds
    ]


def in_book(tx: Transaction, settings: Settings) -> list[Record]:
    """The orders that were in the book when last heard of, on contracts that still trade."""
    today = delivery_day(tx.now)
    return Ledger(tx, settings).load(
        order_id
        for day in traded_days(tx, today, today + timedelta(days=2))
        for account in day.contracts.values()
        if account.facts and account.facts.trading_end > tx.now
        for order_id in account.open_ids()
    )


def recall(tx: Transaction, settings: Settings, order_ids: Sequence[int]) -> list[OrderState]:
    """The last report of each of these ids that some process has heard of."""
    return [each.report for each in Ledger(tx, settings).load(order_ids) if each.report]


def _unended(ledger: Ledger) -> list[str]:
    """The messages that are in flight, or whose process died while they were."""
    records = ledger.unsettled.values()
    sent = [(r.request.origin.message_id, r.request.ended_at) for r in records if r.request]
    sent += [
        (r.cancellation.message_id, r.cancellation.ended_at) for r in records if r.cancellation
    ]
    return sorted({message_id for message_id, ended_at in sent if ended_at is None})


def _ended_at(tx: Transaction, request_id: str) -> float:
    """In ticks, the latest moment at which a request that is no longer in flight can have left."""
    ticks = tx.get(_ENDED, request_id, float)
    if ticks is None:
        # Its process died. What it had sent may have been held up for as long as its lease lasted.
        tx.put(_ENDED, request_id, ticks := tx.ticks, keep=_KEEP)
    return ticks
