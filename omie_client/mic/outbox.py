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
from omie_client.mic.line import Line
from omie_client.mic.own_orders import Expectation
from omie_client.mic.picture import Picture
from omie_client.mic.wire.encoders import Body
from omie_client.store import Transaction

Kind = Literal["new_order", "modify_order", "activate_order", "cancel_order"]

_log = get_logger(__name__)
_COMMIT_SECONDS = 0.5
_UNKNOWN_INTERVAL_SECONDS = 1.0


@dataclass(eq=False, slots=True)
class Item:
    """One order in one message. It ends once, through its lane's `finish`."""

    kind: Kind
    handle: OrderHandle
    intent: ledger.Intent | None = None
    order_id: int = 0
    deadline: float = float("inf")
    basket: Basket = Basket.NONE
    group: object = None
    """Items share a message only if their groups are equal."""
    renew: "Callable[[Item], None] | None" = None
    """Brings the intent up to date with the order, or raises if it no longer applies."""
    after: "Item | None" = None
    """The last cancellation that was waiting when this came."""
    waiting: bool = True
    ended: bool = False
    error: OmieError | None = None
    expectation: Expectation | None = None
    timer: asyncio.TimerHandle | None = field(default=None, repr=False)

    @property
    def yields(self) -> bool:
        return self.after is not None and self.after.waiting


class Lane:
    """Whatever has gathered by the time of the turn goes in one message."""

    def __init__(
        self,
        kind: Kind,
        line: Line,
        picture: Picture,
        on_leave: Callable[[Item], None],
        on_end: Callable[[Item], None],
    ) -> None:
        self._kind = kind
        self._line = line
        self._picture = picture
        self._clock = line.governor.clock
        self._on_leave = on_leave
        self._on_end = on_end
        self._type: str = line.profile[f"{kind}.type"]
        self._most: int = 1 if kind == "modify_order" else line.profile["requests.max_orders"]
        if kind == "cancel_order":
            # No guard trims this message, and one larger than the MRA could never pass.
            self._most = min(self._most, line.settings.mra_actions or self._most)
        self._resume_at = float("-inf")
        # The store's thread claims a batch while the loop may be withdrawing one of its items.
        self._claims = threading.Lock()
        self.items: dict[Item, None] = {}
        self.task: asyncio.Task[None] | None = None

    def add(self, item: Item) -> None:
        self.items[item] = None
        if self.task is None:
            self.task = asyncio.create_task(self._drain())

    def withdraw(self, item: Item, error: OmieError) -> bool:
        """False if it is too late. A Valid or Linked basket leaves the lane whole."""
        with self._claims:
            if not item.waiting:
                return False
            whole = item.basket is not Basket.NONE
            gone = [each for each in self.items if each.group is item.group] if whole else [item]
            for each in gone:
                each.waiting = False
        for each in gone:
            self.finish(each, error)
        return True

    def finish(self, item: Item, error: OmieError | None) -> None:
        if not item.ended:
            item.waiting, item.ended, item.error, item.after = False, True, error, None
            self.items.pop(item, None)
            self._on_end(item)

    def expire(self, item: Item) -> None:
        self.withdraw(item, self._too_late())

    def _too_late(self) -> HeldBack:
        return HeldBack(
            f"{self._type} waited for its turn past its deadline, and was dropped rather than "
            "sent stale. Decide again, or allow it more with deadline_seconds.",
            rule="deadline",
        )

    async def _drain(self) -> None:
        try:
            while self.items:
                if next(iter(self.items)).yields or self._clock.monotonic() < self._resume_at:
                    await asyncio.sleep(0.002)
                else:
                    await self._send_one_message()
        finally:
            self.task = None

    def _next_batch(self) -> Iterator[Item]:
        first, count, now = None, 0, self._clock.monotonic()
        for item in list(self.items):
            if now > item.deadline:
                self.expire(item)
            elif item.renew and item.waiting:
                try:
                    item.renew(item)
                except OmieError as error:
                    self.withdraw(item, error)
            if item.ended:
                continue
            first = first or item
            if item.group is not first.group or item.yields:
                return
            yield item
            if (count := count + 1) == self._most:
                return

    async def _send_one_message(self) -> None:
        line, settings = self._line, self._line.settings
        cancels = self._kind == "cancel_order"
        request = Request(
            "mic", self._type, Purpose.CANCEL if cancels else Purpose.WRITE, unlisted_seconds=0
        )
        batch: list[Item] = list(self.items)[:1]
        going: list[Item] = []
        held: list[tuple[Item, HeldBack]] = []
        view: Any = None
        link: Any = None
        signed: bytes | None = None

        def sign_ahead() -> None:
            """Most messages go at the first try, so it is signed while the store commits."""
            nonlocal signed
            with contextlib.suppress(OmieError):
                signed = line.sign(self._body(batch)) if batch else None

        def prepare() -> None:
            nonlocal batch, view, link, signed
            if link is None:
                asyncio.get_running_loop().call_soon(sign_ahead)
            signed = None
            if not (batch := list(self._next_batch())):
                raise NeverSent("Nothing is left to send.")
            link = line.connection.link(self._type)
            if cancels:
                request.detail["order_ids"] = list(dict.fromkeys(item.order_id for item in batch))
            else:
                view = self._picture.view(item.intent.order for item in batch if item.intent)

        def admit(tx: Transaction) -> None:
            if cancels:
                ledger.admit_cancellation(tx, settings, request)
                return
            with self._claims:
                claimed = [item for item in batch if item.waiting]
                for item in claimed:
                    item.waiting = False
            if claimed:
                intents = [item.intent for item in claimed if item.intent]
                verdicts = ledger.admit(tx, settings, request, intents, view, claimed[0].basket)
                for item, verdict in zip(claimed, verdicts, strict=True):
                    held.append((item, verdict)) if verdict else going.append(item)
            if not going:
                raise NothingToSend

        async def transmit(permit: Permit[None]) -> None:
            if cancels:
                going.extend(item for item in batch if not item.ended)
            self._refuse(held)
            if not going or link.lost.done():
                raise line.connection.not_connected(self._type)
            if self._clock.monotonic() > min(item.deadline for item in going) + _COMMIT_SECONDS:
                raise NeverSent(str(self._too_late()))
            message = signed if signed and going == batch else line.sign(self._body(going))
            for item in going:
                item.waiting = False
                del self.items[item]
                self._on_leave(item)
            await line.manage(link, permit, message)
            for item in going:
                self.finish(item, None)

        try:
            await line.governor.perform(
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

    def _refuse(self, held: list[tuple[Item, HeldBack]]) -> None:
        for item, verdict in held:
            self.finish(item, verdict)

    def _fail(self, items: list[Item], cause: Exception, request: Request) -> None:
        if isinstance(cause, OmieError):
            error = cause
        else:
            _log.exception("a management message failed unexpectedly", type=self._type)
            error = OutcomeUnknown(f"{self._type} failed unexpectedly: {cause!r}")
        if isinstance(error, Infringement) and error.rule == "action-rate":
            # Until the interval has passed, another message would only be refused as well.
            seconds = self._line.settings.mra_interval_seconds or _UNKNOWN_INTERVAL_SECONDS
            self._resume_at = self._clock.monotonic() + seconds
        if isinstance(error, OutcomeUnknown):
            error.request_id = request.id
        elif isinstance(error, Rejected) and len(items) > 1:
            error.add_note(f"The whole message was refused, with its {len(items)} orders.")
        for item in items:
            # Each caller gets its own error, with its own traceback and reference.
            own = copy.copy(error)
            if isinstance(own, OutcomeUnknown):
                own.references = (item.handle.reference,)
            self.finish(item, own)

    def _body(self, items: list[Item]) -> Body:
        encoders, agent = self._line.encoders, self._line.connection.agent
        orders = [(item.intent.order, item.intent.reference) for item in items if item.intent]
        if self._kind == "new_order":
            return encoders.new_orders(agent, orders, items[0].basket)
        if self._kind == "modify_order":
            return encoders.modification(agent, items[0].order_id, *orders[0])
        return encoders.targets(self._kind, agent, dict.fromkeys(item.order_id for item in items))
