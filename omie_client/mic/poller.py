"""Decides when to ask the server, and asks no more than the broadcasts leave unknown."""

import asyncio
import contextlib
import secrets
from collections.abc import Awaitable, Callable

from omie_client.errors import HeldBack, OmieError, Rejected
from omie_client.governor import lag
from omie_client.governor.guards import operating_limit
from omie_client.log import get_logger
from omie_client.market.orders import Order, Zone
from omie_client.mic.books import Key
from omie_client.mic.feed import Feed
from omie_client.mic.market_cache import MarketCache
from omie_client.mic.reconciler import Reconciler
from omie_client.mic.transport.channel import RequestChannel
from omie_client.orders.states import State

_log = get_logger(__name__)
_TICK_SECONDS = 0.25
BETWEEN_LISTS_SECONDS = 1.0
_IDLE_POLL_FACTOR = 12
_LONGEST_PAUSE_SECONDS = 60.0
_SURVEY_SECONDS = 2.0
_TERMS_SECONDS = 900.0
_OPERATING_LIMIT_SECONDS = 10.0
_FORGET_SECONDS = 3600.0
_DOUBTED_CONTRACT_SECONDS = 60.0
_DOUBTED_TIMES_SECONDS = 60.0
_BOOKS_WORTH_A_ZONE = 10
_LONG_AGO = float("-inf")


class SnapshotPoller:
    """Orders, books and the rest each have their own task, so that none waits for another."""

    def __init__(self, channel: RequestChannel, cache: MarketCache) -> None:
        self._channel = channel
        self._cache = cache
        self._clock = channel.governor.clock
        self._store = channel.governor.store
        self._poll = channel.settings.mic_poll_seconds
        self._zone_has_books = bool(channel.profile["market_info.reply.books"])
        self._name = secrets.token_hex(4)
        self.feed = Feed(channel, cache, self.wake)
        self.reconciler = Reconciler(channel, cache, self.feed)
        self.ready = asyncio.Event()
        self.live = channel.profile.has_broadcasts
        self.lists_wanted = False
        self.operating_limit_wanted = False
        self._epoch = 0
        self._doubted: Key | None = None
        self._heard = 0, self._clock.monotonic()
        self._asked_at: dict[object, float] = {}
        self._looked_at: dict[Key, float] = {}
        self._alarms: list[asyncio.Event] = []
        self._tasks: list[asyncio.Task[None]] = []

    async def start(self) -> None:
        """Take the first snapshots. Whatever trading cannot do without raises."""
        channel, cache = self._channel, self._cache
        epoch = self._epoch
        await channel.refresh_minimum_times()
        cache.units = {unit.code: unit for unit in (await channel.inquire("user_info")).units}
        cache.books.zones = {unit.zone: False for unit in cache.units.values()}
        await self._load_zone(cache.home_zone)
        await self.reconciler.survey(live=self.live)
        await self.reconciler.run(live=self.live)
        await self._ask_terms()
        await self.reconciler.survey(live=self.live)
        self._asked_at["forget"] = self._clock.monotonic()
        cache.own.start_telling()
        if epoch == self._epoch:
            self.ready.set()
        for job in (self._keep_orders, self._keep_books, self._keep_house):
            self._alarms.append(alarm := asyncio.Event())
            self._tasks.append(asyncio.create_task(self._repeat(job, alarm)))

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        self.ready.clear()

    def on_down(self) -> None:
        self._epoch += 1
        self.ready.clear()
        self.feed.restart()
        self._cache.books.forget_snapshots()

    def on_up(self) -> None:
        self._heard = self.feed.received, self._clock.monotonic()
        self.wake()

    @property
    def is_current(self) -> bool:
        """Whether broadcasts have told everything about the agent's orders."""
        return self.live and self.ready.is_set() and not self.feed.missed

    @property
    def is_behind(self) -> bool:
        """Whether something may have happened to the agent's orders that should be known by now."""
        age = self._clock.monotonic() - self.reconciler.listed_at
        unpolled = not self.live and age > 2 * self._poll_seconds() + BETWEEN_LISTS_SECONDS
        return not self.ready.is_set() or self.feed.missed or self.lists_wanted or unpolled

    def want_book(self, key: Key) -> None:
        """Without broadcasts, only the books that the bot looks at are polled."""
        self._cache.books.zones.setdefault(key[1], False)
        if not (self.live and self._zone_has_books) and key[0] in self._cache.contracts:
            self._looked_at[key] = self._clock.monotonic()

    def doubt_contract(self, order: Order) -> None:
        """Contract updates carry no number, so a lost one shows only by holding an order back."""
        known = self._cache.contracts.get(order.contract_id)
        if known and order.zone and known.trading_start <= self._cache.now() < known.trading_end:
            self._doubted = known.id, order.zone

    def wake(self) -> None:
        for alarm in self._alarms:
            alarm.set()

    async def _repeat(self, job: Callable[[], Awaitable[None]], alarm: asyncio.Event) -> None:
        failures = 0
        while True:
            await self._channel.supervisor.up()
            epoch = self._epoch
            alarm.clear()
            try:
                await job()
                failures = 0
            except Exception as error:
                if epoch == self._epoch and self._channel.supervisor.is_up:
                    pause = min(2.0 ** min(failures, 10), _LONGEST_PAUSE_SECONDS)
                    failures += 1
                    log = _log.warning if isinstance(error, OmieError) else _log.exception
                    log("the market could not be refreshed", cause=str(error), retry_seconds=pause)
                    await self._clock.sleep(pause)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_TICK_SECONDS):
                    await alarm.wait()

    async def _keep_orders(self) -> None:
        reconciler, own = self.reconciler, self._cache.own
        if not self.ready.is_set():
            epoch = self._epoch
            await self._channel.refresh_minimum_times()
            await self._reconcile()
            if epoch == self._epoch and self._channel.supervisor.is_up:
                self.ready.set()
            return
        if any(record.state is State.ENDING for record in own.unsettled.values()):
            await reconciler.survey(live=self.live)
        now = self._clock.monotonic()
        age = now - reconciler.asked_at
        if age < min(BETWEEN_LISTS_SECONDS, self._poll):
            return
        if self.feed.missed or self.lists_wanted or (not self.live and age >= self._poll_seconds()):
            await self._reconcile()
        elif reconciler.due_at(live=self.live) <= now:
            await reconciler.survey(live=self.live)
            if reconciler.due_at(live=self.live) <= now:
                await self._reconcile()

    def _poll_seconds(self) -> float:
        return self._poll * (1 if self._cache.own.open else _IDLE_POLL_FACTOR)

    async def _reconcile(self) -> None:
        wanted = self.lists_wanted
        await self.reconciler.run(live=self.live)
        self.lists_wanted &= not wanted

    async def _keep_books(self) -> None:
        books = self._cache.books
        doubted, self._doubted = self._doubted, None
        if doubted and self._take_turn("contract", _DOUBTED_CONTRACT_SECONDS):
            await self._load_book(doubted)
        wanted = set(books.stale) if self.live else self._books_to_poll()
        if not self._zone_has_books:
            wanted &= {*self._looked_at, *books.streamed()}
        for zone, loaded in list(books.zones.items()):
            keys = [key for key in wanted if key[1] is zone]
            idle = not self.live and self._is_due(zone, self._poll * _IDLE_POLL_FACTOR)
            if not loaded or idle or (len(keys) > _BOOKS_WORTH_A_ZONE and self._zone_has_books):
                await self._load_zone(zone)
                continue
            for key in keys:
                if self._is_due(key, BETWEEN_LISTS_SECONDS if self.live else self._poll):
                    await self._load_book(key)

    def _books_to_poll(self) -> set[Key]:
        books, now = self._cache.books, self._clock.monotonic()
        since = now - self._poll * _IDLE_POLL_FACTOR
        self._looked_at = {key: at for key, at in self._looked_at.items() if at > since}
        books.make_stale([key for key in books.fresh() if self._is_due(key, 3 * self._poll)])
        return {
            key for key in {*self._looked_at, *books.streamed()} if self._is_due(key, self._poll)
        }

    async def _load_zone(self, zone: Zone) -> None:
        asked, epoch = self._clock.monotonic(), self._epoch
        contracts, books = await self._channel.inquire("market_info", zone=zone)
        self._cache.take_contracts(contracts, asked)
        self._asked_at[zone] = asked
        if epoch != self._epoch:
            return
        keys = [(each.id, zone) for each in contracts]
        if self._zone_has_books:
            self._cache.books.load_zone(zone, keys, books or ())
            self._asked_at.update(dict.fromkeys(() if self.live else keys, asked))
        else:
            self._cache.books.zones[zone] = True
            self._cache.books.make_stale(key for key in keys if self._is_due(key, self._poll))

    async def _load_book(self, key: Key) -> None:
        asked = self._asked_at[key] = self._clock.monotonic()
        epoch = self._epoch
        try:
            contract, book = await self._channel.inquire(
                "contract_info", contract_id=key[0], zone=key[1]
            )
        except (Rejected, HeldBack) as error:
            # One book that cannot be had must not keep the others stale.
            _log.warning("a book stays stale", contract_id=key[0], cause=str(error))
            self._asked_at[key] = asked + _LONGEST_PAUSE_SECONDS
            return
        self._cache.take_contracts([contract], asked)
        if epoch == self._epoch and self._channel.profile["contract_info.reply.book"]:
            self._cache.books.load(key, book)
        elif epoch == self._epoch and self._zone_has_books:
            await self._load_zone(key[1])

    async def _keep_house(self) -> None:
        self._listen()
        if self._take_turn("survey", _SURVEY_SECONDS):
            seconds, events = self.feed.lag_seconds, self._cache.events
            unread = events._unread if events._opened else 0
            self._store.record(lambda tx: lag.note(tx, self._name, seconds, unread))
            await self.reconciler.survey(live=self.live)
        if self._take_turn("forget", _FORGET_SECONDS):
            self._cache.forget_the_past()
            since = self._clock.monotonic() - _FORGET_SECONDS
            self._asked_at = {key: at for key, at in self._asked_at.items() if at > since}
        if self._channel.unexplained_refusal:
            self._channel.unexplained_refusal = False
            await self._channel.refresh_minimum_times(_DOUBTED_TIMES_SECONDS)
        if self._is_due("terms", _TERMS_SECONDS):
            await self._ask_terms()
        elif self.operating_limit_wanted and self._is_due("credit", _OPERATING_LIMIT_SECONDS):
            await self._ask_operating_limit()

    def _listen(self) -> None:
        """Fall back on inquiries while the broadcasts are silent."""
        profile, now = self._channel.profile, self._clock.monotonic()
        if self.feed.received != self._heard[0]:
            self._heard = self.feed.received, now
            if not self.live and profile.has_broadcasts:
                _log.info("broadcasts are back")
                self.live = self.lists_wanted = True
                self._cache.books.forget_snapshots()
        elif self.live and now - self._heard[1] > profile["broadcast.silence_seconds"]:
            _log.warning("broadcasts have stopped; the market is followed by inquiries")
            self.live = False
            self._cache.books.forget_snapshots()

    async def _ask_terms(self) -> None:
        self._asked_at["terms"] = self._clock.monotonic()
        for ask in (self._ask_time, self._ask_order_limits, self._ask_operating_limit):
            try:
                await ask()
            except OmieError as error:
                _log.warning("trading goes on without an answer", cause=str(error))

    async def _ask_time(self) -> None:
        time = await self._channel.inquire("server_time")
        self._cache.skew = time - self._clock.now()
        self._channel.governor.note_server_time(time)

    async def _ask_order_limits(self) -> None:
        self._cache.limits = await self._channel.inquire("order_limits")

    async def _ask_operating_limit(self) -> None:
        self._asked_at["credit"], self.operating_limit_wanted = self._clock.monotonic(), False
        limit = await self._channel.inquire("operating_limit", agent=self._channel.supervisor.agent)
        self._store.record(lambda tx: operating_limit.note(tx, limit.available_eur))

    def _is_due(self, what: object, seconds: float) -> bool:
        return self._clock.monotonic() - self._asked_at.get(what, _LONG_AGO) >= seconds

    def _take_turn(self, what: object, seconds: float) -> bool:
        if due := self._is_due(what, seconds):
            self._asked_at[what] = self._clock.monotonic()
        return due
