"""Price-time matching, and every step in the life of an order."""

import heapq
import itertools
import time
from collections import defaultdict
from copy import copy
from dataclasses import dataclass, field
from datetime import datetime

from omie_client.clock import Clock
from omie_client.sandbox.mic.book import Book, crosses, next_slice_price, opposite
from omie_client.sandbox.mic.exposure import Exposure
from omie_client.sandbox.mic.model import BUY, Contract, Order, Trade
from omie_client.sandbox.mic.schedule import Schedule
from omie_client.sandbox.referee import Referee


@dataclass(slots=True)
class News:
    """What has happened and is not yet broadcast. The orders are copies made at each step."""

    contracts: list[Contract] = field(default_factory=list)
    orders: list[Order] = field(default_factory=list)
    trades: list[Trade] = field(default_factory=list)
    books: dict[Book, None] = field(default_factory=dict)


class Engine:
    """Trusts the orders that it is given: `Entry` has checked them.

    `orders` and `trades` are the agent's, finished ones too. `live` is everybody's.
    """

    def __init__(self, clock: Clock, referee: Referee) -> None:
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
        # A bot's store outlives a sandbox, so the next one must not use the same ids again.
        first_id = time.time_ns() // 10_000
        self._order_ids = itertools.count(first_id)
        self._trade_ids = itertools.count(2 * first_id)
        self._by_contract: defaultdict[int, dict[int, Order]] = defaultdict(dict)
        self._expiries: list[tuple[datetime, int]] = []

    def advance(self) -> None:
        """Catch up with the market's clock."""
        self.now = self._clock.now()
        while self._expiries and self._expiries[0][0] <= self.now:
            if order := self.live.get(heapq.heappop(self._expiries)[1]):
                self.end(order, "SEXP")
        for contract in self.schedule.advance(self.now):
            self.news.contracts.append(contract)
            for order in list(self._by_contract.get(contract.id, {}).values()):
                if contract.state == "FIN":
                    self.end(order, "SEXP")
                elif contract.state != "TRADE":
                    self.hibernate(order)
                elif order.status == "HIBE" and not order.agent:
                    # Counterparties are back at once, so the book outlives an auction.
                    order.status = "ACTI"
                    self._work(order)

    def book(self, contract_id: int, zone: str) -> Book:
        if (contract_id, zone) not in self.books:
            self.books[contract_id, zone] = Book(contract_id, zone)
        return self.books[contract_id, zone]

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

    def replace(self, old: Order, new: Order, action: str) -> None:
        self.end(old, action)
        new.initial_id, new.previous_id = old.initial_id, old.id
        self.enter(new, action)

    def reject(self, order: Order, text: str) -> None:
        self._register(order)
        order.status, order.shown, order.text = "IACT", 0, text
        self._report(order, "SREJ")

    def end(self, order: Order, action: str) -> None:
        self._withdraw(order, "IACT")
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

    def _register(self, order: Order) -> None:
        order.id = next(self._order_ids)
        order.initial_id = order.initial_id or order.id
        order.status, order.revision, order.remaining = "ACTI", 0, order.quantity
        order.shown = min(order.peak or order.quantity, order.quantity)
        if order.agent:
            self.orders[order.id] = order
            day = self.schedule.find(order.contract_id).day
            self._referee.order_sent(order.id, order.unit, order.contract_id, day)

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
            self.news.orders.append(copy(order))
