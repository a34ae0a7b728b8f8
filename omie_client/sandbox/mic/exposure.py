"""The units and operating limits of the agent and those it represents, as running totals."""

from collections import Counter
from dataclasses import dataclass

from omie_client.sandbox.mic.book import rank
from omie_client.sandbox.mic.model import BUY, PORTUGAL, SPAIN, Order, Refusal, Trade

PER_EURO = 4_000
"""A cent per MWh on a tenth of a MW for a quarter of an hour, counted to the euro."""


@dataclass(frozen=True, slots=True)
class Unit:
    zone: str
    power: int
    agent: str = ""
    """The represented agent that owns it. Empty for the login's own."""


def _cost(side: str, price: int, quantity: int) -> int:
    """Only buying at a positive price and selling at a negative one cost money."""
    return max(0, rank(side, price)) * quantity


class Exposure:
    def __init__(self) -> None:
        self.units = {
            "UNIT1": Unit(SPAIN, 10_000),
            "UNIT2": Unit(SPAIN, 10_000),
            "UNITPT": Unit(PORTUGAL, 10_000),
        }
        self.limit = 1_000_000_000 * PER_EURO
        self.used: Counter[str] = Counter()
        """Each agent has `limit` to itself. The keys are as in `Unit.agent`."""
        self._open: Counter[tuple[str, int, str]] = Counter()
        self._bought: Counter[tuple[str, int]] = Counter()

    def represented(self) -> list[str]:
        return list(dict.fromkeys(unit.agent for unit in self.units.values() if unit.agent))

    def check(self, order: Order) -> None:
        unit = self.units.get(order.unit)
        if unit is None or unit.zone != order.zone:
            raise Refusal("INVALID_ORDER", f"The agent has no unit {order.unit} in {order.zone}.")
        bought = self._bought[order.unit, order.contract_id]
        taken = self._open[order.unit, order.contract_id, order.side]
        room = unit.power - taken - (bought if order.side == BUY else -bought)
        if order.quantity > room:
            raise Refusal(
                "UNIT_POWER",
                f"Unit {order.unit} has {max(room, 0) / 10} MW left in contract "
                f"{order.contract_id}, open orders counted.",
            )
        cost = _cost(order.side, order.price, order.quantity)
        available = self.limit - self.used[unit.agent]
        if cost > max(available, 0):
            raise Refusal(
                "OPERATING_LIMIT",
                f"The order needs {cost / PER_EURO:.2f} EUR of the operating limit, "
                f"and {available / PER_EURO:.2f} EUR are left.",
            )

    def hold(self, order: Order, quantity: int) -> None:
        """Count so much of an order as open. A negative quantity frees it."""
        if order.agent:
            self._open[order.unit, order.contract_id, order.side] += quantity
            self.used[self.units[order.unit].agent] += _cost(order.side, order.price, quantity)

    def trade(self, order: Order, price: int, quantity: int) -> None:
        self.hold(order, -quantity)
        self._bought[order.unit, order.contract_id] += quantity if order.side == BUY else -quantity
        self.used[self.units[order.unit].agent] += _cost(order.side, price, quantity)

    def annul(self, trade: Trade) -> None:
        bought = trade.quantity if trade.side == BUY else -trade.quantity
        self._bought[trade.unit, trade.contract_id] -= bought
        self.used[self.units[trade.unit].agent] -= _cost(trade.side, trade.price, trade.quantity)
