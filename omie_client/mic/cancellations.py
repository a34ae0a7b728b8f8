"""Cancelling orders, and finding out that they are gone."""

import asyncio
from collections.abc import Callable, Iterable, Sequence

from omie_client.errors import Infringement, NeverSent, OmieError, OutcomeUnknown, Rejected
from omie_client.governor.orders import updates
from omie_client.log import get_logger
from omie_client.market.side import Side
from omie_client.mic.handles import raise_for
from omie_client.mic.market_cache import MarketCache
from omie_client.mic.order_cache import TrackedOrder
from omie_client.mic.poller import BETWEEN_LISTS_SECONDS, SnapshotPoller
from omie_client.mic.send_queue import OrderCommand, SendQueues
from omie_client.mic.transport.channel import RequestChannel
from omie_client.mic.wire.encoders import Target
from omie_client.orders import facts, resolution
from omie_client.orders.record import Record
from omie_client.orders.states import State

_log = get_logger(__name__)
_REPORT_SECONDS = 5.0
_CHANGE_PATIENCE_SECONDS = 1.0
_LONGEST_PAUSE_SECONDS = 60.0
_GIVE_WAY_SECONDS = 3.0
_REVISION_SECONDS = 0.2
_ATTEMPTS = 3


class Cancellations:
    def __init__(
        self,
        channel: RequestChannel,
        cache: MarketCache,
        poller: SnapshotPoller,
        queues: SendQueues,
    ) -> None:
        self._channel = channel
        self._own = cache.own
        self._incomplete = cache.incomplete
        self._poller = poller
        self._queues = queues
        self._settings = channel.settings
        self._clock = channel.governor.clock
        self._standing: dict[TrackedOrder, asyncio.Task[None]] = {}
        self._listing: asyncio.Task[None] | None = None
        self._listed_at = self._answered_at = float("-inf")
        self.patience_seconds = self._settings.mic_timeout_seconds
        """For a list, its minimum time included where that is known to be long."""
        self.between_lists_seconds = min(BETWEEN_LISTS_SECONDS, self._settings.mic_poll_seconds)

    async def cancel(self, tracked: TrackedOrder) -> None:
        if command := self._queues.unanswered.get(tracked):
            self._queues.withdraw(command, "the order was cancelled")
        tracked.cancelling += 1
        try:
            self._make_it_stand(tracked)
            await self._channel.yield_if_down()
            attempts = 0
            while tracked in self._own.open:
                try:
                    await self._cancel_current_id(tracked)
                except Infringement as error:
                    # OMIE did not process it, and a cancellation cannot be doubled. But only a
                    # known interval can be waited out.
                    blind = error.rule == "action-rate" and not self._settings.mra_interval_seconds
                    if blind:
                        error.add_note(
                            "The order is still open. With OMIE_MRA_ACTIONS and "
                            "OMIE_MRA_INTERVAL_SECONDS set, the SDK would wait and cancel again."
                        )
                    if blind or (attempts := attempts + 1) == _ATTEMPTS:
                        raise
            lag = resolution.TRADE_LAG_SHARE * self._settings.mic_doubt_seconds
            await self._follow(tracked, lambda: tracked.has_its_trades, _REPORT_SECONDS + lag)
        finally:
            tracked.cancelling -= 1
            self.notice(tracked)

    async def cancel_all(
        self,
        chosen: Callable[[], Sequence[TrackedOrder]],
        *,
        relist: bool = False,
        unit: str | None = None,
        contract_id: int | None = None,
    ) -> list[TrackedOrder]:
        """With `relist`, the server is asked what is open even if broadcasts should have told."""
        await self._channel.yield_if_down()
        self._channel.supervisor.connection("The cancellation")
        began, orders = self._clock.monotonic(), list(chosen())
        results = await self.cancel_each(orders)
        if relist or not self._poller.knows_open_orders:
            # Other processes may have placed orders that this one has not heard of.
            try:
                async with asyncio.timeout(self.patience_seconds):
                    await self._list_since(began, unless_known=not relist)
            except (OmieError, TimeoutError) as error:
                raise NeverSent(
                    "OMIE did not list the agent's orders, so any that this process had not heard "
                    f"of are still open. Try again. {error}".rstrip()
                ) from None
            # What this process placed since the call began is meant to stay.
            done = set(orders)
            more = [each for each in chosen() if each not in done and (relist or not each.asked)]
            orders, results = orders + more, results + await self.cancel_each(more)
        results += await self._cancel_unreadable(unit, contract_id)
        if any(results):
            raise_for(results)
        return orders

    def order(self, tracked: TrackedOrder) -> None:
        """Have an order cancelled as soon as can be, whatever becomes of the caller."""
        if command := self._queues.unanswered.get(tracked):
            self._queues.withdraw(command, "the order was cancelled")
        self._make_it_stand(tracked, always=True)

    def notice(self, tracked: TrackedOrder) -> None:
        """Carry out a standing cancellation, now that its order has turned up."""
        idle = not (tracked.cancelling or tracked in self._standing or self._queues.closing)
        if tracked.current.must_cancel and idle:
            self._standing[tracked] = asyncio.create_task(self._keep_cancelling(tracked))

    async def close(self) -> None:
        tasks = [*self._standing.values(), *filter(None, [self._listing])]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    def _make_it_stand(self, tracked: TrackedOrder, *, always: bool = False) -> None:
        record, settings = self._own.get(tracked.current.key), self._settings
        in_doubt = record and (
            record.report is None or record.hidden_id or not self._queues.is_steady(tracked)
        )
        if record and (always or in_doubt) and not record.cancel_wanted:
            self._own.apply(record, facts.CancelWanted())
            self._channel.governor.store.record(
                lambda tx: updates.want_cancelled(tx, settings, record.key)
            )

    async def _keep_cancelling(self, tracked: TrackedOrder) -> None:
        pause = 1.0
        try:
            while tracked.current.must_cancel:
                await self._channel.supervisor.up()
                try:
                    await self.cancel(tracked)
                except OmieError as error:
                    _log.warning(
                        "an order is still to be cancelled", order=tracked.name, cause=str(error)
                    )
                    await self._clock.sleep(pause)
                    pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)
        finally:
            del self._standing[tracked]

    async def cancel_each(self, orders: Iterable[TrackedOrder]) -> list[OmieError | None]:
        async def cancel(tracked: TrackedOrder) -> OmieError | None:
            try:
                await self.cancel(tracked)
            except OmieError as error:
                return error
            return None

        return list(await asyncio.gather(*map(cancel, orders)))

    async def _cancel_unreadable(
        self, unit: str | None, contract_id: int | None
    ) -> list[OmieError | None]:
        """Orders that were never readable have no handle, and go by whatever could be read."""
        commands: dict[int, OrderCommand] = {}
        errors: list[OmieError | None] = []
        for each in self._incomplete.unreadable:
            known = any(map(self._own.described, each.order_ids))
            if known or not (each.may_be_open and each.covers(unit, contract_id)):
                continue
            inside = unit in (None, each.unit) and contract_id in (None, each.contract_id)
            if not (each.order_ids and inside):
                errors.append(OutcomeUnknown(f"An order may still be open. For {each}"))
                continue
            id, agent = each.order_ids[0], each.agent or self._channel.supervisor.agent
            nobody = Record(key=id, unit="", side=Side.BUY, contract_id=0, state=State.UNDESCRIBED)
            target = Target(id, agent, each.revision, each.contract_id, None, each.unit)
            commands[id] = OrderCommand("cancel_order", TrackedOrder(nobody), None, id, target)
        await asyncio.gather(*(self._send(each, "The cancellation") for each in commands.values()))
        for error in (each.error for each in commands.values()):
            said = (error.code, error.text) if isinstance(error, Rejected) else ()
            errors.append(
                None if self._channel.profile.matches("order_not_found", *said) else error
            )
        return errors

    async def _cancel_current_id(self, tracked: TrackedOrder) -> None:
        """Return when the id has left the book, or has a newer revision to be cancelled by."""
        what = f"The cancellation of order {tracked.name}"
        if (order_id := await self._id_of(tracked, what)) is None:
            return

        def moved() -> bool:
            return not tracked.current.in_book or tracked.current.key != order_id

        def still_open(_: OrderCommand) -> None:
            if moved():
                raise NeverSent("The order had already ended.")

        command = OrderCommand("cancel_order", tracked, order_id=order_id, renew=still_open)
        await self._send(command, what)
        if moved():
            return
        error = command.error
        if isinstance(error, Rejected) and not isinstance(error, Infringement):
            # Whatever its code, a refusal may mean that the order had just ended.
            gone = self._channel.profile.matches("order_not_found", error.code, error.text)
            if not gone and await self._is_revised(command) and not moved():
                return
            await tracked.until(moved, _REPORT_SECONDS / 2 if gone and self._poller.live else 0)
            await self._list_once(tracked, moved, self.patience_seconds)
        elif error is None or isinstance(error, OutcomeUnknown):
            await self._follow(tracked, moved, self.patience_seconds)
        if not moved():
            raise error or OutcomeUnknown(
                f"{what} was acknowledged, and the market has not reported it.",
                references=[tracked.label],
            )

    async def _is_revised(self, command: OrderCommand) -> bool:
        """Whether a refused cancellation named a revision that is not the order's latest."""

        def revised() -> bool:
            report, sent = command.tracked.current.report, command.target
            return bool(report and sent and sent.revision not in (None, report.revision))

        if not self._channel.profile["cancel_order.order.revision"]:
            return False
        if not await command.tracked.until(revised, _REVISION_SECONDS * self._poller.live):
            await self._poller.reconciler.look_again(command.order_id)
        return revised()

    async def _send(self, command: OrderCommand, what: str) -> None:
        connection, tracked = self._channel.supervisor.connection(what), command.tracked
        give_up_at = self._clock.monotonic() + 3 * self._settings.mic_timeout_seconds
        self._queues.put(command)
        while not (await tracked.until(lambda: command.ended, 0.5) or tracked.closed):
            connection.cancellation_waits |= connection.is_silent
            if not connection.is_responsive and self._clock.monotonic() > give_up_at:
                raise OutcomeUnknown(
                    f"{what} waits for the MIC's broker, which takes no messages. It goes if the "
                    "broker recovers before the connection is lost.",
                    references=[tracked.label],
                )
        connection.cancellation_waits |= connection.is_silent
        await command.reply()

    async def _id_of(self, tracked: TrackedOrder, what: str) -> int | None:
        """The id to cancel, once what is under way has been reported. None if it has ended."""
        supervisor, settings = self._channel.supervisor, self._settings
        lost = supervisor.connection(what).lost
        await tracked.until(
            lambda: self._queues.is_steady(tracked) or lost.done(), _CHANGE_PATIENCE_SECONDS
        )

        def decided() -> bool:
            return tracked.current.in_book or tracked not in self._own.open or lost.done()

        await self._follow(
            tracked, decided, settings.mic_timeout_seconds + settings.mic_doubt_seconds
        )
        if tracked not in self._own.open:
            return None
        if tracked.current.in_book and not lost.done():
            return int(tracked.current.key)
        if not tracked.current.cancel_wanted:
            raise supervisor.not_connected(what)
        raise NeverSent(
            f"{what} has not been sent, because OMIE has not said how that order stands. It goes "
            "as soon as the order is reported in the book."
        )

    async def _follow(
        self, tracked: TrackedOrder, condition: Callable[[], bool], seconds: float
    ) -> None:
        """Wait for the condition. The poller needs the store, so this asks for lists by itself."""
        give_up_at = self._clock.monotonic() + seconds
        while not (condition() or tracked.closed):
            now, poller = self._clock.monotonic(), self._poller
            if (left := round(give_up_at - now, 3)) <= 0:
                return
            due_at = poller.reconciler.due_at(live=poller.live, records=tracked.records.values())
            if (wait := min(due_at - now, left, self.between_lists_seconds)) >= 0.001:
                await tracked.until(condition, wait)
            else:
                await self._list_once(tracked, condition, left)

    async def _list_once(
        self, tracked: TrackedOrder, condition: Callable[[], bool], seconds: float
    ) -> None:
        if not condition():
            listing = asyncio.create_task(self._list_since(self._clock.monotonic()))
            listing.add_done_callback(_retrieve)
            listing.add_done_callback(lambda _: tracked.wake())
            try:
                await tracked.until(lambda: condition() or listing.done(), seconds)
            finally:
                listing.cancel()

    async def _list_since(self, moment: float, *, unless_known: bool = False) -> None:
        """Wait for a list that was asked for after this moment. Callers share one."""
        poller, give_way_until = self._poller, moment + _GIVE_WAY_SECONDS
        while max(self._listed_at, poller.reconciler.listed_at) < moment:
            if unless_known and poller.knows_open_orders:
                return
            if self._listing is None or self._listing.done():
                # A second list could not leave before the poller's is answered, which may do.
                soon = poller.reconciler.is_mending or self._pause_seconds()
                if (
                    unless_known
                    and poller.live
                    and soon
                    and self._clock.monotonic() < give_way_until
                ):
                    await self._clock.sleep(_GIVE_WAY_SECONDS / 100)
                    continue
                self._listing = asyncio.create_task(self._list(moment))
                self._listing.add_done_callback(_retrieve)
            await asyncio.wait([listing := self._listing])
            if listing.cancelled():
                raise NeverSent("This connection to the MIC is closed.")
            listing.result()

    def _pause_seconds(self) -> float:
        last = max(self._answered_at, self._poller.reconciler.asked_at)
        return max(0.0, last + self.between_lists_seconds - self._clock.monotonic())

    async def _list(self, moment: float) -> None:
        reconciler = self._poller.reconciler
        await self._clock.sleep(self._pause_seconds())
        if reconciler.listed_at < moment:
            asked = self._clock.monotonic()
            try:
                await reconciler.run_for_cancelling()
            finally:
                self._answered_at = self._clock.monotonic()
            self._listed_at = asked


def _retrieve(task: "asyncio.Task[None]") -> None:
    if not task.cancelled():
        task.exception()
