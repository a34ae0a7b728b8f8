"""Decides when to ask the server, and asks no more than the broadcasts leave unknown."""

import asyncio
import contextlib
import secrets
from collections.abc import Awaitable, Callable
from functools import partial

from omie_client.errors import OmieError, Rejected
from omie_client.governor import lag
from omie_client.governor.guards import operating_limit
from omie_client.governor.pauses import BackOff
from omie_client.governor.rules import refusals, unchanged
from omie_client.log import get_logger
from omie_client.mic.book_poller import BookPoller
from omie_client.mic.feed import Feed
from omie_client.mic.liveness import Liveness
from omie_client.mic.market_cache import MarketCache
from omie_client.mic.pauses import Pause
from omie_client.mic.reconciler import Reconciler
from omie_client.mic.records import Unit
from omie_client.mic.transport.channel import RequestChannel
from omie_client.orders.states import State

_log = get_logger(__name__)
_TICK_SECONDS = 0.25
BETWEEN_LISTS_SECONDS = 1.0
# The first and the longest pause between lists, with open orders and without. They are multiples
# of OMIE_MIC_POLL_SECONDS without broadcasts, and of broadcast.silence_seconds with them.
_POLLS = {True: (1, 6), False: (12, 60)}
_SAFETY_CHECKS = {True: (1, 2), False: (10, 30)}
_LONGEST_GAP_PAUSE_SECONDS = 30.0
_LONGEST_BLIND_PAUSE_SECONDS = 300.0
_LONGEST_PAUSE_SECONDS = 60.0
_AFTER_FAILURE = BackOff(1.0, _LONGEST_PAUSE_SECONDS)
_SURVEY_SECONDS = 2.0
_TERMS_SECONDS = 900.0
_OPERATING_LIMIT_SECONDS = 10.0
_FORGET_SECONDS = 3600.0
_DOUBTED_TIMES_SECONDS = 60.0
_LONG_AGO = float("-inf")


class SnapshotPoller:
    """Orders, books and the rest each have their own task, so that none waits for another."""

    def __init__(self, channel: RequestChannel, cache: MarketCache) -> None:
        self._channel = channel
        self._cache = cache
        self._clock = channel.governor.clock
        self._store = channel.governor.store
        self._poll = channel.settings.mic_poll_seconds
        self._silence: float = channel.profile["broadcast.silence_seconds"]
        self._name = secrets.token_hex(4)
        self.feed = Feed(channel, cache, self._on_gap)
        self.reconciler = Reconciler(channel, cache, self.feed)
        self.ready = asyncio.Event()
        self.books = BookPoller(channel, cache, BETWEEN_LISTS_SECONDS)
        self.live = channel.profile.has_broadcasts
        """Whether the agent's own reports arrive."""
        self._liveness = Liveness(
            self.feed, self._silence, subscribed=self.live, now=self._clock.monotonic()
        )
        self.lists_wanted = False
        self.operating_limit_wanted = False
        self._epoch = 0
        self._needless = 0
        """How many lists in a row had no news."""
        self._after_gap = Pause(BETWEEN_LISTS_SECONDS, _LONGEST_GAP_PAUSE_SECONDS)
        self._while_blind = Pause(BETWEEN_LISTS_SECONDS, _LONGEST_BLIND_PAUSE_SECONDS)
        self._for_credit = Pause(_OPERATING_LIMIT_SECONDS, _TERMS_SECONDS / 10)
        self._for_limits = Pause(BETWEEN_LISTS_SECONDS, _LONGEST_PAUSE_SECONDS)
        self._doubted_limits: set[str] = set()
        self._first_units: dict[str, Unit] = {}
        self._gaps = self._news_told = 0
        self._asked_at: dict[object, float] = {}
        self._alarms: list[asyncio.Event] = []
        self._tasks: list[asyncio.Task[None]] = []

    async def start(self) -> None:
        """Take the first snapshots. Whatever trading cannot do without raises."""
        channel, cache = self._channel, self._cache
        epoch = self._epoch
        if not channel.profile.has_broadcasts:
            _log.warning(lag.NO_SOURCE)
        self._note_lag()
        await channel.refresh_minimum_times()
        await self._ask_units()
        self._first_units = cache.units
        cache.books.zones = {unit.zone: False for unit in cache.units.values()}
        await self.books.load_zone(cache.home_zone)
        await self.reconciler.survey(live=self.live)
        await self.reconciler.run(live=self.live)
        await self._ask_terms()
        await self.reconciler.survey(live=self.live)
        self._asked_at["forget"] = self._clock.monotonic()
        cache.own.start_telling(cache.incomplete.unclaimed)
        self._liveness.reconnected(self._clock.monotonic())
        if epoch == self._epoch:
            self.ready.set()
        for job in (self._keep_orders, self.books.keep, self._keep_house):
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
        self.books.start_over()

    def on_up(self) -> None:
        self._liveness.reconnected(self._clock.monotonic())
        self.wake()

    @property
    def is_current(self) -> bool:
        """Whether broadcasts have told everything about the agent's orders."""
        return self.live and self.ready.is_set() and not self.feed.missed

    @property
    def knows_open_orders(self) -> bool:
        """They are known before a gap is mended, once they have been listed after it."""
        listed = self.live and self.reconciler.has_listed_since_gap
        return listed or self.is_current

    @property
    def is_behind(self) -> bool:
        """Whether something may have happened to the agent's orders that should be known by now."""
        age = self._clock.monotonic() - self.reconciler.listed_at
        unpolled = not self.live and age > self._list_seconds() + self._poll + BETWEEN_LISTS_SECONDS
        return not self.ready.is_set() or self.feed.missed or self._is_outdated or unpolled

    @property
    def _is_outdated(self) -> bool:
        return self.lists_wanted or self.reconciler.others_know_more

    def note_refusal(self, error: Rejected, in_a_run: bool) -> None:
        """Read the limit again, for its guard. A run in unknown words may be about either."""
        matches, said = self._channel.profile.matches, (error.code, refusals.words_of(error))
        limits = {"unit_power", "operating_limit"}
        named = {each for each in limits if matches(each, *said)}
        self._doubted_limits |= named or (limits if in_a_run else set())
        self.wake()

    def doubt_power(self) -> None:
        """A power that has changed once may have changed back."""
        if self._cache.units != self._first_units:
            self._doubted_limits.add("unit_power")

    def _on_gap(self) -> None:
        self._gaps += 1
        self.wake()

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
                    pause = _AFTER_FAILURE.after(failures := failures + 1)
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
            self._needless = 0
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
        unproven = now - max(reconciler.asked_at, self.feed.complete_at) if self.live else age
        if self.feed.missed and self._after_gap.is_over(now):
            self._after_gap.begin(now)
            await self._reconcile()
        elif self._while_blind.is_over(now) and reconciler.may_clear_blind_spots():
            self._while_blind.begin(now)
            await self._reconcile()
        elif self._is_outdated or unproven >= self._list_seconds():
            await self._reconcile(routine=not self._is_outdated)
        elif reconciler.due_at(live=self.live) <= now:
            await reconciler.survey(live=self.live)
            if reconciler.due_at(live=self.live) <= now:
                await self._reconcile()

    def _list_seconds(self) -> float:
        """How long the agent's orders may go without a list, or proof that none is needed."""
        first, longest = (_SAFETY_CHECKS if self.live else _POLLS)[bool(self._cache.own.open)]
        factor = BackOff(first, longest, free=0).after(self._needless)
        return (self._silence if self.live else self._poll) * factor

    async def _reconcile(self, *, routine: bool = False) -> None:
        wanted, ready = self.lists_wanted, self.ready.is_set()
        reports, missed = self.feed.reports, self.feed.missed
        news = await self.reconciler.run(live=(self.live and not routine) or not ready)
        self.lists_wanted &= not wanted
        self._needless = 0 if news else self._needless + routine
        if news and ready and not wanted:
            self._after_gap.shorten()
            self._liveness.note_untold(reports, self._clock.monotonic(), after_gap=missed)
        if not self._cache.incomplete.blind_spots():
            self._while_blind.shorten()

    async def _keep_house(self) -> None:
        self._listen()
        if self._take_turn("survey", _SURVEY_SECONDS):
            self._note_lag()
            await self.reconciler.survey(live=self.live)
        if self._take_turn("forget", _FORGET_SECONDS):
            self._cache.forget_the_past()
            self.books.forget_the_past()
        news = self._gaps + self.feed.notices + self._epoch
        if news != self._news_told and self._take_turn("news", BETWEEN_LISTS_SECONDS):
            self._news_told = news
            self._store.record(partial(unchanged.announce, topic="mic"))
        if self._doubted_limits and self._for_limits.is_over(self._clock.monotonic()):
            await self._ask_doubted_limits()
        if self._channel.unexplained_refusal:
            self._channel.unexplained_refusal = False
            await self._channel.refresh_minimum_times(_DOUBTED_TIMES_SECONDS)
        if self._is_due("terms", _TERMS_SECONDS):
            await self._ask_terms()
        elif self.operating_limit_wanted and self._for_credit.is_over(self._clock.monotonic()):
            await self._ask_operating_limit()

    def _note_lag(self) -> None:
        seconds, events = self.feed.lag_seconds, self._cache.events
        unread = events._unread if events._opened else 0
        source = "silent" if self._channel.profile.has_broadcasts else "none"
        state = "live" if self.live else source, self._cache.unreadable()
        self._store.record(lambda tx: lag.note(tx, self._name, seconds, unread, *state))

    def _listen(self) -> None:
        """Fall back on inquiries while the broadcasts are silent."""
        liveness = self._liveness
        liveness.review(self._clock.monotonic())
        if liveness.private != self.live:
            self.live = liveness.private
            self.lists_wanted, self._needless = True, 0
        if liveness.public != self.books.live:
            self.books.live = liveness.public
            self.books.start_over()

    async def _ask_terms(self) -> None:
        self._asked_at["terms"] = self._clock.monotonic()
        for ask in (self._ask_time, self._ask_order_limits, self._ask_operating_limit):
            try:
                await ask()
            except OmieError as error:
                _log.warning("trading goes on without an answer", cause=str(error))

    async def _ask_doubted_limits(self) -> None:
        self._for_limits.begin(self._clock.monotonic())
        doubted, self._doubted_limits = self._doubted_limits, set()
        if "unit_power" in doubted:
            await self._ask_units()
        if "operating_limit" in doubted:
            await self._ask_operating_limit()

    async def _ask_units(self) -> None:
        self._cache.take_units((await self._channel.inquire("user_info", salvage=True)).units)

    async def _ask_time(self) -> None:
        time = await self._channel.inquire("server_time")
        self._cache.skew = time - self._clock.now()
        self._channel.governor.note_server_time(time)

    async def _ask_order_limits(self) -> None:
        self._cache.limits = await self._channel.inquire("order_limits")

    async def _ask_operating_limit(self) -> None:
        self._for_credit.begin(self._clock.monotonic())
        self.operating_limit_wanted = False
        for agent in dict.fromkeys(("", *self._cache.represented.values())):
            limit = await self._channel.inquire(
                "operating_limit", agent=agent or self._channel.supervisor.agent
            )
            self._store.record(
                partial(operating_limit.note, available_eur=limit.available_eur, agent=agent)
            )

    def _is_due(self, what: object, seconds: float) -> bool:
        return self._clock.monotonic() - self._asked_at.get(what, _LONG_AGO) >= seconds

    def _take_turn(self, what: object, seconds: float) -> bool:
        if due := self._is_due(what, seconds):
            self._asked_at[what] = self._clock.monotonic()
        return due
