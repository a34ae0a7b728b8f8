"""A connection to the continuous market, as the bot uses it."""

import asyncio
from collections.abc import Iterable, Mapping
from datetime import datetime
from functools import partial
from typing import Any, TypedDict, Unpack

from omie_client.errors import NeverSent, OutcomeUnknown, SettingsError
from omie_client.market.amounts import Number
from omie_client.market.orders import (
    Basket,
    Contract,
    Execution,
    Order,
    Zone,
)
from omie_client.market.side import Side
from omie_client.mic.arguments import to_id, to_member, to_seconds
from omie_client.mic.handles import OrderHandle, raise_for
from omie_client.mic.inquiries import Inquiries
from omie_client.mic.lookups import LookUps, unit_code
from omie_client.mic.raw import send_raw
from omie_client.mic.transport.channel import RequestChannel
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
    deadline_seconds: float | None
    override: str | Iterable[str]


class Market(LookUps):
    """What `omie.mic.connect()` gives."""

    def __init__(self, channel: RequestChannel) -> None:
        super().__init__(channel)
        self._closing: asyncio.Task[None] | None = None
        self.inquiries = Inquiries(channel, self._cache)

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

    async def cancel_all(
        self, *, contract: Contract | int | None = None, unit: str | None = None
    ) -> tuple[OrderHandle, ...]:
        """Cancel the agent's open orders, whoever placed them, and return them.

        If some cannot be cancelled, the others still are, and then the error is raised.
        """
        cancelled = await self._manager.cancellations.cancel_all(
            partial(self._select, contract, unit),
            unit=None if unit is None else unit_code(unit),
            contract_id=None if contract is None else to_id(contract),
        )
        return tuple(map(self._manager.handle, cancelled))

    async def request(
        self, type: str, body: Mapping[str, Any] | None = None, *, signed: bool = False
    ) -> RawMessage:
        """Send a message type that the SDK does not know, under its minimum time.

        A `signed` one goes as management and obeys the halt. The four order messages are refused.
        """
        return await send_raw(self._channel, type, body, signed=signed)

    async def ready(self, timeout_seconds: float | None = 60.0) -> None:
        """Wait until orders can be placed again after an outage. Raises `TimeoutError`."""
        async with asyncio.timeout(to_seconds(timeout_seconds, "timeout_seconds")):
            while not self.health().ready:
                if self._closing:
                    raise NeverSent("This connection to the MIC is closed.")
                await asyncio.sleep(0.01)

    async def close(self) -> None:
        """Disconnect. Orders stay in the market, and those that have not left are dropped."""
        self._closing = self._closing or asyncio.create_task(self._manager.close())
        await asyncio.shield(self._closing)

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
