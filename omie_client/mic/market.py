"""A connection to the continuous market, as the bot uses it."""

import asyncio
from collections.abc import Iterable, Mapping
from datetime import datetime
from functools import partial
from typing import Any, TypedDict, Unpack

from omie_client.errors import NeverSent, OmieError, OutcomeUnknown, SettingsError
from omie_client.market.amounts import Number, to_decimal
from omie_client.market.orders import (
    Basket,
    Contract,
    Execution,
    Order,
    Zone,
)
from omie_client.market.side import Side
from omie_client.mic import sigterm
from omie_client.mic.arguments import to_id, to_member, to_seconds
from omie_client.mic.handles import OrderHandle, raise_for
from omie_client.mic.inquiries import Inquiries
from omie_client.mic.lookups import LookUps, matching, unit_code
from omie_client.mic.raw import send_raw
from omie_client.mic.targets import Target
from omie_client.mic.transport.channel import RequestChannel
from omie_client.mic.validation import check_ticks, completed
from omie_client.mic.wire.messages import RawMessage


class Terms(TypedDict, total=False):
    """What `buy` and `sell` take besides: the other fields of `Order`, and those of `place`."""

    zone: Zone | str | None
    execution: Execution | str
    peak_mw: Number | None
    peak_step_eur_mwh: Number | None
    valid_until: datetime | None
    parties: Mapping[str, Any] | None
    agent: str | None
    tag: str
    deadline_seconds: float | None
    override: str | Iterable[str]


class Market(LookUps):
    """What `omie.mic.connect()` gives."""

    def __init__(self, channel: RequestChannel, cancel_on_exit: bool = False) -> None:
        super().__init__(channel, cancel_on_exit)
        self._closing: asyncio.Task[OmieError | None] | None = None
        self._targets: dict[tuple[str, int], Target] = {}
        self._manager.on_change = self._on_change
        self.inquiries = Inquiries(channel, self._cache, self._poller)

    async def buy(
        self,
        contract: Contract | int,
        *,
        unit: str,
        quantity_mw: Number,
        price_eur_mwh: Number,
        **terms: Unpack[Terms],
    ) -> OrderHandle:
        """`place` a buy order."""
        return await self._trade(Side.BUY, contract, unit, quantity_mw, price_eur_mwh, **terms)

    async def sell(
        self,
        contract: Contract | int,
        *,
        unit: str,
        quantity_mw: Number,
        price_eur_mwh: Number,
        **terms: Unpack[Terms],
    ) -> OrderHandle:
        """`place` a sell order."""
        return await self._trade(Side.SELL, contract, unit, quantity_mw, price_eur_mwh, **terms)

    async def place(
        self,
        order: Order,
        *,
        deadline_seconds: float | None = None,
        override: str | Iterable[str] = (),
    ) -> OrderHandle:
        """Send an order, and return at OMIE's ACK. The market may still reject it.

        It is dropped if it cannot leave within `deadline_seconds`. `override` names guards to skip.
        """
        await self._manager.yield_if_unready()
        handles = self._manager.submit([order], Basket.NONE, deadline_seconds, override)
        if error := (await self._manager.acknowledged(handles))[0]:
            raise error
        return handles[0]

    async def place_basket(
        self,
        orders: Iterable[Order],
        basket: Basket | str = Basket.NONE,
        *,
        deadline_seconds: float | None = None,
        override: str | Iterable[str] = (),
    ) -> tuple[OrderHandle, ...]:
        """Send orders together. Raises if none was acknowledged; otherwise see each `error`."""
        await self._manager.yield_if_unready()
        handles = self.submit(orders, basket, deadline_seconds=deadline_seconds, override=override)
        errors = await self._manager.acknowledged(handles)
        if errors and all(errors):
            raise_for(errors)
        return handles

    def submit(
        self,
        orders: Iterable[Order],
        basket: Basket | str = Basket.NONE,
        *,
        deadline_seconds: float | None = None,
        override: str | Iterable[str] = (),
    ) -> tuple[OrderHandle, ...]:
        """Queue orders without waiting. Their handles and `events` tell what becomes of them."""
        listed = [orders] if isinstance(orders, Order) else list(orders)
        kind = to_member(Basket, basket, "basket")
        return self._manager.submit(listed, kind, deadline_seconds, override)

    async def target(
        self,
        contract: Contract | int,
        *,
        unit: str,
        net_mw: Number,
        price_eur_mwh: Number,
        tag: str = "",
    ) -> Target:
        """Work a unit's continuous position in a contract towards `net_mw`, and never past it.

        It returns once the first step has been taken, and goes on in the background with one
        order at most. Call it again to change the values: the same ones send nothing.

        Args:
            contract: The contract, or its id.
            unit: The bidding unit.
            net_mw: The position wanted, bought less sold, as in `Position`.
            price_eur_mwh: The most to pay if it must buy, and the least to take if it must sell.
            tag: The tag of its orders.

        Raises:
            InvalidInput: For an unknown contract or unit, or a value off its tick. Whatever else
                stands in its way is told by `Target.status`.
            NeverSent: If the connection is closed.
        """
        if self._closing:
            raise self._manager.queues.unavailable("The target")
        net, found = to_decimal(net_mw, "net_mw"), self.contract(to_id(contract))
        terms = Order(
            unit=unit,
            side="buy",
            contract=found,
            quantity_mw=1,
            price_eur_mwh=price_eur_mwh,
            tag=tag,
        )
        terms = completed(terms, self._cache.units, self._channel)
        check_ticks(net, terms.price_eur_mwh, self._channel.settings)
        key = terms.unit, terms.contract_id
        if (target := self._targets.get(key)) is None or target._is_over:
            self._targets = {k: each for k, each in self._targets.items() if not each._is_over}
            target = self._targets[key] = Target(self, terms, net)
        target._change(terms, net)
        await target._first_step()
        await asyncio.sleep(0)  # A bot that repeats itself in a tight loop must let the market in.
        return target

    def targets(self) -> tuple[Target, ...]:
        """Those that this connection is working."""
        return tuple(each for each in self._targets.values() if not each._is_over)

    async def cancel_all(
        self,
        *,
        contract: Contract | int | None = None,
        unit: str | None = None,
        tag: str | None = None,
    ) -> tuple[OrderHandle, ...]:
        """Cancel the agent's open orders, whoever placed them, and return them.

        This connection's targets among them are stopped first. If some orders cannot be
        cancelled, the others still are, and then the error is raised.
        """
        chosen = matching(contract, unit)
        for target in self.targets():
            if chosen(target) and tag in (None, target._terms.tag):
                target._end("Its orders were cancelled.", cancel=True)
        cancelled = await self._manager.cancellations.cancel_all(
            partial(self._select, contract, unit, tag),
            unit=None if unit is None else unit_code(unit),
            contract_id=None if contract is None else to_id(contract),
        )
        return tuple(map(self._manager.handle, cancelled))

    async def request(
        self,
        type: str,
        body: Mapping[str, Any] | None = None,
        *,
        signed: bool = False,
        force: bool = False,
    ) -> RawMessage:
        """Send a message type that the SDK does not know, under its minimum time.

        A `signed` one goes as management and obeys the halt. The four order messages are refused.
        `force` sends it at once, although its answer keeps repeating or it was refused.
        """
        return await send_raw(
            self._channel, type, body, signed=signed, force=force, pace_of=self.inquiries._pace
        )

    async def ready(self, timeout_seconds: float | None = 60.0) -> None:
        """Wait until orders can be placed again after an outage. Raises `TimeoutError`."""
        async with asyncio.timeout(to_seconds(timeout_seconds, "timeout_seconds")):
            while not self.health().ready:
                if self._closing:
                    raise NeverSent("This connection to the MIC is closed.")
                await asyncio.sleep(0.01)

    async def close(self) -> None:
        """Disconnect. Targets stop, and orders that have not left are dropped.

        Orders stay in the market, unless it was connected with `cancel_on_exit`. It then raises
        `OutcomeUnknown` if some could not be cancelled within 15 s.
        """
        first = self._closing is None
        self._closing = self._closing or asyncio.create_task(self._close())
        if (failure := await asyncio.shield(self._closing)) and first:
            raise failure

    async def _close(self) -> OmieError | None:
        self._manager.queues.closing = True
        targets = self.targets()
        adopted = [each for target in targets for each in target._end("The connection was closed.")]
        await asyncio.gather(*(each._task for each in targets), return_exceptions=True)
        try:
            return await self._manager.close(adopted)
        finally:
            sigterm.forget(self.close)

    def _on_change(self, unit: str, contract_id: int) -> None:
        if target := self._targets.get((unit, contract_id)):
            target._news.set()

    async def _open(self, *, only_to_cancel: bool = False) -> None:
        supervisor = self._channel.supervisor
        supervisor.on_message = self._poller.feed.receive
        supervisor.on_up, supervisor.on_down = self._poller.on_up, self._on_down
        # A named queue of broadcasts may be held by the very bot whose orders are to go.
        await supervisor.open(subscribe=not only_to_cancel)
        if only_to_cancel:
            self._poller.live = False
            return
        try:
            if self._manager.presence.cancel_on_exit:
                sigterm.close_first(self.close)
                await self._channel.governor.store.write(self._manager.presence.renew)
            await self._poller.start()
        except (NeverSent, OutcomeUnknown):
            if supervisor.refusal:
                raise SettingsError(
                    f"The MIC's broker lets no request through: {supervisor.refusal}. "
                    "Check OMIE_MIC_EXCHANGE."
                ) from None
            raise

    def _on_down(self) -> None:
        self._poller.on_down()
        self._manager.queues.drop_waiting()

    async def _trade(
        self,
        side: Side,
        contract: Contract | int,
        unit: str,
        quantity_mw: Number,
        price_eur_mwh: Number,
        deadline_seconds: float | None = None,
        override: str | Iterable[str] = (),
        **terms: Any,
    ) -> OrderHandle:
        if terms.get("zone") is None and (known := self._cache.units.get(unit_code(unit))):
            terms["zone"] = known.zone
        order = Order(
            unit=unit,
            side=side,
            contract=contract,
            quantity_mw=quantity_mw,
            price_eur_mwh=price_eur_mwh,
            **terms,
        )
        return await self.place(order, deadline_seconds=deadline_seconds, override=override)
