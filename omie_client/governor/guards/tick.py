"""Rule `tick`: prices have two decimals and quantities one. Nothing is rounded for the caller.

Market rules 45.1.
"""

from omie_client.governor.guards.context import GuardContext, Refusal
from omie_client.market.amounts import on_tick


def check(context: GuardContext) -> Refusal | None:
    for name, setting in (
        ("price_eur_mwh", "price_tick_eur_mwh"),
        ("peak_step_eur_mwh", "price_tick_eur_mwh"),
        ("quantity_mw", "quantity_tick_mw"),
        ("peak_mw", "quantity_tick_mw"),
    ):
        value, tick = getattr(context.order, name), getattr(context.settings, setting)
        if value is not None and not on_tick(value, tick):
            return Refusal(
                f"{name} is {value}, which is not a multiple of {tick}. Round it, or set "
                f"OMIE_{setting.upper()} if OMIE has changed the tick."
            )
    return None
