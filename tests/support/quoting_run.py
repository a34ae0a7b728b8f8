"""The example quoting bot through cuts, a restart, an expired password and new minimum times.

PYTHONPATH=tests python -m support.quoting_run --actions 5000 --cuts 20 --broker rabbitmq
"""

import argparse
import asyncio
import json
import random
import runpy
import sys
import time
from collections import Counter
from pathlib import Path

from omie_client.client import Omie
from omie_client.sandbox import Sandbox
from support.clients import settings_for, until
from support.markets import FITTED, differences, unread

BOT = Path(__file__).resolve().parents[2] / "examples" / "quoting_bot.py"
MANAGEMENT = ("NewOrder", "ModifyOrder", "CancelOrder", "ActivateOrder")


def actions_seen(sandbox):
    return sum(
        len(request.details.get("references") or request.details.get("order_ids") or ())
        for request in sandbox.referee.requests
        if request.operation in MANAGEMENT and request.outcome == "ok"
    )


async def trade_against(sandbox, chance, doubled):
    while True:
        await asyncio.sleep(0.05)
        orders = await asyncio.to_thread(sandbox.mic.orders, open_only=True)
        places = Counter((order.contract_id, order.side) for order in orders)
        doubled.update(place for place, count in places.items() if count > 1)
        if orders:
            order = chance.choice(orders)
            await asyncio.to_thread(sandbox.mic.hit, order.order_id, chance.choice(["0.5", None]))


async def make_trouble(sandbox, market, actions, cuts):
    """Cuts come in three kinds: at any moment, and before and after an order is processed."""

    async def cut(number):
        before = market.health().reconnections
        if number % 3 == 0:
            await asyncio.to_thread(sandbox.mic.cut_connections)
        else:
            fault = sandbox.faults.cut_before if number % 3 == 1 else sandbox.faults.cut_after
            fault(api="mic", match="NewOrder" if number % 2 else "ModifyOrder")
        await until(lambda: market.health().reconnections > before, 120)

    async def restart():
        await asyncio.to_thread(sandbox.mic.restart_broker, 0.5)

    async def expire():
        await asyncio.to_thread(sandbox.mic.expire_passwords)

    async def tighten():
        for type in MANAGEMENT:
            sandbox.limits.set_mic_minimum_time(type, 0.035)
        await asyncio.sleep(0)

    steps = [lambda number=number: cut(number) for number in range(cuts)]
    steps.insert(cuts * 3 // 4, tighten)
    steps.insert(cuts // 2, restart)
    steps.insert(cuts // 4, expire)
    for number, step in enumerate(steps, 1):
        while actions_seen(sandbox) < actions * number / (len(steps) + 2):
            await asyncio.sleep(0.1)
        await market.ready(120)
        await step()


async def run(sandbox, *, actions, cuts, contracts=8, seed=0, **settings):
    quote = runpy.run_path(str(BOT))["quote"]
    began, doubled = time.monotonic(), set()
    async with Omie(settings_for(sandbox, **settings)) as omie, omie.mic.connect() as market:
        others = asyncio.create_task(trade_against(sandbox, random.Random(seed), doubled))
        trouble = asyncio.create_task(make_trouble(sandbox, market, actions, cuts))
        try:
            done = await quote(market, actions=actions, contracts=contracts, pause_seconds=0)
            while not trouble.done():
                done += await quote(market, actions=30, contracts=contracts, pause_seconds=0)
            await trouble
        finally:
            others.cancel()
            trouble.cancel()
            await asyncio.wait([others, trouble])
        await market.ready(120)
        for _ in range(100):
            if not (left := differences(market, sandbox)):
                break
            await asyncio.sleep(0.2)
        fills = Counter((e.trade.id, e.trade.side) for e in await unread(market) if e.trade)
        reconnections = market.health().reconnections
    trades = Counter((trade.trade_id, trade.side) for trade in sandbox.mic.trades())
    references = Counter(order.reference for order in sandbox.mic.orders())
    return {
        "seconds": round(time.monotonic() - began, 1),
        "actions": done,
        "actions_processed": actions_seen(sandbox),
        "reconnections": reconnections,
        "trades": trades.total(),
        "differences": [repr(each) for each in left],
        "orders_doubled": len(doubled) + sum(count > 1 for count in references.values()),
        "orders_left_open": len(sandbox.mic.orders(open_only=True)),
        "fills_lost": (trades - fills).total(),
        "fills_repeated": (fills - trades).total(),
        "infringements": dict(Counter(each.key for each in sandbox.referee.infringements)),
        "indicators_violated": len(sandbox.referee.violations()),
        "requests": dict(Counter(each.operation for each in sandbox.referee.requests)),
    }


def failures(figures):
    zeroes = ("differences", "orders_doubled", "orders_left_open", "fills_lost", "fills_repeated")
    failed = [name for name in (*zeroes, "indicators_violated") if figures[name]]
    excused = dict.fromkeys(MANAGEMENT, 1)
    if any(count > excused.get(type, 0) for type, count in figures["infringements"].items()):
        failed.append("infringements")
    return failed


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--actions", type=int, default=5000)
    parser.add_argument("--cuts", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--broker", default="rabbitmq")
    parser.add_argument("--dialect", choices=FITTED)
    options = vars(parser.parse_args())
    dialect = options.pop("dialect")
    with Sandbox(broker=options.pop("broker"), dialect=dialect) as running:
        result = asyncio.run(run(running, **options, **FITTED.get(dialect, {})))
    print(json.dumps({**result, "failed": failures(result)}, indent=2))
    sys.exit(bool(failures(result)))
