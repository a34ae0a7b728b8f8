"""Rules `net-position` and `daily-spend`: the agent's own limits, off until they are set."""

from omie_client.governor.guards.context import GuardContext, Refusal
from omie_client.orders.record import ZERO


def check_position(context: GuardContext) -> Refusal | None:
    limit = context.settings.max_net_position_mw
    if limit is None or context.reduces:
        return None
    worst = context.traded_mw + context.other_open_mw + context.order.quantity_mw
    if worst > limit:
        return Refusal(
            f"Were the unit's orders on this side all filled, its continuous position would be "
            f"{worst} MW, and OMIE_MAX_NET_POSITION_MW allows {limit}."
        )
    return None


def check_spend(context: GuardContext) -> Refusal | None:
    limit, facts = context.settings.max_daily_spend_eur, context.account.facts
    if limit is None or facts is None or (cost := context.added_cost_eur) <= 0:
        return None
    accounts = context.accounts
    contracts = accounts.load(accounts.day(facts.day, accounts.owner(context.order.unit)))
    spent = sum((account.spend_eur() for account in contracts), ZERO)
    if spent + cost > limit:
        return Refusal(
            f"It may cost {cost:.2f} EUR. Trades and open orders for {facts.day} come to "
            f"{spent:.2f} EUR, and OMIE_MAX_DAILY_SPEND_EUR allows {limit}."
        )
    return None
