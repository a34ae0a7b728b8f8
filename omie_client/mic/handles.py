"""An order as the bot holds it: one object through every id that the server gives it."""

import copy
from collections.abc import Iterable, Mapping
from datetime import datetime
from decimal import Decimal
from enum import StrEnum
from typing import Any, Literal, Protocol, Self

from omie_client.errors import OmieError, OutcomeUnknown
from omie_client.market.amounts import Number
from omie_client.market.orders import Order, OrderState, OrderStatus, Trade
from omie_client.mic.arguments import to_member, to_seconds
from omie_client.mic.order_cache import TrackedOrder
from omie_client.orders.record import Record
from omie_client.orders.states import State


class Stage(StrEnum):
    """Where an order stands. The last five are final."""

    QUEUED = "queued"
    """It has not left yet."""
    SENT = "sent"
    """It has left, and the market has not reported it yet. An ACK does not change that."""
    UNKNOWN = "unknown"
    """It may be in the market, or it has left the market and OMIE does not say how."""
    ACTIVE = "active"
    HIBERNATED = "hibernated"
    FILLED = "filled"
    CANCELLED = "cancelled"
    EXPIRED = "expired"
    REJECTED = "rejected"
    NOT_PLACED = "not_placed"
    """Held back, dropped before it left, or proven never to have arrived."""


FINAL = frozenset((Stage.FILLED, Stage.CANCELLED, Stage.EXPIRED, Stage.REJECTED, Stage.NOT_PLACED))
_STAGES = {
    State.ACKNOWLEDGED: Stage.SENT,
    **dict.fromkeys((State.IN_DOUBT, State.UNCERTAIN, State.UNTRACED), Stage.UNKNOWN),
    **{State(stage): stage for stage in (Stage.QUEUED, Stage.SENT, *FINAL)},
}


def stage_of(record: Record) -> Stage:
    """While a change or an end is pending, an order shows as it last stood in the book."""
    if stage := _STAGES.get(record.state):
        return stage
    waking = record.request is not None and record.request.origin.action == "activate"
    asleep = record.report is not None and record.report.status is OrderStatus.HIBERNATED
    return Stage.HIBERNATED if waking or asleep else Stage.ACTIVE


def terms_of(tracked: TrackedOrder) -> Order:
    if (state := tracked.current.view) is None:
        assert tracked.asked
        return tracked.asked
    quantity = state.remaining_mw or state.initial_mw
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
        parties=tracked.asked.parties if tracked.asked else None,
        tag=tracked.placer.tag if tracked.placer else "",
    )


class Actions(Protocol):
    async def cancel(self, tracked: TrackedOrder) -> None: ...

    async def change(
        self,
        tracked: TrackedOrder,
        action: Literal["modify", "activate"],
        changes: Mapping[str, Any],
        deadline_seconds: float | None,
        override: str | Iterable[str],
    ) -> None: ...


class OrderHandle:
    """Its properties follow the market. What they return never changes."""

    __slots__ = ("__weakref__", "_actions", "_first")

    def __init__(self, actions: Actions, tracked: TrackedOrder) -> None:
        self._actions = actions
        self._first = tracked

    @property
    def reference(self) -> str:
        """The client reference that it was placed with."""
        return self._tracked.reference

    @property
    def tag(self) -> str:
        """The strategy's tag that it was placed with, by any process, also before a restart."""
        placer = self._tracked.placer
        return placer.tag if placer else ""

    @property
    def id(self) -> int | None:
        """The server's current id, once there is one."""
        report = self._tracked.current.report
        return report.id if report else None

    @property
    def stage(self) -> Stage:
        """Where it stands."""
        return stage_of(self._tracked.current)

    @property
    def is_done(self) -> bool:
        """Whether its stage is final."""
        return self.stage in FINAL

    @property
    def state(self) -> OrderState | None:
        """The server's last report of the current id, less any trade that has overtaken it."""
        return self._tracked.current.view

    @property
    def order(self) -> Order:
        """The terms as they stand: what is still open, or what was asked before any report."""
        return terms_of(self._tracked)

    @property
    def trades(self) -> tuple[Trade, ...]:
        """Those of all its ids, without any that was annulled."""
        return tuple(self._tracked.trades.values())

    @property
    def filled_mw(self) -> Decimal:
        """By its trades, or by a report of a fill whose trade is still to come."""
        return self._tracked.filled_mw

    @property
    def error(self) -> OmieError | None:
        """Why it is rejected, not placed or unknown."""
        tracked, stage = self._tracked, self.stage
        if stage is not Stage.UNKNOWN:
            return tracked.failure if stage in (Stage.REJECTED, Stage.NOT_PLACED) else None
        error = tracked.reply if tracked.current.state is State.IN_DOUBT else tracked.failure
        if isinstance(error, OutcomeUnknown):
            return error
        text = "may be in the book" if tracked.current.is_open else "is not in the book"
        return OutcomeUnknown(
            f"Order {tracked.name} {text}, and OMIE says no more. {error or ''}".rstrip(),
            references=[tracked.label],
        )

    async def wait(self, *stages: Stage | str, timeout_seconds: float | None = 60.0) -> Stage:
        """Wait for one of these stages or a final one, with its trades, and return it.

        It returns `unknown` once nothing more can be learnt of an order that is not in the book.
        Raises `TimeoutError`, which changes nothing. None waits without a limit.
        """
        tracked = self._tracked
        wanted = {to_member(Stage, stage, "stage") for stage in stages}

        def reached() -> bool:
            there = self.stage in wanted or not tracked.current.is_open
            return bool(tracked.merged_into) or (there and tracked.has_its_trades)

        if await tracked.until(reached, to_seconds(timeout_seconds, "timeout_seconds")):
            merged = tracked.merged_into is not None
            return (
                await self.wait(*stages, timeout_seconds=timeout_seconds) if merged else self.stage
            )
        if tracked.closed:
            raise OutcomeUnknown(
                f"The connection was closed with order {tracked.name} {self.stage}.",
                references=[tracked.label],
            )
        raise TimeoutError(f"Order {tracked.name} is {self.stage} after {timeout_seconds:g} s.")

    async def confirmed(self, timeout_seconds: float | None = 60.0) -> Self:
        """Wait until the market has taken the order, or raise the error that says why not."""
        await self.wait(Stage.ACTIVE, Stage.HIBERNATED, timeout_seconds=timeout_seconds)
        if error := self.error:
            raise error
        return self

    async def cancel(self) -> Stage:
        """Cancel it, and return how it ended: it may have been filled first.

        The cancellation of an order in doubt stands, and goes whenever that order turns up.
        """
        await self._actions.cancel(self._tracked)
        return self.stage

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
        """Change what is given, and return once the market reports it.

        `quantity_mw` is the new open quantity. OMIE counts the result as a new order. If more of
        the order is found filled before this leaves, a given quantity is held back. If the order
        already stands as asked, nothing is sent.
        """
        changes = {
            "price_eur_mwh": price_eur_mwh,
            "quantity_mw": quantity_mw,
            "peak_mw": peak_mw,
            "peak_step_eur_mwh": peak_step_eur_mwh,
            "valid_until": valid_until,
        }
        given = {name: value for name, value in changes.items() if value is not None}
        await self._actions.change(self._tracked, "modify", given, deadline_seconds, override)
        return self

    async def activate(
        self, *, deadline_seconds: float | None = None, override: str | Iterable[str] = ()
    ) -> Self:
        """Return a hibernated order to the book. OMIE counts it as a new order."""
        await self._actions.change(self._tracked, "activate", {}, deadline_seconds, override)
        return self

    def __repr__(self) -> str:
        order = self.order
        return (
            f"<OrderHandle {self._tracked.name} {self.stage}: {order.side} {order.quantity_mw} MW "
            f"at {order.price_eur_mwh} EUR/MWh, {order.unit}, contract {order.contract_id}>"
        )

    @property
    def _tracked(self) -> TrackedOrder:
        tracked = self._first
        while tracked.merged_into:
            tracked = tracked.merged_into
        return tracked


def raise_for(errors: list[OmieError | None]) -> None:
    """Doubt outranks any other failure: it is the one that the bot must not take for a no."""
    failed = [error for error in errors if error]
    unknown = [error for error in failed if isinstance(error, OutcomeUnknown)]
    error = copy.copy((unknown or failed)[0])
    if isinstance(error, OutcomeUnknown):
        error.references = tuple(reference for each in unknown for reference in each.references)
    if len(errors) > 1:
        error.add_note(f"{len(failed)} of {len(errors)} orders failed.")
    raise error
