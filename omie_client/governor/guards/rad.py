"""Rule `rad`: orders sent per order matched, for the whole agent on one traded day.

Instruction 2/2026, Annex I, B.II. Each contract with orders and no match adds 1 below the line,
but is relied on for it only once the server has accepted an order there.
"""

from omie_client.governor.guards.context import GuardContext, Refusal
from omie_client.governor.guards.exposure import Accounts
from omie_client.market import kpi


def orders_left(accounts: Accounts, unit: str, contract_id: int, limit: int) -> int:
    account, agent = accounts.contract(contract_id), accounts.owner(unit)
    day = accounts.day(account.facts.day, agent) if account.facts else {}
    others = [tally for other, tally in day.items() if other != contract_id]
    return kpi.orders_left(account.total(agent), others, limit)


def check(context: GuardContext) -> Refusal | None:
    limit = context.settings.rad_limit
    if orders_left(context.accounts, context.order.unit, context.order.contract_id, limit):
        return None
    return Refusal(
        f"It would take the agent's RAD for that day above {limit}, counting every unit and the "
        "orders still unconfirmed. More matched orders on that day's contracts make room. "
        "If OMIE has changed the threshold, set OMIE_RAD_LIMIT."
    )
