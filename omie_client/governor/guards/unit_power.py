"""Rule `unit-power`: were all of a unit's orders filled, it would stay within its power.

Instruction 2/2026, B.II, and market rules 45.2.4. What the unit has already traded on the
contract counts, net, and so does its auction programme where that is known.
"""

from collections.abc import Mapping
from datetime import date, datetime
from decimal import Decimal

from omie_client.governor.guards.context import GuardContext, Refusal
from omie_client.market.side import Side
from omie_client.orders.record import ZERO
from omie_client.store import Transaction


def note_programme(
    tx: Transaction, unit: str, day: date, net_mw: Mapping[int, Decimal], until: datetime
) -> None:
    """Bought less sold at auction, by period. It holds `until` an auction may change it."""
    tx.put("unit-programme", f"{unit}/{day}", net_mw, keep=until - tx.now)


def check(context: GuardContext) -> Refusal | None:
    order, view = context.order, context.view
    power = context.settings.unit_power_mw.get(order.unit, view.unit_power_mw.get(order.unit))
    if power is None or context.reduces:
        return None
    position, others = context.traded_mw + _programme_mw(context), context.other_open_mw
    if position + others + order.quantity_mw > power:
        return Refusal(
            f"The unit has {power} MW. On this side it has traded {position} MW net and has "
            f"{others} MW in other orders, which leaves {max(ZERO, power - position - others)} MW. "
            "Cancel an order, or correct the power in OMIE_UNIT_POWER_MW."
        )
    return None


def _programme_mw(context: GuardContext) -> Decimal:
    """On the order's side. An hourly contract takes the fullest of its quarters."""
    if (contract := context.contract) is None:
        return ZERO
    key, sign = f"{context.order.unit}/{contract.day}", 1 if context.order.side is Side.BUY else -1
    known = context.accounts.tx.get("unit-programme", key, dict[int, Decimal]) or {}
    return max((sign * known.get(period, ZERO) for period in contract._periods), default=ZERO)
