"""Rule `operating-limit`: no order that the agent's collateral cannot cover.

Instruction 2/2026, B.II, and market rules 45.2.5. Only a buy at a positive price and a sale at a
negative one use the limit. The ledger follows it between two readings of OpLimitDetails.
"""

from decimal import Decimal

from omie_client.governor.guards.context import GuardContext, Refusal
from omie_client.governor.guards.exposure import Accounts
from omie_client.store import Transaction

# Auctions and payments move the limit unseen, so an old reading is no ground for a refusal.
_TRUSTED_SECONDS = 3600.0


def note(tx: Transaction, available_eur: Decimal, agent: str = "") -> None:
    accounts = Accounts(tx)
    accounts.set_ceiling(available_eur, tx.ticks + _TRUSTED_SECONDS, agent)
    accounts.save()


def check(context: GuardContext) -> Refusal | None:
    if (cost := context.added_cost_eur) <= 0:
        return None
    funds = context.accounts.funds(context.accounts.owner(context.order.unit))
    if funds.ceiling_eur is None or funds.ceiling_until < context.accounts.tx.ticks:
        return None
    available = funds.ceiling_eur - funds.committed_eur - funds.pending_eur
    if cost > available:
        return Refusal(
            f"It needs {cost:.2f} EUR of the operating limit, and {available:.2f} EUR is left. "
            "Cancel an order, or add collateral."
        )
    return None
