"""The way in: `omie.mic`."""

import contextlib
from collections.abc import Generator
from functools import partial
from typing import Any

from omie_client.governor import Governor
from omie_client.identity import Identity
from omie_client.mic.handles import OrderHandle
from omie_client.mic.market import Market
from omie_client.mic.mass_cancel import mass_cancel
from omie_client.mic.transport.channel import RequestChannel


class ContinuousMarket:
    """The continuous intraday market (Mercado Intradiario Continuo)."""

    def __init__(self, governor: Governor, identity: Identity) -> None:
        self._governor = governor
        self._identity = identity
        self._markets: list[Market] = []

    def connect(self, *, cancel_on_exit: bool = False) -> "Connecting":
        """Use it with `async with`, or await it and close the market yourself.

        With `cancel_on_exit`, the orders that this connection places are cancelled when it closes,
        which it also does before an unhandled SIGTERM ends the program. If its process is killed,
        any connected process of the agent cancels them within 20 s.
        """
        return Connecting(self, cancel_on_exit)

    def _ready(self) -> Market | None:
        return next((market for market in self._markets if market.health().ready), None)

    def _open(self) -> Market | None:
        """One that has been ready, although it may be reconnecting."""
        usable = (each for each in self._markets if each._cache.own.telling and not each._closing)
        return self._ready() or next(usable, None)

    async def _mass_cancel(self) -> tuple[OrderHandle, ...]:
        """Cancel all the agent's orders, over an open connection if there is one."""
        if market := self._ready():
            return await mass_cancel(market)
        market = await self._connect(only_to_cancel=True)
        try:
            return await mass_cancel(market)
        finally:
            await market.close()

    async def _connect(
        self, *, only_to_cancel: bool = False, cancel_on_exit: bool = False
    ) -> Market:
        market = Market(RequestChannel(self._governor, self._identity), cancel_on_exit)
        self._markets = [*(each for each in self._markets if not each._manager.closed), market]
        try:
            await market._open(only_to_cancel=only_to_cancel)
        except BaseException:
            await market.close()
            raise
        return market

    async def _close(self) -> None:
        async with contextlib.AsyncExitStack() as steps:
            for market in self._markets:
                steps.push_async_callback(market.close)


class Connecting:
    def __init__(self, mic: ContinuousMarket, cancel_on_exit: bool) -> None:
        self._connect = partial(mic._connect, cancel_on_exit=cancel_on_exit)
        self._market: Market

    def __await__(self) -> Generator[Any, None, Market]:
        return self._connect().__await__()

    async def __aenter__(self) -> Market:
        self._market = await self._connect()
        return self._market

    async def __aexit__(self, *_: object) -> None:
        await self._market.close()
