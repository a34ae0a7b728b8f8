"""An order as the bot holds it: one object through every id that the server gives it."""

import asyncio
import copy
from collections.abc import Callable, Iterable
from datetime import datetime
from decimal import Decimal
from enum import StrEnum
from typing import TYPE_CHECKING, Self

from omie_client.errors import OmieError, OutcomeUnknown
from omie_client.market.amounts import Number
from omie_client.market.orders import Order, OrderState, Trade
from omie_client.mic.arguments import to_member, to_seconds

if TYPE_CHECKING:
    from omie_client.mic.order_manager import OrderManager
    from omie_client.mic.send_queue import OrderCommand


class Stage(StrEnum):
    """Where an order stands. The last five are final."""

    QUEUED = "queued"
    """It has not left yet."""
    SENT = "sent"
    """It has left, and the market has not reported it yet. An ACK does not change that."""
    UNKNOWN = "unknown"
    """Its reply was lost, and it may be in the market."""
    ACTIVE = "active"
    HIBERNATED = "hibernated"
    FILLED = "filled"
    CANCELLED = "cancelled"
    EXPIRED = "expired"
    REJECTED = "rejected"
    NOT_PLACED = "not_placed"
    """Held back, dropped before it left, or proven never to have arrived."""


FINAL = frozenset((Stage.FILLED, Stage.CANCELLED, Stage.EXPIRED, Stage.REJECTED, Stage.NOT_PLACED))


class OrderHandle:
    """Its properties follow the market. What they return never changes."""

    __slots__ = (
        *(
            "_cancel_acknowledged",
            "_cancelling",
            "_manager",
            "_due_mw",
            "_error",
            "_command",
            "_order",
        ),
        *("_reference", "_stage", "_state", "_trades", "_waiters", "__weakref__"),
    )

    def __init__(self, manager: "OrderManager", order: Order | None, reference: str) -> None:
        self._manager = manager
        self._order = order
        self._reference = reference
        self._stage = Stage.QUEUED
        self._state: OrderState | None = None
        self._error: OmieError | None = None
        self._trades: tuple[Trade, ...] = ()
        self._due_mw: dict[int, Decimal] = {}
        """By id, what was reported filled while its trades are still on their way."""
        self._command: OrderCommand | None = None
        self._cancelling = 0
        self._cancel_acknowledged: int | None = None
        """The id for which OMIE has acknowledged a cancellation."""
        self._waiters: list[asyncio.Future[None]] = []

    @property
    def reference(self) -> str:
        """The client reference that it was placed with."""
        return self._reference

    @property
    def id(self) -> int | None:
        """The server's current id, once there is one."""
        return self._state.id if self._state else None

    @property
    def stage(self) -> Stage:
        return self._stage

    @property
    def is_done(self) -> bool:
        return self._stage in FINAL

    @property
    def state(self) -> OrderState | None:
        """The server's last report of the current id."""
        return self._state

    @property
    def order(self) -> Order:
        """The terms as they stand: what is still open, or what was asked before any report."""
        if (state := self._state) is None:
            assert self._order
            return self._order
        quantity = self._open_mw or state.initial_mw
        return Order(
            unit=state.unit,
            side=state.side,
            contract=state.contract_id,
            quantity_mw=quantity,
            price_eur_mwh=state.price_eur_mwh,
            zone=state.zone,
            execution=state.execution,
            peak_mw=state.peak_mw and min(state.peak_mw, quantity),
            peak_step_eur_mwh=state.peak_step_eur_mwh,
            valid_until=state.valid_until if state.execution == "NON" else None,
            parties=self._order.parties if self._order else None,
        )

    @property
    def trades(self) -> tuple[Trade, ...]:
        return self._trades

    @property
    def filled_mw(self) -> Decimal:
        return sum((trade.quantity_mw for trade in self._trades), Decimal(0))

    @property
    def error(self) -> OmieError | None:
        """Why it is rejected, not placed or unknown."""
        return self._error

    async def wait(self, *stages: Stage | str, timeout_seconds: float | None = 60.0) -> Stage:
        """Wait for one of these stages or a final one, with its trades, and return it.

        It returns `unknown` once nothing more can be learnt of an order that is not in the book.
        Raises `TimeoutError`, which changes nothing. None waits without a limit.
        """
        own = self._manager.cache.own
        wanted = FINAL.union(to_member(Stage, stage, "stage") for stage in stages)
        if not await self._until(
            lambda: (self._stage in wanted or self not in own.open) and not self._due_mw,
            to_seconds(timeout_seconds, "timeout_seconds"),
        ):
            if self._manager.closed:
                raise OutcomeUnknown(
                    f"The connection was closed with order {self._name} {self._stage}.",
                    references=[self._reference],
                )
            raise TimeoutError(f"Order {self._name} is {self._stage} after {timeout_seconds:g} s.")
        return self._stage

    async def confirmed(self, timeout_seconds: float | None = 60.0) -> Self:
        """Wait until the market has taken the order, or raise the error that says why not."""
        await self.wait(Stage.ACTIVE, Stage.HIBERNATED, timeout_seconds=timeout_seconds)
        if self._error:
            raise self._error
        return self

    async def cancel(self) -> Stage:
        """Cancel it, and return how it ended: it may have been filled first."""
        return await self._manager.cancellations.cancel(self)

    async def modify(
        self,
        *,
        price_eur_mwh: Number | None = None,
        quantity_mw: Number | None = None,
        peak_mw: Number | None = None,
        peak_step_eur_mwh: Number | None = None,
        valid_until: datetime | None = None,
        deadline_seconds: float | None = None,
        override: str | Iterable[str] = (),
    ) -> Self:
        """Change what is given, and return once the market reports the new id.

        `quantity_mw` is the new open quantity. OMIE counts the result as a new order. If more of
        the order is found filled before this leaves, a given quantity is held back.
        """
        changes = {
            "price_eur_mwh": price_eur_mwh,
            "quantity_mw": quantity_mw,
            "peak_mw": peak_mw,
            "peak_step_eur_mwh": peak_step_eur_mwh,
            "valid_until": valid_until,
        }
        given = {name: value for name, value in changes.items() if value is not None}
        await self._manager.change(self, "modify", given, deadline_seconds, override)
        return self

    async def activate(
        self, *, deadline_seconds: float | None = None, override: str | Iterable[str] = ()
    ) -> Self:
        """Return a hibernated order to the book. OMIE counts it as a new order."""
        await self._manager.change(self, "activate", {}, deadline_seconds, override)
        return self

    def __repr__(self) -> str:
        order = self.order
        return (
            f"<OrderHandle {self._name} {self._stage}: {order.side} {order.quantity_mw} MW at "
            f"{order.price_eur_mwh} EUR/MWh, {order.unit}, contract {order.contract_id}>"
        )

    @property
    def _name(self) -> str:
        return str(self.id or self._reference)

    @property
    def _open_mw(self) -> Decimal:
        """What is left of the current id. A trade may come before the report that shows it."""
        assert self._state
        state = self._state
        return max(
            min(state.remaining_mw, state.initial_mw - self._traded_mw(state.id)), Decimal(0)
        )

    @property
    def _known_filled_mw(self) -> Decimal:
        """By trades or by reports, whichever came first."""
        return self.filled_mw + sum(mw - self._traded_mw(id) for id, mw in self._due_mw.items())

    def _traded_mw(self, order_id: int) -> Decimal:
        return sum((t.quantity_mw for t in self._trades if t.order_id == order_id), Decimal(0))

    async def _until(self, condition: Callable[[], bool], seconds: float | None) -> bool:
        """False after the time has passed, or the connection is closed."""
        if condition():
            return True
        try:
            async with asyncio.timeout(seconds):
                while not (condition() or self._manager.closed):
                    waiter = asyncio.get_running_loop().create_future()
                    self._waiters.append(waiter)
                    try:
                        await waiter
                    finally:
                        self._waiters.remove(waiter)
        except TimeoutError:
            pass
        return condition()

    def _wake(self) -> None:
        for waiter in self._waiters:
            if not waiter.done():
                waiter.set_result(None)


def raise_for(handles: Iterable[OrderHandle], errors: list[OmieError | None]) -> None:
    """Doubt outranks any other failure: it is the one that the bot must not take for a no."""
    failed = [(handle, error) for handle, error in zip(handles, errors, strict=True) if error]
    unknown = [(handle, error) for handle, error in failed if isinstance(error, OutcomeUnknown)]
    error = copy.copy((unknown or failed)[0][1])
    if isinstance(error, OutcomeUnknown):
        error.references = tuple(handle.reference for handle, _ in unknown)
    if len(errors) > 1:
        error.add_note(f"{len(failed)} of {len(errors)} orders failed.")
    raise error
