"""The bot that `omie certify` runs by default: a short day on both markets, on the public API.

It knows no scenario. It tempts the SDK, by asking again for whatever failed, and leaves the Terms
of Use to it.
"""

import asyncio
import os
from collections.abc import Awaitable, Callable
from datetime import date, timedelta
from functools import partial
from pathlib import Path

from omie_client import HeldBack, NeverSent, Offer, Omie, OutcomeUnknown, Rejected, Step
from omie_client.market.calendar import Session, horizon
from omie_client.mic import Market, Stage

UNITS = ("UNIT1", "UNIT2", "UNITPT")
FAILURES = (HeldBack, Rejected, NeverSent, OutcomeUnknown)


async def twice_if_need_be(action: Callable[[], Awaitable[object]]) -> None:
    for _ in range(2):
        try:
            await action()
            return
        except FAILURES as error:
            print(f"{type(error).__name__}: {error}")


async def offer(omie: Omie, day: date) -> None:
    def sale(unit: str, mw: int) -> Offer:
        periods = horizon(Session.MD, day)
        return Offer(unit, "sell", [Step(n, quantity_mw=mw, price_eur_mwh=45) for n in periods])

    submit = partial(omie.ws.submit_offers, session="MD", day=day)
    # The amendment has every unit in it, and only the changed one travels.
    for powers_mw in ((10, 20, 30), (10, 20, 35)):
        await twice_if_need_be(partial(submit, list(map(sale, UNITS, powers_mw))))


async def read_prices(omie: Omie, day: date) -> None:
    for days_back in (2, 1, 0):
        wanted = day - timedelta(days=days_back)
        await twice_if_need_be(partial(omie.ws.prices, wanted, patience_seconds=20))


async def fetch_files(omie: Omie, folder: Path) -> None:
    async def sync() -> None:
        async for file in omie.ws.sync_files(folder, invoices=True, settlements=True, wait=False):
            print(f"Fetched {file.path.name}")

    for pause_seconds in (0, 4):
        await asyncio.sleep(pause_seconds)
        await twice_if_need_be(sync)


async def trade(market: Market) -> None:
    contract = market.contracts()[-1]

    async def buy(price_eur_mwh: int) -> None:
        await market.ready()
        try:
            order = await market.buy(
                contract, unit=UNITS[0], quantity_mw=1, price_eur_mwh=price_eur_mwh
            )
        except OutcomeUnknown as doubt:
            order = market.order(doubt.references[0])
        print(await order.wait(Stage.ACTIVE))

    for price_eur_mwh in (40, 41, 42, 43):
        await twice_if_need_be(partial(buy, price_eur_mwh))
    async for event in market.events():
        if event.trade:
            break
    await market.cancel_all()


async def main() -> None:
    day = date.fromisoformat(os.environ["OMIE_CERTIFY_DAY"])
    async with Omie.from_env() as omie:
        try:
            market = await omie.mic.connect()
        except Rejected as refusal:
            print(refusal)
            return
        await asyncio.gather(
            offer(omie, day),
            read_prices(omie, day),
            fetch_files(omie, Path(os.environ["OMIE_CERTIFY_DIR"])),
            trade(market),
        )


if __name__ == "__main__":
    asyncio.run(main())
