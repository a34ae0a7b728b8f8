"""Rule `unit-power`: were all of a unit's orders filled, it would stay within its power.

Instruction 2/2026, B.II, and market rules 45.2.4. What the unit has already traded on the
contract counts, net. Its auction programme is not known here.
"""

from decimal import Decimal

from omie_client.governor.guards.context import GuardContext, Refusal
from omie_client.market.side import Side
from omie_client.orders.record import ZERO


def check(context: GuardContext) -> Refusal | None:
    order = context.order
    power = context.settings.unit_power_mw.get(
        order.unit, context.view.unit_power_mw.get(order.unit)
    )
    if power is None or (context.replaced and order.quantity_mw <= context.replaced.quantity_mw):
        return None
    sold = context.account.net_sold_mw.get(order.unit, ZERO)
    position = sold if order.side is Side.SELL else -sold
    others = _open_mw(context)
    if position + others + order.quantity_mw > power:
        return Refusal(
            f"The unit has {power} MW. On this side it has traded {position} MW net and has "
            f"{others} MW in other orders, which leaves {max(ZERO, power - position - others)} MW. "
            "Cancel an order, or correct the power in OMIE_UNIT_POWER_MW."
        )
    return None


def _open_mw(context: GuardContext) -> Decimal:
    """An order that is being modified counts once, at the larger of its two sizes."""
    mine = (context.order.unit, context.order.side)
    sizes: dict[int | str | None, Decimal] = {
        order_id: resting.quantity_mw
        for order_id, resting in context.account.resting.items()
        if (resting.unit, resting.side) == mine
    }
    for key, pending in context.account.pending.items():
        if (pending.unit, pending.side) == mine:
            slot = key if pending.replaces is None else pending.replaces
            sizes[slot] = max(pending.quantity_mw, sizes.get(slot, ZERO))
    sizes.pop(context.intent.replaces, None)
    return sum(sizes.values(), ZERO)
