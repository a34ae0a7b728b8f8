"""Trades a wind farm's forecast against its programme, in every quarter-hour of a day.

    python examples/wind_balancer.py [YYYY-MM-DD]

It takes its settings from the OMIE_* variables. The day is tomorrow unless it is given.
"""

import asyncio
import math
import sys
from datetime import date, datetime

from omie_client import Market, Omie, OmieError, periods, round_price, round_quantity

UNIT = "UNIT1"
ROUND_SECONDS = 60.0
IMBALANCE_EUR_MWH = 15
"""How much worse than the day-ahead price it is to be out of balance."""


def forecast_mw(start: datetime) -> float:
    """Your model goes here."""
    return 30 + 20 * math.sin(start.timestamp() / 20_000)


async def rebalance(omie: Omie, market: Market, day: date | str) -> None:
    prices = {row["period"]: row["price_es"] for row in await omie.ws.prices(day)}
    position = {row["period"]: row for row in await omie.position(UNIT, day)}
    for contract in market.contracts(day=day):
        row = position[contract.period]
        # Positions are bought less sold, so what the farm generates is negative.
        net_mw = -round_quantity(forecast_mw(row["start"])) - row["auction_net_mw"]
        sign = 1 if net_mw > row["continuous_net_mw"] else -1
        limit = round_price(prices[contract.period] + sign * IMBALANCE_EUR_MWH)
        await market.target(contract, unit=UNIT, net_mw=net_mw, price_eur_mwh=limit)


async def balance(given_day: str | None = None) -> None:
    async with Omie.from_env() as omie, omie.mic.connect(cancel_on_exit=True) as market:
        day = given_day or market.contracts(None)[-1].day
        while market.now() < periods(day)[-1].start:
            try:
                await rebalance(omie, market, day)
            except OmieError as error:
                print(f"The targets stay as they were. {error}", file=sys.stderr)
            await asyncio.sleep(ROUND_SECONDS)


if __name__ == "__main__":
    try:
        asyncio.run(balance(*sys.argv[1:]))
    except OmieError as error:
        print(f"Stopped: {error}", file=sys.stderr)
