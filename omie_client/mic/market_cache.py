"""Everything that this connection knows of the market."""

from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta

from omie_client.governor import Governor
from omie_client.governor.orders import updates
from omie_client.governor.orders.intents import MarketView, OrderLimits, Quote
from omie_client.market.orders import Contract, Order, OrderState, Trade, Zone
from omie_client.mic.books import Books
from omie_client.mic.order_cache import OrderCache
from omie_client.mic.records import Unit
from omie_client.mic.streams import EventStream, MessageStream
from omie_client.orders import facts

_MEMORY = timedelta(days=3)


class MarketCache:
    def __init__(self, governor: Governor) -> None:
        self._governor = governor
        self._clock = governor.clock
        self.events = EventStream()
        self.messages = MessageStream()
        self.books = Books()
        self.own = OrderCache(self.events._put)
        self.contracts: dict[int, Contract] = {}
        """Replaced and never changed, so that the store's thread can read it."""
        self.units: dict[str, Unit] = {}
        self.limits: OrderLimits | None = None
        self.skew = timedelta(0)
        self._contract_noted_at: dict[int, float] = {}

    def now(self) -> datetime:
        return self._clock.now() + self.skew

    @property
    def home_zone(self) -> Zone:
        return next((unit.zone for unit in self.units.values()), Zone.ES)

    def take_contracts(self, contracts: Iterable[Contract], as_of: float) -> None:
        """`as_of` keeps a slow snapshot from undoing a broadcast that overtook it."""
        noted = self._contract_noted_at
        newer = {each.id: each for each in contracts if noted.get(each.id, as_of) <= as_of}
        noted.update(dict.fromkeys(newer, as_of))
        changed = [id for id, each in newer.items() if self.contracts.get(id, each) != each]
        self.contracts = {**self.contracts, **newer}
        for id in changed:
            for zone in self.books.zones:
                self.books.touch((id, zone))

    def take_reports(
        self,
        orders: Sequence[OrderState],
        trades: Sequence[Trade],
        source: facts.Source = "broadcast",
        asked_at: float | None = None,
    ) -> None:
        """The ledger hears first, so that the bot's next order is judged with these in it."""
        now, settings, contracts = self._clock.monotonic(), self._governor.settings, self.contracts
        heard = facts.Heard(source, now if asked_at is None else asked_at, now)
        self._governor.store.record(
            lambda tx: updates.take(tx, settings, contracts, orders, trades, heard)
        )
        self.own.take(orders, trades, heard)

    def view(self, orders: Iterable[Order]) -> MarketView:
        quotes = {}
        if self._governor.settings.price_collar_eur_mwh is not None:
            for key in {(order.contract_id, order.zone or self.home_zone) for order in orders}:
                book = self.books.get(key)
                quotes[key] = Quote(book.best_bid_eur_mwh, book.best_ask_eur_mwh)
        return MarketView(
            now=self.now(),
            contracts=self.contracts,
            limits=self.limits,
            unit_power_mw={
                code: unit.max_power_mw
                for code, unit in self.units.items()
                if unit.max_power_mw is not None
            },
            quotes=quotes,
        )

    def forget_the_past(self) -> None:
        horizon = self.now() - _MEMORY
        self.own.forget_before(horizon)
        for id in [id for id, each in self.contracts.items() if each.delivery_end < horizon]:
            self.books.remove(id)
            del self._contract_noted_at[id]
        self.contracts = {id: c for id, c in self.contracts.items() if c.delivery_end >= horizon}

    def close(self) -> None:
        self.books.forget_snapshots()
        self.books.close()
        self.events._close()
        self.messages._close()
        self.own.close()
