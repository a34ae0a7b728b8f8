"""The one road: check, wait for the turn, journal, send, record the outcome."""

import asyncio
import contextlib
from collections import defaultdict
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial
from typing import Any, TypeVar

from omie_client.errors import HeldBack, Infringement, NeverSent, OutcomeUnknown, StoreError
from omie_client.governor import overrides, server_time
from omie_client.governor.governed_request import GovernedRequest
from omie_client.governor.leases import Leases
from omie_client.governor.limits import CachedLimits
from omie_client.governor.local_rate_limiter import LocalRateLimiter
from omie_client.governor.pacing import LOOK_SECONDS, Pacing
from omie_client.governor.rate_limiter import LONGEST_NAP_SECONDS, MinimumTime, RateLimitSlot
from omie_client.governor.refresh import Refresher
from omie_client.governor.request import (
    ClientClosed,
    NothingToSend,
    Outcome,
    Permit,
    Purpose,
    Request,
    Result,
)
from omie_client.governor.rules import minimum_times
from omie_client.governor.streaks import Slowed
from omie_client.log import get_logger
from omie_client.settings import Settings
from omie_client.store import Store, Transaction

A = TypeVar("A")
R = TypeVar("R")
V = TypeVar("V")

_log = get_logger(__name__)
_CANCEL_PATIENCE_SECONDS = 3.0
_CANCEL_WAIT_SECONDS = 8.0
_CLOSE_PATIENCE_SECONDS = 5.0
_AFTER_OUTAGE_SECONDS = 3.0
_LONGEST_HOLD_NAP_SECONDS = 5.0
_OVERSHOOT_SECONDS = 0.003
_SWEEP_SECONDS = 3600.0
_THRESHOLDS_SECONDS = 600.0


@dataclass
class _Local:
    """What this process knows of a key without asking the store."""

    # Only the first in each line talks to the store. Cancellations have their own.
    lines: tuple[asyncio.Lock, asyncio.Lock] = field(
        default_factory=lambda: (asyncio.Lock(), asyncio.Lock())
    )
    call: "asyncio.Task[Any] | None" = None
    recorded: bool = True
    """Whether the store knows of that call."""
    ended_at: float = float("-inf")


class Governor:
    """Applies the Terms of Use to the requests of one certificate, through the shared store."""

    def __init__(self, settings: Settings, store: Store, certificate: str) -> None:
        self.settings = settings
        self.store = store
        self.clock = store.clock
        self.certificate = certificate
        self.ws_certificate = certificate
        """SOAP takes up a renewed certificate at once, and the MIC when it next connects."""
        self.pacing = Pacing(store)
        self._thresholds = overrides.changed_thresholds(settings)
        self._thresholds_due = float("-inf")
        self._leases = Leases(store)
        self._local_limiter = LocalRateLimiter(store)
        self._lists: dict[str, dict[str, MinimumTime]] = {}
        self._keys: defaultdict[str, _Local] = defaultdict(_Local)
        self._calls: dict[asyncio.Task[Any], Purpose] = {}
        self._waiting: set[GovernedRequest[Any, Any]] = set()
        self._refreshers: list[Refresher[Any]] = []
        self._closed = False
        self._pauses: set[asyncio.Task[None]] = set()
        self._sweep_at = self.clock.monotonic() + _SWEEP_SECONDS / 60
        store.add_chore(self._sweep_when_due)

    async def perform(
        self,
        request: Request,
        transmit: Callable[[Permit[A]], Awaitable[R]],
        *,
        prepare: Callable[[], None] | None = None,
        admit: Callable[[Transaction], A] | None = None,
        settle: Callable[[Transaction, Result[A, R]], None] | None = None,
    ) -> R:
        """Send one request, once.

        `prepare` runs on the loop before each try for the turn, to snapshot what `admit` needs.
        `admit` runs in the transaction that takes the turn and journals the request, and may
        raise `HeldBack`, `Slowed` or `NothingToSend`. `transmit` sends, reads the reply, and raises
        `Rejected` or `NeverSent` where it can prove them. `settle` runs in the transaction that
        records the outcome, whenever `admit` has committed or `transmit` has run.

        A caller that is cancelled while waiting has sent nothing. Once `transmit` has begun, it
        runs to its end and is recorded.
        """
        self.store.ensure_not_inherited()
        certificate = self.ws_certificate if request.api == "ws" else self.certificate
        governed = GovernedRequest(
            request, self.settings, certificate, self.clock, self.pacing, admit, settle
        )
        self._ensure_open(request)
        self._journal_thresholds(certificate)
        self.pacing.note_asking(request, certificate)
        local = self._keys[governed.ticket.key]
        while True:
            try:
                line = local.lines[governed.ticket.urgent]
                governed.waited |= line.locked()
                async with line:
                    permit = await self._take(governed, local, prepare)
                    call = asyncio.create_task(self._call(governed, permit, transmit))
                    local.call, local.recorded = call, permit.recorded
                break
            except Slowed as slowed:
                if await self.pacing.measure_clock_for(request):
                    continue
                if governed.slowed is None:
                    self.pacing.tell(slowed.why)
                governed.waited, governed.slowed = True, slowed.why
                await self.pause(min(slowed.seconds, LOOK_SECONDS))
            except HeldBack as held:
                if not (request.wait and held.retry_at and held.rule != "rejected-before"):
                    self.store.record(partial(governed.withdraw, error=held))
                    raise
                governed.waited = True
                self.store.record(partial(governed.withdraw, error=NeverSent()))
                left = held.retry_at - await self.store.read(lambda tx: tx.now)
                await self.pause(min(left.total_seconds(), _LONGEST_HOLD_NAP_SECONDS))
        self._calls[call] = request.purpose
        call.add_done_callback(self._forget)
        try:
            return await asyncio.shield(call)
        except asyncio.CancelledError:
            caller = asyncio.current_task()
            if call.cancelled() and caller and not caller.cancelling():
                raise OutcomeUnknown(
                    f"The client was closed while {request.name} awaited its reply.",
                    request_id=request.id,
                ) from None
            raise

    def record_late_reply(
        self,
        request: Request,
        error: BaseException | None,
        settle: Callable[[Transaction, Result[Any, Any]], None] | None = None,
    ) -> None:
        """A reply that comes after its request has ended counts like any other."""
        governed = GovernedRequest(
            request, self.settings, self.certificate, self.clock, self.pacing, None, settle
        )
        permit = Permit(request, None, self.clock, float("inf"), detail={"late": True})
        self._end(governed, Result(permit, Outcome.of(error), None, error))

    def note_arrival(self, request: Request) -> None:
        """A request that got no reply has arrived by now, if ever. Its minimum time starts."""
        key, now = minimum_times.key_of(request, self.certificate), self.clock.monotonic()
        self._keys[key].ended_at = now

        def note(tx: Transaction) -> None:
            slot = RateLimitSlot(tx, key)
            slot.release(request.id)
            slot.note_reply(self.certificate, tx.ticks_at(now))
            slot.save()

        self.store.record(note)

    async def pause(self, seconds: float) -> None:
        """Sleep between tries. Closing ends it, so that the caller gets its outcome."""
        if not self._closed:
            self._pauses.add(sleeping := asyncio.create_task(self.clock.sleep(seconds)))
            try:
                await asyncio.wait([sleeping])
            finally:
                self._pauses.discard(sleeping)
                sleeping.cancel()

    def follow(self, feed: CachedLimits[V], fetch: Callable[[], Awaitable[V]]) -> Refresher[V]:
        """Say how a feed of limits is fetched. Nothing is asked before the refresher is used."""
        refresher = Refresher(self.store, feed, fetch, self.settings.limits_refresh_seconds)
        self._refreshers.append(refresher)
        return refresher

    async def unfollow(self, refresher: Refresher[Any]) -> None:
        with contextlib.suppress(ValueError):
            self._refreshers.remove(refresher)
        await refresher.close()

    def note_server_time(self, reported: datetime) -> None:
        """Call as soon as a reply gives OMIE's time."""
        received = self.clock.monotonic()
        self.store.record(lambda tx: server_time.note(tx, reported, received))

    async def close(self) -> None:
        """Give the calls in flight a moment to learn their outcome. The store stays open."""
        self._closed = True
        for sleeping in self._pauses:
            sleeping.cancel()
        # Their callers may not run again before the store closes.
        for governed in self._waiting.copy():
            self._give_up(governed, NeverSent("The client was closed."))
        for refresher in self._refreshers.copy():
            await self.unfollow(refresher)
        if self._calls:
            only_reads = all(purpose == Purpose.READ for purpose in self._calls.values())
            await asyncio.wait(self._calls, timeout=1 if only_reads else _CLOSE_PATIENCE_SECONDS)
        for call in self._calls:
            call.cancel()
        await asyncio.gather(*self._calls, return_exceptions=True)
        self.pacing.lives.end()
        await self._local_limiter.close()

    def _journal_thresholds(self, certificate: str) -> None:
        if self._thresholds and (now := self.clock.monotonic()) >= self._thresholds_due:
            self._thresholds_due = now + _THRESHOLDS_SECONDS
            self.store.record(partial(overrides.journal_thresholds, self._thresholds, certificate))

    async def _take(
        self, governed: GovernedRequest[A, R], local: _Local, prepare: Callable[[], None] | None
    ) -> Permit[A]:
        self._ensure_open(governed.request)
        self._waiting.add(governed)
        try:
            return await self._queue(governed, local, prepare)
        except (HeldBack, NothingToSend, Slowed):
            raise
        except BaseException as error:
            self._give_up(governed, error)
            if governed.ticket.urgent and isinstance(error, StoreError | TimeoutError):
                return await self._without_store(governed, local, prepare, error)
            raise
        finally:
            self._waiting.discard(governed)

    def _give_up(self, governed: GovernedRequest[A, R], error: BaseException) -> None:
        if governed in self._waiting:
            self._waiting.remove(governed)
            governed.given_up = True
            # A bot that keeps trying through an outage must not crowd out the records that matter.
            if governed.attempted or not isinstance(error, StoreError):
                self.store.record(partial(governed.withdraw, error=error))

    async def _queue(
        self, governed: GovernedRequest[A, R], local: _Local, prepare: Callable[[], None] | None
    ) -> Permit[A]:
        while True:
            if local.call and not (local.recorded or local.call.done()):
                await asyncio.wait([local.call])
            self._ensure_open(governed.request)
            if prepare:
                prepare()
            step = await self._ask_store(governed)
            if not isinstance(step, NothingToSend):
                self._ensure_open(governed.request)
            if governed.listed is not None:
                self._lists[governed.request.api] = governed.listed
            if isinstance(step, Permit):
                return step
            if isinstance(step, NothingToSend | Slowed):
                raise step
            if governed.awaits_refresh:
                self._nudge(governed.request.api)
                step = min(step, 0.05)
            if local.call and not local.call.done():
                await asyncio.wait([local.call], timeout=LONGEST_NAP_SECONDS)
            else:
                waited = self.clock.monotonic() - governed.ticket.arrived_monotonic
                # Every look takes the agent's lock, so the back of a slow queue looks seldom.
                poll = min(0.002 + waited / 20, 0.04 * (1 + governed.ahead))
                # A long sleep overshoots by more than a short one, so it stops short of the turn.
                nap = step - _OVERSHOOT_SECONDS if step > 10 * _OVERSHOOT_SECONDS else step
                await self.clock.sleep(min(nap or poll, LONGEST_NAP_SECONDS))

    async def _ask_store(
        self, governed: GovernedRequest[A, R]
    ) -> "float | Permit[A] | NothingToSend | Slowed":
        urgent, durable = governed.ticket.urgent, governed.request.purpose != Purpose.READ
        answer = self.store.write(partial(self._attempt, governed), durable=durable, urgent=urgent)
        if not urgent:
            return await answer
        # A busy store still governs a cancellation. A stalled one delays the first, and not each.
        try:
            async with asyncio.timeout(_CANCEL_WAIT_SECONDS):
                while not answer.done():
                    if (left := _CANCEL_PATIENCE_SECONDS - self.store.busy_seconds) <= 0:
                        raise TimeoutError
                    await asyncio.wait([answer], timeout=left)
            return answer.result()
        finally:
            if not answer.cancel():
                answer.exception()

    def _attempt(
        self, governed: GovernedRequest[A, R], tx: Transaction
    ) -> "float | Permit[A] | NothingToSend | Slowed":
        # During an outage nobody could renew a lease, so the living get time to do it.
        evict = self.clock.monotonic() - self.store.reconnected_at > _AFTER_OUTAGE_SECONDS
        return governed.attempt(tx, evict=evict)

    async def _without_store(
        self,
        governed: GovernedRequest[A, R],
        local: _Local,
        prepare: Callable[[], None] | None,
        cause: BaseException,
    ) -> Permit[A]:
        """A cancellation goes whatever became of the store, throttled by what is in memory."""
        request = governed.request
        self._ensure_open(request)
        _log.warning(
            "the store is not answering; a cancellation goes without it",
            request=request.name,
            cause=str(cause) or "timed out",
        )
        if local.call and not local.call.done():
            await asyncio.wait([local.call])
        minimum = minimum_times.by_list(self._lists.get(request.api), request)
        await self.clock.sleep(max(0.0, local.ended_at + max(minimum) - self.clock.monotonic()))
        self._ensure_open(request)
        if max(minimum):
            await self._local_limiter.take(governed.ticket, minimum)
            self._ensure_open(request)
        if prepare:
            prepare()
        nothing: Any = None
        sent_at = self.clock.now()
        self.store.record(lambda tx: governed.journal_request(tx, sent_without_store_at=sent_at))
        return Permit(request, nothing, self.clock, float("inf"), recorded=False)

    async def _call(
        self,
        governed: GovernedRequest[A, R],
        permit: Permit[A],
        transmit: Callable[[Permit[A]], Awaitable[R]],
    ) -> R:
        self._leases.keep(governed.ticket.key, permit)
        try:
            self._ensure_open(permit.request)
            value = await transmit(permit)
        except BaseException as error:
            if isinstance(error, OutcomeUnknown) and not error.request_id:
                error.request_id = permit.request.id
            self._end(governed, Result(permit, Outcome.of(error), None, error))
            raise
        self._end(governed, Result(permit, Outcome.ANSWERED, value, None))
        return value

    def _end(self, governed: GovernedRequest[A, R], result: Result[A, R]) -> None:
        if result.outcome not in (Outcome.UNKNOWN, Outcome.NEVER_SENT):
            result.permit.answered()
        if result.outcome != Outcome.NEVER_SENT:
            self._keys[governed.ticket.key].ended_at = self.clock.monotonic()
        self._leases.drop(result.permit)
        if not result.permit.recorded:
            self._local_limiter.release(governed.ticket, result.permit.answered_at)
        self.store.record(partial(governed.record, result=result))
        if isinstance(result.error, Infringement):
            _log.warning("infringement", request=governed.request.name, rule=result.error.rule)
            self._nudge(governed.request.api)

    def _nudge(self, api: str) -> None:
        for refresher in self._refreshers:
            if refresher.feed.api == api:
                refresher.nudge()

    def _forget(self, call: "asyncio.Task[Any]") -> None:
        self._calls.pop(call, None)
        if not call.cancelled():
            call.exception()  # Its caller may be gone; the journal has it.

    def _ensure_open(self, request: Request) -> None:
        if self._closed:
            raise ClientClosed(f"{request.name} was not sent, because the client is closed.")

    def _sweep_when_due(self) -> Callable[[Transaction], None] | None:
        if self.clock.monotonic() < self._sweep_at:
            return None
        self._sweep_at = self.clock.monotonic() + _SWEEP_SECONDS
        return Transaction.sweep
