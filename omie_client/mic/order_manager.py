"""Placing and changing orders, and following each to its outcome."""

import asyncio
import contextlib
import secrets
from collections.abc import Callable, Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any, Literal, cast

from omie_client.errors import HeldBack, InvalidInput, OmieError, OutcomeUnknown, Rejected
from omie_client.governor.guards.intents import Intent, overrides
from omie_client.log import get_logger
from omie_client.market.orders import Basket, Order
from omie_client.mic.arguments import to_seconds
from omie_client.mic.cancellations import Cancellations
from omie_client.mic.handles import OrderHandle, Stage, stage_of, terms_of
from omie_client.mic.market_cache import MarketCache
from omie_client.mic.order_cache import TrackedOrder
from omie_client.mic.poller import SnapshotPoller
from omie_client.mic.presence import Presence
from omie_client.mic.refusal_runs import RefusalRuns
from omie_client.mic.send_queue import Kind, OrderCommand, SendQueues
from omie_client.mic.transport.channel import RequestChannel
from omie_client.mic.validation import changed, check_basket, completed
from omie_client.orders.record import Placer
from omie_client.orders.states import State

_log = get_logger(__name__)
_CLOSE_SECONDS = 5.0
_EXIT_SECONDS = 15.0


class OrderManager:
    def __init__(self, channel: RequestChannel, cancel_on_exit: bool) -> None:
        self._channel = channel
        self._settings = channel.settings
        self._clock = channel.governor.clock
        self.cache = MarketCache(channel.governor)
        self.poller = SnapshotPoller(channel, self.cache)
        self._runs = RefusalRuns(channel.governor, self.poller.note_refusal)
        self.queues = SendQueues(channel, self.cache, self._on_held, self._runs)
        self.cancellations = Cancellations(channel, self.cache, self.poller, self.queues)
        self.cancel = self.cancellations.cancel
        self.presence = Presence(channel.governor.store, cancel_on_exit)
        self.on_change: Callable[[str, int], None] = lambda *_: None
        """Hears the unit and the contract of each order that changes."""
        self.closed = False
        self.cache.own.on_change = self._on_change

    @property
    def is_ready(self) -> bool:
        connected = self._channel.supervisor.is_up and not self.queues.closing
        return connected and self.poller.ready.is_set()

    def handle(self, tracked: TrackedOrder) -> OrderHandle:
        tracked.handle = tracked.handle or OrderHandle(self, tracked)
        return cast(OrderHandle, tracked.handle)

    def submit(
        self,
        orders: Sequence[Order],
        basket: Basket,
        deadline_seconds: float | None,
        override: str | Iterable[str],
        target_mw: Decimal | None = None,
    ) -> tuple[OrderHandle, ...]:
        """Queue all of them, or raise and queue none."""
        skipped, seconds = overrides(override), self._allowance(deadline_seconds)
        orders = [completed(order, self.cache.units, self._channel) for order in orders]
        check_basket(orders, basket, self._channel.profile["requests.max_orders"])
        self._ensure_ready("The order")
        for order in orders:
            self.cache.represent(order.unit, order.agent or "")
        # What skips a guard is likelier to be refused, and a refusal puts its message in doubt.
        group = object() if basket is not Basket.NONE or skipped else None
        added = []
        for order in orders:
            placer = Placer(self.presence.name, order.tag, target_mw is not None)
            added.append(tracked := self.cache.own.add(order, secrets.token_hex(10), placer))
            intent = Intent(
                order, tracked.reference, override=skipped, placer=placer, target_mw=target_mw
            )
            self.queues.put(
                OrderCommand("new_order", tracked, intent, basket=basket, group=group), seconds
            )
        return tuple(map(self.handle, added))

    async def yield_if_unready(self) -> None:
        """A bot that retries in a tight loop must not keep the connection from recovering."""
        if not self.is_ready:
            await asyncio.sleep(0)

    async def acknowledged(self, handles: Sequence[OrderHandle]) -> list[OmieError | None]:
        """Wait for each ACK or error."""
        unanswered = self.queues.unanswered
        commands = [unanswered[each._tracked] for each in handles if each._tracked in unanswered]
        await self._replies(commands)
        # An error for a whole message says nothing certain of any one of its orders.
        give_up_at = (
            self._clock.monotonic()
            + self._settings.mic_doubt_seconds
            + self._settings.mic_timeout_seconds
        )
        for tracked in (each.tracked for each in commands if isinstance(each.error, Rejected)):
            seconds = max(0.0, give_up_at - self._clock.monotonic())
            await tracked.until(lambda: tracked.current.state is not State.IN_DOUBT, seconds)  # noqa: B023
        return [None if handle.id else handle.error for handle in handles]

    async def change(
        self,
        tracked: TrackedOrder,
        action: Literal["modify", "activate"],
        changes: Mapping[str, Any],
        deadline_seconds: float | None,
        override: str | Iterable[str],
    ) -> None:
        filled_mw, what = tracked.filled_mw, f"The change to order {tracked.name}"
        await asyncio.sleep(0)  # Even a refusal lets the reports in that would explain it.
        skipped, seconds = overrides(override), self._allowance(deadline_seconds)
        if action == "modify":
            if not changes:
                raise InvalidInput(
                    "Say what to modify: price_eur_mwh, quantity_mw or another term."
                )
            self._channel.encoders.check(
                changed(terms_of(tracked), changes), "modify_order.request"
            )
        self._ensure_ready(what)
        began, epoch = self._clock.monotonic(), self._channel.supervisor.reconnections
        differs = action == "modify" and changed(terms_of(tracked), changes) != terms_of(tracked)
        if differs and not self.poller.is_current and self.queues.is_steady(tracked):
            await self._look_for_fills(tracked, seconds / 2)
        if not await tracked.until(lambda: self.queues.is_steady(tracked), seconds):
            raise HeldBack(
                f"Order {tracked.name} was not changed: an earlier request for it is not settled.",
                rule="deadline",
            )
        if epoch != self._channel.supervisor.reconnections:
            raise self._channel.supervisor.not_connected(what)
        self._ensure_ready(what)
        reference = secrets.token_hex(10)

        def renew(command: OrderCommand) -> None:
            record, needed = (
                tracked.current,
                Stage.ACTIVE if action == "modify" else Stage.HIBERNATED,
            )
            stage = (
                "being cancelled" if tracked.cancelling or record.cancellation else stage_of(record)
            )
            if record.report is None or not record.in_book or stage is not needed:
                shown = "ending" if stage is needed else stage
                raise HeldBack(
                    f"Order {tracked.name} is {shown}, and must be {needed} to {action} it.",
                    rule="order-state",
                )
            if not record.unfilled_mw or (
                tracked.filled_mw > filled_mw and "quantity_mw" in changes
            ):
                raise HeldBack(
                    f"Order {tracked.name} was not changed: {tracked.filled_mw} MW of it "
                    "have traded by now, so the quantity is out of date. Decide again.",
                    rule="order-state",
                )
            its = reference if action == "modify" else record.origin.reference
            command.order_id = record.report.id
            command.intent = Intent(
                changed(terms_of(tracked), changes), its, action, command.order_id, skipped
            )

        kind: Kind = "modify_order" if action == "modify" else "activate_order"
        renew(
            command := OrderCommand(kind, tracked, renew=renew, group=object() if skipped else None)
        )
        if action == "modify" and command.intent and command.intent.order == terms_of(tracked):
            return  # OMIE would count it as a new order, and it would lose its place in the book.
        self.queues.put(command, seconds - (self._clock.monotonic() - began))
        await self._replies([command])
        await self._reported(command)

    async def close(self, adopted: Sequence[TrackedOrder]) -> OmieError | None:
        """Cancellations that wait get a moment to leave, and requests in flight to be answered.

        Returns what kept `cancel_on_exit` from cancelling everything.
        """
        self.queues.closing = True
        self.queues.drop_waiting(cancellations=False)
        failure = await self._cancel_own(adopted) if self.presence.cancel_on_exit else None
        self.presence.leave(orders_remain=failure is not None)
        await self.queues.drained(_CLOSE_SECONDS)
        await self.cancellations.close()
        await self.poller.close()
        await self._channel.close()
        self.queues.drop_waiting()
        await self.queues.drained(_CLOSE_SECONDS)
        self.closed = True
        self.cache.close()
        return failure

    async def _cancel_own(self, adopted: Sequence[TrackedOrder]) -> OmieError | None:
        def mine() -> list[TrackedOrder]:
            return [each for each in self.cache.own.open if each.asked or each in adopted]

        cause = ""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_EXIT_SECONDS):
                while mine():
                    await self._channel.supervisor.up()
                    if errors := list(filter(None, await self.cancellations.cancel_each(mine()))):
                        cause = str(errors[0])
                        await self._clock.sleep(_EXIT_SECONDS / 10)
        if not mine():
            return None
        return OutcomeUnknown(
            f"{len(mine())} of this connection's orders may still be open. Any connected process "
            f"of the agent, or `omie watch`, will cancel them. {cause}".rstrip(),
            references=[each.reference for each in mine()],
        )

    async def _replies(self, commands: list[OrderCommand]) -> None:
        """A caller that gives up takes back what has not left."""
        try:
            for command in commands:
                await command.reply()
        except asyncio.CancelledError:
            for command in commands:
                self.queues.withdraw(command, "its caller gave up")
            raise

    async def _look_for_fills(self, tracked: TrackedOrder, seconds: float) -> None:
        """A modification states the open quantity, and would offer an unheard-of fill again."""
        if tracked.current.state is State.ACTIVE:
            asked = self._clock.monotonic()
            try:
                async with asyncio.timeout(seconds):
                    found = await self._channel.inquire(
                        "order_info", salvage=True, order_id=tracked.current.key
                    )
            except (OmieError, TimeoutError) as error:
                _log.warning("an order is modified as it was last reported", cause=str(error))
            else:
                self.cache.take_reports([found], (), "list", asked)

    async def _reported(self, command: OrderCommand) -> None:
        tracked, error = command.tracked, command.error
        if error and not command.sent:
            raise error

        def settled() -> bool:
            record = self.cache.own.get(command.order_id)
            return not (record and record.request and tracked.current.is_open)

        patience = 0 if isinstance(error, OutcomeUnknown) else self._settings.mic_timeout_seconds
        if not await tracked.until(settled, patience):
            raise (error if isinstance(error, OutcomeUnknown) else None) or OutcomeUnknown(
                f"The market has not reported the change to order {tracked.name}. Its handle will "
                f"follow if it does. {error or ''}".rstrip(),
                references=[tracked.label],
            )
        if tracked.failure:
            raise tracked.failure
        record = self.cache.own.get(command.order_id)
        if record and record.request and tracked.current is record:
            raise Rejected(f"Order {tracked.name} was {stage_of(record)} before the change.")

    def _on_change(self, tracked: TrackedOrder) -> None:
        self.cancellations.notice(tracked)
        self._runs.notice(tracked)
        self.on_change(tracked.current.unit, tracked.current.contract_id)
        if tracked.current.state is State.ENDING and not tracked.current.request:
            self.poller.wake()

    def _on_held(self, intent: Intent, rule: str) -> None:
        if rule == "operating-limit":
            self.poller.operating_limit_wanted = True
        elif rule == "unit-power":
            self.poller.doubt_power()
        elif rule in ("contract-state", "rejected"):
            self.poller.books.doubt_contract(intent.order)

    def _ensure_ready(self, what: str) -> None:
        self._channel.governor.store.ensure_not_inherited()
        if not self.is_ready:
            raise self.queues.unavailable(what)

    def _allowance(self, deadline_seconds: float | None) -> float:
        seconds = to_seconds(deadline_seconds, "deadline_seconds")
        return self._settings.mic_order_deadline_seconds if seconds is None else seconds
