"""Rule `order-limits`: price and size stay within the server's limits, and the agent's own.

Market rules 45.2.1. The server's come from AgentOrderLimits.
"""

from omie_client.governor.guards.context import GuardContext, Refusal

_SERVER = "the server's limit for this agent"


def check(context: GuardContext) -> Refusal | None:
    own, limits = context.settings, context.view.limits
    price, quantity = context.order.price_eur_mwh, context.order.quantity_mw
    bounds = [
        (price, own.order_min_price_eur_mwh, None, "EUR/MWh", "OMIE_ORDER_MIN_PRICE_EUR_MWH"),
        (price, None, own.order_max_price_eur_mwh, "EUR/MWh", "OMIE_ORDER_MAX_PRICE_EUR_MWH"),
        (quantity, None, own.order_max_quantity_mw, "MW", "OMIE_ORDER_MAX_QUANTITY_MW"),
    ]
    if limits:
        bounds += [
            (price, limits.min_price_eur_mwh, limits.max_price_eur_mwh, "EUR/MWh", _SERVER),
            (quantity, limits.min_quantity_mw, limits.max_quantity_mw, "MW", _SERVER),
        ]
    for value, low, high, unit, source in bounds:
        if low is not None and value < low:
            return Refusal(f"{value} is below the minimum of {low} {unit} ({source}).")
        if high is not None and value > high:
            return Refusal(f"{value} is above the maximum of {high} {unit} ({source}).")
    return None
