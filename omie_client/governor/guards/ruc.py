"""Rule `ruc`: orders sent per order matched, for one unit on one contract.

Instruction 2/2026, Annex I, B.II. A modification or a reactivation is a new order. Orders in
flight or in doubt count as sent, and no order is assumed to match.
"""

from omie_client.governor.guards.context import GuardContext, Refusal
from omie_client.governor.guards.exposure import ContractAccount
from omie_client.market import kpi


def orders_left(account: ContractAccount, unit: str, limit: int) -> int:
    return kpi.orders_left(account.tallies.get(unit) or kpi.Tally(), (), limit)


def check(context: GuardContext) -> Refusal | None:
    limit = context.settings.ruc_limit
    if orders_left(context.account, context.order.unit, limit):
        return None
    tally = context.account.tally(context.order.unit)
    return Refusal(
        f"It would take RUC above {limit}: the unit has sent {tally.sent + tally.pending} orders "
        f"to this contract, and {tally.matched} matched. Each matched order after the first "
        f"allows {limit} more. If OMIE has changed the threshold, set OMIE_RUC_LIMIT."
    )
