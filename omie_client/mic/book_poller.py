"""Asks for the books and contracts that broadcasts do not keep current."""

from collections import defaultdict

from omie_client.errors import BadReply, HeldBack, Rejected
from omie_client.log import get_logger
from omie_client.market.orders import ContractState, Order, Zone
from omie_client.mic.books import Key
from omie_client.mic.market_cache import MarketCache
from omie_client.mic.pauses import Pause
from omie_client.mic.transport.channel import RequestChannel

_log = get_logger(__name__)
_LONGEST_PAUSE_SECONDS = 60.0
_CATCH_UP_SECONDS = 2.0
_BOOKS_WORTH_A_ZONE = 10
# In multiples of OMIE_MIC_POLL_SECONDS.
_LONGEST_BOOK_POLL, _LOOKED_AT, _ZONE_POLL, _LONGEST_ZONE_POLL = 4, 12, 12, 180


class BookPoller:
    def __init__(self, channel: RequestChannel, cache: MarketCache, least_seconds: float) -> None:
        self._channel = channel
        self._cache = cache
        self._books = cache.books
        self._clock = channel.governor.clock
        self._poll = poll = channel.settings.mic_poll_seconds
        self._zone_has_books = bool(channel.profile["market_info.reply.books"])
        self._contract_has_book = bool(channel.profile["contract_info.reply.book"])
        self.live = channel.profile.has_broadcasts
        self._epoch = 0
        self._doubted: set[Key] = set()
        self._looked_at: dict[Key, float] = {}
        self._behind: dict[Key, tuple[int | None, float]] = {}
        self._mending: defaultdict[object, Pause] = defaultdict(
            lambda: Pause(least_seconds, _LONGEST_PAUSE_SECONDS)
        )
        self._polls = defaultdict[Key, Pause](lambda: Pause(poll, poll * _LONGEST_BOOK_POLL))
        self._zone_polls = {z: Pause(poll * _ZONE_POLL, poll * _LONGEST_ZONE_POLL) for z in Zone}
        self._loaded_at = {zone: cache.now() for zone in Zone}

    def start_over(self) -> None:
        """Increments were missed, and no inquiry so far was needless."""
        self._epoch += 1
        self._mending.clear()
        self._books.forget_snapshots()

    def want(self, key: Key) -> None:
        """Without broadcasts, only the books that the bot looks at are polled."""
        self._books.zones.setdefault(key[1], False)
        if not (self.live and self._zone_has_books) and key[0] in self._cache.contracts:
            self._looked_at[key] = self._clock.monotonic()

    def doubt_contract(self, order: Order) -> None:
        """A change of state that nobody told shows only by an order that is held or refused."""
        known = self._cache.contracts.get(order.contract_id)
        if known and order.zone and known.trading_start <= self._cache.now() < known.trading_end:
            self._doubted.add((known.id, order.zone))

    def forget_the_past(self) -> None:
        since = self._clock.monotonic() - 2 * _LONGEST_PAUSE_SECONDS
        for key in [key for key, pause in self._mending.items() if pause.began_at < since]:
            del self._mending[key]
        for key in [key for key in self._polls if key[0] not in self._cache.contracts]:
            del self._polls[key]

    async def keep(self) -> None:
        books = self._books
        for key in sorted(self._doubted):
            if self._take_turn(self._mending["contract", key]):
                self._doubted.discard(key)
                await self._load_book(key)
        self._find_restarts()
        wanted = set(books.stale) if self.live else self._books_to_poll()
        if not self._zone_has_books:
            wanted &= {*self._looked_at, *books.streamed()} if self._contract_has_book else set()
        for zone, loaded in list(books.zones.items()):
            keys = sorted(key for key in wanted if key[1] is zone)
            many = len(keys) > _BOOKS_WORTH_A_ZONE or (keys and not self._contract_has_book)
            if not loaded or (many and self._zone_has_books):
                if self._take_turn(self._mending[zone]):
                    await self.load_zone(zone)
            elif not self.live and self._is_zone_due(zone):
                await self.load_zone(zone)
            else:
                for key in keys:
                    if self._take_turn(self._mending[key] if self.live else self._polls[key]):
                        await self._load_book(key)

    async def load_zone(self, zone: Zone) -> None:
        asked, epoch, books = self._clock.monotonic(), self._epoch, self._books
        self._loaded_at[zone] = self._cache.now()
        books.make_stale([key for key in books.stale if key[1] is zone])
        contracts, found = await self._channel.inquire("market_info", salvage=True, zone=zone)
        self._cache.take_contracts(contracts, asked, zone)
        self._zone_polls[zone].begin(asked)
        if epoch != self._epoch:
            return
        keys = [(each.id, zone) for each in contracts]
        if self._zone_has_books:
            books.load_zone(zone, keys, found or ())
            for key in () if self.live else keys:
                self._polls[key].began_at = asked
        else:
            books.zones[zone] = True
            books.make_stale(key for key in keys if self._polls[key].is_over(asked))

    async def _load_book(self, key: Key) -> None:
        asked, epoch, books = self._clock.monotonic(), self._epoch, self._books
        before = books.get(key)
        # What is asked for now covers every increment so far, even if the server counts anew.
        books.make_stale([key] if key in books.stale else [])
        try:
            contracts, found = await self._channel.inquire(
                "contract_info", salvage=True, contract_id=key[0], zone=key[1]
            )
        except (Rejected, HeldBack, BadReply) as error:
            # One book that cannot be had must not keep the others stale.
            _log.warning("a book stays stale", contract_id=key[0], cause=str(error))
            return
        self._cache.take_contracts(contracts, asked, key[1])
        if epoch == self._epoch and self._contract_has_book:
            books.load(key, next((each for each in found or () if each[:2] == key), None))
            if (books.get(key).bids, books.get(key).asks) != (before.bids, before.asks):
                self._polls[key].shorten()

    def _find_restarts(self) -> None:
        """Increments older than a snapshot soon catch up with it, unless the server counts anew."""
        now, before = self._clock.monotonic(), self._behind
        self._behind = {
            key: before[key] if key in before and before[key][0] == revision else (revision, now)
            for key, revision in self._books.behind().items()
        }
        stuck = (key for key, (_, since) in self._behind.items() if now - since > _CATCH_UP_SECONDS)
        self._books.make_stale(stuck)

    def _books_to_poll(self) -> set[Key]:
        books, now = self._books, self._clock.monotonic()
        since = now - self._poll * _LOOKED_AT
        self._looked_at = {key: at for key, at in self._looked_at.items() if at > since}
        books.make_stale([k for k in books.fresh() if self._polls[k].is_over(now - 2 * self._poll)])
        return {
            key for key in {*self._looked_at, *books.streamed()} if self._polls[key].is_over(now)
        }

    def _is_zone_due(self, zone: Zone) -> bool:
        """Seldom, unless the bot streams every book, or a contract should have opened."""
        since, now = self._loaded_at[zone], self._cache.now()
        if self._books.streams_all() or any(
            each.state is ContractState.UPCOMING and since < each.trading_start <= now
            for each in self._cache.contracts.values()
        ):
            self._zone_polls[zone].shorten()
        return self._zone_polls[zone].is_over(self._clock.monotonic())

    def _take_turn(self, pause: Pause) -> bool:
        if due := pause.is_over(now := self._clock.monotonic()):
            pause.begin(now)
        return due
