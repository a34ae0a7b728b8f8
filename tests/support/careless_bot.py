"""A bot that calls everything in tight loops, catches `OmieError`, and goes round again."""

import asyncio
import contextlib
import itertools
import os
from datetime import date, timedelta
from decimal import Decimal
from pathlib import Path

from omie_client import Offer, Omie, OmieError, Order, Step
from omie_client.ws import Split

DAY = date.fromisoformat(os.environ.get("OMIE_CERTIFY_DAY", "2026-01-01"))
FOLDER = Path(os.environ.get("OMIE_CERTIFY_DIR", "."))
MD = {"session": "MD", "day": DAY}


async def for_ever(call):
    for turn in itertools.count():
        with contextlib.suppress(OmieError, TimeoutError):
            await call(turn)
        await asyncio.sleep(0)


def offer(unit, cents):
    return Offer(unit, "sell", [Step(1, quantity_mw=10, price_eur_mwh=Decimal(4500 + cents) / 100)])


def web_calls(omie):
    ws = omie.ws

    async def download(_):
        for file in (await ws.new_files()).files:
            await ws.download(file)

    async def sync(turn):
        async for _ in ws.sync_files(FOLDER / str(turn), invoices=True, wait=False):
            pass

    async def read_back(_):
        known = [each for each in await ws.known_offers(**MD) if each.transaction]
        await ws.read_back_offers([each for each in known if each.unit == "UNIT2"], session="MD")

    async def halt(_):
        await omie.halt()
        await omie.resume()
        await omie.status()

    split = Split("PORT1", {"WIND1": 7.5}, day=DAY, period=41)
    return (
        *(download, sync, read_back, halt),
        lambda turn: ws.submit_offers(offer("UNIT1", turn), **MD),
        lambda _: ws.submit_offers(offer("UNIT2", 0), **MD),
        lambda turn: ws.cancel_offers(("UNIT1", turn), session="IDA1", day=DAY),
        lambda _: ws.cancel_all_offers(session="MD", day=DAY + timedelta(days=1)),
        lambda _: ws.list_offers(**MD),
        lambda _: ws.settle_offers(),
        lambda _: ws.submit_splits(split),
        lambda _: ws.prices(DAY),
        lambda _: ws.prices(DAY - timedelta(days=3)),
        lambda _: ws.query(5603, Fecha=DAY, Sesion=1),
        lambda _: ws.query(7290, Fecha=DAY + timedelta(days=5), Version=1),
        lambda _: ws.programme("UNIT1", DAY),
        lambda _: ws.trades(DAY),
        lambda _: ws.trades(DAY - timedelta(days=1)),
        lambda _: ws.query_directory(),
        lambda _: ws.query_configuration(5202),
        lambda _: ws.file_types(),
        lambda _: ws.invoice("NO_SUCH_INVOICE", wait=False),
        lambda turn: ws.remit_message(turn, wait=False),
        lambda _: ws.user(),
        lambda _: ws.server_time(),
        lambda _: ws.market_state(),
        lambda _: ws.notices(),
        lambda _: ws.languages(),
        lambda _: ws.select_language("es"),
        lambda _: ws.call("ConsultaIdiomas"),
        lambda _: omie.in_doubt(),
    )


def market_calls(omie, market):
    contract, other = market.contracts()[-1], market.contracts()[-2]
    ask = market.inquiries

    def order(turn, unit="UNIT1"):
        price = 30 + Decimal(turn % 1000) / 100
        return Order(unit=unit, side="buy", contract=other, quantity_mw=1, price_eur_mwh=price)

    async def churn(turn):
        placed = await (await market.place(order(turn))).confirmed()
        await placed.modify(price_eur_mwh=placed.order.price_eur_mwh)
        await placed.modify(price_eur_mwh=29)
        with contextlib.suppress(OmieError):
            await placed.activate()
        await placed.cancel()
        await placed.wait()

    async def ask_about_an_order(_):
        for each in [each for each in market.orders() if each.id][:1]:
            await ask.order_info(each.id)

    terms = {"unit": "UNIT2", "quantity_mw": 1}
    return (
        *(churn, ask_about_an_order),
        lambda _: market.buy(contract, price_eur_mwh=120, **terms),
        lambda _: market.sell(contract, unit="UNIT1", quantity_mw=5000, price_eur_mwh=500),
        lambda turn: market.place_basket([order(turn, "UNIT2")]),
        lambda _: market.target(contract, unit="UNITPT", net_mw=2, price_eur_mwh=40),
        lambda _: market.cancel_all(contract=other, unit="UNIT2"),
        lambda _: market.budget(contract, unit="UNIT1"),
        lambda _: market.ready(),
        lambda _: omie.position("UNIT1", DAY),
        lambda _: market.request("OrderList"),
        lambda turn: market.request("NoSuchMessage", {"turn": turn}),
        lambda _: ask.user_info(),
        lambda _: ask.market_info("ES"),
        lambda _: ask.contract_info(contract, "ES"),
        lambda _: ask.order_list(),
        lambda _: ask.trade_list(),
        lambda _: ask.order_limits(),
        lambda _: ask.server_time(),
        lambda _: ask.represented_agents(),
        lambda _: ask.operating_limit(),
        lambda _: ask.reference_price(contract, "ES"),
        lambda _: ask.minimum_times(),
        lambda _: ask.notices(),
    )


async def main():
    async with Omie.from_env() as omie:

        async def trade(_):
            async with omie.mic.connect() as market:
                await asyncio.gather(*map(for_ever, market_calls(omie, market)))

        # Listings are seconds apart, and a short run must not end before it has had a file.
        with contextlib.suppress(OmieError):
            for file in (await omie.ws.new_files()).files:
                await omie.ws.download(file)
        await asyncio.gather(*map(for_ever, (trade, *web_calls(omie))))


if __name__ == "__main__":
    asyncio.run(main())
