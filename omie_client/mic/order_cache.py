"""The agent's orders, trades and positions, from reports that may repeat or come out of order."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from decimal import Decimal

from omie_client.errors import OmieError, OutcomeUnknown, Rejected
from omie_client.governor.orders import Intent, resembles
from omie_client.market.orders import OrderEvent, OrderState, OrderStatus, Trade
from omie_client.market.orders import OrderEventKind as Kind
from omie_client.market.side import Side
from omie_client.mic.handles import OrderHandle, Stage
from omie_client.mic.happenings import FILLS, kinds_of, rejection_of, stage_after
from omie_client.mic.records import Position


@dataclass(slots=True)
class PendingRequest:
    """A new order, modification or activation that has left, and has not been reported."""

    intent: Intent
    ended_at: float | None = None
    """When its request ended, with or without a reply."""
    check_at: float = float("inf")
    error: OmieError | None = None
    contested: bool = False
    """A cancellation of the id that it replaces has left too."""
    withheld: tuple[Kind, ...] | None = None
    """The events of that id's end, while the end may be the first half of the change."""


class OrderCache:
    def __init__(
        self, new_handle: Callable[[str], OrderHandle], emit: Callable[[OrderEvent], None]
    ) -> None:
        self.emit = emit
        self._new_handle = new_handle
        self.handles: dict[OrderHandle, datetime] = {}
        """Each with the time at which it was last heard of."""
        self.open: dict[OrderHandle, None] = {}
        self.expected: dict[OrderHandle, PendingRequest] = {}
        self.by_id: dict[int, OrderHandle] = {}
        self.by_reference: dict[str, OrderHandle] = {}
        self.states: dict[int, OrderState] = {}
        self.trades: dict[tuple[int, Side], Trade] = {}
        self.positions: dict[tuple[str, int], Position] = {}
        self.orphans: defaultdict[int, list[Trade]] = defaultdict(list)
        """Trades whose order has not been reported, by its id."""
        self._told: set[tuple[int, Side]] = set()
        self._superseded: set[int] = set()
        self._echoes_references = False
        self._horizon = datetime.min.replace(tzinfo=UTC)

    def add(self, handle: OrderHandle, now: datetime) -> None:
        self.handles[handle], self.open[handle] = now, None
        self.by_reference[handle.reference] = handle

    def expect(self, handle: OrderHandle, intent: Intent) -> PendingRequest:
        self.by_reference[intent.reference] = handle
        self.expected[handle] = expectation = PendingRequest(intent)
        return expectation

    def fail(self, handle: OrderHandle, intent: Intent, error: OmieError, *, tell: bool) -> None:
        """What was asked for provably did not happen."""
        if (expectation := self.expected.get(handle)) and expectation.intent is intent:
            expectation.error = error
            self._stop_expecting(handle)
        rejected = isinstance(error, Rejected)
        if handle._state is None:
            handle._stage, handle._error = Stage.REJECTED if rejected else Stage.NOT_PLACED, error
            self.open.pop(handle, None)
            if expectation is None:
                # A bot can be held back without end, so what never left is not kept.
                self.handles.pop(handle, None)
                self.by_reference.pop(handle.reference, None)
        if tell:
            kind, text = Kind.REJECTED if rejected else Kind.NOT_PLACED, str(error)
            self.emit(
                OrderEvent(kind=kind, reference=handle.reference, order=handle._state, text=text)
            )
        handle._wake()

    def not_resting(self, handle: OrderHandle) -> None:
        """An order in doubt is not in the book. Whether it ever was cannot be known."""
        handle._stage = Stage.UNKNOWN
        handle._error = OutcomeUnknown(
            f"Order {handle._name} is not in the book, and OMIE does not say how it ended. "
            "Any fill of it is among the trades.",
            references=[handle.reference],
        )
        self.open.pop(handle, None)
        handle._wake()

    def as_unlisted(self, order_id: int, action: Kind | None, time: datetime) -> OrderState:
        """The last report that an open order would have, now that the server no longer lists it."""
        state = self.states[order_id]
        left = min(state.remaining_mw, state.initial_mw - self.by_id[order_id]._traded_mw(order_id))
        return replace(
            state,
            status=OrderStatus.INACTIVE,
            action=action if left > 0 else Kind.FILLED,
            remaining_mw=max(left, Decimal(0)),
            revision=state.revision + 1,
            time=max(time, state.time),
            text="The server no longer lists it.",
        )

    def is_current(self, order_id: int) -> bool:
        return order_id not in self._superseded

    def new_states(self, states: Iterable[OrderState]) -> list[OrderState]:
        """Those that tell something new, oldest first."""
        known = self.states
        fresh = (
            state
            for state in states
            if (state.revision > known[state.id].revision if state.id in known else True)
            and (state.is_open or state.time > self._horizon or state.id in known)
        )
        return sorted(fresh, key=lambda state: (state.time, state.id, state.revision))

    def new_trades(self, trades: Iterable[Trade]) -> list[Trade]:
        fresh = {
            (trade.id, trade.side): trade
            for trade in trades
            if (trade.id, trade.side) not in self.trades and trade.time > self._horizon
        }
        return sorted(fresh.values(), key=lambda trade: (trade.time, trade.id))

    def take_state(self, state: OrderState) -> None:
        before = self.states.get(state.id)
        if before and before.revision >= state.revision:
            return
        self.states[state.id] = state
        handle = self.by_id[state.id] = self._handle_of(state)
        self.by_id.setdefault(state.first_id, handle)
        current = handle._state
        refused_change = state.action is Kind.REJECTED and current and current.id != state.id
        if state.previous_id is not None and not refused_change:
            self._superseded.add(state.previous_id)
        if state.remaining_mw or state.action in FILLS:
            self._owe(handle, state.id, state.initial_mw - state.remaining_mw)
        kinds = kinds_of(before, state, current)
        # A modification is a cancellation and a new order, and a server may report it as just that.
        vague_end = before and not state.is_open and state.action in (None, Kind.CANCELLED)
        if vague_end and state.id in self._superseded:
            kinds = []
        elif vague_end and (change := self._change_that_may_explain(handle, state)):
            handle._state, change.withheld, kinds = state, tuple(kinds), []
        elif (
            current is None
            or current.id == state.id
            or not (refused_change or state.id in self._superseded or state.time < current.time)
            or (state.previous_id == current.id and not refused_change)
        ):
            self._move(handle, state)
        self._fulfil(handle, state)
        shown = current if refused_change else state
        for kind in kinds:
            self.emit(
                OrderEvent(kind=kind, reference=handle.reference, order=shown, text=state.text)
            )
        for trade in self.orphans.pop(state.id, ()):
            self._attach(handle, trade)
        handle._wake()

    def take_trade(self, trade: Trade) -> None:
        self.trades[trade.id, trade.side] = trade
        key = trade.unit, trade.contract_id
        held = self.positions.get(key) or Position(*key)
        self.positions[key] = (
            replace(held, bought_mw=held.bought_mw + trade.quantity_mw)
            if trade.side is Side.BUY
            else replace(held, sold_mw=held.sold_mw + trade.quantity_mw)
        )
        if trade.order_id in self.states:
            self._attach(self.by_id[trade.order_id], trade)
        else:
            self.orphans[trade.order_id].append(trade)

    def tell_orphans(self, order_ids: Iterable[int]) -> None:
        """A fill is told even if the server will not say which order it belongs to."""
        for order_id in order_ids:
            for trade in self.orphans.get(order_id, ()):
                if (trade.id, trade.side) not in self._told:
                    self._told.add((trade.id, trade.side))
                    self.emit(OrderEvent(kind=Kind.PARTLY_FILLED, reference="", trade=trade))

    def untold_orphans(self) -> list[int]:
        told = self._told
        return [id for id, its in self.orphans.items() if (its[-1].id, its[-1].side) not in told]

    def forget_before(self, horizon: datetime) -> None:
        """Keep memory flat in a bot that runs for months. The journal has everything."""
        self._horizon = horizon
        old = {each for each, time in self.handles.items() if time <= horizon} - self.open.keys()
        self.handles = {each: time for each, time in self.handles.items() if each not in old}
        self.expected = {each: its for each, its in self.expected.items() if each not in old}
        self.by_id = {id: each for id, each in self.by_id.items() if each not in old}
        self.by_reference = {k: each for k, each in self.by_reference.items() if each not in old}
        self.states = {id: state for id, state in self.states.items() if id in self.by_id}
        self._superseded &= self.by_id.keys()
        self.trades = {key: each for key, each in self.trades.items() if each.time > horizon}
        self._told &= self.trades.keys()
        traded = {(trade.unit, trade.contract_id) for trade in self.trades.values()}
        self.positions = {key: each for key, each in self.positions.items() if key in traded}
        for id in [id for id, trades in self.orphans.items() if trades[-1].time <= horizon]:
            del self.orphans[id]

    def _handle_of(self, state: OrderState) -> OrderHandle:
        for id in (state.id, state.previous_id, state.first_id):
            if id in self.by_id:
                return self.by_id[id]
        # Other applications of the agent may give many orders one text, so only ours match by it.
        handle = self.by_reference.get(state.reference) if state.reference else None
        if handle and (handle._order is not None or handle in self.expected):
            self._echoes_references = True
            if handle._state and not handle._state.reference and state.first_id == state.id:
                handle = self._new_handle(state.reference)  # It has adopted this order's twin.
        elif (handle := self._look_alike(state)) is None:
            handle = self._new_handle(state.reference)
            if state.reference:
                self.by_reference[state.reference] = handle
        self.handles[handle] = max(state.time, self.handles.get(handle, state.time))
        return handle

    def _look_alike(self, state: OrderState) -> OrderHandle | None:
        for handle, expectation in () if self._echoes_references else self.expected.items():
            order, reference = expectation.intent.order, expectation.intent.reference
            unreported = handle._state is None and order.contract_id == state.contract_id
            if unreported and handle in self.open and resembles(state, order, reference):
                return handle
        return None

    def _change_that_may_explain(
        self, handle: OrderHandle, end: OrderState
    ) -> PendingRequest | None:
        change = self.expected.get(handle)
        if change is None or change.intent.replaces != end.id:
            return None
        return None if change.contested and end.action is Kind.CANCELLED else change

    def _stop_expecting(self, handle: OrderHandle) -> None:
        change, state = self.expected.pop(handle), handle._state
        if change.withheld is not None and state and state.id == change.intent.replaces:
            self._move(handle, state)
            for kind in change.withheld:
                self.emit(
                    OrderEvent(kind=kind, reference=handle.reference, order=state, text=state.text)
                )

    def _move(self, handle: OrderHandle, state: OrderState) -> None:
        handle._state, handle._error = state, None
        if state.is_open:
            handle._stage = Stage(state.status)
        elif not state.is_replaced:
            handle._stage = stage_after(state)
        elif handle._stage not in (Stage.ACTIVE, Stage.HIBERNATED):
            handle._stage = Stage.SENT  # Its successor is about to be reported.
        if handle._stage is Stage.REJECTED:
            handle._error = rejection_of(state)
        if handle.is_done:
            self.open.pop(handle, None)
        else:
            self.open[handle] = None

    def _fulfil(self, handle: OrderHandle, state: OrderState) -> None:
        if (expectation := self.expected.get(handle)) is None:
            return
        intent = expectation.intent
        if intent.action == "modify":
            answers = state.reference == intent.reference or state.previous_id == intent.replaces
        else:
            answers = state.id != intent.replaces or state.status is OrderStatus.ACTIVE
        if answers and state.action is Kind.REJECTED:
            expectation.error = rejection_of(state)
        elif not answers and handle.is_done:
            expectation.error = Rejected(f"Order {state.id} was {handle.stage} before the change.")
        elif not answers:
            return
        self._stop_expecting(handle)

    def _owe(self, handle: OrderHandle, order_id: int, filled_mw: Decimal) -> None:
        if filled_mw > handle._traded_mw(order_id):
            handle._due_mw[order_id] = filled_mw
        else:
            handle._due_mw.pop(order_id, None)

    def _attach(self, handle: OrderHandle, trade: Trade) -> None:
        handle._trades += (trade,)
        if trade.order_id in handle._due_mw:
            self._owe(handle, trade.order_id, handle._due_mw[trade.order_id])
        if (trade.id, trade.side) not in self._told:
            state = self.states[trade.order_id]
            filled = handle._traded_mw(state.id)
            kind = Kind.FILLED if filled >= state.initial_mw else Kind.PARTLY_FILLED
            self.emit(OrderEvent(kind=kind, reference=handle.reference, order=state, trade=trade))
        handle._wake()
