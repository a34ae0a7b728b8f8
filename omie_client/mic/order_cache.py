"""The records in memory, which follow the market even while the store is down."""

import asyncio
import copy
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from decimal import Decimal

from omie_client.errors import NeverSent, OmieError, OutcomeUnknown, Rejected
from omie_client.market.orders import Order, OrderEvent, OrderState, Trade
from omie_client.market.orders import OrderEventKind as Kind
from omie_client.market.side import Side
from omie_client.mic.records import Exposure, Position
from omie_client.orders import facts
from omie_client.orders.blotter import Blotter
from omie_client.orders.correlation import Habits
from omie_client.orders.incomplete import Unreadable
from omie_client.orders.record import ZERO, Event, Key, Placer, Record, Request, queued
from omie_client.orders.refusals import Itemised, naming
from omie_client.orders.states import State


class TrackedOrder:
    """One order to the bot: the records of every id that it has had."""

    def __init__(self, record: Record, asked: Order | None = None) -> None:
        self.current = record
        self.records: dict[Key, Record] = {}
        self.keys: set[Key] = set()
        self.reference = record.origin.reference
        self.asked = asked
        """What this process placed. None for an order from elsewhere."""
        self.placer: Placer | None = None
        """None until the ledger has said who placed it."""
        self.trades: dict[int, Trade] = {}
        self.reply: OmieError | None = None
        """What its latest request drew in place of an ACK."""
        self.failure: OmieError | None = None
        """Why that request had no effect, once that is known."""
        self.cancelling = 0
        self.merged_into: TrackedOrder | None = None
        self.handle: object = None
        self.closed = False
        self._waiters: list[asyncio.Future[None]] = []

    @property
    def name(self) -> str:
        return str(self.current.key)

    @property
    def label(self) -> str:
        """What `Market.order` finds it by. An order from elsewhere may have no reference."""
        return self.reference or self.name

    @property
    def filled_mw(self) -> Decimal:
        return sum((record.filled_mw for record in self.records.values()), ZERO)

    @property
    def has_its_trades(self) -> bool:
        return all(
            each.reported_mw <= each.traded_mw if each.in_book else each.is_accounted_for
            for each in self.records.values()
        )

    async def until(self, condition: Callable[[], object], seconds: float | None) -> bool:
        """False after the time has passed, or the connection is closed."""
        if condition():
            return True
        try:
            async with asyncio.timeout(seconds):
                while not (condition() or self.closed):
                    waiter = asyncio.get_running_loop().create_future()
                    self._waiters.append(waiter)
                    try:
                        await waiter
                    finally:
                        self._waiters.remove(waiter)
        except TimeoutError:
            pass
        return bool(condition())

    def wake(self) -> None:
        for waiter in self._waiters:
            if not waiter.done():
                waiter.set_result(None)


class OrderCache(Blotter):
    """`on_change` hears of each order that changes. It must not change another."""

    def __init__(self, emit: Callable[[OrderEvent], None]) -> None:
        self.habits = Habits()
        self.unsettled = {}
        self.changes = 0
        """How often a report or a trade was news."""
        self.on_change: Callable[[TrackedOrder], None] = lambda _: None
        self.by_key: dict[Key, TrackedOrder] = {}
        """By every id and reference."""
        self.known: dict[TrackedOrder, None] = {}
        self.open: dict[TrackedOrder, None] = {}
        self.unattributed: dict[TrackedOrder, None] = {}
        self.trades: dict[tuple[int, Side], Trade] = {}
        self.positions: dict[tuple[str, int], Position] = {}
        self.elsewhere: Sequence[Request] = ()
        """The ledger's unreported requests, among them those of other and of dead processes."""
        self._emit = emit
        self._records: dict[Key, Record] = {}
        self._exposed: defaultdict[int, dict[Key, Record]] = defaultdict(dict)
        """By contract, the records that are open or stale."""
        self._history: set[tuple[int, Side]] | None = None
        self._horizon = datetime.min.replace(tzinfo=UTC)

    @property
    def telling(self) -> bool:
        return self._history is not None

    def start_telling(self, unclaimed: Iterable[int] = ()) -> None:
        """What the first snapshot held is history, and makes no events."""
        self._history = {*self.trades, *((id, side) for id in unclaimed for side in Side)}

    def get(self, key: Key) -> Record | None:
        return self._records.get(key)

    def described(self, order_id: int) -> OrderState | None:
        """The last report of the order that has or had this id."""
        tracked = self.by_key.get(order_id)
        return tracked.current.report if tracked else None

    def stand_in(self, item: Unreadable) -> OrderState | None:
        if item.is_trade or not item.order_ids:
            return None
        record, asker = self.get(item.order_ids[0]), self.by_key.get(item.reference)
        if not (record and record.report):
            record = asker.current if asker else None
        return item.stand_in(record) if record else None

    def add(self, order: Order, reference: str, placer: Placer) -> TrackedOrder:
        record = queued(order, reference)
        tracked = self._index(TrackedOrder(record, order), reference)
        tracked.placer = placer
        self._keep(None, record, ())
        return tracked

    def attribute(self, tracked: TrackedOrder, placer: Placer) -> None:
        self.unattributed.pop(tracked, None)
        tracked.placer = placer
        self.on_change(tracked)

    def withdraw(self, tracked: TrackedOrder, error: OmieError) -> None:
        """A new order never left. A bot can be held back without end, so it is not kept."""
        tracked.reply = error
        self.apply(tracked.current, facts.Failed(Kind.NOT_PLACED, str(error)))
        del self.known[tracked], self.by_key[tracked.reference], self._records[tracked.reference]

    def send(self, request: Request) -> None:
        origin = request.origin
        tracked = self.by_key[origin.previous_id or origin.reference]
        tracked.reply = tracked.failure = None
        if origin.reference:
            self._index(tracked, origin.reference)
        super().send(request)

    def answer(self, message_id: str, error: BaseException | None, at: float | None) -> None:
        for record in self.awaiting(message_id):
            tracked = self.by_key[record.key]
            tracked.reply = own_copy(error, tracked) if isinstance(error, OmieError) else None
        super().answer(message_id, error, at)

    def take(
        self, reports: Iterable[OrderState], trades: Iterable[Trade], heard: facts.Heard
    ) -> None:
        horizon = self._horizon
        trades = [each for each in trades if each.time > horizon]
        recent = (r for r in reports if r.is_open or r.time > horizon or r.id in self._records)
        super().take(recent, trades, heard)
        for trade in trades:
            its = self.by_key[trade.order_id].trades
            if trade.id in self._records[trade.order_id].annulled_ids:
                self.trades.pop((trade.id, trade.side), None)
                its.pop(trade.id, None)
            else:
                its[trade.id] = self.trades.setdefault((trade.id, trade.side), trade)

    def in_book(self) -> list[Record]:
        return [r for each in self._exposed.values() for r in each.values() if r.in_book]

    def open_orders(self, contract_id: int) -> list[TrackedOrder]:
        return list(dict.fromkeys(self.by_key[each.key] for each in self._open_on(contract_id)))

    def traded_undescribed(self) -> list[Record]:
        """The ids that are known by nothing but their trades."""
        return [r for r in self._records.values() if r.trade_ids and r.state is State.UNDESCRIBED]

    def exposure(self, unit: str, contract_id: int, *, stale: bool) -> Exposure:
        open_mw = dict.fromkeys(Side, ZERO)
        for record in self._open_on(contract_id, stale_too=True):
            if record.unit == unit:
                open_mw[record.side] += record.open_mw
                stale |= record.is_stale
        for request in self.elsewhere:
            order, origin = request.order, request.origin
            unheard = origin.reference not in self.by_key and origin.action != "activate"
            if unheard and (order.unit, order.contract_id) == (unit, contract_id):
                open_mw[order.side] += order.quantity_mw if origin.action == "new" else ZERO
                stale = True
        held = self.positions.get((unit, contract_id))
        net_mw = held.net_mw if held else ZERO
        return Exposure(unit, contract_id, net_mw, open_mw[Side.BUY], open_mw[Side.SELL], stale)

    def forget_before(self, horizon: datetime) -> None:
        """Keep memory flat in a bot that runs for months. The journal has everything."""
        self._horizon = horizon
        old = {each for each in self.by_key.values() if _last_time(each) <= horizon}
        old.difference_update(self.open)
        self.by_key = {key: each for key, each in self.by_key.items() if each not in old}
        for tracked in old:
            self.known.pop(tracked, None)
            for record in tracked.records.values():
                self._records.pop(record.key, None)
                self.unsettled.pop(record.key, None)
                self._exposed[record.contract_id].pop(record.key, None)
        self.trades = {
            key: each for key, each in self.trades.items() if each.order_id in self._records
        }
        held = {(record.unit, record.contract_id) for record in self._records.values()}
        self.positions = {key: each for key, each in self.positions.items() if key in held}
        self._exposed = defaultdict(dict, {id: each for id, each in self._exposed.items() if each})

    def close(self) -> None:
        for tracked in self.known:
            tracked.closed = True
            tracked.wake()

    def _open_on(self, contract_id: int, stale_too: bool = False) -> list[Record]:
        records = self._exposed.get(contract_id, {}).values()
        return [record for record in records if stale_too or record.is_open]

    def _link(self, known: Key, record: Record) -> None:
        kept, merged = self.by_key.get(known), self.by_key.get(record.key)
        if kept and merged and kept is not merged:
            if merged.asked and not kept.asked:
                kept, merged = merged, kept
            kept.records |= merged.records
            kept.trades |= merged.trades
            self._index(kept, *merged.keys)
            self.known.pop(merged, None)
            self.open.pop(merged, None)
            merged.merged_into = kept
            merged.wake()
        self._index(kept or merged or TrackedOrder(record), known, record.key)

    def _index(self, tracked: TrackedOrder, *keys: Key) -> TrackedOrder:
        self.by_key.update(dict.fromkeys(keys, tracked))
        tracked.keys.update(keys)
        return tracked

    def _put(self, old: Record | None, new: Record | None, events: Sequence[Event]) -> None:
        if new is None:
            assert old
            del self._records[old.key], self.by_key[old.key].records[old.key]
            self._exposed[old.contract_id].pop(old.key, None)
            return
        key, exposed = new.key, self._exposed[new.contract_id]
        tracked = self.by_key.get(key) or self._index(TrackedOrder(new), key)
        self._records[key] = tracked.records[key] = new
        if new.is_open or new.is_stale:
            exposed[key] = new
        else:
            exposed.pop(key, None)
        self.changes += old is None or (old.report, old.trade_ids) != (new.report, new.trade_ids)
        if more := new.filled_mw - (old.filled_mw if old else ZERO):
            self._move_position(new, more)
        tracked.current = current = max(tracked.records.values(), key=_rank)
        if current.state is not State.UNDESCRIBED and (current.report or tracked.asked):
            self.known[tracked] = None
            if tracked.placer is None:
                self.unattributed[tracked] = None
        if current.is_open:
            self.open[tracked] = None
        else:
            self.open.pop(tracked, None)
        tracked.reference = tracked.reference or new.origin.reference
        if new.origin.reference and new.origin.reference not in self.by_key:
            self._index(tracked, new.origin.reference)
        for event in events:
            self._tell(tracked, event)
        tracked.wake()
        self.on_change(tracked)

    def _move_position(self, record: Record, more_mw: Decimal) -> None:
        key = record.unit, record.contract_id
        held = self.positions.get(key) or Position(*key)
        self.positions[key] = (
            replace(held, bought_mw=held.bought_mw + more_mw)
            if record.side is Side.BUY
            else replace(held, sold_mw=held.sold_mw + more_mw)
        )

    def _tell(self, tracked: TrackedOrder, event: Event) -> None:
        kind, order, trade, text = event.kind, event.order, event.trade, event.text
        if kind in (None, Kind.REJECTED, Kind.NOT_PLACED):
            reply, tracked.failure = tracked.reply, _failure(tracked, event)
            # A change that was refused leaves its order as it was, and its caller has the error.
            at_once = tracked.failure is reply and not (
                event.request and event.request.acknowledged
            )
            if order is None and tracked.current.report and at_once:
                return
            order, text = tracked.current.view, str(tracked.failure)
        if kind in (None, Kind.SUBMITTED) or self._history is None:
            return
        if trade and not trade.annulled and (trade.id, trade.side) in self._history:
            return
        assert kind
        text = event.order.text if event.order and not trade else text
        self._emit(
            OrderEvent(kind=kind, reference=tracked.reference, order=order, trade=trade, text=text)
        )


def own_copy(error: OmieError, tracked: TrackedOrder) -> OmieError:
    """Each caller gets its own error, with its own traceback and reference."""
    own = copy.copy(naming(error, *tracked.current.names) or error)
    if isinstance(own, Itemised):
        own = own.plain()
    if isinstance(own, OutcomeUnknown):
        own.references = (tracked.label,)
    return own


def _failure(tracked: TrackedOrder, event: Event) -> OmieError:
    reply, name = tracked.reply, tracked.name
    if event.kind is None:
        return OutcomeUnknown(f"Order {name}: {event.text}", references=[tracked.label])
    if event.order is None and reply and not isinstance(reply, OutcomeUnknown):
        return reply
    if event.kind is Kind.NOT_PLACED:
        return NeverSent(f"The request for order {name} never took effect. {event.text}")
    text = event.order.text if event.order else event.text
    return Rejected(f"OMIE rejected order {name}: {text or 'no reason given'}", text=text)


def _rank(record: Record) -> tuple[object, ...]:
    """The highest is the one that stands for the order."""
    if (report := record.report) is None:
        return (False, isinstance(record.key, str))
    refused_change = record.state is State.REJECTED and report.previous_id is not None
    return (True, not refused_change, record.successor is None, report.time, report.id)


def _last_time(tracked: TrackedOrder) -> datetime:
    record = tracked.current
    times = [record.report.time if record.report else None, record.origin.submitted_at]
    times += [trade.time for trade in tracked.trades.values()]
    return max(filter(None, times), default=datetime.min.replace(tzinfo=UTC))
