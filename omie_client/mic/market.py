"""A connection to the continuous market, as the bot uses it."""

import asyncio
import copy
from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import Any, TypedDict, Unpack

from omie_client.errors import NeverSent, OmieError, OutcomeUnknown, SettingsError
from omie_client.market.amounts import Number
from omie_client.market.orders import (
    Basket,
    Contract,
    Execution,
    Order,
    Zone,
)
from omie_client.market.side import Side
from omie_client.mic.arguments import to_member, to_seconds
from omie_client.mic.handles import OrderHandle
from omie_client.mic.inquiries import Inquiries
from omie_client.mic.line import Line
from omie_client.mic.lookups import LookUps, unit_code
from omie_client.mic.raw import send_raw
from omie_client.mic.wire.messages import RawMessage


class Terms(TypedDict, total=False):
    """What `buy` and `sell` take besides: the other fields of `Order`, and those of `place`."""

    zone: Zone | str | None
    execution: Execution | str
    peak_mw: Number | None
    peak_step_eur_mwh: Number | None
    valid_until: datetime | None
    parties: Mapping[str, Any] | None
    deadline_seconds: float | None
    override: str | Iterable[str]


class Market(LookUps):
    """What `omie.mic.connect()` gives."""

    def __init__(self, line: Line) -> None:
        super().__init__(line)
        self._closing: asyncio.Task[None] | None = None
        self.inquiries = Inquiries(line)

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
        await self._desk.yield_if_unready()
        handles = self._desk.submit([order], Basket.NONE, deadline_seconds, override)
        if error := (await self._desk.acknowledged(handles))[0]:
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
        await self._desk.yield_if_unready()
        handles = self.submit(orders, basket, deadline_seconds=deadline_seconds, override=override)
        errors = await self._desk.acknowledged(handles)
        if errors and all(errors):
            _raise_for(handles, errors)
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
        return self._desk.submit(listed, kind, deadline_seconds, override)

    async def cancel_all(
        self, *, contract: Contract | int | None = None, unit: str | None = None
    ) -> tuple[OrderHandle, ...]:
        """Cancel the agent's open orders, whoever placed them, and return them.

        If some cannot be cancelled, the others still are, and then the error is raised.
        """
        await self._line.yield_if_down()
        self._line.connection.link("The cancellation")
        handles = self.orders(contract=contract, unit=unit)
        results = await self._cancel(handles)
        if not (self._keeper.live and self._keeper.is_current):
            # Other processes may have placed orders that this one has not heard of.
            try:
                async with asyncio.timeout(self._line.settings.mic_timeout_seconds):
                    await self._keeper.fresh_lists()
            except TimeoutError:
                raise NeverSent(
                    "OMIE did not list the agent's orders, so only those already known were "
                    "cancelled. Try again."
                ) from None
            more = [h for h in self.orders(contract=contract, unit=unit) if h not in handles]
            handles, results = (*handles, *more), results + await self._cancel(more)
        if any(results):
            _raise_for(handles, results)
        return handles

    async def request(
        self, type: str, body: Mapping[str, Any] | None = None, *, signed: bool = False
    ) -> RawMessage:
        """Send a message type that the SDK does not know, under its minimum time.

        A `signed` one goes as management and obeys the halt. The four order messages are refused.
        """
        return await send_raw(self._line, type, body, signed=signed)

    async def ready(self, timeout_seconds: float | None = 60.0) -> None:
        """Wait until orders can be placed again after an outage. Raises `TimeoutError`."""
        async with asyncio.timeout(to_seconds(timeout_seconds, "timeout_seconds")):
            while not self.health().ready:
                if self._closing:
                    raise NeverSent("This connection to the MIC is closed.")
                await asyncio.sleep(0.01)

    async def close(self) -> None:
        """Disconnect. Orders stay in the market, and those that have not left are dropped."""
        self._closing = self._closing or asyncio.create_task(self._desk.close())
        await asyncio.shield(self._closing)

    async def _open(self) -> None:
        connection = self._line.connection
        connection.on_message = self._keeper.feed.receive
        connection.on_up, connection.on_down = self._keeper.on_up, self._on_down
        await connection.open()
        try:
            await self._keeper.start()
        except (NeverSent, OutcomeUnknown):
            if connection.refusal:
                raise SettingsError(
                    f"The MIC's broker lets no request through: {connection.refusal}. "
                    "Check OMIE_MIC_EXCHANGE."
                ) from None
            raise

    def _on_down(self) -> None:
        self._keeper.on_down()
        self._desk.drop_waiting()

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
        if terms.get("zone") is None and (known := self._picture.units.get(unit_code(unit))):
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

    async def _cancel(self, handles: Iterable[OrderHandle]) -> list[OmieError | None]:
        async def cancel(handle: OrderHandle) -> OmieError | None:
            try:
                await handle.cancel()
            except OmieError as error:
                return error
            return None

        return list(await asyncio.gather(*map(cancel, handles)))


def _raise_for(handles: Iterable[OrderHandle], errors: list[OmieError | None]) -> None:
    """Doubt outranks any other failure: it is the one that the bot must not take for a no."""
    failed = [(handle, error) for handle, error in zip(handles, errors, strict=True) if error]
    unknown = [(handle, error) for handle, error in failed if isinstance(error, OutcomeUnknown)]
    error = copy.copy((unknown or failed)[0][1])
    if isinstance(error, OutcomeUnknown):
        error.references = tuple(handle.reference for handle, _ in unknown)
    if len(errors) > 1:
        error.add_note(f"{len(failed)} of {len(errors)} orders failed.")
    raise error
