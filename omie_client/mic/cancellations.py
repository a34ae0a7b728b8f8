"""Cancelling orders, and finding out that they are gone."""

import asyncio
import contextlib
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING

from omie_client.errors import Infringement, NeverSent, OmieError, OutcomeUnknown, Rejected
from omie_client.mic.handles import OrderHandle, Stage, raise_for
from omie_client.mic.poller import BETWEEN_LISTS_SECONDS
from omie_client.mic.send_queue import OrderCommand, SendQueue
from omie_client.mic.transport.channel import RequestChannel

if TYPE_CHECKING:
    from omie_client.mic.order_manager import OrderManager

REPORT_SECONDS = 5.0
_CHANGE_PATIENCE_SECONDS = 1.0
_ATTEMPTS = 3


class Cancellations:
    def __init__(self, manager: "OrderManager", channel: RequestChannel, queue: SendQueue) -> None:
        self._manager = manager
        self._channel = channel
        self._send_queue = queue
        self._poller = manager.poller
        self._own = manager.cache.own
        self._settings = channel.settings
        self._clock = channel.governor.clock
        self._listing: asyncio.Task[None] | None = None
        self._asked_at = self._answered_at = float("-inf")
        self.between_lists_seconds = min(BETWEEN_LISTS_SECONDS, channel.settings.mic_poll_seconds)

    async def cancel(self, handle: OrderHandle) -> Stage:
        if handle._command:
            self._manager.withdraw(handle._command, "the order was cancelled")
        handle._cancelling += 1
        try:
            await self._channel.yield_if_down()
            attempts = 0
            while handle in self._own.open:
                try:
                    await self._cancel_current_id(handle)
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
            await handle._until(lambda: not handle._due_mw, REPORT_SECONDS)
            return handle.stage
        finally:
            handle._cancelling -= 1

    async def cancel_all(
        self, chosen: Callable[[], Sequence[OrderHandle]], *, relist: bool = False
    ) -> tuple[OrderHandle, ...]:
        """With `relist`, the server is asked what is open even if broadcasts should have told."""
        await self._channel.yield_if_down()
        self._channel.supervisor.connection("The cancellation")
        began, handles = self._clock.monotonic(), tuple(chosen())
        results = await self._cancel_each(handles)
        if relist or not self._poller.is_current:
            # Other processes may have placed orders that this one has not heard of.
            try:
                async with asyncio.timeout(self._settings.mic_timeout_seconds):
                    await self._list_since(began)
            except (OmieError, TimeoutError) as error:
                raise NeverSent(
                    "OMIE did not list the agent's orders, so any that this process had not heard "
                    f"of are still open. Try again. {error}".rstrip()
                ) from None
            # What this process placed since the call began is meant to stay.
            more = [h for h in chosen() if h not in handles and (relist or h._order is None)]
            handles, results = (*handles, *more), results + await self._cancel_each(more)
        if any(results):
            raise_for(handles, results)
        return handles

    async def close(self) -> None:
        if self._listing:
            self._listing.cancel()
            await asyncio.wait([self._listing])

    async def _cancel_each(self, handles: Iterable[OrderHandle]) -> list[OmieError | None]:
        async def cancel(handle: OrderHandle) -> OmieError | None:
            try:
                await self.cancel(handle)
            except OmieError as error:
                return error
            return None

        return list(await asyncio.gather(*map(cancel, handles)))

    async def _cancel_current_id(self, handle: OrderHandle) -> None:
        """Return when the order has ended, or has another id to cancel."""
        what = f"The cancellation of order {handle._name}"
        if (order_id := await self._id_of(handle, what)) is None:
            return
        command = OrderCommand("cancel_order", handle, order_id=order_id, renew=_still_open)
        self._send_queue.add(command)
        await self._manager.ended(command)

        def moved() -> bool:
            return handle not in self._own.open or handle.id != order_id

        if moved():
            return
        error = command.error
        if error and (
            isinstance(error, Infringement) or not isinstance(error, OutcomeUnknown | Rejected)
        ):
            raise error
        # Whatever its code, a refusal may mean that the order had just ended.
        doubtful = isinstance(error, Rejected) and not self._channel.profile.matches(
            "order_not_found", error.code, error.text
        )
        patience = REPORT_SECONDS / 2 if self._poller.live and not doubtful else 0
        if not (
            await handle._until(moved, patience) or await self._ask(handle, moved, once=doubtful)
        ):
            raise error or OutcomeUnknown(
                f"{what} was acknowledged, and the market has not reported it.",
                references=[handle.reference],
            )

    async def _id_of(self, handle: OrderHandle, what: str) -> int | None:
        """The id to cancel, once what is under way has been reported. None if it has ended."""
        supervisor, settings = self._channel.supervisor, self._settings
        connection = supervisor.connection(what)

        def has_id() -> bool:
            return handle._state is not None and handle._state.is_open

        def settled(condition: Callable[[], bool]) -> Callable[[], bool]:
            return lambda: condition() or handle not in self._own.open or connection.lost.done()

        steady = settled(lambda: self._manager.is_steady(handle))
        await handle._until(steady, _CHANGE_PATIENCE_SECONDS)
        if handle not in self._own.expected and handle._command is None:
            await self._ask(handle, settled(has_id))
        else:
            seconds = settings.mic_timeout_seconds + settings.mic_doubt_seconds
            await handle._until(settled(has_id), seconds)
        if handle not in self._own.open:
            return None
        if connection.lost.done():
            raise supervisor.not_connected(what)
        if not has_id():
            raise NeverSent(f"{what} was not sent, because OMIE has not told its id. Try again.")
        return handle.id

    async def _ask(
        self, handle: OrderHandle, condition: Callable[[], bool], *, once: bool = False
    ) -> bool:
        """Ask for the list of orders, ever more seldom, until the condition holds."""

        async def keep_asking() -> None:
            pause = self.between_lists_seconds
            while True:
                with contextlib.suppress(OmieError):
                    await self._list_since(self._clock.monotonic())
                if once:
                    return
                await self._clock.sleep(pause)
                pause *= 2

        if not condition():
            asking = asyncio.create_task(keep_asking())
            asking.add_done_callback(lambda _: handle._wake())
            try:
                seconds = self._settings.mic_timeout_seconds
                await handle._until(lambda: condition() or asking.done(), seconds)
            finally:
                asking.cancel()
        return condition()

    async def _list_since(self, moment: float) -> None:
        """Wait for a list that was asked for after this moment. Callers share one."""
        while max(self._asked_at, self._poller.reconciler.asked_at) < moment:
            if self._listing is None or self._listing.done():
                self._listing = asyncio.create_task(self._list())
                self._listing.add_done_callback(lambda task: task.cancelled() or task.exception())
            await asyncio.wait([listing := self._listing])
            if listing.cancelled():
                raise NeverSent("This connection to the MIC is closed.")
            listing.result()

    async def _list(self) -> None:
        last = max(self._answered_at, self._poller.reconciler.asked_at)
        await self._clock.sleep(max(0, last + self.between_lists_seconds - self._clock.monotonic()))
        asked = self._clock.monotonic()
        try:
            await self._poller.reconciler.list_for_cancelling()
        finally:
            self._answered_at = self._clock.monotonic()
        self._asked_at = asked


def _still_open(command: OrderCommand) -> None:
    if command.handle.is_done or command.handle.id != command.order_id:
        raise NeverSent("The order had already ended.")
