"""The way in: `omie.mic`."""

from collections.abc import Generator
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

    def connect(self) -> "Connecting":
        """Use it with `async with`, or await it and close the market yourself."""
        return Connecting(self)

    async def _mass_cancel(self) -> tuple[OrderHandle, ...]:
        """Cancel all the agent's orders, over an open connection if there is one."""
        for market in self._markets:
            if market.health().ready:
                return await mass_cancel(market)
        market = await self._connect(only_to_cancel=True)
        try:
            return await mass_cancel(market)
        finally:
            await market.close()

    async def _connect(self, *, only_to_cancel: bool = False) -> Market:
        market = Market(RequestChannel(self._governor, self._identity))
        self._markets = [*(each for each in self._markets if not each._manager.closed), market]
        try:
            await market._open(only_to_cancel=only_to_cancel)
        except BaseException:
            await market.close()
            raise
        return market

    async def _close(self) -> None:
        for market in self._markets:
            await market.close()


class Connecting:
    def __init__(self, mic: ContinuousMarket) -> None:
        self._mic = mic
        self._market: Market

    def __await__(self) -> Generator[Any, None, Market]:
        return self._mic._connect().__await__()

    async def __aenter__(self) -> Market:
        self._market = await self._mic._connect()
        return self._market

    async def __aexit__(self, *_: object) -> None:
        await self._market.close()
