"""Asks for the server's lists of orders and trades, and gives them to the cache and the ledger."""

import contextlib
from collections.abc import Iterable, Sequence
from datetime import timedelta

from omie_client.errors import BadReply, HeldBack, OmieError, Rejected, StoreError
from omie_client.governor.orders import updates
from omie_client.log import get_logger
from omie_client.market.orders import OrderState, Trade
from omie_client.mic.feed import Feed
from omie_client.mic.market_cache import MarketCache
from omie_client.mic.transport.channel import RequestChannel
from omie_client.orders import facts, resolution
from omie_client.orders.record import Cancellation, Record
from omie_client.orders.states import State

_log = get_logger(__name__)
_NEVER = resolution.NEVER
_ASKED_AT_START = 5
_JUST_TRADED = timedelta(seconds=10)
_TRADES_EVERY_SECONDS = 60.0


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
        self._ledger_due_at = _NEVER
        self.asked_at = -_NEVER
        """When the lists were last asked for."""
        self.listed_at = -_NEVER
        """The same, of the last that came."""

    async def run(self, *, live: bool) -> None:
        """A failed inquiry raises. `live` is whether broadcasts arrive."""
        feed, asked = self._feed, self._clock.monotonic()
        self.asked_at, missing, doubts = asked, feed.missing, feed.doubts
        sequence, orders = await self._channel.inquire("order_list")
        trades: Sequence[Trade] = ()
        if live or self._needs_trades(orders, asked):
            later, trades = await self._channel.inquire("trade_list")
            sequence = None if sequence is None or later is None else min(sequence, later)
            self._trades_at = asked
        self._cache.take_reports(orders, trades, "list", asked)
        feed.note_lists(sequence, missing, doubts)
        self.listed_at = max(asked, self.listed_at)
        await self._conclude(orders, asked, has_trades=True, urgent=False)

    async def run_for_cancelling(self) -> None:
        """Learn what is open. It needs OrderList alone, and not even the store."""
        asked = self.asked_at = self._clock.monotonic()
        _, orders = await self._channel.inquire("order_list", urgent=True)
        self._cache.take_reports(orders, (), "list", asked)
        listed, has_trades = {order.id for order in orders}, False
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
                _, trades = await self._channel.inquire("trade_list", urgent=True)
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
        # The cache goes on without the store, whose failure the bot's next order will report.
        with contextlib.suppress(StoreError):
            found = await self._store.read(
                lambda tx: updates.survey(tx, settings, ending, asked, live)
            )
            own.habits = own.habits.joined(found.habits)
            own.elsewhere, self._ledger_due_at = found.requests, found.next_look
            for record in filter(None, map(own.get, found.cancelled)):
                own.apply(record, facts.CancelChanged(Cancellation("", acknowledged=True)))
            for record in filter(None, map(own.get, found.cancel_wanted)):
                own.apply(record, facts.CancelWanted())

    def due_at(self, *, live: bool, records: Iterable[Record] | None = None) -> float:
        """When lists could next settle something: of these records, or of any."""
        grace, first = self._settings.mic_doubt_seconds, _NEVER
        if records is None:
            records, first = self._own.unsettled.values(), self._ledger_due_at
        looks = (resolution.next_look(each, self.asked_at, grace, live=live) for each in records)
        return min(first, *looks, _NEVER)

    def _needs_trades(self, orders: Sequence[OrderState], asked: float) -> bool:
        """A list with finished orders shows every fill, so it says when trades are worth asking."""
        own = self._own
        changed = (each for each in orders if not ((r := own.get(each.id)) and r.report == each))
        return (
            not self._has_finished
            or asked - self._trades_at > _TRADES_EVERY_SECONDS
            or any(each.remaining_mw < each.initial_mw or each.previous_id for each in changed)
            or any(
                not each.is_accounted_for or (each.request and each.report)
                for each in own.unsettled.values()
            )
        )

    async def _conclude(
        self, orders: Sequence[OrderState], asked: float, *, has_trades: bool, urgent: bool
    ) -> None:
        own, listed = self._own, {order.id for order in orders}
        absent = [r for r in own.in_book() if r.key not in listed and r.reported_at <= asked]
        # An acknowledged cancellation explains an absence without asking.
        wanted = [
            r for r in absent if not (has_trades and r.cancellation and r.cancellation.acknowledged)
        ]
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
                await self._look_up(record, asked, urgent, listed, unknown)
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
        self, record: Record, listed_at: float, urgent: bool, listed: set[int], unknown: set[int]
    ) -> None:
        """A list of open orders does not say how the others ended."""
        channel, asked, order_id = self._channel, self._clock.monotonic(), int(record.key)
        try:
            found: OrderState = await channel.inquire(
                "order_info", urgent=urgent, order_id=order_id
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
        if found.is_open:
            listed.add(found.id)
        elif record.report:
            asked = listed_at  # It had ended by then, so the list of trades has all of its own.
        self._cache.take_reports([found], (), "list", asked)
