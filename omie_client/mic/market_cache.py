"""Everything that this connection knows of the market."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import datetime, timedelta

from omie_client.governor import Governor
from omie_client.governor.guards import exposure
from omie_client.governor.guards.intents import MarketView, OrderLimits, Quote
from omie_client.governor.orders import updates
from omie_client.log import get_logger
from omie_client.market.orders import Contract, Order, OrderState, Trade, Zone
from omie_client.mic.books import Books
from omie_client.mic.order_cache import OrderCache
from omie_client.mic.records import Unit
from omie_client.mic.streams import EventStream, MessageStream
from omie_client.orders import facts
from omie_client.orders.incomplete import Incomplete, Match, Unreadable

_log = get_logger(__name__)
_MEMORY = timedelta(days=3)
_MOST_NAMED = 20
REPORT_FOLLOWS_SECONDS = 1.0
"""A trade may come this long before the report of its order."""


class MarketCache:
    def __init__(self, governor: Governor) -> None:
        self._governor = governor
        self._clock = governor.clock
        self.events = EventStream()
        self.messages = MessageStream()
        self.books = Books()
        self.own = OrderCache(self.events._put)
        self.incomplete = Incomplete(self.own.described)
        self.by_zone: dict[Zone, dict[int, Contract]] = {zone: {} for zone in Zone}
        """Each is replaced and never changed, so that the store's thread can read it."""
        self.units: dict[str, Unit] = {}
        self.represented: dict[str, str] = {}
        """The agent that each unit trades for, where "" is the login's own."""
        self.limits: OrderLimits | None = None
        self.skew = timedelta(0)
        self._contract_noted_at: dict[tuple[int, Zone], float] = {}

    def now(self) -> datetime:
        return self._clock.now() + self.skew

    @property
    def home_zone(self) -> Zone:
        return next((unit.zone for unit in self.units.values()), Zone.ES)

    @property
    def contracts(self) -> dict[int, Contract]:
        return self.by_zone[self.home_zone]

    def take_units(self, units: Iterable[Unit]) -> None:
        own = (None, self._governor.settings.agent)
        self.units = {
            unit.code: replace(unit, agent=None if code in own else code)
            for unit in units
            for code in [unit.agent and unit.agent.upper()]
        }
        for unit in self.units.values():
            if unit.agent:
                self.represent(unit.code, unit.agent)

    def represent(self, unit: str, agent: str) -> None:
        """Have a unit's orders counted for this agent, or with "" for the login's own."""
        if self.represented.get(unit) != agent:
            self.represented[unit] = agent
            self._governor.store.record(lambda tx: exposure.note_owner(tx, unit, agent))

    def take_contracts(
        self, contracts: Sequence[Contract], as_of: float, asked_for: Zone | None = None
    ) -> None:
        """`as_of` keeps a slow snapshot from undoing a broadcast that overtook it.

        What is told of one zone serves for another only until that one has been told of itself.
        """
        noted = self._contract_noted_at
        for zone, known in self.by_zone.items():
            newer = {}
            for each in contracts:
                key = each.id, zone
                if (each.zone or asked_for or zone) is not zone:
                    if key not in noted and (each.id not in known or not each.zone):
                        newer[each.id] = each
                elif noted.get(key, as_of) <= as_of:
                    newer[each.id], noted[key] = each, as_of
            self.by_zone[zone] = {**known, **newer}
            for id in (id for id, each in newer.items() if known.get(id, each) != each):
                if zone in self.books.zones:
                    self.books.touch((id, zone))

    def take_reports(
        self,
        orders: Sequence[OrderState | Unreadable],
        trades: Sequence[Trade | Match | Unreadable],
        source: facts.Source = "broadcast",
        asked_at: float | None = None,
    ) -> None:
        """The ledger hears first, so that the bot's next order is judged with these in it."""
        now, settings, contracts = self._clock.monotonic(), self._governor.settings, self.contracts
        heard = facts.Heard(source, now if asked_at is None else asked_at, now)
        unreadable = [each for each in (*orders, *trades) if isinstance(each, Unreadable)]
        reports = [each for each in orders if isinstance(each, OrderState)]
        reports += filter(None, map(self.own.stand_in, unreadable))
        whole = [each for each in trades if isinstance(each, Trade)]
        whole += self.incomplete.claim(reports, (t for t in trades if isinstance(t, Match)), now)
        self._governor.store.record(
            lambda tx: updates.take(tx, settings, contracts, reports, whole, heard)
        )
        self.own.take(reports, whole, heard)
        for item in unreadable:
            if self.incomplete.note(item):
                _log.warning("new orders are held back", cause=str(item))

    def blind_spots(self) -> tuple[Unreadable, ...]:
        return self.incomplete.blind_spots(self._clock.monotonic() - REPORT_FOLLOWS_SECONDS)

    def unreadable(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(map(str, self.blind_spots())))[:_MOST_NAMED]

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
            by_zone=dict(self.by_zone),
            blind_spots=self.blind_spots(),
        )

    def forget_the_past(self) -> None:
        horizon = self.now() - _MEMORY
        self.own.forget_before(horizon)
        self.incomplete.forget_before(horizon)
        for zone, known in self.by_zone.items():
            for id in [id for id, each in known.items() if each.delivery_end < horizon]:
                self.books.remove(id)
                self._contract_noted_at.pop((id, zone), None)
            self.by_zone[zone] = {id: c for id, c in known.items() if c.delivery_end >= horizon}

    def close(self) -> None:
        self.books.forget_snapshots()
        self.books.close()
        self.events._close()
        self.messages._close()
        self.own.close()
