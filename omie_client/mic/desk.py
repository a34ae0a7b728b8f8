"""Placing and changing orders, and following each to its outcome."""

import asyncio
import secrets
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, get_args

from omie_client.errors import (
    HeldBack,
    InvalidInput,
    NeverSent,
    OmieError,
    OutcomeUnknown,
)
from omie_client.governor import orders as ledger
from omie_client.log import get_logger
from omie_client.market.orders import Basket, Order
from omie_client.mic.arguments import to_seconds
from omie_client.mic.cancellations import REPORT_SECONDS, Cancellations
from omie_client.mic.handles import OrderHandle, Stage
from omie_client.mic.keeper import Keeper
from omie_client.mic.line import Line
from omie_client.mic.outbox import Item, Kind, Lane
from omie_client.mic.picture import Picture
from omie_client.mic.terms import changed, check_basket, completed

_log = get_logger(__name__)
_CLOSE_SECONDS = 5.0


class Desk:
    def __init__(self, line: Line) -> None:
        self._line = line
        self._settings = line.settings
        self._clock = line.governor.clock
        self.picture = Picture(line.governor, lambda reference: OrderHandle(self, None, reference))
        self.keeper = Keeper(line, self.picture)
        self.closed = False
        self._closing = False
        self._own = self.picture.own
        self._lanes = {
            kind: Lane(kind, line, self.picture, self._on_leave, self._on_end)
            for kind in get_args(Kind)
        }
        self.cancellations = Cancellations(self, line, self._lanes["cancel_order"])

    def submit(
        self,
        orders: Sequence[Order],
        basket: Basket,
        deadline_seconds: float | None,
        override: str | Iterable[str],
    ) -> tuple[OrderHandle, ...]:
        """Queue all of them, or raise and queue none."""
        skipped, seconds = ledger.overrides(override), self._allowance(deadline_seconds)
        orders = [completed(order, self.picture.units, self._line) for order in orders]
        check_basket(orders, basket, self._line.profile["requests.max_orders"])
        self._ensure_ready("The order")
        # What skips a guard is likelier to be refused, and a refusal takes the whole message.
        group = object() if basket is not Basket.NONE or skipped else None
        handles = tuple(OrderHandle(self, order, secrets.token_hex(10)) for order in orders)
        for order, handle in zip(orders, handles, strict=True):
            self._own.add(handle, self.picture.now())
            intent = ledger.Intent(order, handle.reference, override=skipped)
            self._queue(Item("new_order", handle, intent, basket=basket, group=group), seconds)
        return handles

    async def yield_if_unready(self) -> None:
        """A bot that retries in a tight loop must not keep the connection from recovering."""
        if not self.is_ready:
            await asyncio.sleep(0)

    @property
    def is_ready(self) -> bool:
        return not self._closing and self.keeper.ready.is_set() and self._line.connection.is_up

    async def acknowledged(self, handles: Sequence[OrderHandle]) -> list[OmieError | None]:
        """Wait for each ACK or error. A caller that gives up takes back what has not left."""
        items = [handle._item for handle in handles if handle._item]
        try:
            for item in items:
                await self.ended(item)
        except asyncio.CancelledError:
            for item in items:
                self.withdraw(item, "its caller gave up")
            raise
        return [None if item.handle._state else item.handle._error for item in items]

    async def change(
        self,
        handle: OrderHandle,
        action: Literal["modify", "activate"],
        changes: Mapping[str, Any],
        deadline_seconds: float | None,
        override: str | Iterable[str],
    ) -> None:
        filled_mw = handle._known_filled_mw
        await asyncio.sleep(0)  # Even a refusal lets the reports in that would explain it.
        skipped, seconds = ledger.overrides(override), self._allowance(deadline_seconds)
        if action == "modify":
            if not changes:
                raise InvalidInput(
                    "Say what to modify: price_eur_mwh, quantity_mw or another term."
                )
            self._line.encoders.check(changed(handle.order, changes), "modify_order.request")
        self._ensure_ready(f"The change to order {handle._name}")
        began, epoch = self._clock.monotonic(), self._line.connection.reconnections
        if not await handle._until(lambda: self.is_steady(handle), seconds):
            raise HeldBack(
                f"Order {handle._name} was not changed: an earlier request for it is not settled.",
                rule="deadline",
            )
        if action == "modify" and not self.keeper.is_current:
            await self._look_for_fills(handle, seconds / 2)
        if epoch != self._line.connection.reconnections:
            raise self._line.connection.not_connected(f"The change to order {handle._name}")
        self._ensure_ready(f"The change to order {handle._name}")
        reference = secrets.token_hex(10)

        def renew(item: Item) -> None:
            state = handle._state
            needed = Stage.ACTIVE if action == "modify" else Stage.HIBERNATED
            if state is None or handle.stage is not needed or handle._cancelling:
                stage = "being cancelled" if handle._cancelling else handle.stage
                raise HeldBack(
                    f"Order {handle._name} is {stage}, and must be {needed} to {action} it.",
                    rule="order-state",
                )
            more_mw = handle._known_filled_mw - filled_mw
            if not handle._open_mw or (more_mw > 0 and "quantity_mw" in changes):
                raise HeldBack(
                    f"Order {handle._name} was not changed: {handle._known_filled_mw} MW of it "
                    "have traded by now, so the quantity is out of date. Decide again.",
                    rule="order-state",
                )
            its = reference if action == "modify" else state.reference
            order = changed(handle.order, changes)
            item.order_id, item.intent = (
                state.id,
                ledger.Intent(order, its, action, state.id, skipped),
            )

        kind: Kind = "modify_order" if action == "modify" else "activate_order"
        renew(item := Item(kind, handle, renew=renew, group=object() if skipped else None))
        self._queue(item, seconds - (self._clock.monotonic() - began))
        try:
            await self.ended(item)
        except asyncio.CancelledError:
            self.withdraw(item, "its caller gave up")
            raise
        await self._reported(item)

    def drop_waiting(self, *, cancellations: bool = True) -> None:
        for kind, lane in self._lanes.items():
            if cancellations or kind != "cancel_order":
                for item in list(lane.items):
                    lane.withdraw(item, self._unavailable(self._line.profile[f"{kind}.type"]))
        for handle in self._own.open:
            handle._wake()

    async def close(self) -> None:
        """Cancellations that wait get a moment to leave, and requests in flight to be answered."""
        self._closing = True
        self.drop_waiting(cancellations=False)
        if tasks := [lane.task for lane in self._lanes.values() if lane.task]:
            await asyncio.wait(tasks, timeout=_CLOSE_SECONDS)
        await self.cancellations.close()
        await self.keeper.close()
        await self._line.close()
        self.drop_waiting()
        if tasks := [lane.task for lane in self._lanes.values() if lane.task]:
            await asyncio.wait(tasks, timeout=_CLOSE_SECONDS)
        self.closed = True
        self.picture.close()

    async def _look_for_fills(self, handle: OrderHandle, seconds: float) -> None:
        """A modification states the open quantity, and would offer an unheard-of fill again."""
        if handle.stage is Stage.ACTIVE:
            try:
                async with asyncio.timeout(seconds):
                    found = await self._line.inquire("order_info", order_id=handle.id)
            except (OmieError, TimeoutError) as error:
                _log.warning("an order is modified as it was last reported", cause=str(error))
            else:
                self.picture.take_reports([found], ())

    async def _reported(self, item: Item) -> None:
        handle, expectation = item.handle, item.expectation
        if expectation is None or (item.error and not isinstance(item.error, OutcomeUnknown)):
            assert item.error
            raise item.error

        def settled() -> bool:
            return self._own.expected.get(handle) is not expectation

        if not await handle._until(
            settled, 0 if item.error else self._settings.mic_timeout_seconds
        ):
            raise item.error or OutcomeUnknown(
                f"The change to order {handle._name} was acknowledged, and the market has not "
                "reported it. Its handle will follow if it does.",
                references=[handle.reference],
            )
        if expectation.error:
            raise expectation.error

    def _queue(self, item: Item, seconds: float) -> None:
        lane = self._lanes[item.kind]
        item.handle._item = item
        item.deadline = self._clock.monotonic() + seconds
        item.timer = asyncio.get_running_loop().call_later(seconds, lane.expire, item)
        item.after = next(reversed(self._lanes["cancel_order"].items), None)
        lane.add(item)

    def withdraw(self, item: Item, reason: str) -> None:
        error = NeverSent(f"It was dropped before it left, because {reason}.")
        self._lanes[item.kind].withdraw(item, error)

    def _on_leave(self, item: Item) -> None:
        if item.intent:
            item.expectation = self._own.expect(item.handle, item.intent)
            if item.handle._stage is Stage.QUEUED:
                item.handle._stage = Stage.SENT
                item.handle._wake()
        elif change := self._own.expected.get(item.handle):
            change.contested = True

    def _on_end(self, item: Item) -> None:
        handle, error, expectation = item.handle, item.error, item.expectation
        if item.timer:
            item.timer.cancel()
        if handle._item is item:
            handle._item = None
        if item.kind == "cancel_order" and error is None:
            handle._cancel_acknowledged = item.order_id
        if isinstance(error, HeldBack) and error.rule == "operating-limit":
            self.keeper.operating_limit_wanted = True
        elif item.intent and isinstance(error, HeldBack) and error.rule == "contract-state":
            self.keeper.doubt_contract(item.intent.order)
        if item.intent and error and not isinstance(error, OutcomeUnknown):
            # A change that is refused leaves its order as it was, and its caller has the error.
            self._own.fail(handle, item.intent, error, tell=item.kind == "new_order")
        elif expectation:
            expectation.ended_at = now = self._clock.monotonic()
            expectation.check_at = now + (REPORT_SECONDS if self.keeper.live and not error else 0)
            if error and handle._state is None:
                handle._stage, handle._error = Stage.UNKNOWN, error
        handle._wake()

    async def ended(self, item: Item) -> None:
        if not await item.handle._until(lambda: item.ended, None):
            raise OutcomeUnknown(
                f"The connection was closed while order {item.handle._name} was being sent.",
                references=[item.handle.reference],
            )

    def is_steady(self, handle: OrderHandle) -> bool:
        return handle._item is None and handle not in self._own.expected

    def _ensure_ready(self, what: str) -> None:
        if not self.is_ready:
            raise self._unavailable(what)

    def _unavailable(self, what: str) -> NeverSent:
        if self._closing:
            return NeverSent(f"{what} was not sent, because this connection to the MIC is closed.")
        return self._line.connection.not_connected(what)

    def _allowance(self, deadline_seconds: float | None) -> float:
        seconds = to_seconds(deadline_seconds, "deadline_seconds")
        return self._settings.mic_order_deadline_seconds if seconds is None else seconds
