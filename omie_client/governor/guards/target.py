"""Rule `target`: a target's order never takes the unit past it, whatever other processes do."""

from omie_client.governor.guards.context import GuardContext, Refusal
from omie_client.market.side import Side
from omie_client.orders.record import ZERO


def check(context: GuardContext) -> Refusal | None:
    order, target_mw = context.order, context.intent.target_mw
    if target_mw is None:
        return None
    records = [record for record in context.records() if record.unit == order.unit]
    if any(
        record.is_stale or (record.is_open and record.origin.placer.target) for record in records
    ):
        return Refusal("An earlier order of the unit is not settled yet.")
    gap = target_mw + context.account.net_sold_mw.get(order.unit, ZERO)
    others = sum(record.open_mw for record in records if record.side is order.side)
    if others + order.quantity_mw > (gap if order.side is Side.BUY else -gap):
        return Refusal("With what is traded and open by now, it could pass the target.")
    return None
