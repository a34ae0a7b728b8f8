"""What the ledger knows of each order id, so that nothing about it is counted twice."""

from collections.abc import Iterable, Mapping
from datetime import datetime, timedelta
from decimal import Decimal

import msgspec

from omie_client.governor.orders.exposure import ZERO
from omie_client.governor.orders.intents import Action
from omie_client.market.orders import OrderState, Trade
from omie_client.store import Transaction

_KIND = "order"
# An order lives for two days at most, and must be remembered for as long as the server lists it.
_KEEP = timedelta(days=100)


class OrderRecord(msgspec.Struct, omit_defaults=True):
    state: OrderState | None = None
    """The latest report. None while only trades are known."""
    action: Action = "new"
    reference: str = ""
    request_id: str = ""
    parties: dict[str, str] = {}
    submitted_at: datetime | None = None
    received: datetime | None = None
    noted: float = 0.0
    """When the latest report was recorded, in ticks."""
    unlisted: bool = False
    """The server no longer lists it, although its end was never reported."""

    trade_ids: set[int] = set()
    traded_mw: Decimal = ZERO
    traded_eur: Decimal = ZERO
    filled_mw: Decimal = ZERO
    """By reports or by trades, whichever came first."""
    committed_eur: Decimal = ZERO

    journalled_mw: Decimal = ZERO
    waiting_trades: list[Trade] = []
    """Not journalled yet, because the order itself has not been reported."""
    waiting_states: list[OrderState] = []
    """Not journalled yet, because trades that came before them are still to arrive."""


def get(tx: Transaction, order_id: int) -> OrderRecord | None:
    return tx.get(_KIND, str(order_id), OrderRecord)


def get_many(tx: Transaction, order_ids: Iterable[int]) -> dict[int, OrderRecord]:
    found = tx.get_many(_KIND, map(str, order_ids), OrderRecord)
    return {int(key): history for key, history in found.items()}


def save(tx: Transaction, histories: Mapping[int, OrderRecord]) -> None:
    if histories:
        tx.put_many(_KIND, {str(key): each for key, each in histories.items()}, keep=_KEEP)
