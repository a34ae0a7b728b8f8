"""Keeps a bid and an ask around a moving fair price, on a few contracts of the continuous market.

    python examples/quoting_bot.py [--actions 30] [--contracts 2] [--pause-seconds 0.2]

It takes its settings from the OMIE_* variables, and cancels its quotes before it stops.
"""

import argparse
import asyncio
import math
import sys
from decimal import Decimal

from omie_client import HeldBack, NeverSent, Omie, OutcomeUnknown, Rejected
from omie_client.mic import Market, OrderHandle, Stage

QUANTITY_MW = Decimal("2.0")
HALF_SPREAD = Decimal("1.50")
SPARE_ORDERS = 25
AFTER_TROUBLE_SECONDS = 0.5


def fair_price(step: int) -> Decimal:
    """Your model goes here."""
    return Decimal(f"{60 + 5 * math.sin(step / 20) + step % 2 / 10:.2f}")


class Quoter:
    """One side of one contract. It holds one order at most, whatever goes wrong."""

    def __init__(self, market: Market, contract_id: int, side: str) -> None:
        self.market = market
        self.contract_id = contract_id
        self.side = side
        self.unit = market.units()[0].code
        self.order: OrderHandle | None = None

    async def requote(self, fair: Decimal) -> bool:
        """Do one thing, if anything is worth doing."""
        market, order = self.market, self.order
        price = fair - HALF_SPREAD if self.side == "buy" else fair + HALF_SPREAD
        if market.contract(self.contract_id).state != "trading":
            return False
        if order and order.stage in (Stage.SENT, Stage.UNKNOWN):
            return False  # It may be in the market, and a second order would double it.
        if order and order.stage is Stage.HIBERNATED:
            await order.cancel()  # Its price dates from before the auction.
            return True
        if (await market.budget(self.contract_id, unit=self.unit)).orders_left <= SPARE_ORDERS:
            return False
        if order is None or order.is_done:
            await self.place(price)
        elif order.order.price_eur_mwh == price:
            return False
        elif order.filled_mw:
            await order.cancel()
        else:
            await order.modify(price_eur_mwh=price, deadline_seconds=2)
        return True

    async def place(self, price: Decimal) -> None:
        trade = self.market.buy if self.side == "buy" else self.market.sell
        try:
            self.order = await trade(
                self.contract_id,
                unit=self.unit,
                quantity_mw=QUANTITY_MW,
                price_eur_mwh=price,
                deadline_seconds=2,
            )
        except OutcomeUnknown as doubt:
            self.order = self.market.order(doubt.references[0])
            raise

    async def withdraw(self) -> None:
        for attempts_left in (2, 1, 0):
            try:
                if self.order:
                    await self.market.ready()
                    await self.order.cancel()
                return
            except (NeverSent, OutcomeUnknown):
                if not attempts_left:
                    raise


async def quote(market: Market, *, actions: int, contracts: int, pause_seconds: float) -> int:
    """Returns how many actions it took. It stops early once it has had nothing to do for long."""
    quoters = [
        Quoter(market, contract.id, side)
        for contract in market.contracts()[-contracts:]
        for side in ("buy", "sell")
    ]
    done = step = 0
    loop = asyncio.get_running_loop()
    last_action = loop.time()
    try:
        while done < actions and loop.time() - last_action < 30:
            await market.ready()
            step += 1
            # Asked for together, new orders and cancellations share their messages.
            results = await asyncio.gather(
                *(each.requote(fair_price(step)) for each in quoters), return_exceptions=True
            )
            troubles = [result for result in results if isinstance(result, BaseException)]
            for trouble in troubles:
                if not isinstance(trouble, HeldBack | Rejected | NeverSent | OutcomeUnknown):
                    raise trouble
            if troubles:
                print(f"{len(troubles)} not done. {troubles[0]}", file=sys.stderr)
            if acted := results.count(True):
                done, last_action = done + acted, loop.time()
            await asyncio.sleep(pause_seconds if acted else AFTER_TROUBLE_SECONDS)
    finally:
        await asyncio.gather(*(each.withdraw() for each in quoters))
    return done


async def print_fills(market: Market) -> None:
    async for event in market.events():
        if trade := event.trade:
            print(f"{trade.side} {trade.quantity_mw} MW at {trade.price_eur_mwh} EUR/MWh")


async def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--actions", type=int, default=30)
    parser.add_argument("--contracts", type=int, default=2)
    parser.add_argument("--pause-seconds", type=float, default=0.2)
    options = vars(parser.parse_args())
    async with Omie.from_env() as omie:
        async with omie.mic.connect() as market:
            printer = asyncio.create_task(print_fills(market))
            done = await quote(market, **options)
        await printer
    print(f"{done} actions, {len(market.trades())} trades")


if __name__ == "__main__":
    asyncio.run(main())
