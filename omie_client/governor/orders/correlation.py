"""Recognises an order whose client reference the server dropped or cut short.

That the reference comes back is an assumption. If it fails, a live order would pass for one that
was never placed, and its bot would place it again.
"""

from omie_client.governor.orders.exposure import Exposure
from omie_client.market.orders import Order, OrderState


def resembles(state: OrderState, asked: Order | Exposure, reference: str) -> bool:
    """Whether a new order on the same contract can be the one that was asked for."""
    stepped = state.peak_step_eur_mwh and state.remaining_mw < state.initial_mw
    return (
        state.previous_id is None
        and reference.startswith(state.reference.strip().lower())
        and (state.unit, state.side, state.initial_mw)
        == (asked.unit, asked.side, asked.quantity_mw)
        and bool(stepped or state.price_eur_mwh == asked.price_eur_mwh)
    )
