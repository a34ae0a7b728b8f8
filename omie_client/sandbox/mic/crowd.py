"""Invented traders who keep the books liquid. They make a rehearsal, and no backtest."""

import math
import os
import random
from collections.abc import Callable
from dataclasses import dataclass, field

from omie_client.errors import InvalidInput
from omie_client.sandbox.mic.book import rank
from omie_client.sandbox.mic.matching import Engine
from omie_client.sandbox.mic.model import (
    BUY,
    MAX_PRICE,
    MAX_QUANTITY,
    MIN_PRICE,
    PORTUGAL,
    SELL,
    SPAIN,
    Contract,
    Order,
)

_ZONE_WEIGHTS = {SPAIN: 4, PORTUGAL: 1}
_MEMORY = 0.95
"""How much of its distance from the day-ahead price a fair price keeps at each action."""
_RANGES = {
    "actions_per_second": (0, 5_000),
    "spread_eur_mwh": (0.02, 100),
    "volatility_eur_mwh": (0, 1_000),
    "depth": (1, 50),
    "size_mw": (0.1, 500),
    "take_share": (0, 1),
}


@dataclass(frozen=True, slots=True, kw_only=True)
class Crowd:
    """How the sandbox's invented traders behave. Pass it as `Sandbox(crowd=...)`.

    - `prices`: a file of day-ahead prices. Without one, the sandbox's own are used.
    - `actions_per_second`: over all books. An action moves one book's fair price and its quotes.
    - `spread_eur_mwh`: the least distance between the crowd's best bid and its best ask.
    - `volatility_eur_mwh`: the standard deviation of a fair price around the day-ahead price.
    - `depth`: the number of quotes on each side of a book.
    - `size_mw`: the mean quantity of an order.
    - `take_share`: the share of actions in which a trader also takes from the book.

    Raises `InvalidInput` for a value outside its range.
    """

    prices: str | os.PathLike[str] | None = None
    actions_per_second: float = 100
    spread_eur_mwh: float = 1
    volatility_eur_mwh: float = 2
    depth: int = 5
    size_mw: float = 10
    take_share: float = 0.3

    def __post_init__(self) -> None:
        for name, (least, most) in _RANGES.items():
            value, whole = getattr(self, name), name == "depth"
            if not isinstance(value, int if whole else int | float) or not least <= value <= most:
                raise InvalidInput(
                    f"The crowd's {name} cannot be {value!r}. "
                    f"Give {'an int' if whole else 'an int or a float'} from {least} to {most}."
                )


@dataclass(slots=True)
class _Quotes:
    """The crowd in one book. Prices are in cents."""

    contract: Contract
    zone: str
    day_ahead: int
    random: random.Random
    deviation: float = 0.0
    orders: list[Order] = field(default_factory=list)
    net_quoted: int = 0
    """Bids less asks, as the last action left them. A change since is somebody else's trade."""

    def net(self) -> int:
        return sum(rank(order.side, order.remaining) for order in self.orders)

    def fair(self) -> float:
        return self.day_ahead + self.deviation


class Traders:
    """Acts on the engine when it is told to, so the seed and the number of actions fix all.

    `day_ahead` gives the price of a contract in a zone, in cents.
    """

    def __init__(
        self, engine: Engine, crowd: Crowd, day_ahead: Callable[[Contract, str], int], seed: int
    ) -> None:
        self.crowd = crowd
        self._engine = engine
        self._day_ahead = day_ahead
        self._seed = seed
        self._random = random.Random(seed)
        self._books: dict[tuple[int, str], _Quotes] = {}
        self._due = 0.0

    def open_books(self) -> None:
        """Quote in each book that has opened, and forget those that have closed."""
        before, self._books = self._books, {}
        for contract in self._engine.schedule.listed():
            for zone in _ZONE_WEIGHTS:
                quotes = before.get((contract.id, zone))
                if quotes is None and contract.state_in(zone) == "TRADE":
                    chance = random.Random(f"{self._seed} {contract.id} {zone}")
                    quotes = _Quotes(contract, zone, self._day_ahead(contract, zone), chance)
                    self._quote(quotes)
                if quotes is not None and contract.state != "FIN":
                    self._books[contract.id, zone] = quotes

    def pass_time(self, seconds: float) -> None:
        actions, self._due = divmod(self._due + seconds * self.crowd.actions_per_second, 1)
        if actions:
            self.act(int(actions))

    def act(self, count: int) -> None:
        self.open_books()
        books = [q for q in self._books.values() if q.contract.state_in(q.zone) == "TRADE"]
        if books:
            weights = [_ZONE_WEIGHTS[quotes.zone] for quotes in books]
            for quotes in self._random.choices(books, weights, k=count):
                self._move(quotes)
                self._quote(quotes)
                if quotes.random.random() < self.crowd.take_share:
                    self._take(quotes)
                    self._quote(quotes)

    def _move(self, quotes: _Quotes) -> None:
        """Wander around the day-ahead price, and give way to whoever traded with the quotes."""
        crowd = self.crowd
        bought_mw = (quotes.net() - quotes.net_quoted) / 10
        impact = bought_mw / crowd.size_mw * crowd.spread_eur_mwh / 4
        step = quotes.random.gauss(0, crowd.volatility_eur_mwh * math.sqrt(1 - _MEMORY**2))
        quotes.deviation = quotes.deviation * _MEMORY + 100 * (step + impact)

    def _quote(self, quotes: _Quotes) -> None:
        """Each side has a band for each level. Withdraw what has left the bands, and refill."""
        half = 100 * self.crowd.spread_eur_mwh / 2
        kept: dict[tuple[str, int], Order] = {}
        for order in quotes.orders:
            if order.status == "ACTI":
                level = math.floor(rank(order.side, 1) * (quotes.fair() - order.price) / half)
                if 1 <= level <= self.crowd.depth and (order.side, level) not in kept:
                    kept[order.side, level] = order
                else:
                    self._engine.end(order, "UDEL")
        for side in (BUY, SELL):
            for level in range(1, self.crowd.depth + 1):
                if (side, level) not in kept:
                    away = half * (level + quotes.random.random())
                    kept[side, level] = self._enter(quotes, side, -away, "NON")
        quotes.orders = list(kept.values())
        quotes.net_quoted = quotes.net()

    def _take(self, quotes: _Quotes) -> None:
        side = quotes.random.choice((BUY, SELL))
        self._enter(quotes, side, 2 * 100 * self.crowd.spread_eur_mwh, "IOC")

    def _enter(self, quotes: _Quotes, side: str, boldness: float, execution: str) -> Order:
        """`boldness` is how far above the fair price a buyer goes, or a seller below it."""
        sign = rank(side, 1)
        price = sign * math.floor(sign * quotes.fair() + boldness)
        quantity = round(10 * self.crowd.size_mw * quotes.random.uniform(0.2, 1.8))
        order = Order(
            contract_id=quotes.contract.id,
            zone=quotes.zone,
            side=side,
            price=max(MIN_PRICE, min(MAX_PRICE, price)),
            quantity=max(1, min(MAX_QUANTITY, quantity)),
            execution=execution,
        )
        self._engine.enter(order)
        return order
