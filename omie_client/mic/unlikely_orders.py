"""Warns of, and counts, runs of orders with no real chance of trading.

Instruction 2/2026, B.II.1. Such an order may be meant, so none is held back.
"""

from collections import Counter

from omie_client.governor import Governor
from omie_client.log import get_logger
from omie_client.market.orders import Execution, Order
from omie_client.market.side import Side
from omie_client.mic.books import Books

_log = get_logger(__name__)
_RUN = 10
# Sorting a book takes time, so outside a run only some of a fast unit's orders are looked at.
_LOOK_SECONDS = 0.25


class UnlikelyOrders:
    def __init__(self, governor: Governor, books: Books) -> None:
        self._governor = governor
        self._books = books
        self._runs: Counter[str] = Counter()
        self._looked_at: dict[str, float] = {}

    def note(self, order: Order) -> None:
        """Call as an order leaves."""
        unit, now = order.unit, self._governor.clock.monotonic()
        if not self._runs[unit] and now < self._looked_at.get(unit, float("-inf")) + _LOOK_SECONDS:
            return
        self._looked_at[unit] = now
        self._runs[unit] = count = self._runs[unit] + 1 if self._is_unlikely(order) else 0
        if count == _RUN:
            _log.warning(
                "a run of orders has no real chance of trading, which OMIE's Terms of Use forbid",
                unit=unit,
                orders=count,
            )
        if count >= _RUN:
            events = _RUN if count == _RUN else 1
            self._governor.store.record(
                lambda tx: tx.journal.count("unlikely", api="mic", name=unit, events=events)
            )

    def _is_unlikely(self, order: Order) -> bool:
        if order.zone is None or (book := self._books.get((order.contract_id, order.zone))).stale:
            return False
        buying = order.side is Side.BUY
        other = book.best_ask_eur_mwh if buying else book.best_bid_eur_mwh
        if other is None:
            return order.execution is not Execution.NON
        away = other - order.price_eur_mwh if buying else order.price_eur_mwh - other
        rests = order.execution is Execution.NON
        return away > (self._governor.settings.far_from_market_eur_mwh if rests else 0)
