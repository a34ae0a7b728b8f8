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
from omie_client.mic.market_cache import MarketCache
from omie_client.mic.poller import SnapshotPoller
from omie_client.mic.send_queue import Kind, OrderCommand, SendQueue
from omie_client.mic.transport.channel import RequestChannel
from omie_client.mic.validation import changed, check_basket, completed

_log = get_logger(__name__)
_CLOSE_SECONDS = 5.0


class OrderManager:
    def __init__(self, channel: RequestChannel) -> None:
        self._channel = channel
        self._settings = channel.settings
        self._clock = channel.governor.clock
        self.cache = MarketCache(
            channel.governor, lambda reference: OrderHandle(self, None, reference)
        )
        self.poller = SnapshotPoller(channel, self.cache)
        self.closed = False
        self._closing = False
        self._own = self.cache.own
        self._send_queues = {
            kind: SendQueue(kind, channel, self.cache, self._on_leave, self._on_end)
            for kind in get_args(Kind)
        }
        self.cancellations = Cancellations(self, channel, self._send_queues["cancel_order"])

    def submit(
        self,
        orders: Sequence[Order],
        basket: Basket,
        deadline_seconds: float | None,
        override: str | Iterable[str],
    ) -> tuple[OrderHandle, ...]:
        """Queue all of them, or raise and queue none."""
        skipped, seconds = ledger.overrides(override), self._allowance(deadline_seconds)
        orders = [completed(order, self.cache.units, self._channel) for order in orders]
        check_basket(orders, basket, self._channel.profile["requests.max_orders"])
        self._ensure_ready("The order")
        # What skips a guard is likelier to be refused, and a refusal takes the whole message.
        group = object() if basket is not Basket.NONE or skipped else None
        handles = tuple(OrderHandle(self, order, secrets.token_hex(10)) for order in orders)
        for order, handle in zip(orders, handles, strict=True):
            self._own.add(handle, self.cache.now())
            intent = ledger.Intent(order, handle.reference, override=skipped)
            self._queue(
                OrderCommand("new_order", handle, intent, basket=basket, group=group), seconds
            )
        return handles

    async def yield_if_unready(self) -> None:
        """A bot that retries in a tight loop must not keep the connection from recovering."""
        if not self.is_ready:
            await asyncio.sleep(0)

    @property
    def is_ready(self) -> bool:
        return not self._closing and self.poller.ready.is_set() and self._channel.supervisor.is_up

    async def acknowledged(self, handles: Sequence[OrderHandle]) -> list[OmieError | None]:
        """Wait for each ACK or error. A caller that gives up takes back what has not left."""
        commands = [handle._command for handle in handles if handle._command]
        try:
            for command in commands:
                await self.ended(command)
        except asyncio.CancelledError:
            for command in commands:
                self.withdraw(command, "its caller gave up")
            raise
        return [None if command.handle._state else command.handle._error for command in commands]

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
            self._channel.encoders.check(changed(handle.order, changes), "modify_order.request")
        self._ensure_ready(f"The change to order {handle._name}")
        began, epoch = self._clock.monotonic(), self._channel.supervisor.reconnections
        if not await handle._until(lambda: self.is_steady(handle), seconds):
            raise HeldBack(
                f"Order {handle._name} was not changed: an earlier request for it is not settled.",
                rule="deadline",
            )
        if action == "modify" and not self.poller.is_current:
            await self._look_for_fills(handle, seconds / 2)
        if epoch != self._channel.supervisor.reconnections:
            raise self._channel.supervisor.not_connected(f"The change to order {handle._name}")
        self._ensure_ready(f"The change to order {handle._name}")
        reference = secrets.token_hex(10)

        def renew(command: OrderCommand) -> None:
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
            command.order_id, command.intent = (
                state.id,
                ledger.Intent(order, its, action, state.id, skipped),
            )

        kind: Kind = "modify_order" if action == "modify" else "activate_order"
        renew(
            command := OrderCommand(kind, handle, renew=renew, group=object() if skipped else None)
        )
        self._queue(command, seconds - (self._clock.monotonic() - began))
        try:
            await self.ended(command)
        except asyncio.CancelledError:
            self.withdraw(command, "its caller gave up")
            raise
        await self._reported(command)

    def drop_waiting(self, *, cancellations: bool = True) -> None:
        for kind, queue in self._send_queues.items():
            if cancellations or kind != "cancel_order":
                for command in list(queue.commands):
                    queue.withdraw(
                        command, self._unavailable(self._channel.profile[f"{kind}.type"])
                    )
        for handle in self._own.open:
            handle._wake()

    async def close(self) -> None:
        """Cancellations that wait get a moment to leave, and requests in flight to be answered."""
        self._closing = True
        self.drop_waiting(cancellations=False)
        if tasks := [queue.task for queue in self._send_queues.values() if queue.task]:
            await asyncio.wait(tasks, timeout=_CLOSE_SECONDS)
        await self.cancellations.close()
        await self.poller.close()
        await self._channel.close()
        self.drop_waiting()
        if tasks := [queue.task for queue in self._send_queues.values() if queue.task]:
            await asyncio.wait(tasks, timeout=_CLOSE_SECONDS)
        self.closed = True
        self.cache.close()

    async def _look_for_fills(self, handle: OrderHandle, seconds: float) -> None:
        """A modification states the open quantity, and would offer an unheard-of fill again."""
        if handle.stage is Stage.ACTIVE:
            try:
                async with asyncio.timeout(seconds):
                    found = await self._channel.inquire("order_info", order_id=handle.id)
            except (OmieError, TimeoutError) as error:
                _log.warning("an order is modified as it was last reported", cause=str(error))
            else:
                self.cache.take_reports([found], ())

    async def _reported(self, command: OrderCommand) -> None:
        handle, expectation = command.handle, command.expectation
        if expectation is None or (command.error and not isinstance(command.error, OutcomeUnknown)):
            assert command.error
            raise command.error

        def settled() -> bool:
            return self._own.expected.get(handle) is not expectation

        if not await handle._until(
            settled, 0 if command.error else self._settings.mic_timeout_seconds
        ):
            raise command.error or OutcomeUnknown(
                f"The change to order {handle._name} was acknowledged, and the market has not "
                "reported it. Its handle will follow if it does.",
                references=[handle.reference],
            )
        if expectation.error:
            raise expectation.error

    def _queue(self, command: OrderCommand, seconds: float) -> None:
        queue = self._send_queues[command.kind]
        command.handle._command = command
        command.deadline = self._clock.monotonic() + seconds
        command.timer = asyncio.get_running_loop().call_later(seconds, queue.expire, command)
        command.after = next(reversed(self._send_queues["cancel_order"].commands), None)
        queue.add(command)

    def withdraw(self, command: OrderCommand, reason: str) -> None:
        error = NeverSent(f"It was dropped before it left, because {reason}.")
        self._send_queues[command.kind].withdraw(command, error)

    def _on_leave(self, command: OrderCommand) -> None:
        if command.intent:
            command.expectation = self._own.expect(command.handle, command.intent)
            if command.handle._stage is Stage.QUEUED:
                command.handle._stage = Stage.SENT
                command.handle._wake()
        elif change := self._own.expected.get(command.handle):
            change.contested = True

    def _on_end(self, command: OrderCommand) -> None:
        handle, error, expectation = command.handle, command.error, command.expectation
        if command.timer:
            command.timer.cancel()
        if handle._command is command:
            handle._command = None
        if command.kind == "cancel_order" and error is None:
            handle._cancel_acknowledged = command.order_id
        if isinstance(error, HeldBack) and error.rule == "operating-limit":
            self.poller.operating_limit_wanted = True
        elif command.intent and isinstance(error, HeldBack) and error.rule == "contract-state":
            self.poller.doubt_contract(command.intent.order)
        if command.intent and error and not isinstance(error, OutcomeUnknown):
            # A change that is refused leaves its order as it was, and its caller has the error.
            self._own.fail(handle, command.intent, error, tell=command.kind == "new_order")
        elif expectation:
            expectation.ended_at = now = self._clock.monotonic()
            expectation.check_at = now + (REPORT_SECONDS if self.poller.live and not error else 0)
            if error and handle._state is None:
                handle._stage, handle._error = Stage.UNKNOWN, error
        handle._wake()

    async def ended(self, command: OrderCommand) -> None:
        if not await command.handle._until(lambda: command.ended, None):
            raise OutcomeUnknown(
                f"The connection was closed while order {command.handle._name} was being sent.",
                references=[command.handle.reference],
            )

    def is_steady(self, handle: OrderHandle) -> bool:
        return handle._command is None and handle not in self._own.expected

    def _ensure_ready(self, what: str) -> None:
        if not self.is_ready:
            raise self._unavailable(what)

    def _unavailable(self, what: str) -> NeverSent:
        if self._closing:
            return NeverSent(f"{what} was not sent, because this connection to the MIC is closed.")
        return self._channel.supervisor.not_connected(what)

    def _allowance(self, deadline_seconds: float | None) -> float:
        seconds = to_seconds(deadline_seconds, "deadline_seconds")
        return self._settings.mic_order_deadline_seconds if seconds is None else seconds
