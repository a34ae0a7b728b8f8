"""Journals each order's events once, and in the order in which they happened."""

from decimal import Decimal
from typing import Any

from omie_client.governor.orders import events
from omie_client.governor.orders.exposure import ZERO, ContractFacts
from omie_client.governor.orders.records import OrderRecord
from omie_client.market.orders import OrderEventKind, OrderState, OrderStatus, Trade
from omie_client.store import Transaction

_OPENINGS = {
    "new": OrderEventKind.ACCEPTED,
    "modify": OrderEventKind.MODIFIED,
    "activate": OrderEventKind.ACTIVATED,
}
_TOLD_BY_TRADES = (OrderEventKind.PARTLY_FILLED, OrderEventKind.FILLED)


def filled_mw(state: OrderState | None) -> Decimal:
    """What a report proves to be filled. A server may zero what is left of an ended order."""
    if state is None or not (
        state.remaining_mw or state.is_open or state.action in _TOLD_BY_TRADES
    ):
        return ZERO
    return state.initial_mw - state.remaining_mw


def begin(
    tx: Transaction, history: OrderRecord, state: OrderState, facts: ContractFacts | None
) -> None:
    """Journal an id's start. If it is first seen later in life, its start is worked out."""
    if state.action is OrderEventKind.REJECTED:
        _write(tx, OrderEventKind.REJECTED, history, events.of_state(state), facts, opens=True)
        return
    as_it_was: dict[str, Any] = {}
    if state.status is not OrderStatus.ACTIVE or state.action not in _OPENINGS.values():
        history.waiting_states.append(state)
        as_it_was = {
            "status": OrderStatus.ACTIVE,
            "remaining_mw": state.initial_mw,
            "shown_mw": min(state.peak_mw or state.initial_mw, state.initial_mw),
            "revision": None,
            "server_time": None,
            "text": "",
        }
    event = events.of_state(state)
    _write(tx, _OPENINGS[history.action], history, event, facts, opens=True, **as_it_was)


def catch_up(
    tx: Transaction, history: OrderRecord, facts: ContractFacts | None, *, complete: bool
) -> None:
    """Journal what need not wait: a fill waits for its order, a change for earlier fills."""
    if history.state is None and not complete:
        return
    states, trades = history.waiting_states, history.waiting_trades
    while states or trades:
        if states and _is_next(states[0], trades, history.journalled_mw, complete):
            state = states.pop(0)
            if kind := _kind_of(state):
                _write(tx, kind, history, events.of_state(state), facts)
        elif trades:
            _fill(tx, history, trades.pop(0), facts)
        else:
            break


def _is_next(state: OrderState, trades: list[Trade], done_mw: Decimal, complete: bool) -> bool:
    if trades and not state.is_open:
        return False
    return filled_mw(state) <= done_mw or (complete and not trades)


def _kind_of(state: OrderState) -> OrderEventKind | None:
    """None where another entry tells it: a trade's, or the one that opens the next id."""
    if state.is_replaced or state.action in (*_TOLD_BY_TRADES, OrderEventKind.ACCEPTED):
        return None
    if state.action:
        return state.action
    if state.status is OrderStatus.HIBERNATED:
        return OrderEventKind.HIBERNATED
    ended_unfilled = not state.is_open and state.remaining_mw
    return OrderEventKind.CANCELLED_BY_MARKET if ended_unfilled else None


def _fill(tx: Transaction, history: OrderRecord, trade: Trade, facts: ContractFacts | None) -> None:
    history.journalled_mw += trade.quantity_mw
    kind, state = OrderEventKind.PARTLY_FILLED, history.state
    event = events.of_state(state) if state else events.of_trade(trade)
    if state:
        left = max(ZERO, state.initial_mw - history.journalled_mw)
        if left != state.remaining_mw or state.status is not OrderStatus.ACTIVE:
            event.shown_mw, event.revision = min(state.peak_mw or left, left), None
        event.remaining_mw, event.text = left, ""
        event.status = OrderStatus.ACTIVE if left else OrderStatus.INACTIVE
        kind = kind if left else OrderEventKind.FILLED
    event.server_time, event.trade_id = trade.time, trade.id
    event.trade_price_eur_mwh, event.trade_quantity_mw = trade.price_eur_mwh, trade.quantity_mw
    _write(tx, kind, history, event, facts)


def _write(
    tx: Transaction,
    kind: OrderEventKind,
    history: OrderRecord,
    event: events.Event,
    facts: ContractFacts | None,
    **changes: Any,
) -> None:
    event.reference, event.action = history.reference, history.action
    event.parties, event.submitted_at = history.parties, history.submitted_at
    event.received = history.received
    events.write(tx, kind, event, facts, history.request_id, **changes)
