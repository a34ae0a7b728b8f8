"""The checks between a request and the engine. A `Refusal` did nothing, unless `partial`."""

from collections import deque
from typing import NamedTuple

from msgspec import structs

from omie_client.sandbox.mic import model
from omie_client.sandbox.mic.book import rank
from omie_client.sandbox.mic.matching import Engine
from omie_client.sandbox.mic.model import Culprit, Order, Refusal


class Rejection(NamedTuple):
    """A refusal that waits for the next order. After an ACK it is a report with `action`."""

    refusal: Refusal
    after_ack: bool = True
    action: str = "SREJ"


class Entry:
    def __init__(self, engine: Engine, agent: str) -> None:
        self.planned_rejections: deque[Rejection] = deque()
        self._engine = engine
        self._agent = agent

    def place(self, orders: list[Order], basket: str) -> None:
        for order in orders:
            self._engine.schedule.require_open(order.contract_id, order.zone)
        if basket == "Linked":
            for order in orders:
                if order.execution not in ("NON", "FOK"):
                    raise Refusal("INVALID_ORDER", "Every order of a Linked basket is FOK.")
                order.execution = "FOK"
        reported: dict[int, str] = {}
        for place, order in enumerate(orders[: len(self.planned_rejections)]):
            planned = self.planned_rejections.popleft()
            order.flaw = planned.refusal
            if planned.after_ack:
                reported[place] = planned.action
        flaws = self._flaws(orders)
        first = next(filter(None, flaws), None)
        if first is not None and (basket != "None" or all(flaws)):
            if not reported:
                refused = zip(orders, flaws, strict=True)
                raise Refusal.of([Culprit(flaw or first, o.reference) for o, flaw in refused])
            flaws = [flaw or first for flaw in flaws]
        kill = basket == "Linked" and first is None and not self._engine.can_fill(orders)
        errors = []
        for place, (order, flaw) in enumerate(zip(orders, flaws, strict=True)):
            if flaw is None:
                self._engine.enter(order, kill=kill)
            elif basket == "None" and self._engine.habits.basket_errors and place not in reported:
                errors.append(Culprit(flaw, order.reference))
            else:
                self._engine.reject(order, flaw.text, reported.get(place, "SREJ"))
        if errors:
            raise Refusal.of(errors, partial=not all(flaws))

    def modify(self, order_id: int, change: Order) -> None:
        """`change` lacks what a modification cannot alter."""
        old = self._engine.live.get(order_id)
        if old is None or not old.agent:
            raise _not_found([order_id], "open")
        self._engine.schedule.require_open(old.contract_id, old.zone)
        if old.status != "ACTI":
            raise Refusal("INVALID_ORDER", f"Order {order_id} is hibernated. Activate it first.")
        new = structs.replace(
            change, contract_id=old.contract_id, zone=old.zone, unit=old.unit, side=old.side
        )
        if self.planned_rejections:
            new.flaw = self.planned_rejections.popleft().refusal
        self._engine.exposure.hold(old, -old.remaining)
        try:
            self._check(new)
        finally:
            self._engine.exposure.hold(old, old.remaining)
        self._engine.modify(old, new)

    def cancel(self, order_ids: list[int]) -> None:
        orders = self._own(order_ids)
        if not orders:
            raise _not_found(order_ids, "open")
        for order in orders:
            self._engine.end(order, "UDEL")

    def activate(self, order_ids: list[int]) -> None:
        refusal, done = _not_found(order_ids, "hibernated"), False
        for old in [order for order in self._own(order_ids) if order.status == "HIBE"]:
            new = structs.replace(old, quantity=old.remaining)
            try:
                self._engine.schedule.require_open(new.contract_id, new.zone)
                self._engine.exposure.check(new)
            except Refusal as error:
                refusal = error
            else:
                self._engine.replace(old, new, "UACT")
                done = True
        if not done:
            raise refusal

    def check_target(self, order_id: int, revision: int | None, agent: str, contract: int) -> None:
        """Refuse a change that does not describe its order as it stands, or finds none open."""
        found = self._own([order_id])
        if not found:
            raise _not_found([order_id], "open")
        [order] = found
        if (agent, contract) != (order.agent, order.contract_id):
            raise Refusal("INVALID_ORDER", f"Order {order_id} has another agent or contract.")
        if revision != order.revision and not self._engine.habits.no_revisions:
            raise Refusal("WRONG_REVISION", f"Order {order_id} is at revision {order.revision}.")

    def place_from_web(
        self, contract_id: int, side: str, *, unit: str, quantity: int, price: int
    ) -> Order:
        """An order of the agent that no message brought, so it has no reference."""
        known = self._engine.exposure.units.get(unit)
        if known is None:
            raise Refusal("INVALID_ORDER", f"The agent has no unit {unit}.")
        order = Order(
            contract_id=contract_id, zone=known.zone, side=side, price=price, quantity=quantity,
            agent=known.agent or self._agent, unit=unit,
        )  # fmt: skip
        self._engine.schedule.require_open(contract_id, order.zone)
        self._check(order)
        self._engine.enter(order)
        return order

    def place_for_counterparty(self, order: Order) -> None:
        self._engine.schedule.require_open(order.contract_id, order.zone)
        self._check_terms(order)
        self._engine.enter(order)

    def _own(self, order_ids: list[int]) -> list[Order]:
        found = map(self._engine.live.get, dict.fromkeys(order_ids))
        return [order for order in found if order is not None and order.agent]

    def _flaws(self, orders: list[Order]) -> list[Refusal | None]:
        """Each order is checked as if the valid ones before it were already open."""
        flaws: list[Refusal | None] = []
        for order in orders:
            try:
                self._check(order)
            except Refusal as refusal:
                flaws.append(refusal)
            else:
                flaws.append(None)
                self._engine.exposure.hold(order, order.quantity)
        for order, flaw in zip(orders, flaws, strict=True):
            if flaw is None:
                self._engine.exposure.hold(order, -order.quantity)
        return flaws

    def _check(self, order: Order) -> None:
        exposure = self._engine.exposure
        if order.agent != self._agent and order.agent not in exposure.represented():
            raise Refusal("INVALID_ORDER", f"This user does not act for agent {order.agent}.")
        unit = exposure.units.get(order.unit)
        if unit is not None and order.agent != (unit.agent or self._agent):
            raise Refusal("INVALID_ORDER", f"Unit {order.unit} is not agent {order.agent}'s.")
        self._check_terms(order)
        exposure.check(order)

    def _check_terms(self, order: Order) -> None:
        if order.flaw is not None:
            raise order.flaw
        if problem := self._problem(order):
            raise Refusal("INVALID_ORDER", problem)

    def _problem(self, order: Order) -> str | None:
        if not model.MIN_PRICE <= order.price <= model.MAX_PRICE:
            return f"The price is beyond {model.MAX_PRICE / 100:.0f} EUR/MWh, up or down."
        if not model.MIN_QUANTITY <= order.quantity <= model.MAX_QUANTITY:
            return f"The quantity is outside 0.1 to {model.MAX_QUANTITY / 10:.0f} MW."
        if order.execution != "ICE":
            if order.peak is not None or order.price_step is not None:
                return "Only an iceberg has a peak or a price step."
        elif order.peak is None or not 0 < order.peak <= order.quantity:
            return "An iceberg needs a peak above 0 and no larger than its quantity."
        elif rank(order.side, order.price_step or 0) > 0:
            return "An iceberg's price step is negative for a buy and positive for a sell."
        if order.valid_until is not None:
            gate = self._engine.schedule.find(order.contract_id).trading_end
            if order.execution in ("IOC", "FOK"):
                return "An IOC or FOK order never rests, so it has no validity date."
            if not self._engine.now < order.valid_until <= gate:
                return "The validity date must be in the future, and by the contract's gate."
        return None


def _not_found(order_ids: list[int], state: str) -> Refusal:
    listed = ", ".join(map(str, order_ids[:5]))
    return Refusal("ORDER_NOT_FOUND", f"The agent has no {state} order among {listed}.")
