"""Price-time matching, and every step in the life of an order."""

import heapq
import itertools
import time
from collections import defaultdict
from copy import copy
from dataclasses import dataclass, field
from datetime import datetime

from msgspec import structs

from omie_client.clock import Clock
from omie_client.sandbox.mic.book import Book, crosses, next_slice_price, opposite
from omie_client.sandbox.mic.exposure import Exposure
from omie_client.sandbox.mic.habits import Habits
from omie_client.sandbox.mic.model import BUY, Contract, Order, Refusal, Trade
from omie_client.sandbox.mic.schedule import Schedule
from omie_client.sandbox.referee import Referee


@dataclass(slots=True)
class News:
    """What has happened and is not yet broadcast.

    `reports` has a list of orders for each broadcast. They are copies made at each step.
    """

    contracts: list[Contract] = field(default_factory=list)
    reports: list[list[Order]] = field(default_factory=lambda: [[]])
    trades: list[Trade] = field(default_factory=list)
    books: dict[Book, None] = field(default_factory=dict)


class Engine:
    """Trusts the orders that it is given: `Entry` has checked them.

    `orders` and `trades` are the agent's, finished ones too. `live` is everybody's. Order ids
    count from `first_id`, and trade ids from twice that.
    """

    def __init__(self, clock: Clock, referee: Referee, first_id: int | None = None) -> None:
        self.habits = Habits()
        self.schedule = Schedule()
        self.exposure = Exposure()
        self.orders: dict[int, Order] = {}
        self.trades: list[Trade] = []
        self.live: dict[int, Order] = {}
        self.books: dict[tuple[int, str], Book] = {}
        self.last_prices: dict[tuple[int, str], int] = {}
        self.news = News()
        self.now = clock.now()
        self._clock = clock
        self._referee = referee
        if first_id is None:
            # A bot's store outlives a sandbox, so the next one must not use the same ids again.
            first_id = time.time_ns() // 10_000
        self._order_ids = itertools.count(first_id)
        self._trade_ids = itertools.count(2 * first_id)
        self._by_contract: defaultdict[int, dict[int, Order]] = defaultdict(dict)
        self._expiries: list[tuple[datetime, int]] = []
        self._planned_fills: list[tuple[int, int]] = []

    def advance(self) -> None:
        """Catch up with the market's clock."""
        self.now = self._clock.now()
        while self._expiries and self._expiries[0][0] <= self.now:
            if order := self.live.get(heapq.heappop(self._expiries)[1]):
                self.end(order, "SEXP")
        for contract in self.schedule.advance(self.now):
            self.news.contracts.append(contract)
            self._follow(contract)

    def interrupt_zone(self, contract: Contract, zone: str, interrupted: bool) -> None:
        others = contract.interrupted_zones - {zone}
        contract.interrupted_zones = others | {zone} if interrupted else others
        self._follow(contract)

    def book(self, contract_id: int, zone: str) -> Book:
        if (contract_id, zone) not in self.books:
            self.books[contract_id, zone] = Book(contract_id, zone)
        return self.books[contract_id, zone]

    def own(self, order_id: int) -> Order:
        if order_id not in self.orders:
            raise Refusal("ORDER_NOT_FOUND", f"The agent has no order {order_id}.")
        return self.orders[order_id]

    def can_fill(self, orders: list[Order]) -> bool:
        groups = defaultdict(list)
        for order in orders:
            groups[order.contract_id, order.zone, order.side].append(order)
        return all(self.book(*key[:2]).can_fill(group) for key, group in groups.items())

    def enter(self, order: Order, action: str = "UADD", *, kill: bool = False) -> None:
        self._register(order)
        self.live[order.id] = self._by_contract[order.contract_id][order.id] = order
        self.exposure.hold(order, order.quantity)
        self._report(order, action)
        if kill or (order.execution == "FOK" and not self.can_fill([order])):
            self.end(order, "SDEL")
            return
        self._work(order)
        if order.valid_until is not None and order.id in self.live:
            heapq.heappush(self._expiries, (order.valid_until, order.id))

    def modify(self, old: Order, new: Order) -> None:
        if self.habits.reduction_keeps_id and _only_lowers(old, new):
            self._reduce(old, new)
        elif self.habits.modification_as_delete_and_add:
            self.end(old, "UDEL")
            self.news.reports.append([])
            self._succeed(old, new, "UADD")
        else:
            self.replace(old, new, "UMOD")

    def replace(self, old: Order, new: Order, action: str) -> None:
        self.end(old, action)
        self._succeed(old, new, action)

    def reject(self, order: Order, text: str, action: str = "SREJ") -> None:
        self._register(order)
        order.status, order.shown, order.text = "IACT", 0, text
        self._report(order, action)

    def end(self, order: Order, action: str) -> None:
        self._withdraw(order, "IACT")
        order.state_lost = False
        del self.live[order.id], self._by_contract[order.contract_id][order.id]
        self._report(order, action)

    def hibernate(self, order: Order) -> None:
        if order.status == "ACTI":
            self._withdraw(order, "HIBE")
            self._report(order, "SHIB")

    def resize(self, order: Order, quantity: int) -> None:
        """Change a counterparty's plain resting order in place."""
        order.quantity = order.remaining = order.shown = quantity
        self._touch(order).resized(order)

    def hit(self, order_id: int, quantity: int | None = None) -> int:
        """Trade against a resting order, after those ahead of it, and return how much."""
        target = self.live.get(order_id)
        if target is None or target.status != "ACTI":
            return 0
        wanted = target.shown if quantity is None else quantity
        book, before = self.book(target.contract_id, target.zone), target.remaining
        while target.remaining and (left := wanted - before + target.remaining):
            first = next(book.orders(target.side))
            taker = Order(
                contract_id=first.contract_id,
                zone=first.zone,
                side=opposite(first.side),
                price=first.price,
                quantity=min(left, first.shown) if first is target else first.shown,
            )
            self.enter(taker)
        return before - target.remaining

    def fill_between_lists(self, order_id: int, quantity: int) -> None:
        """Hit an order at the next call of `orders_listed`."""
        self.own(order_id)
        self._planned_fills.append((order_id, quantity))

    def orders_listed(self) -> None:
        planned, self._planned_fills = self._planned_fills, []
        for order_id, quantity in planned:
            self.hit(order_id, quantity)

    def annul_trade(self, trade_id: int) -> None:
        """Both sides, if both are the agent's. The orders stay as the trade left them."""
        places = [n for n, t in enumerate(self.trades) if t.id == trade_id and not t.annulled]
        if not places:
            raise Refusal("BAD_REQUEST", f"The agent has no trade {trade_id} that stands.")
        for place in places:
            trade = self.trades[place] = structs.replace(self.trades[place], annulled=True)
            self.exposure.annul(trade)
            self.news.trades.append(trade)

    def set_state_lost(self, order_id: int, lost: bool) -> bool:
        """Report an open order's state as unknown, or as it is. False if that changes nothing."""
        order = self.own(order_id)
        if order.status == "IACT" or order.state_lost == lost:
            return False
        order.state_lost = lost
        self._report(order, order.action)
        return True

    def _follow(self, contract: Contract) -> None:
        """Bring a contract's orders into line with its state."""
        for order in list(self._by_contract.get(contract.id, {}).values()):
            if contract.state == "FIN":
                self.end(order, "SEXP")
            elif contract.state_in(order.zone) != "TRADE":
                self.hibernate(order)
            elif order.status == "HIBE" and not order.agent:
                # Counterparties are back at once, so the book outlives an auction.
                order.status = "ACTI"
                self._work(order)

    def _succeed(self, old: Order, new: Order, action: str) -> None:
        new.initial_id, new.previous_id, new.kept_quantity = old.initial_id, old.id, None
        if self.habits.keeps_initial_quantity:
            part_filled = old.remaining < old.quantity
            new.kept_quantity = old.kept_quantity or (old.quantity if part_filled else None)
        self.enter(new, action)

    def _reduce(self, order: Order, to: Order) -> None:
        """The order keeps its place in the line."""
        less = order.remaining - to.quantity
        if self.habits.keeps_initial_quantity:
            order.kept_quantity = order.kept_quantity or order.quantity
        self.exposure.hold(order, -less)
        order.quantity -= less
        order.remaining -= less
        order.shown, order.reference = min(order.shown, order.remaining), to.reference
        self._touch(order).resized(order)
        self._report(order, "UMOD")

    def _register(self, order: Order) -> None:
        order.id, order.entry_time, order.state_lost = next(self._order_ids), self.now, False
        order.initial_id = order.initial_id or order.id
        order.status, order.revision, order.remaining = "ACTI", 0, order.quantity
        order.shown = min(order.peak or order.quantity, order.quantity)
        if order.agent:
            self.orders[order.id] = order
            day = self.schedule.find(order.contract_id).day
            agent = order.agent if order.agent in self.exposure.represented() else None
            self._referee.order_sent(order.id, order.unit, order.contract_id, day, agent)

    def _work(self, order: Order) -> None:
        """Match an order that is outside the book, then rest or drop what is left of it."""
        book = self._touch(order)
        while order.remaining:
            resting = next(book.orders(opposite(order.side)), None)
            if resting is None or not crosses(order, resting.price):
                break
            self._match(order, resting, book)
        if order.remaining and order.execution in ("IOC", "FOK"):
            self.end(order, "SDEL")
        elif order.remaining:
            order.shown = min(order.peak or order.remaining, order.remaining)
            book.add(order)

    def _match(self, taker: Order, maker: Order, book: Book) -> None:
        price, quantity = maker.price, min(taker.remaining, maker.shown)
        trade_id = next(self._trade_ids)
        buy, sell = (taker, maker) if taker.side == BUY else (maker, taker)
        self.last_prices[book.contract_id, book.zone] = price
        maker.shown -= quantity
        maker.remaining -= quantity
        taker.remaining -= quantity
        taker.shown = min(taker.peak or taker.remaining, taker.remaining)
        book.resized(maker)
        for order in (taker, maker):
            if order.agent:
                self.exposure.trade(order, price, quantity)
                self._referee.order_matched(order.id)
                trade = Trade(
                    trade_id, order.contract_id, order.zone, order.unit, order.side, order.id,
                    buy.id, sell.id, price, quantity, self.now,
                )  # fmt: skip
                self.trades.append(trade)
                self.news.trades.append(trade)
            if order.remaining:
                self._report(order, "PEXE")
            else:
                self.end(order, "FEXE")
        if maker.remaining and not maker.shown:
            self._show_next_slice(maker, book)

    def _show_next_slice(self, order: Order, book: Book) -> None:
        """A new slice goes to the back of the line at its price."""
        book.discard(order)
        self.exposure.hold(order, -order.remaining)
        order.price = next_slice_price(order, order.price)
        order.shown = min(order.peak or order.remaining, order.remaining)
        self.exposure.hold(order, order.remaining)
        book.add(order)
        self._report(order, "IADD")

    def _withdraw(self, order: Order, status: str) -> None:
        if order.status == "ACTI":
            self.exposure.hold(order, -order.remaining)
            self._touch(order).discard(order)
        order.status, order.shown = status, 0

    def _touch(self, order: Order) -> Book:
        book = self.book(order.contract_id, order.zone)
        self.news.books[book] = None
        return book

    def _report(self, order: Order, action: str) -> None:
        order.action, order.time = action, self.now
        order.revision += 1
        if order.agent:
            self.news.reports[-1].append(copy(order))


def _only_lowers(old: Order, new: Order) -> bool:
    kept = ("price", "execution", "peak", "price_step", "valid_until")
    return new.quantity < old.remaining and all(getattr(old, k) == getattr(new, k) for k in kept)
