"""Asks for the server's lists of orders and trades, and gives them to the cache and the ledger."""

import asyncio
import contextlib
from collections.abc import Iterable, Sequence
from datetime import timedelta
from typing import Any, NamedTuple

from omie_client.errors import BadReply, HeldBack, OmieError, Rejected, StoreError
from omie_client.governor.orders import bots, updates
from omie_client.governor.rate_limiter import LEASE_SECONDS
from omie_client.log import get_logger
from omie_client.market.orders import OrderState
from omie_client.mic.feed import Feed
from omie_client.mic.market_cache import MarketCache
from omie_client.mic.transport.channel import RequestChannel
from omie_client.mic.wire.adapter import AdapterFailed
from omie_client.orders import facts, resolution
from omie_client.orders.incomplete import Match, Unreadable
from omie_client.orders.record import Cancellation, Key, Placer, Record
from omie_client.orders.states import State
from omie_client.store import Transaction

_log = get_logger(__name__)
_NEVER = resolution.NEVER
_ASKED_AT_START = 5
_JUST_TRADED = timedelta(seconds=10)
_REUSE_SECONDS = 5.0
_MENDING_SECONDS = 3.0
_TRADES_EVERY_SECONDS = 150.0
_ASKED_AT_ONCE = 10
_CLOCK_SLACK_SECONDS = 0.05

Orders = Sequence[OrderState | Unreadable]


class _Gap(NamedTuple):
    link: int
    missing: int
    doubts: int


class _Listed(NamedTuple):
    gap: _Gap
    asked: float
    sequence: int | None
    orders: Orders


class Reconciler:
    def __init__(self, channel: RequestChannel, cache: MarketCache, feed: Feed) -> None:
        self._channel = channel
        self._cache = cache
        self._own = cache.own
        self._feed = feed
        self._settings = channel.settings
        self._store = channel.governor.store
        self._clock = channel.governor.clock
        self._has_finished: bool = channel.profile["order_list.includes_finished"]
        self._trades_at = -_NEVER
        self._ledger_due_at, self._others_listed_at = _NEVER, -_NEVER
        self._recalled: set[int] = set()
        self._disowned: set[int] = set()
        """The ids in trades that the ledger, and that the server, could not describe."""
        self._for_cancelling: _Listed | None = None
        self._listed_link = 0
        self._listing_for_cancelling = asyncio.Lock()
        self._mending_since = -_NEVER
        self.asked_at = -_NEVER
        """When the lists were last asked for."""
        self.listed_at = -_NEVER
        """The same, of the last that came."""

    @property
    def others_know_more(self) -> bool:
        """Whether a later list, of another process, has had news."""
        return self._others_listed_at > self.listed_at + _CLOCK_SLACK_SECONDS

    @property
    def has_listed_since_gap(self) -> bool:
        """Whether a cancellation has just had the orders listed, and nothing was lost since."""
        kept, gap = self._for_cancelling, self._gap()
        if kept is None or gap is None or self._clock.monotonic() - kept.asked >= _REUSE_SECONDS:
            return False
        covered = gap.missing <= max(kept.gap.missing, kept.sequence or 0)
        return covered and kept.gap._replace(missing=gap.missing) == gap

    @property
    def is_mending(self) -> bool:
        """Whether both lists have been asked for, and are due any moment."""
        return self._clock.monotonic() - self._mending_since < _MENDING_SECONDS

    def _gap(self) -> _Gap | None:
        """A new connection begins with one."""
        feed, link = self._feed, self._channel.supervisor.reconnections
        is_open = feed.missed or link != self._listed_link
        return _Gap(link, feed.missing, feed.doubts) if is_open else None

    async def run(self, *, live: bool) -> bool:
        """Returns whether the lists had news. A failed inquiry raises.

        `live` is whether news may have been lost, as in a gap, so that both lists are in doubt.
        """
        self._mending_since = self._clock.monotonic()
        link = self._channel.supervisor.reconnections
        try:
            news = await self._run(live)
        finally:
            self._mending_since, self._for_cancelling = -_NEVER, None
        self._listed_link = link
        return news

    async def _run(self, live: bool) -> bool:
        if self._gap() and not self.has_listed_since_gap:
            async with self._listing_for_cancelling:
                pass  # Its list will serve for both.
        feed, incomplete, asked = self._feed, self._cache.incomplete, self._clock.monotonic()
        self.asked_at, missing, doubts = asked, feed.missing, feed.doubts
        unreadable = dict(incomplete.unreadable)
        if self.has_listed_since_gap and self._for_cancelling and not unreadable:
            _, asked, sequence, orders = self._for_cancelling
        else:
            sequence, orders = await self._list("order_list")
        trades: Sequence[Any] = ()
        if live or unreadable or self.others_know_more or self._needs_trades(orders, asked):
            later, trades = await self._list("trade_list")
            sequence = None if sequence is None or later is None else min(sequence, later)
            self._trades_at = asked
        await self._recall(orders, trades)
        changes, listed = self._own.changes, _ids(orders)
        self._cache.take_reports(orders, trades, "list", asked)
        news = changes != self._own.changes or any(
            each.key not in listed and each.reported_at <= asked for each in self._own.in_book()
        )
        incomplete.relisted(unreadable)
        feed.note_lists(sequence, missing, doubts)
        self.listed_at = max(asked, self.listed_at)
        await self._claim_trades()
        await self._conclude(orders, asked, has_trades=True, urgent=False)
        return news

    def may_clear_blind_spots(self) -> bool:
        """Whether asking again can tell more of a trade or an order that matters."""
        cache = self._cache
        return any(
            (contract := cache.contracts.get(each.contract_id or 0)) is None
            or contract.trading_end > cache.now()
            for each in cache.blind_spots()
        ) or bool(cache.blind_spots() and self._unclaimed_ids())

    async def look_again(self, order_id: int) -> None:
        """Ask how one order stands, for the sake of a cancellation."""
        asked = self._clock.monotonic()
        with contextlib.suppress(OmieError):
            found = await self._channel.inquire(
                "order_info", urgent=True, salvage=True, order_id=order_id
            )
            self._cache.take_reports([found], (), "list", asked)

    async def run_for_cancelling(self) -> None:
        """Learn what is open. It needs OrderList alone, and not even the store."""
        asked = self.asked_at = self._clock.monotonic()
        gap = self._gap()
        async with self._listing_for_cancelling:
            sequence, orders = await self._channel.inquire("order_list", urgent=True, salvage=True)
            self._for_cancelling = _Listed(gap, asked, sequence, orders) if gap else None
        self._cache.take_reports(orders, (), "list", asked)
        listed, has_trades = _ids(orders), False
        wanted = {
            t
            for r in (*self._own.in_book(), *self._own.unsettled.values())
            if (t := self._own.by_key[r.key]).cancelling
        }
        if any(
            not each.has_its_trades or each.current.key not in listed or each.current.request
            for each in wanted
        ):
            try:
                _, trades = await self._channel.inquire("trade_list", urgent=True, salvage=True)
            except OmieError as error:
                _log.warning("cancelling goes on without the trades", cause=str(error))
            else:
                self._cache.take_reports((), trades, "list", asked)
                has_trades = True
        await self._conclude(orders, asked, has_trades=has_trades, urgent=True)

    async def survey(self, *, live: bool) -> None:
        """Learn what the agent's other processes, living or dead, have under way."""
        own, settings, asked = self._own, self._settings, self.asked_at
        ending = [int(r.key) for r in own.unsettled.values() if r.state is State.ENDING]
        strangers = {each.current.key: each for each in own.unattributed}
        ids = [key for key in strangers if isinstance(key, int)]

        def look(tx: Transaction) -> tuple[updates.Survey, dict[Key, Placer], bool]:
            found = updates.survey(tx, settings, ending, asked, live)
            return found, updates.placers(tx, settings, ids), bool(bots.dead(tx))

        # The cache goes on without the store, whose failure the bot's next order will report.
        with contextlib.suppress(StoreError):
            found, placers, deaths = await self._store.read(look)
            # During an outage nobody could renew a lease, so the living get time to do it.
            if deaths and self._clock.monotonic() - self._store.reconnected_at > LEASE_SECONDS / 2:
                self._store.record(lambda tx: bots.bury(tx, settings))
            for key, tracked in strangers.items():
                own.attribute(tracked, placers.get(key, Placer()))
            own.habits = own.habits.joined(found.habits)
            own.elsewhere, self._ledger_due_at = found.requests, found.next_look
            self._others_listed_at = found.news_at
            for record in filter(None, map(own.get, found.cancelled)):
                own.apply(record, facts.CancelChanged(Cancellation("", acknowledged=True)))
            heard = facts.Heard("broadcast", *[self._clock.monotonic()] * 2)
            own.take([each for each in found.cancel_wanted if not own.get(each.id)], (), heard)
            for record in filter(None, (own.get(each.id) for each in found.cancel_wanted)):
                own.apply(record, facts.CancelWanted())

    def due_at(self, *, live: bool, records: Iterable[Record] | None = None) -> float:
        """When lists could next settle something: of these records, or of any."""
        grace, first = self._settings.mic_doubt_seconds, _NEVER
        if records is None:
            records, first = self._own.unsettled.values(), self._ledger_due_at
        looks = (resolution.next_look(each, self.asked_at, grace, live=live) for each in records)
        return min(first, *looks, _NEVER)

    async def _list(self, name: str) -> tuple[int | None, Sequence[Any]]:
        """One that cannot be read leaves everything stale.

        An adapter can fail on a single record, which must not keep the agent from connecting.
        """
        try:
            return await self._channel.inquire(name, salvage=True)  # type: ignore[no-any-return]
        except BadReply as error:
            whole = Unreadable(str(error), is_trade=name == "trade_list")
            if isinstance(error, AdapterFailed):
                return None, [whole]
            self._cache.take_reports([whole], ())
            raise

    async def _recall(self, orders: Orders, trades: Sequence[Any]) -> None:
        """The ledger may know an order that a trade, or an unreadable record, only names."""
        named = (each for each in (*orders, *trades) if isinstance(each, Match | Unreadable))
        ids = {id for each in named for id in each.order_ids} - self._recalled
        ids -= {each.id for each in orders if isinstance(each, OrderState)}
        if wanted := [id for id in ids if not self._own.described(id)]:
            with contextlib.suppress(StoreError):
                known = await self._store.read(
                    lambda tx: updates.recall(tx, self._settings, wanted)
                )
                self._cache.take_reports(known, (), "broadcast", self.asked_at)
                self._recalled = (self._recalled & self._cache.incomplete.waiting.keys()) | ids

    async def _claim_trades(self) -> None:
        """Only the server can say which order of a trade is ours, if nobody has seen either."""
        for _ in range(_ASKED_AT_ONCE):
            if not (ids := self._unclaimed_ids()):
                self._disowned &= self._cache.incomplete.waiting.keys()
                return
            self._disowned.add(ids[0])
            try:
                await self._look_up(ids[0], self._clock.monotonic(), False, set(), set())
            except OmieError:
                self._disowned.discard(ids[0])
                raise

    def _unclaimed_ids(self) -> list[int]:
        """The newest trade's first, since its contract is the likeliest to be trading."""
        matches = reversed(self._cache.incomplete.unclaimed.values())
        return [id for match, _ in matches for id in match.order_ids if id not in self._disowned]

    def _needs_trades(self, orders: Orders, asked: float) -> bool:
        """Every fill changes the list of orders, so that says when trades are worth asking."""
        own, listed = self._own, _ids(orders)
        reports = [each for each in orders if isinstance(each, OrderState)]
        changed = (each for each in reports if not ((r := own.get(each.id)) and r.report == each))
        unlisted = own.unsettled or own.elsewhere or any(r.key not in listed for r in own.in_book())
        return (
            bool(unlisted and not self._has_finished)
            or len(reports) < len(orders)
            or asked - self._trades_at > _TRADES_EVERY_SECONDS
            or any(each.remaining_mw < each.initial_mw or each.previous_id for each in changed)
            or any(
                not each.is_accounted_for or (each.request and each.report)
                for each in own.unsettled.values()
            )
        )

    async def _conclude(
        self, orders: Orders, asked: float, *, has_trades: bool, urgent: bool
    ) -> None:
        own, listed = self._own, _ids(orders)
        absent = [r for r in own.in_book() if r.key not in listed and r.reported_at <= asked]
        # The trades tell how these ended too, only later. So a few are asked for, but not many.
        ended = [r for r in absent if has_trades and r.cancellation and r.cancellation.acknowledged]
        wanted = [r for r in absent if r not in ended]
        ended += [
            r
            for r in own.unsettled.values()
            if r.successor and r.report and r.report.is_open and r.reported_at == asked
        ]
        wanted += ended if len(ended) <= _ASKED_AT_ONCE else ()
        bare = [r for r in own.unsettled.values() if r.report is None and r.trade_ids]
        if urgent:
            wanted, bare = [r for r in wanted if own.by_key[r.key].cancelling], []
        elif self._has_finished and own.telling:
            # The others are newer than the list, and about to be reported.
            bare = [record for record in bare if record.traded_at <= asked]
        unknown: set[int] = set()
        for record in (*wanted, *(bare if own.telling else self._worth_asking_at_start(bare))):
            # A broadcast may have told it while the others were asked for.
            if (now := own.get(record.key)) and now.report is record.report:
                await self._look_up(int(record.key), asked, urgent, listed, unknown)
        listing = resolution.Listing(
            asked_at=asked,
            time=self._cache.now(),
            grace_seconds=self._settings.mic_doubt_seconds,
            order_ids=frozenset(listed),
            contracts=self._cache.contracts,
            has_finished=self._has_finished,
            has_trades=has_trades,
            steady_seconds=max(0.0, asked - self._channel.supervisor.stalled_at),
            unknown_ids=frozenset(unknown),
            undescribed_ids=frozenset(int(record.key) for record in bare),
            undescribed=frozenset(
                (r.contract_id, r.unit, r.side) for r in own.traded_undescribed()
            ),
            blind_spots=self._cache.incomplete.blind_spots(),
        )
        self._store.record(lambda tx: updates.resolve(tx, self._settings, listing))
        own.resolve(listing, [record.key for record in absent])
        self._ledger_due_at = _NEVER

    def _worth_asking_at_start(self, bare: list[Record]) -> list[Record]:
        """A day's history would take an inquiry an order, so only what may matter is asked."""
        doubted = {request.order.contract_id for request in self._own.elsewhere}
        since = self._cache.now() - _JUST_TRADED
        return [
            record
            for record in bare
            if record.contract_id in doubted or any(t.time > since for t in record.untold_trades)
        ][-_ASKED_AT_START:]

    async def _look_up(
        self, order_id: int, listed_at: float, urgent: bool, listed: set[int], unknown: set[int]
    ) -> None:
        """A list of open orders does not say how the others ended."""
        channel, asked, record = self._channel, self._clock.monotonic(), self._own.get(order_id)
        try:
            found: OrderState | Unreadable = await channel.inquire(
                "order_info", urgent=urgent, salvage=True, order_id=order_id
            )
        except (Rejected, BadReply, HeldBack) as error:
            if isinstance(error, Rejected) and error.transient:
                raise
            _log.warning("OMIE does not describe an order", order_id=order_id, cause=str(error))
            if isinstance(error, Rejected) and channel.profile.matches(
                "order_not_found", error.code, error.text
            ):
                unknown.add(order_id)
            return
        if found.may_be_open if isinstance(found, Unreadable) else found.is_open:
            listed.add(order_id)
        elif record and record.report:
            asked = listed_at  # It had ended by then, so the list of trades has all of its own.
        self._cache.take_reports([found], (), "list", asked)


def _ids(orders: Orders) -> set[int]:
    return {id for e in orders for id in (e.order_ids if isinstance(e, Unreadable) else [e.id])}
