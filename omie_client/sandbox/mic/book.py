"""The resting orders of one contract in one zone, by price and then by time."""

from bisect import bisect_left, insort
from collections import OrderedDict
from collections.abc import Iterator

from omie_client.sandbox.mic.model import BUY, MAX_PRICE, MIN_PRICE, SELL, Order

Entry = tuple[int, str, int, int]
"""An order's id, side, price and shown quantity."""


def rank(side: str, price: int) -> int:
    """Higher is better, on either side."""
    return price if side == BUY else -price


def opposite(side: str) -> str:
    return SELL if side == BUY else BUY


def crosses(taker: Order, price: int) -> bool:
    return rank(taker.side, taker.price) >= rank(taker.side, price)


def next_slice_price(order: Order, price: int) -> int:
    return max(MIN_PRICE, min(MAX_PRICE, price + (order.price_step or 0)))


class Book:
    def __init__(self, contract_id: int, zone: str) -> None:
        self.contract_id = contract_id
        self.zone = zone
        self.revision = 0
        self._ranks: dict[str, list[int]] = {BUY: [], SELL: []}
        self._levels: dict[str, dict[int, OrderedDict[int, Order]]] = {BUY: {}, SELL: {}}
        self._changes: dict[int, Entry] = {}

    def add(self, order: Order) -> None:
        key, levels = rank(order.side, order.price), self._levels[order.side]
        if key not in levels:
            levels[key] = OrderedDict()
            insort(self._ranks[order.side], key)
        levels[key][order.id] = order
        self._changes.pop(order.id, None)
        self.resized(order)

    def resized(self, order: Order) -> None:
        self._changes[order.id] = order.id, order.side, order.price, order.shown

    def discard(self, order: Order) -> None:
        key, levels = rank(order.side, order.price), self._levels[order.side]
        if key in levels and levels[key].pop(order.id, None) is not None:
            self._changes[order.id] = order.id, order.side, order.price, 0
            if not levels[key]:
                del levels[key]
                ranks = self._ranks[order.side]
                del ranks[bisect_left(ranks, key)]

    def orders(self, side: str) -> Iterator[Order]:
        """Best first."""
        for key in reversed(self._ranks[side]):
            yield from self._levels[side][key].values()

    def entries(self) -> list[Entry]:
        return [(o.id, o.side, o.price, o.shown) for side in (BUY, SELL) for o in self.orders(side)]

    def take_changes(self) -> list[Entry]:
        """What changed since the last call, which makes one revision."""
        changes, self._changes = list(self._changes.values()), {}
        self.revision += bool(changes)
        return changes

    def can_fill(self, takers: list[Order]) -> bool:
        """Whether these orders of one side, entered in turn, would all fill completely."""
        boldest = max(takers, key=lambda taker: rank(taker.side, taker.price))
        side = opposite(boldest.side)
        depth: dict[int, int] = {}
        for resting in self.orders(side):
            if not crosses(boldest, resting.price):
                break
            price, size, left = resting.price, resting.shown, resting.remaining
            while left and crosses(boldest, price):
                size = size if resting.price_step else left
                depth[price] = depth.get(price, 0) + size
                left -= size
                price, size = next_slice_price(resting, price), min(resting.peak or left, left)
        prices = sorted(depth, key=lambda price: rank(side, price))
        for taker in takers:
            wanted = taker.quantity
            while wanted:
                if not prices or not crosses(taker, prices[-1]):
                    return False
                taken = min(wanted, depth[prices[-1]])
                wanted -= taken
                depth[prices[-1]] -= taken
                if not depth[prices[-1]]:
                    prices.pop()
        return True
