"""What one report of an order stands for: its events, its ending, its error."""

from omie_client.errors import Rejected
from omie_client.market.orders import OrderEventKind as Kind
from omie_client.market.orders import OrderState, OrderStatus
from omie_client.mic.handles import Stage

FILLS = (Kind.PARTLY_FILLED, Kind.FILLED)
_ENDINGS = {Kind.FILLED: Stage.FILLED, Kind.EXPIRED: Stage.EXPIRED, Kind.REJECTED: Stage.REJECTED}


def stage_after(ended: OrderState) -> Stage:
    if ended.action in (None, *FILLS) and not ended.remaining_mw:
        return Stage.FILLED
    return _ENDINGS.get(ended.action, Stage.CANCELLED) if ended.action else Stage.CANCELLED


def rejection_of(state: OrderState) -> Rejected:
    reason = state.text or "no reason given"
    return Rejected(f"OMIE rejected order {state.id}: {reason}", text=state.text)


def kinds_of(
    before: OrderState | None, state: OrderState, current: OrderState | None
) -> list[Kind]:
    """The events that a report stands for. A fill is told by its trade, so that it is told once."""
    kinds = []
    if before is None and state.action is not Kind.REJECTED:
        if state.previous_id is None and state.first_id == state.id:
            kinds.append(Kind.ACCEPTED)
        elif state.action is Kind.ACTIVATED and state.is_open:
            kinds.append(Kind.ACTIVATED)
        elif state.action is Kind.MODIFIED and state.is_open:
            kinds.append(Kind.MODIFIED)
        else:
            woken = current is not None and (
                current.reference == state.reference if state.reference else _slept(current)
            )
            kinds.append(Kind.ACTIVATED if woken else Kind.MODIFIED)
    if state.action is None:
        if state.status is OrderStatus.HIBERNATED:
            kinds.append(Kind.HIBERNATED)
        elif not state.is_open and state.remaining_mw:
            kinds.append(Kind.CANCELLED_BY_MARKET)
    elif state.action in (Kind.ACCEPTED, Kind.MODIFIED, Kind.ACTIVATED):
        if before and state.is_open:
            kinds.append(state.action)
    elif state.action not in FILLS:
        kinds.append(state.action)
    return kinds


def _slept(state: OrderState) -> bool:
    return state.status is OrderStatus.HIBERNATED or state.action is Kind.ACTIVATED
