"""The demo's bot on the SDK."""

from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass
from datetime import date

from omie_client.client import Omie
from omie_client.demo.day import UNIT
from omie_client.market.calendar import Session
from omie_client.market.offers import Offer
from omie_client.mic import Market
from omie_client.settings import Settings


@dataclass
class Governed:
    omie: Omie
    market: Market

    async def prices(self, day: date) -> int:
        return len(await self.omie.ws.query(5202, FechaCasacion=day))

    async def submit(self, offers: Sequence[Offer], session: Session, day: date) -> None:
        await self.omie.ws.submit_offers(offers, session=session, day=day)

    async def buy(self, contract_id: int, price_eur_mwh: int) -> None:
        await self.market.buy(contract_id, unit=UNIT, quantity_mw=1, price_eur_mwh=price_eur_mwh)

    async def filled_mw(self) -> float:
        return float(sum(trade.quantity_mw for trade in self.market.trades()))

    async def cancel_open_orders(self) -> None:
        await self.market.cancel_all()


@asynccontextmanager
async def connect(settings: Settings) -> AsyncIterator[Governed]:
    async with Omie(settings) as omie, omie.mic.connect() as market:
        yield Governed(omie, market)
