"""What waits for its turn to be sent: one lane for each management message."""

import asyncio
import contextlib
import copy
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, Literal

from omie_client.errors import (
    HeldBack,
    Infringement,
    NeverSent,
    OmieError,
    OutcomeUnknown,
    Rejected,
)
from omie_client.governor import NothingToSend, Permit, Purpose, Request
from omie_client.governor import orders as ledger
from omie_client.log import get_logger
from omie_client.market.orders import Basket
from omie_client.mic.handles import OrderHandle
from omie_client.mic.market_cache import MarketCache
from omie_client.mic.order_cache import PendingRequest
from omie_client.mic.transport.channel import RequestChannel
from omie_client.mic.wire.encoders import Body
from omie_client.store import Transaction

Kind = Literal["new_order", "modify_order", "activate_order", "cancel_order"]

_log = get_logger(__name__)
_COMMIT_SECONDS = 0.5
_UNKNOWN_INTERVAL_SECONDS = 1.0


@dataclass(eq=False, slots=True)
class OrderCommand:
    """One order in one message. It ends once, through its lane's `finish`."""

    kind: Kind
    handle: OrderHandle
    intent: ledger.Intent | None = None
    order_id: int = 0
    deadline: float = float("inf")
    basket: Basket = Basket.NONE
    group: object = None
    """Items share a message only if their groups are equal."""
    renew: "Callable[[OrderCommand], None] | None" = None
    """Brings the intent up to date with the order, or raises if it no longer applies."""
    after: "OrderCommand | None" = None
    """The last cancellation that was waiting when this came."""
    waiting: bool = True
    ended: bool = False
    error: OmieError | None = None
    expectation: PendingRequest | None = None
    timer: asyncio.TimerHandle | None = field(default=None, repr=False)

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
        on_leave: Callable[[OrderCommand], None],
        on_end: Callable[[OrderCommand], None],
    ) -> None:
        self._kind = kind
        self._channel = channel
        self._cache = cache
        self._clock = channel.governor.clock
        self._on_leave = on_leave
        self._on_end = on_end
        self._type: str = channel.profile[f"{kind}.type"]
        self._most: int = 1 if kind == "modify_order" else channel.profile["requests.max_orders"]
        if kind == "cancel_order":
            # No guard trims this message, and one larger than the MRA could never pass.
            self._most = min(self._most, channel.settings.mra_actions or self._most)
        self._resume_at = float("-inf")
        # The store's thread claims a batch while the loop may be withdrawing one of its items.
        self._claims = threading.Lock()
        self.commands: dict[OrderCommand, None] = {}
        self.task: asyncio.Task[None] | None = None

    def add(self, command: OrderCommand) -> None:
        self.commands[command] = None
        if self.task is None:
            self.task = asyncio.create_task(self._drain())

    def withdraw(self, command: OrderCommand, error: OmieError) -> bool:
        """False if it is too late. A Valid or Linked basket leaves the lane whole."""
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
        self.withdraw(command, self._too_late())

    def _too_late(self) -> HeldBack:
        return HeldBack(
            f"{self._type} waited for its turn past its deadline, and was dropped rather than "
            "sent stale. Decide again, or allow it more with deadline_seconds.",
            rule="deadline",
        )

    async def _drain(self) -> None:
        try:
            while self.commands:
                if next(iter(self.commands)).yields or self._clock.monotonic() < self._resume_at:
                    await asyncio.sleep(0.002)
                else:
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
            if command.ended:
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
        view: Any = None
        connection: Any = None
        signed: bytes | None = None

        def sign_ahead() -> None:
            """Most messages go at the first try, so it is signed while the store commits."""
            nonlocal signed
            with contextlib.suppress(OmieError):
                signed = channel.sign(self._body(batch)) if batch else None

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
            if cancels:
                ledger.admit_cancellation(tx, settings, request)
                return
            with self._claims:
                claimed = [command for command in batch if command.waiting]
                for command in claimed:
                    command.waiting = False
            if claimed:
                intents = [command.intent for command in claimed if command.intent]
                verdicts = ledger.admit(tx, settings, request, intents, view, claimed[0].basket)
                for command, verdict in zip(claimed, verdicts, strict=True):
                    held.append((command, verdict)) if verdict else going.append(command)
            if not going:
                raise NothingToSend

        async def transmit(permit: Permit[None]) -> None:
            if cancels:
                going.extend(command for command in batch if not command.ended)
            self._refuse(held)
            if not going or connection.lost.done():
                raise channel.supervisor.not_connected(self._type)
            if (
                self._clock.monotonic()
                > min(command.deadline for command in going) + _COMMIT_SECONDS
            ):
                raise NeverSent(str(self._too_late()))
            message = signed if signed and going == batch else channel.sign(self._body(going))
            for command in going:
                command.waiting = False
                del self.commands[command]
                self._on_leave(command)
            await channel.manage(connection, permit, message)
            for command in going:
                self.finish(command, None)

        try:
            await channel.governor.perform(
                request,
                transmit,
                prepare=prepare,
                admit=admit,
                settle=lambda tx, result: ledger.settle(tx, settings, result),
            )
        except NothingToSend:
            self._refuse(held)
        except Exception as error:
            self._refuse(held)
            self._fail(going or batch, error, request)

    def _refuse(self, held: list[tuple[OrderCommand, HeldBack]]) -> None:
        for command, verdict in held:
            self.finish(command, verdict)

    def _fail(self, commands: list[OrderCommand], cause: Exception, request: Request) -> None:
        if isinstance(cause, OmieError):
            error = cause
        else:
            _log.exception("a management message failed unexpectedly", type=self._type)
            error = OutcomeUnknown(f"{self._type} failed unexpectedly: {cause!r}")
        if isinstance(error, Infringement) and error.rule == "action-rate":
            # Until the interval has passed, another message would only be refused as well.
            seconds = self._channel.settings.mra_interval_seconds or _UNKNOWN_INTERVAL_SECONDS
            self._resume_at = self._clock.monotonic() + seconds
        if isinstance(error, OutcomeUnknown):
            error.request_id = request.id
        elif isinstance(error, Rejected) and len(commands) > 1:
            error.add_note(f"The whole message was refused, with its {len(commands)} orders.")
        for command in commands:
            # Each caller gets its own error, with its own traceback and reference.
            own = copy.copy(error)
            if isinstance(own, OutcomeUnknown):
                own.references = (command.handle.reference,)
            self.finish(command, own)

    def _body(self, commands: list[OrderCommand]) -> Body:
        encoders, agent = self._channel.encoders, self._channel.supervisor.agent
        orders = [
            (command.intent.order, command.intent.reference)
            for command in commands
            if command.intent
        ]
        if self._kind == "new_order":
            return encoders.new_orders(agent, orders, commands[0].basket)
        if self._kind == "modify_order":
            return encoders.modification(agent, commands[0].order_id, *orders[0])
        return encoders.targets(
            self._kind, agent, dict.fromkeys(command.order_id for command in commands)
        )
