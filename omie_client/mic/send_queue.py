"""What waits for its turn to be sent: one queue for each management message."""

import asyncio
import contextlib
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, Literal, get_args

from omie_client.errors import (
    HeldBack,
    Infringement,
    NeverSent,
    OmieError,
    OutcomeUnknown,
    Rejected,
)
from omie_client.governor import NothingToSend, Permit, Purpose, Request, Result, overrides
from omie_client.governor.guards.intents import Intent
from omie_client.governor.orders import admission, updates
from omie_client.governor.pacing import LOOK_SECONDS
from omie_client.governor.streaks import SlowDown
from omie_client.log import get_logger
from omie_client.market.orders import Basket
from omie_client.mic.market_cache import MarketCache
from omie_client.mic.order_cache import TrackedOrder, own_copy
from omie_client.mic.refusal_runs import RefusalRuns
from omie_client.mic.transport.channel import RequestChannel
from omie_client.mic.unlikely_orders import UnlikelyOrders
from omie_client.mic.wire.encoders import Body, Target
from omie_client.mic.wire.messages import Packet
from omie_client.orders.correlation import is_made_up
from omie_client.orders.record import Request as OrderRequest
from omie_client.store import Transaction

Kind = Literal["new_order", "modify_order", "activate_order", "cancel_order"]

_log = get_logger(__name__)
_COMMIT_SECONDS = 0.5
_NAP_SECONDS = 0.05
_UNKNOWN_INTERVAL_SECONDS = 1.0


@dataclass(eq=False, slots=True)
class OrderCommand:
    """One order in one message. It ends once, through its queue's `finish`."""

    kind: Kind
    tracked: TrackedOrder
    intent: Intent | None = None
    order_id: int = 0
    target: Target | None = None
    """The order as it was last described to the server."""
    deadline: float = float("inf")
    basket: Basket = Basket.NONE
    group: object = None
    """Commands share a message only if their groups are equal."""
    renew: "Callable[[OrderCommand], None] | None" = None
    """Brings the intent up to date with the order, or raises if it no longer applies."""
    after: "OrderCommand | None" = None
    """The last cancellation that was waiting when this came."""
    slowed: SlowDown | None = None
    not_before: float = float("-inf")
    """While it is slowed down, those behind it go first."""
    waiting: bool = True
    sent: bool = False
    ended: bool = False
    error: OmieError | None = None
    timer: asyncio.TimerHandle | None = field(default=None, repr=False)

    async def reply(self) -> None:
        if not await self.tracked.until(lambda: self.ended, None):
            raise OutcomeUnknown(
                f"The connection was closed while order {self.tracked.name} was being sent.",
                references=[self.tracked.label],
            )

    @property
    def yields(self) -> bool:
        return self.after is not None and self.after.waiting


class SendQueue:
    """Whatever has gathered by the time of the turn goes in one message."""

    def __init__(
        self,
        kind: Kind,
        channel: RequestChannel,
        cache: MarketCache,
        on_end: Callable[[OrderCommand], None],
        runs: RefusalRuns,
        unlikely: UnlikelyOrders,
    ) -> None:
        self._runs = runs
        self._unlikely = unlikely
        self._kind = kind
        self._channel = channel
        self._cache = cache
        self._clock = channel.governor.clock
        self._on_end = on_end
        self._type: str = channel.profile[f"{kind}.type"]
        self._most: int = 1 if kind == "modify_order" else channel.profile["requests.max_orders"]
        if kind == "cancel_order":
            # No guard trims this message, and one larger than the MRA could never pass.
            self._most = min(self._most, channel.settings.mra_actions or self._most)
        self._resume_at = float("-inf")
        # The store's thread claims a batch while the loop may be withdrawing one of its commands.
        self._claims = threading.Lock()
        self.commands: dict[OrderCommand, None] = {}
        self.task: asyncio.Task[None] | None = None

    def add(self, command: OrderCommand) -> None:
        self.commands[command] = None
        if self.task is None:
            self.task = asyncio.create_task(self._drain())

    def withdraw(self, command: OrderCommand, error: OmieError) -> bool:
        """False if it is too late. A Valid or Linked basket leaves the queue whole."""
        with self._claims:
            if not command.waiting:
                return False
            whole = command.basket is not Basket.NONE
            gone = (
                [each for each in self.commands if each.group is command.group]
                if whole
                else [command]
            )
            for each in gone:
                each.waiting = False
        for each in gone:
            self.finish(each, error)
        return True

    def finish(self, command: OrderCommand, error: OmieError | None) -> None:
        if not command.ended:
            command.waiting, command.ended, command.error, command.after = False, True, error, None
            self.commands.pop(command, None)
            self._on_end(command)

    def expire(self, command: OrderCommand) -> None:
        error = self._too_late()
        if why := command.slowed:
            error = HeldBack(f"{error} {why.reason}", rule=error.rule, retry_at=why.until)
        self.withdraw(command, error)

    def _too_late(self) -> HeldBack:
        return HeldBack(
            f"{self._type} waited for its turn past its deadline, and was dropped rather than "
            "sent stale. Decide again, or allow it more with deadline_seconds.",
            rule="deadline",
        )

    async def _drain(self) -> None:
        try:
            while self.commands:
                now, supervisor = self._clock.monotonic(), self._channel.supervisor
                first = next((each for each in self.commands if each.not_before <= now), None)
                silent = supervisor.is_up and not supervisor.is_responsive
                if first is None:
                    await asyncio.sleep(_NAP_SECONDS)
                elif first.after and first.yields:
                    await first.after.tracked.until(lambda: not first.yields, _NAP_SECONDS)  # noqa: B023
                elif self._clock.monotonic() < self._resume_at or (silent and first.intent):
                    # What went down a silent link would reach the market stale.
                    await asyncio.sleep(_NAP_SECONDS)
                else:
                    with contextlib.suppress(NeverSent):
                        await self._channel.clear_the_way(self._type)
                        await self._send_one_message()
        finally:
            self.task = None

    def _next_batch(self) -> Iterator[OrderCommand]:
        first, count, now = None, 0, self._clock.monotonic()
        for command in list(self.commands):
            if now > command.deadline:
                self.expire(command)
            elif command.renew and command.waiting:
                try:
                    command.renew(command)
                except OmieError as error:
                    self.withdraw(command, error)
            if command.ended or command.not_before > now:
                continue
            first = first or command
            if command.group is not first.group or command.yields:
                return
            yield command
            if (count := count + 1) == self._most:
                return

    async def _send_one_message(self) -> None:
        channel, settings = self._channel, self._channel.settings
        cancels = self._kind == "cancel_order"
        request = Request(
            "mic", self._type, Purpose.CANCEL if cancels else Purpose.WRITE, unlisted_seconds=0
        )
        batch: list[OrderCommand] = list(self.commands)[:1]
        going: list[OrderCommand] = []
        held: list[tuple[OrderCommand, HeldBack]] = []
        permits: list[Permit[None]] = []
        contested: set[int] | None = None
        view: Any = None
        connection: Any = None
        signed: Packet | None = None

        def sign_ahead() -> None:
            """Most messages go at the first try, so it is signed while the store commits."""
            nonlocal signed
            with contextlib.suppress(OmieError):
                signed = channel.sign(self._type, self._body(batch)) if batch else None

        def prepare() -> None:
            nonlocal batch, view, connection, signed
            if connection is None:
                asyncio.get_running_loop().call_soon(sign_ahead)
            signed = None
            if not (batch := list(self._next_batch())):
                raise NeverSent("Nothing is left to send.")
            connection = channel.supervisor.connection(self._type)
            if cancels:
                request.detail["order_ids"] = list(
                    dict.fromkeys(command.order_id for command in batch)
                )
            else:
                view = self._cache.view(command.intent.order for command in batch if command.intent)

        def admit(tx: Transaction) -> None:
            nonlocal contested
            if cancels:
                contested = admission.admit_cancellation(tx, settings, request)
                return
            free = self._not_slowed(tx, batch)
            with self._claims:
                claimed = [command for command in free if command.waiting]
                for command in claimed:
                    command.waiting = False
            if claimed:
                intents = [command.intent for command in claimed if command.intent]
                verdicts = admission.admit(tx, settings, request, intents, view, claimed[0].basket)
                for command, verdict in zip(claimed, verdicts, strict=True):
                    held.append((command, verdict)) if verdict else going.append(command)
            if not going:
                raise NothingToSend
            for intent in (each.intent for each in going if each.intent and each.intent.override):
                about = {"reference": intent.reference, "unit": intent.order.unit}
                overrides.journal(tx, request, intent.override, **about)

        def settle(tx: Transaction, result: Result[Any, Any]) -> None:
            updates.settle(tx, settings, result)

        def unanswered(at: float | None) -> None:
            channel.governor.store.record(
                lambda tx: updates.note_unanswered(tx, settings, request.id, at)
            )

        def overdue(error: OutcomeUnknown) -> None:
            unanswered(None)
            self._answer(going, request, error, None)

        def arrived() -> None:
            unanswered(now := self._clock.monotonic())
            self._cache.own.unanswered(request.id, now)

        def late(error: OmieError | None) -> None:
            channel.governor.record_late_reply(request, error, settle)
            self._answer(going, request, error)

        async def transmit(permit: Permit[None]) -> None:
            if cancels:
                going.extend(command for command in batch if not command.ended)
            self._refuse(held)
            if not going or connection.lost.done():
                raise channel.supervisor.not_connected(self._type)
            if self._clock.monotonic() > min(each.deadline for each in going) + _COMMIT_SECONDS:
                raise NeverSent(str(self._too_late()))
            message = (
                signed if signed and going == batch else channel.sign(self._type, self._body(going))
            )
            permits.append(permit)
            self._leave(going, request, shared=len(going) + len(held) > 1, contested=contested)
            await channel.manage(connection, permit, message, overdue, late, arrived)
            self._answer(going, request, None)

        try:
            await channel.governor.perform(
                request, transmit, prepare=prepare, admit=admit, settle=settle
            )
        except NothingToSend:
            self._refuse(held)
        except Exception as error:
            self._refuse(held)
            if not isinstance(error, OmieError):
                _log.exception("a management message failed unexpectedly", type=self._type)
            unexpected = OutcomeUnknown(f"{self._type} failed unexpectedly: {error!r}")
            known = error if isinstance(error, OmieError) else unexpected
            self._answer(
                going or batch, request, known, permits[0].in_transit_seconds if permits else 0
            )

    def _not_slowed(self, tx: Transaction, batch: list[OrderCommand]) -> list[OrderCommand]:
        """A basket waits whole."""
        waits = self._runs.waits(tx, (command.intent for command in batch if command.intent))
        if batch[0].basket is not Basket.NONE:
            waits = [next(filter(None, waits), None)] * len(waits)
        now = self._clock.monotonic()
        for command, wait in zip(batch, waits, strict=True):
            if wait:
                command.slowed, command.not_before = wait.why, now + min(wait.seconds, LOOK_SECONDS)
                self._channel.governor.pacing.tell(wait.why)
        return [command for command, wait in zip(batch, waits, strict=True) if not wait]

    def _refuse(self, held: list[tuple[OrderCommand, HeldBack]]) -> None:
        for command, verdict in held:
            self.finish(command, verdict)

    def _leave(
        self, going: list[OrderCommand], request: Request, shared: bool, contested: set[int] | None
    ) -> None:
        own, now = self._cache.own, self._cache.now()
        for command in going:
            command.waiting, command.sent = False, True
            del self.commands[command]
            if intent := command.intent:
                origin, apart = (
                    intent.origin(request.id, submitted_at=now),
                    command.basket is Basket.NONE,
                )
                own.send(OrderRequest(order=intent.order, origin=origin, shared=shared and apart))
                self._runs.follow(command.tracked, intent, request.id)
                self._unlikely.note(intent.order)
            elif record := own.get(command.order_id):
                # Without the store, only this process's own orders are known to be left alone.
                others = not command.tracked.asked if contested is None else record.key in contested
                own.cancel(request.id, [command.order_id], contested=others and not record.request)

    def _answer(
        self,
        commands: list[OrderCommand],
        request: Request,
        error: OmieError | None,
        in_transit_seconds: float | None = 0,
    ) -> None:
        now = self._clock.monotonic()
        if isinstance(error, Infringement) and error.rule == "action-rate":
            # Until the interval has passed, another message would only be refused as well.
            seconds = self._channel.settings.mra_interval_seconds or _UNKNOWN_INTERVAL_SECONDS
            self._resume_at = now + seconds
        if isinstance(error, OutcomeUnknown):
            error.request_id = request.id
        elif isinstance(error, Rejected) and len(commands) > 1:
            error.add_note(f"This was the reply to a message of {len(commands)} orders.")
        ended_at = None if in_transit_seconds is None else now + in_transit_seconds
        errors = [error and own_copy(error, command.tracked) for command in commands]
        for command, its in zip(commands, errors, strict=True):
            if its and command.intent and not isinstance(its, OutcomeUnknown):
                self._runs.note_error(command.tracked, its)
        self._cache.own.answer(request.id, error, ended_at)
        for command, its in zip(commands, errors, strict=True):
            self.finish(command, its)

    def _body(self, commands: list[OrderCommand]) -> Body:
        encoders, agent = self._channel.encoders, self._channel.supervisor.agent
        orders = [
            (command.intent.order, command.intent.reference)
            for command in commands
            if command.intent
        ]
        if self._kind == "new_order":
            return encoders.new_orders(agent, orders, commands[0].basket)
        targets = dict.fromkeys(map(self._target, commands))
        if self._kind == "modify_order":
            return encoders.modification(next(iter(targets)), *orders[0])
        return encoders.targets(self._kind, agent, targets)

    def _target(self, command: OrderCommand) -> Target:
        if (record := self._cache.own.get(command.order_id)) and (report := record.report):
            agent = report.agent or self._cache.represented.get(report.unit)
            command.target = Target(
                report.id,
                agent or self._channel.supervisor.agent,
                None if is_made_up(report) else report.revision,
                *(report.contract_id, report.zone, report.unit),
            )
        return command.target or Target(command.order_id, self._channel.supervisor.agent)


class SendQueues:
    """The four queues. `on_held` hears of each command that a rule, or OMIE, has refused."""

    def __init__(
        self,
        channel: RequestChannel,
        cache: MarketCache,
        on_held: Callable[[Intent, str], None],
        runs: RefusalRuns,
    ) -> None:
        self._channel = channel
        self._own = cache.own
        self._on_held = on_held
        unlikely = UnlikelyOrders(channel.governor, cache.books)
        self._queues = {
            kind: SendQueue(kind, channel, cache, self._on_end, runs, unlikely)
            for kind in get_args(Kind)
        }
        self.unanswered: dict[TrackedOrder, OrderCommand] = {}
        """Each order's command, other than a cancellation, until its reply or its failure."""
        self.closing = False

    def put(self, command: OrderCommand, seconds: float | None = None) -> None:
        queue = self._queues[command.kind]
        if seconds is not None:
            self.unanswered[command.tracked] = command
            command.deadline = self._channel.governor.clock.monotonic() + seconds
            command.timer = asyncio.get_running_loop().call_later(seconds, queue.expire, command)
            command.after = next(reversed(self._queues["cancel_order"].commands), None)
        queue.add(command)

    def withdraw(self, command: OrderCommand, reason: str) -> None:
        error = NeverSent(f"It was dropped before it left, because {reason}.")
        self._queues[command.kind].withdraw(command, error)

    def drop_waiting(self, *, cancellations: bool = True) -> None:
        for kind, queue in self._queues.items():
            for command in list(queue.commands) if cancellations or kind != "cancel_order" else ():
                queue.withdraw(command, self.unavailable(self._channel.profile[f"{kind}.type"]))
        for tracked in self._own.open:
            tracked.wake()

    def unavailable(self, what: str) -> NeverSent:
        if self.closing:
            return NeverSent(f"{what} was not sent, because this connection to the MIC is closed.")
        return self._channel.supervisor.not_connected(what)

    def is_steady(self, tracked: TrackedOrder) -> bool:
        """Whether no new order, modification or activation is under way for it."""
        record = tracked.current
        under_way = record.is_open and (record.request or not record.in_book)
        return not under_way and tracked not in self.unanswered

    async def drained(self, seconds: float) -> None:
        if tasks := [queue.task for queue in self._queues.values() if queue.task]:
            await asyncio.wait(tasks, timeout=seconds)

    def _on_end(self, command: OrderCommand) -> None:
        tracked, error = command.tracked, command.error
        if command.timer:
            command.timer.cancel()
        if self.unanswered.get(tracked) is command:
            del self.unanswered[tracked]
        if command.intent and isinstance(error, HeldBack):
            self._on_held(command.intent, error.rule)
        elif command.intent and isinstance(error, Rejected) and not isinstance(error, Infringement):
            self._on_held(command.intent, "rejected")
        if error and command.kind == "new_order" and not command.sent:
            self._own.withdraw(tracked, error)
        tracked.wake()
