"""Charges a battery in one quarter-hour, and sells what it has really bought in a dearer one.

    python examples/battery_bot.py

It takes its settings from the OMIE_* variables, and carries on after a restart.
"""

import asyncio
import sys
from decimal import Decimal

from omie_client import Contract, Omie, OmieError, round_price, round_quantity

UNIT = "UNIT2"
POWER_MW = 10
EFFICIENCY = Decimal("0.88")
WEAR_EUR_MWH = 4


def plan(contracts: list[Contract], prices: dict[int, Decimal]) -> tuple[Contract, Contract]:
    """Your model goes here. This one takes the best pair at day-ahead prices."""
    pairs = [(buy, sell) for buy in contracts for sell in contracts if buy.period < sell.period]
    return max(pairs, key=lambda p: prices[p[1].period] * EFFICIENCY - prices[p[0].period])


async def cycle() -> None:
    async with Omie.from_env() as omie, omie.mic.connect(cancel_on_exit=True) as market:
        day = market.contracts(None)[-1].day
        prices = {row["period"]: row["price_es"] for row in await omie.ws.prices(day)}
        charge, discharge = plan(list(market.contracts(None, day=day)), prices)
        worth = prices[discharge.period] * EFFICIENCY - WEAR_EUR_MWH
        most = round_price((prices[charge.period] + worth) / 2, "buy")
        least = round_price((most + WEAR_EUR_MWH) / EFFICIENCY, "sell")
        await market.target(charge, unit=UNIT, net_mw=POWER_MW, price_eur_mwh=most, tag="battery")
        async for _ in market.updates(charge, discharge):
            stored_mw = round_quantity(market.position(charge, unit=UNIT).net_mw * EFFICIENCY)
            # Join the best offer of the others, but never sell at a loss.
            ask = market.book(discharge, own=False).best_ask_eur_mwh
            price = least if ask is None else max(least, ask)
            sale = await market.target(
                discharge, unit=UNIT, net_mw=-stored_mw, price_eur_mwh=price, tag="battery"
            )
            if sale.status.state == "closed":
                break


if __name__ == "__main__":
    try:
        asyncio.run(cycle())
    except OmieError as error:
        print(f"Stopped: {error}", file=sys.stderr)
