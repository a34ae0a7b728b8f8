"""Settles what is in doubt against the server's full lists of orders and trades."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from omie_client.governor import open_requests
from omie_client.governor.orders import records, submissions
from omie_client.governor.orders.exposure import CONTRACTS, Accounts, ContractAccount
from omie_client.governor.orders.intents import Action
from omie_client.governor.orders.reports import Recorder
from omie_client.governor.orders.request_outcome import ended, presume_ended, release
from omie_client.market.orders import Contract, OrderEventKind, OrderState, Trade
from omie_client.settings import Settings
from omie_client.store import Transaction


class Unsettled(NamedTuple):
    """An order that was sent, and that the server has neither reported nor refused."""

    reference: str
    request_id: str
    contract_id: int
    action: Action
    replaces: int | None
    in_flight: bool


def unsettled(tx: Transaction) -> list[Unsettled]:
    return [
        Unsettled(e.reference, each.request_id, e.contract_id, e.action, e.previous_id, in_flight)
        for each in submissions.every(tx)
        for in_flight in [open_requests.in_flight(tx, each.request_id)]
        for e in (order.event for order in each.orders.values())
    ]


def on_their_way(tx: Transaction, grace_seconds: float) -> list[str]:
    """The references of unreported orders that may yet turn up at OMIE."""
    return [
        each.reference
        for each in unsettled(tx)
        if each.in_flight or ended(tx, each.request_id) > tx.ticks - grace_seconds
    ]


def reconcile(
    tx: Transaction,
    settings: Settings,
    orders: Sequence[OrderState],
    trades: Sequence[Trade],
    contracts: Mapping[int, Contract],
    *,
    asked_monotonic: float,
    grace_seconds: float = 2.0,
    lists_finished: bool = True,
    awaited: Collection[int] = (),
) -> list[str]:
    """Record both lists, and return the references that they prove were never placed.

    Absence is proof only for a request that ended `grace_seconds` before the lists were asked for.
    Unless the server `lists_finished` orders, it proves only that the order is not resting.
    The trades of `awaited` ids are journalled once the caller has asked for those orders.
    """
    horizon = tx.ticks_at(asked_monotonic) - grace_seconds
    recorder = Recorder(tx, settings, contracts)
    recorder.take(orders, trades, complete=True, awaited=awaited)
    _drop_unlisted(tx, recorder, {order.id for order in orders}, contracts, horizon)
    recorder.save()
    not_placed = _give_up(tx, orders, trades, horizon, lists_finished)
    _settle_the_rest(tx, orders, horizon)
    return not_placed


def _drop_unlisted(
    tx: Transaction,
    recorder: Recorder,
    listed: set[int],
    contracts: Mapping[int, Contract],
    horizon: float,
) -> None:
    """A server that lists open orders alone ends the others by leaving them out."""
    missing: list[int] = []
    for key in tx.get_many(CONTRACTS, map(str, contracts), ContractAccount):
        account = recorder.accounts.contract(int(key), contracts[int(key)])
        missing += account.resting.keys() - listed
    for order_id, stored in records.get_many(tx, missing).items():
        if stored.noted < horizon:
            recorder.unlist(order_id, stored)


def _give_up(
    tx: Transaction,
    orders: Sequence[OrderState],
    trades: Sequence[Trade],
    horizon: float,
    lists_finished: bool,
) -> list[str]:
    # A trade of an order that nobody has seen may belong to the very order in doubt.
    unlisted = {trade.order_id for trade in trades} - {order.id for order in orders}
    nameless = {key for key, each in records.get_many(tx, unlisted).items() if not each.state}
    suspect = {(t.contract_id, t.unit, t.side) for t in trades if t.order_id in nameless}
    still_open = {order.id for order in orders if order.is_open}
    accounts = Accounts(tx)
    references = []
    for submission in submissions.every(tx):
        if open_requests.in_flight(tx, submission.request_id):
            continue
        if ended(tx, submission.request_id) > horizon:
            continue
        for key, order in list(submission.orders.items()):
            event = order.event
            facts = accounts.contract(event.contract_id).facts
            maybe_traded = (event.contract_id, event.unit, event.side) in suspect
            if event.previous_id in still_open or (lists_finished and not maybe_traded):
                text = "It is not among the orders that the server lists."
                release(accounts, submission, [key], OrderEventKind.NOT_PLACED, text)
                references.append(event.reference)
            elif not maybe_traded or (facts and facts.delivery_end < tx.now):
                presume_ended(accounts, submission, key)
        submissions.save(tx, submission)
    accounts.save()
    return references


def _settle_the_rest(tx: Transaction, orders: Sequence[OrderState], horizon: float) -> None:
    """Cancellations, and orders that were all reported before their process died."""
    still_open = {order.id for order in orders if order.is_open}
    for entry in open_requests.in_doubt(tx):
        if entry.api != "mic" or submissions.get(tx, entry.request_id):
            continue
        if references := entry.detail.get("references"):
            open_requests.settle(tx, entry.request_id, "placed", {"reported": len(references)})
        elif order_ids := entry.detail.get("order_ids"):
            left = sorted(still_open.intersection(order_ids))
            if not left or ended(tx, entry.request_id) <= horizon:
                finding = "still_open" if left else "closed"
                open_requests.settle(tx, entry.request_id, finding, {"still_open": left})
        elif ended(tx, entry.request_id) <= horizon:
            # A raw request names nothing to look for, and whatever it did is now recorded.
            open_requests.settle(tx, entry.request_id, "unknown", {})
