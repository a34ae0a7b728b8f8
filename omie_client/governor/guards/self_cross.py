"""Rule `self-cross`: no order that would trade with another of the same agent.

Such a trade moves the published price with no change of owner. Orders of every unit and process
count, in the book or on their way to it, within one contract and zone.
"""

from omie_client.governor.guards.context import GuardContext, Refusal
from omie_client.governor.guards.exposure import OpenOrder
from omie_client.market.side import Side


def check(context: GuardContext) -> Refusal | None:
    for order_id, resting in context.account.resting.items():
        if _crosses(context, resting):
            return _refusal(f"order {order_id}", resting)
    for pending in context.account.pending.values():
        if pending.rests and _crosses(context, pending):
            return _refusal(f"unconfirmed order {pending.reference}", pending)
    return None


def _crosses(context: GuardContext, own: OpenOrder) -> bool:
    order = context.order
    if own.side is order.side or own.zone is not order.zone:
        return False
    if order.side is Side.BUY:
        return order.price_eur_mwh >= own.price_eur_mwh
    return order.price_eur_mwh <= own.price_eur_mwh


def _refusal(name: str, own: OpenOrder) -> Refusal:
    return Refusal(
        f"It would cross the agent's own {name} ({own.unit}, {own.side} at "
        f"{own.price_eur_mwh} EUR/MWh). Cancel or move that one first."
    )
