"""The half of the market that only reads: look-ups and streams."""

from collections.abc import AsyncIterator, Callable, Sequence
from dataclasses import replace
from datetime import date, datetime
from typing import Any

from omie_client.errors import InvalidInput
from omie_client.governor.orders import indicators
from omie_client.market.calendar import parse_day
from omie_client.market.kpi import Budget
from omie_client.market.orders import (
    Contract,
    ContractState,
    OrderEvent,
    Trade,
    Zone,
)
from omie_client.mic.arguments import to_id, to_member, to_zone
from omie_client.mic.handles import OrderHandle
from omie_client.mic.order_cache import TrackedOrder
from omie_client.mic.order_manager import OrderManager
from omie_client.mic.records import Book, Exposure, Health, Notice, Position, Unit
from omie_client.mic.streams import Either, Stream
from omie_client.mic.transport.channel import RequestChannel
from omie_client.mic.wire.messages import RawMessage


class LookUps:
    """They answer at once from what the broadcasts have told, and cost no request."""

    def __init__(self, channel: RequestChannel, cancel_on_exit: bool = False) -> None:
        self._channel = channel
        self._manager = OrderManager(channel, cancel_on_exit)
        self._cache = self._manager.cache
        self._poller = self._manager.poller

    def now(self) -> datetime:
        """OMIE's time."""
        return self._cache.now()

    def units(self) -> tuple[Unit, ...]:
        return tuple(self._cache.units.values())

    def contracts(
        self,
        state: ContractState | str | None = ContractState.TRADING,
        *,
        day: date | str | None = None,
        zone: Zone | str | None = None,
    ) -> tuple[Contract, ...]:
        """By delivery time. Those that take orders, unless another state, or None, is given.

        A state is that in `zone`, which defaults to the zone of the agent's first unit.
        """
        wanted = None if state is None else to_member(ContractState, state, "contract state")
        day = None if day is None else parse_day(day)
        found = (
            each
            for each in self._cache.by_zone[self._zone(zone)].values()
            if wanted in (None, each.state) and (day is None or each.day == day)
        )
        return tuple(sorted(found, key=lambda each: (each.delivery_start, each.delivery_end)))

    def contract(
        self, which: Contract | int | datetime, zone: Zone | str | None = None
    ) -> Contract:
        """A contract as it is now in a zone: by id, or the shortest that delivers at a time."""
        contracts = self._cache.by_zone[self._zone(zone)]
        if isinstance(which, datetime):
            if which.utcoffset() is None:
                raise InvalidInput(f"{which} has no time zone. Give an aware datetime.")
            found = min(
                (c for c in contracts.values() if c.delivery_start <= which < c.delivery_end),
                key=lambda each: each.delivery_end - each.delivery_start,
                default=None,
            )
        else:
            found = contracts.get(to_id(which))
        if found is None:
            raise InvalidInput(
                f"The market has no contract for {which}. See market.contracts(None)."
            )
        return found

    def book(
        self, contract: Contract | int, zone: Zone | str | None = None, *, own: bool = True
    ) -> Book:
        """A contract's book. The zone defaults to that of the agent's first unit.

        With `own=False` it lacks the agent's orders, which are known by their ids.
        """
        key = self.contract(to_id(contract)).id, self._zone(zone)
        self._poller.books.want(key)
        book, ours = self._cache.books.get(key), self._cache.own.by_key
        if own:
            return book
        bids, asks = (
            tuple(e for e in side if e.order_id not in ours) for side in (book.bids, book.asks)
        )
        return replace(book, bids=bids, asks=asks)

    def orders(
        self,
        *,
        contract: Contract | int | None = None,
        unit: str | None = None,
        tag: str | None = None,
        include_done: bool = False,
    ) -> tuple[OrderHandle, ...]:
        """The agent's orders that are or may be open, those of its other applications included."""
        return tuple(map(self._manager.handle, self._select(contract, unit, tag, include_done)))

    def order(self, which: int | str) -> OrderHandle:
        """By any id that the order has had, or by its reference."""
        own = self._cache.own
        if isinstance(which, str) and which.isdecimal() and which not in own.by_key:
            which = int(which)
        if (tracked := own.by_key.get(which)) not in own.known or tracked is None:
            raise InvalidInput(f"No order is known as {which!r}. See market.orders().")
        return self._manager.handle(tracked)

    def trades(
        self, *, contract: Contract | int | None = None, unit: str | None = None
    ) -> tuple[Trade, ...]:
        """The agent's trades, each once, without those that were annulled."""
        return tuple(filter(matching(contract, unit), self._cache.own.trades.values()))

    def positions(self) -> tuple[Position, ...]:
        return tuple(self._cache.own.positions.values())

    def position(self, contract: Contract | int, *, unit: str) -> Position:
        """What a unit has traded. A fill moves here from `orders()` in one step."""
        key = unit_code(unit), to_id(contract)
        return self._cache.own.positions.get(key) or Position(*key)

    def exposure(self, contract: Contract | int, *, unit: str) -> Exposure:
        """What a unit has traded and may yet trade, and whether that can be relied on."""
        behind = self._poller.is_behind or not self._channel.supervisor.is_responsive
        place = unit_code(unit), to_id(contract)
        blind = any(each.covers(*place) for each in self._cache.incomplete.blind_spots())
        return self._cache.own.exposure(*place, stale=behind or blind)

    async def budget(self, contract: Contract | int, *, unit: str) -> Budget:
        """RUC and RAD so far, over all the agent's processes, and how many more orders fit."""
        found, code, settings = self.contract(contract), unit_code(unit), self._channel.settings
        return await self._channel.governor.store.read(
            lambda tx: indicators.budget(tx, settings, code, found)
        )

    def health(self) -> Health:
        poller, supervisor = self._poller, self._channel.supervisor
        return Health(
            ready=self._manager.is_ready,
            live=poller.live and supervisor.is_up,
            lag_seconds=poller.feed.lag_seconds,
            unread_events=self._cache.events._unread,
            skipped_messages=poller.feed.skipped,
            dropped_messages=self._cache.messages._dropped,
            reconnections=supervisor.reconnections,
            unreadable=self._cache.unreadable(),
        )

    def events(self) -> AsyncIterator[OrderEvent]:
        """Every change to the agent's orders since connecting, once, from where reading stopped."""
        self._cache.events._opened = True
        return self._cache.events

    def books(
        self, *contracts: Contract | int, zone: Zone | str | None = None
    ) -> AsyncIterator[Book]:
        """These books, or all: now and whenever they change. A slow reader skips to the latest."""
        return self._books(contracts, zone)

    def updates(
        self, *contracts: Contract | int, zone: Zone | str | None = None
    ) -> AsyncIterator[OrderEvent | Book]:
        """`books()` and `events()` as one stream. Events come first, and leave `events()`."""
        self._cache.events._opened = True
        return Either(self._cache.events, self._books(contracts, zone))

    def messages(self) -> AsyncIterator[Notice | RawMessage]:
        """Notices, messages of unknown types, and those skipped, which have a `problem`."""
        return self._cache.messages

    def _books(self, contracts: Sequence[Contract | int], zone: Zone | str | None) -> Stream[Book]:
        if not contracts and zone is None:
            return self._cache.books.stream(None, None)
        where = self._zone(zone)
        self._cache.books.zones.setdefault(where, False)
        keys = frozenset((self.contract(to_id(each)).id, where) for each in contracts)
        return self._cache.books.stream(keys or None, where)

    def _select(
        self,
        contract: Contract | int | None,
        unit: str | None,
        tag: str | None = None,
        include_done: bool = False,
    ) -> list[TrackedOrder]:
        own, matches = self._cache.own, matching(contract, unit)
        found = (
            each for each in (own.known if include_done else own.open) if matches(each.current)
        )
        return [each for each in found if tag in (None, each.placer.tag if each.placer else "")]

    def _zone(self, zone: Zone | str | None) -> Zone:
        return self._cache.home_zone if zone is None else to_zone(zone)


def unit_code(unit: str) -> str:
    return str(unit).strip().upper()


def matching(contract: Contract | int | None, unit: str | None) -> Callable[[Any], bool]:
    contract_id = None if contract is None else to_id(contract)
    code = None if unit is None else unit_code(unit)
    return lambda each: contract_id in (None, each.contract_id) and code in (None, each.unit)
