"""Working a unit's position in a contract towards a target, and never past it."""

import asyncio
import contextlib
import weakref
from collections.abc import AsyncIterator
from dataclasses import dataclass, replace
from decimal import Decimal
from enum import StrEnum

from omie_client.errors import HeldBack, NeverSent, OmieError, Rejected
from omie_client.governor.orders import bots
from omie_client.governor.rules import halt
from omie_client.log import get_logger
from omie_client.market import pacing
from omie_client.market.orders import Basket, Contract, ContractState, Order
from omie_client.market.side import Side
from omie_client.mic.arguments import to_seconds
from omie_client.mic.handles import OrderHandle, Stage, stage_of, terms_of
from omie_client.mic.lookups import LookUps
from omie_client.mic.order_cache import TrackedOrder
from omie_client.mic.streams import MergingStream
from omie_client.store import Transaction

_log = get_logger(__name__)
_LOOK_SECONDS = 1.0
_IDLE_SECONDS = 30.0
_SETTLING_SECONDS = 60.0


class TargetState(StrEnum):
    """Where a target stands. The last two are final."""

    WORKING = "working"
    """Its order is in the book, or on its way there."""
    WAITING = "waiting"
    """It cannot take its next step, and `reason` says why. It goes on by itself."""
    REACHED = "reached"
    """The position is on target. It is worked again if the position or the target moves."""
    STOPPED = "stopped"
    CLOSED = "closed"
    """The contract's gate has passed."""


@dataclass(frozen=True, slots=True)
class TargetStatus:
    """How far a target has come.

    Attributes:
        state: Where it stands.
        net_mw: The unit's continuous position, bought less sold.
        missing_mw: The target less that position: positive to buy, negative to sell.
        reason: Why it waits, or why it has stopped.
    """

    state: TargetState
    net_mw: Decimal
    missing_mw: Decimal
    reason: str = ""


_OVER = (TargetState.STOPPED, TargetState.CLOSED)


class Target:
    """What `Market.target` gives. There is one for each unit and contract of a connection."""

    def __init__(self, market: LookUps, terms: Order, net_mw: Decimal) -> None:
        self._market = market
        self._manager = market._manager
        self._store = market._channel.governor.store
        self._terms, self._net_mw = terms, net_mw
        self._status = TargetStatus(TargetState.WORKING, Decimal(0), net_mw)
        self._streams: weakref.WeakSet[MergingStream[None, TargetStatus]] = weakref.WeakSet()
        self._placed: TrackedOrder | None = None
        self._holds_claim = False
        self._gate_at: float | None = None
        self._seconds_to_gate = 0.0
        self._failures, self._retry_at, self._trouble = 0, 0.0, ""
        self._asked, self._answered = 1, 0
        self._news = asyncio.Event()
        self._progress = asyncio.Event()
        self._task = asyncio.create_task(self._work())

    @property
    def unit(self) -> str:
        """The bidding unit."""
        return self._terms.unit

    @property
    def contract_id(self) -> int:
        """The contract."""
        return self._terms.contract_id

    @property
    def net_mw(self) -> Decimal:
        """The position that is wanted, bought less sold."""
        return self._net_mw

    @property
    def price_eur_mwh(self) -> Decimal:
        """The most that it pays, and the least that it sells for."""
        return self._terms.price_eur_mwh

    @property
    def status(self) -> TargetStatus:
        """How far it has come, and why it is stuck if it is."""
        net_mw = self._market.position(self.contract_id, unit=self.unit).net_mw
        return replace(self._status, net_mw=net_mw, missing_mw=self._net_mw - net_mw)

    @property
    def order(self) -> OrderHandle | None:
        """Its open order, if it has one."""
        return next(map(self._manager.handle, self._orders()), None)

    async def wait(self, timeout_seconds: float | None = 60.0) -> TargetStatus:
        """Wait until it is reached, stopped or closed. None waits without a limit.

        Raises `TimeoutError`, which says what it waits for and changes nothing.
        """
        try:
            async with asyncio.timeout(to_seconds(timeout_seconds, "timeout_seconds")):
                await self._first_step()
                while self._status.state not in (TargetState.REACHED, *_OVER):
                    await self._progress.wait()
        except TimeoutError:
            raise TimeoutError(f"{self!r} after {timeout_seconds:g} s.") from None
        return self.status

    def updates(self) -> AsyncIterator[TargetStatus]:
        """Its status now and at each change, until it is final. A slow reader gets the latest."""
        stream: MergingStream[None, TargetStatus] = MergingStream(
            lambda _: self._status, None, lambda _: True
        )
        stream._touch(None)
        self._streams.add(stream)
        if self._status.state in _OVER:
            stream._close()
        return stream

    async def stop(self) -> TargetStatus:
        """Stop working, and cancel its order. What it has traded stays.

        Raises what `OrderHandle.cancel` does. The cancellation then stands, and goes when it can.
        """
        for tracked in self._end("It was stopped.", cancel=True):
            await self._manager.cancel(tracked)
        return self.status

    def __repr__(self) -> str:
        status = self.status
        return (
            f"<Target of {self.unit} on contract {self.contract_id} is {status.state} at "
            f"{status.net_mw} of {self._net_mw} MW{': ' * bool(status.reason)}{status.reason}>"
        )

    @property
    def _is_over(self) -> bool:
        return self._status.state in _OVER

    def _change(self, terms: Order, net_mw: Decimal) -> None:
        if (terms, net_mw) != (self._terms, self._net_mw):
            self._terms, self._net_mw = terms, net_mw
            self._asked += 1
            self._retry_at = 0.0
            if self._placed and (command := self._manager.queues.unanswered.get(self._placed)):
                self._manager.queues.withdraw(command, "its target has changed")
                self._placed = None if command.ended else self._placed
            self._news.set()

    async def _first_step(self) -> None:
        """Wait for a step that has seen the present values."""
        asked = self._asked
        while self._answered < asked and not self._is_over:
            await self._progress.wait()

    def _end(self, reason: str, *, cancel: bool = False) -> list[TrackedOrder]:
        """Returns its orders. It does not wait, so nothing can interrupt it half way."""
        if not self._is_over:
            self._tell(TargetState.STOPPED, reason)
        self._task.cancel()
        own = [each for each in self._orders() if each.asked or self._holds_claim]
        if cancel:
            for tracked in own:
                self._manager.cancellations.order(tracked)
            self._holds_claim, name = False, self._manager.presence.name
            self._store.record(lambda tx: bots.release(tx, name, self.unit, self.contract_id))
        return own

    async def _work(self) -> None:
        while not self._is_over:
            self._news.clear()
            asked = self._asked
            try:
                seconds = await self._step()
            except Exception as error:
                if not isinstance(error, OmieError):
                    _log.exception("a target's step failed unexpectedly")
                seconds = self._stuck(error)
            if seconds is not None:
                self._answered = asked
                self._wake_watchers()
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(seconds):
                        await self._news.wait()

    async def _step(self) -> float | None:
        """Do one thing. Returns how long to wait for news, or None to go on at once."""
        market, terms = self._market, self._terms
        contract = market.contract(terms.contract_id, terms.zone)
        to_gate = (contract.trading_end - market.now()).total_seconds()
        self._seconds_to_gate = to_gate
        exposure, mine = market.exposure(contract, unit=terms.unit), self._orders()
        if to_gate <= 0 or contract.state is ContractState.FINISHED:
            return self._close(settled=not (mine or exposure.stale))
        self._note_outcome()
        missing = self._net_mw - exposure.net_mw
        side = Side.BUY if missing > 0 else Side.SELL
        others = exposure.open_buy_mw if missing > 0 else exposure.open_sell_mw
        others -= sum(each.current.open_mw for each in mine if each.current.side is side)
        room = abs(missing) - others
        wanted = self._slice(room)
        # An order that asks too much goes at once. One that asks too little waits for the budget.
        if unsafe := [e for e in mine if e is not mine[0] or not self._is_safe(e, side, room)]:
            if (unsafe[0].asked and self._holds_claim) or await self._claim(contract):
                await self._manager.cancel(unsafe[0])
                return None
            return self._stand_by()
        if exposure.stale or not market.health().ready:
            return self._wait("The unit's position is not certain yet.", _LOOK_SECONDS / 4)
        if not (self._holds_claim or await self._claim(contract)) and missing:
            return self._stand_by()
        if not missing:
            self._tell(TargetState.REACHED)
            return min(to_gate, _IDLE_SECONDS)
        if mine and self._is_in_place(mine[0], room if wanted == room else None):
            self._tell(TargetState.WORKING)
            return min(to_gate, _LOOK_SECONDS)
        if wanted <= 0:
            return self._wait("The unit's other orders on that side cover what is missing.")
        if contract.state is not ContractState.TRADING:
            return self._wait(f"The contract is {contract.state}.")
        if (left := self._retry_at - self._store.clock.monotonic()) > 0:
            return self._wait(self._trouble, max(left, 0.001))
        return await self._place(contract, side, wanted, mine)

    def _close(self, *, settled: bool) -> float:
        """What it says last should be final, so it waits a while for its order's last report."""
        now = self._store.clock.monotonic()
        if self._gate_at is None:
            self._gate_at = now
            self._market._poller.lists_wanted |= not (settled or self._market._poller.live)
        if not settled and now < self._gate_at + _SETTLING_SECONDS:
            return self._wait("The gate has passed, and the last fills are not certain yet.")
        doubt = "" if settled else " Its last fills are not certain."
        self._tell(TargetState.CLOSED, f"The contract has closed.{doubt}")
        return 0

    async def _place(
        self, contract: Contract, side: Side, quantity_mw: Decimal, mine: list[TrackedOrder]
    ) -> float | None:
        asked = self._asked
        await self._store.read(halt.check)  # An order that is held back would be journalled.
        if (allowed := await self._claim(contract)) is None:
            return self._stand_by()
        elapsed = (self._store.clock.now() - allowed.since).total_seconds()
        to_gate = (contract.trading_end - self._market.now()).total_seconds()
        if wait := pacing.wait_seconds(allowed.orders_left, allowed.orders_then, elapsed, to_gate):
            self._retry_at = self._store.clock.monotonic() + min(wait, 5 * _LOOK_SECONDS)
            self._trouble = (
                f"RUC and RAD leave {allowed.orders_left} orders up to the gate. The next is due "
                f"in {wait:.0f} s, or sooner after a match."
            )
            return None
        if asked != self._asked or self._news.is_set():
            return None
        if mine:
            # A fill can cross a modification, and would then be offered a second time.
            await self._manager.cancel(mine[0])
            return None
        order = replace(self._terms, side=side, quantity_mw=quantity_mw)
        handles = self._manager.submit([order], Basket.NONE, None, (), target_mw=self._net_mw)
        self._placed = handles[0]._tracked
        await self._manager.acknowledged(handles)
        self._note_outcome()
        if self._placed:
            self._tell(TargetState.WORKING)
            return _LOOK_SECONDS
        return None

    async def _claim(self, contract: Contract) -> bots.Allowance | None:
        presence, settings = self._manager.presence, self._market._channel.settings

        def claim(tx: Transaction) -> bots.Allowance | None:
            presence.renew(tx)
            return bots.claim(tx, settings, presence.name, self.unit, contract)

        allowed = await self._store.write(claim)
        self._holds_claim = allowed is not None
        return allowed

    def _orders(self) -> list[TrackedOrder]:
        found = self._manager.cache.own.open_orders(self.contract_id)
        return [e for e in found if e.current.unit == self.unit and e.placer and e.placer.target]

    def _slice(self, quantity_mw: Decimal) -> Decimal:
        limits, own = (
            self._manager.cache.limits,
            self._market._channel.settings.order_max_quantity_mw,
        )
        return min(
            quantity_mw, limits.max_quantity_mw if limits else quantity_mw, own or quantity_mw
        )

    def _is_safe(self, tracked: TrackedOrder, side: Side, most_mw: Decimal) -> bool:
        order, limit = terms_of(tracked), self._terms.price_eur_mwh
        within = order.price_eur_mwh <= limit if side is Side.BUY else order.price_eur_mwh >= limit
        asleep = stage_of(tracked.current) is Stage.HIBERNATED
        return order.side is side and within and tracked.current.open_mw <= most_mw and not asleep

    def _is_in_place(self, tracked: TrackedOrder, quantity_mw: Decimal | None) -> bool:
        """One that is not reported yet is left alone. Of a slice, any remainder will do."""
        record, price = tracked.current, terms_of(tracked).price_eur_mwh
        as_wanted = price == self.price_eur_mwh and quantity_mw in (None, record.open_mw)
        return as_wanted or not record.in_book

    def _note_outcome(self) -> None:
        placed = self._placed
        if placed and not placed.current.is_open:
            self._placed = None
            if placed.failure:
                self._stuck(placed.failure)
            elif placed.current.report:
                self._failures = 0

    def _stuck(self, error: Exception) -> float:
        """Try again after a pause, which grows while OMIE or a guard keeps refusing."""
        passing = isinstance(error, HeldBack) and error.rule in ("target", "halt")
        refused = isinstance(error, Rejected | HeldBack) and not passing
        self._failures += refused
        longest = min(_IDLE_SECONDS, max(_LOOK_SECONDS, self._seconds_to_gate / 20))
        pause = min(_LOOK_SECONDS * 2 ** min(self._failures * refused, 10) / 2, longest)
        self._retry_at, self._trouble = self._store.clock.monotonic() + pause, str(error)
        if isinstance(error, NeverSent):
            self._trouble = "The market cannot be reached just now."
        return self._wait(self._trouble, pause)

    def _stand_by(self) -> float:
        return self._wait(
            "Another process of the agent works this unit's target here.", 2 * _LOOK_SECONDS
        )

    def _wait(self, reason: str, seconds: float = _LOOK_SECONDS) -> float:
        self._tell(TargetState.WAITING, reason)
        return seconds

    def _tell(self, state: TargetState, reason: str = "") -> None:
        net_mw = self._market.position(self.contract_id, unit=self.unit).net_mw
        status = TargetStatus(state, net_mw, self._net_mw - net_mw, reason)
        if status != self._status:
            self._status = status
            for stream in self._streams:
                stream._touch(None)
                if state in _OVER:
                    stream._close()
            self._wake_watchers()

    def _wake_watchers(self) -> None:
        self._progress.set()
        self._progress.clear()
