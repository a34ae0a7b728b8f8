"""Brings the agent's orders and trades into line with the server's lists."""

import itertools
from functools import partial

from omie_client.errors import HeldBack, NeverSent, Rejected
from omie_client.governor import doubts
from omie_client.governor import orders as ledger
from omie_client.log import get_logger
from omie_client.mic.feed import Feed
from omie_client.mic.line import Line
from omie_client.mic.picture import Picture
from omie_client.store import Transaction

_log = get_logger(__name__)
_NEVER = float("inf")
# The ledger notes the end of a request a moment later, and should agree at the first try.
_MARGIN_SECONDS = 0.1
_LOOKS = 3


class Reconciler:
    def __init__(self, line: Line, picture: Picture, feed: Feed) -> None:
        self._line = line
        self._picture = picture
        self._feed = feed
        self._store = line.governor.store
        self._clock = line.governor.clock
        self._grace = line.settings.mic_doubt_seconds
        self._lists_finished: bool = line.profile["order_list.includes_finished"]
        self._doubts: dict[str, list[float]] = {}
        """When to look into each request that the store has in doubt: a few times at most."""
        self.asked_at = -_NEVER

    async def run(self, *, live: bool) -> None:
        """A failed inquiry raises, and changes nothing. `live` is whether broadcasts arrive."""
        own, feed = self._picture.own, self._feed
        asked, missing, orphans = self._clock.monotonic(), feed.missing, own.untold_orphans()
        known = [handle.id for handle in own.open if handle.id is not None]
        in_doubt, feed.in_doubt = feed.in_doubt, False
        try:
            sequence, orders = await self._line.inquire("order_list")
            listed = {order.id for order in orders}
            trades = tuple(own.trades.values())
            filled = any(order.remaining_mw < order.initial_mw for order in own.new_states(orders))
            owed = any(handle._due_mw for handle in own.handles)
            # A list with finished orders shows every fill, so it says when trades are worth asking.
            if live or filled or owed or not (self._lists_finished and self._picture.telling):
                later, trades = await self._line.inquire("trade_list")
                sequence = None if sequence is None or later is None else min(sequence, later)
        except BaseException:
            feed.in_doubt |= in_doubt
            raise
        reconcile = partial(
            ledger.reconcile,
            settings=self._line.settings,
            orders=orders,
            trades=trades,
            contracts=self._picture.contracts,
            asked_monotonic=asked,
            grace_seconds=self._grace,
            lists_finished=self._lists_finished,
        )
        self._store.record(reconcile)
        self._picture.apply(own.new_states(orders), own.new_trades(trades))
        feed.note_lists(sequence, missing)
        await self._look_up(
            [*(id for id in known if id not in listed), *own.untold_orphans()], set(orphans)
        )
        self._settle_expectations(asked, live)
        self._doubts = {id: [t for t in times if t > asked] for id, times in self._doubts.items()}
        self.asked_at = asked

    async def notice_doubts(self) -> None:
        """Learn of what any process of the agent, living or dead, has left in doubt."""
        found = await self._store.read(_requests_in_doubt)
        now = self._clock.monotonic()
        due = [now + (self._grace + _MARGIN_SECONDS) * 2**look for look in range(_LOOKS)]
        self._doubts = {id: self._doubts.get(id, due) for id in found}

    def due_at(self) -> float:
        checks = (each.check_at for each in self._picture.own.expected.values())
        return min(itertools.chain(checks, *self._doubts.values()), default=_NEVER)

    async def _look_up(self, order_ids: list[int], old_orphans: set[int]) -> None:
        """A list of open orders does not say how the others ended, so each is asked for."""
        own = self._picture.own
        # History needs no names, and a day's worth of it would take an inquiry an order.
        if not self._picture.telling:
            own.tell_orphans(own.untold_orphans())
            return
        for order_id in dict.fromkeys(order_ids):
            state = own.states.get(order_id)
            if state is None and self._lists_finished and order_id not in old_orphans:
                continue  # Newer than the list, so its report is on its way.
            if state is None or state.is_open:
                try:
                    found = await self._line.inquire("order_info", order_id=order_id)
                except Rejected as error:
                    if error.transient:
                        raise
                    _log.warning("an order is not listed", order_id=order_id, cause=str(error))
                    if self._line.profile.matches("order_not_found", error.code, error.text):
                        own.end_unlisted(order_id)
                except HeldBack:
                    pass  # It was rejected a moment ago.
                else:
                    self._picture.take_reports([found], ())
            own.tell_orphans([order_id])

    def _settle_expectations(self, asked: float, live: bool) -> None:
        own = self._picture.own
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
    return unsettled | {entry.request_id for entry in doubts.in_doubt(tx) if entry.api == "mic"}
