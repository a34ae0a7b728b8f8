"""Brings the agent's orders and trades into line with the server's lists."""

import itertools
from collections.abc import Collection, Sequence
from functools import partial

from omie_client.errors import BadReply, HeldBack, NeverSent, OmieError, Rejected
from omie_client.governor import open_requests
from omie_client.governor import orders as ledger
from omie_client.log import get_logger
from omie_client.market.orders import OrderEventKind, OrderState, Trade
from omie_client.mic.feed import Feed
from omie_client.mic.handles import OrderHandle
from omie_client.mic.market_cache import MarketCache
from omie_client.mic.transport.channel import RequestChannel
from omie_client.store import Transaction

_log = get_logger(__name__)
_NEVER = float("inf")
# The ledger notes the end of a request a moment later, and should agree at the first try.
_MARGIN_SECONDS = 0.1
_LOOKS = 3
_ASKED_AT_START = 5


class Reconciler:
    def __init__(self, channel: RequestChannel, cache: MarketCache, feed: Feed) -> None:
        self._channel = channel
        self._cache = cache
        self._feed = feed
        self._store = channel.governor.store
        self._clock = channel.governor.clock
        self._grace = channel.settings.mic_doubt_seconds
        self._lists_finished: bool = channel.profile["order_list.includes_finished"]
        self._doubts: dict[str, list[float]] = {}
        """When to look into each request that the store has in doubt: a few times at most."""
        self.asked_at = -_NEVER

    async def run(self, *, live: bool) -> None:
        """A failed inquiry raises, and changes nothing. `live` is whether broadcasts arrive."""
        own, feed = self._cache.own, self._feed
        asked, missing, orphans = self._clock.monotonic(), feed.missing, own.untold_orphans()
        known, cancelled = self._before_listing()
        in_doubt, feed.in_doubt = feed.in_doubt, False
        try:
            sequence, orders = await self._channel.inquire("order_list")
            listed = {order.id for order in orders}
            trades = tuple(own.trades.values())
            filled = any(order.remaining_mw < order.initial_mw for order in own.new_states(orders))
            owed = any(handle._due_mw for handle in own.handles)
            # A list with finished orders shows every fill, so it says when trades are worth asking.
            if live or filled or owed or not (self._lists_finished and self._cache.telling):
                later, trades = await self._channel.inquire("trade_list")
                sequence = None if sequence is None or later is None else min(sequence, later)
        except BaseException:
            feed.in_doubt |= in_doubt
            raise
        awaited = await self._worth_asking_for(own.new_trades(trades), listed)
        reconcile = partial(
            ledger.reconcile,
            settings=self._channel.settings,
            orders=orders,
            trades=trades,
            contracts=self._cache.contracts,
            asked_monotonic=asked,
            grace_seconds=self._grace,
            lists_finished=self._lists_finished,
            awaited=frozenset(awaited),
        )
        self._store.record(reconcile)
        self._cache.apply(own.new_states(orders), own.new_trades(trades))
        feed.note_lists(sequence, missing)
        # One that the list of finished orders lacks is newer than the list, and about to be told.
        due = [id for id in awaited if id in orphans or not self._lists_finished]
        await self._look_up([*self._unlisted(known, listed, cancelled), *due])
        if not self._cache.telling:
            own.tell_orphans(own.untold_orphans())
        self._end_adrift(known)
        self._settle_expectations(asked, live)
        self._doubts = {id: [t for t in times if t > asked] for id, times in self._doubts.items()}
        self.asked_at = asked

    async def list_for_cancelling(self) -> None:
        """Learn what is open. It needs OrderList alone, and not even the store."""
        channel, cache = self._channel, self._cache
        known, cancelled = self._before_listing()
        _, orders = await channel.inquire("order_list", urgent=True)
        cache.take_reports(orders, ())
        known = {handle: state for handle, state in known.items() if handle._cancelling}
        listed = {order.id for order in orders}
        if any(handle._due_mw or state.id not in listed for handle, state in known.items()):
            try:
                cache.take_reports((), (await channel.inquire("trade_list", urgent=True))[1])
            except OmieError as error:
                _log.warning("cancelling goes on without the trades", cause=str(error))
                cancelled = set()
        await self._look_up(self._unlisted(known, listed, cancelled), urgent=True)
        self._end_adrift(known)

    async def notice_doubts(self) -> None:
        """Learn of what any process of the agent, living or dead, has left in doubt."""
        found = await self._store.read(_requests_in_doubt)
        now = self._clock.monotonic()
        due = [now + (self._grace + _MARGIN_SECONDS) * 2**look for look in range(_LOOKS)]
        self._doubts = {id: self._doubts.get(id, due) for id in found}

    def due_at(self) -> float:
        checks = (each.check_at for each in self._cache.own.expected.values())
        return min(itertools.chain(checks, *self._doubts.values()), default=_NEVER)

    def _before_listing(self) -> tuple[dict[OrderHandle, OrderState], set[int | None]]:
        """The reported orders that are open, and the ids whose cancellation is acknowledged."""
        known = {handle: handle._state for handle in self._cache.own.open if handle._state}
        return known, {handle._cancel_acknowledged for handle in known}

    def _unlisted(
        self, known: dict[OrderHandle, OrderState], listed: set[int], cancelled: Collection[object]
    ) -> list[int]:
        """The ids to ask for. An acknowledged cancellation explains an absence without asking."""
        cache, own = self._cache, self._cache.own
        gone = [s.id for s in known.values() if s.id not in listed and own.states[s.id].is_open]
        explained = [id for id in gone if id in cancelled and own.is_current(id)]
        ends = [own.as_unlisted(id, OrderEventKind.CANCELLED, cache.now()) for id in explained]
        cache.take_reports(ends, ())
        return [id for id in gone if id not in explained]

    def _end_adrift(self, known: dict[OrderHandle, OrderState]) -> None:
        """An id was replaced before the list was asked for, and the list has no successor."""
        own = self._cache.own
        for handle, state in known.items():
            adrift = handle._state is state and not state.is_open
            if adrift and handle in own.open and handle not in own.expected:
                own.not_resting(handle)

    async def _worth_asking_for(self, trades: Sequence[Trade], listed: set[int]) -> list[int]:
        """The orders that are known by nothing but a trade."""
        own = self._cache.own
        bare = [t for t in trades if t.order_id not in listed and t.order_id not in own.states]
        if self._cache.telling or not bare:
            return [*own.untold_orphans(), *(trade.order_id for trade in bare)]
        # A day's history would take an inquiry an order, so only what may settle a doubt is asked.
        doubted = {each.contract_id for each in await self._store.read(ledger.unsettled)}
        suspects = [trade.order_id for trade in bare if trade.contract_id in doubted]
        return [] if self._lists_finished else suspects[-_ASKED_AT_START:]

    async def _look_up(self, order_ids: list[int], *, urgent: bool = False) -> None:
        """A list of open orders does not say how the others ended, so each is asked for."""
        cache, own = self._cache, self._cache.own
        for order_id in dict.fromkeys(order_ids):
            state = own.states.get(order_id)
            if state is None or state.is_open:
                try:
                    found = await self._channel.inquire(
                        "order_info", urgent=urgent, order_id=order_id
                    )
                except Rejected as error:
                    if error.transient:
                        raise
                    self._note_refusal(order_id, error)
                except BadReply as error:
                    _log.warning("an order cannot be read", order_id=order_id, cause=str(error))
                except HeldBack:
                    pass  # It was rejected a moment ago.
                else:
                    cache.take_reports([found], ())
            cache.give_up_on(order_id)

    def _note_refusal(self, order_id: int, error: Rejected) -> None:
        own = self._cache.own
        _log.warning("an order is not listed", order_id=order_id, cause=str(error))
        unknown = self._channel.profile.matches("order_not_found", error.code, error.text)
        if unknown and (state := own.states.get(order_id)) and state.is_open:
            own.take_state(own.as_unlisted(order_id, None, state.time))

    def _settle_expectations(self, asked: float, live: bool) -> None:
        own = self._cache.own
        for handle, expectation in list(own.expected.items()):
            ended_at, intent = expectation.ended_at, expectation.intent
            if ended_at is None or expectation.check_at > asked:
                continue
            if ended_at + self._grace + _MARGIN_SECONDS > asked:
                # An order that turns up meanwhile is broadcast, or else must be asked for.
                sooner = _NEVER if live else 2 * asked - ended_at + 1
                expectation.check_at = min(ended_at + self._grace + _MARGIN_SECONDS, sooner)
            elif self._lists_finished or handle._state:
                reason = f"Request {intent.reference} never took effect: OMIE does not list it."
                own.fail(handle, intent, NeverSent(reason), tell=True)
            else:
                expectation.check_at = _NEVER
                own.not_resting(handle)


def _requests_in_doubt(tx: Transaction) -> set[str]:
    unsettled = {each.request_id for each in ledger.unsettled(tx) if not each.in_flight}
    return unsettled | {
        entry.request_id for entry in open_requests.in_doubt(tx) if entry.api == "mic"
    }
