"""The order ledger that all processes of an agent share, and the guards that read it."""

from omie_client.governor.guards.operating_limit import note as note_operating_limit
from omie_client.governor.orders.admission import admit, admit_cancellation
from omie_client.governor.orders.correlation import resembles
from omie_client.governor.orders.indicators import budget
from omie_client.governor.orders.intents import Intent, MarketView, OrderLimits, Quote, overrides
from omie_client.governor.orders.reconciliation import Unsettled, on_their_way, reconcile, unsettled
from omie_client.governor.orders.reports import record
from omie_client.governor.orders.request_outcome import settle, was_not_placed

__all__ = [
    "Intent",
    "MarketView",
    "OrderLimits",
    "Quote",
    "Unsettled",
    "admit",
    "admit_cancellation",
    "budget",
    "note_operating_limit",
    "on_their_way",
    "overrides",
    "reconcile",
    "record",
    "resembles",
    "settle",
    "unsettled",
    "was_not_placed",
]
