"""Two clients of one agent, judged by the referee's own count."""

import asyncio
import contextlib
from collections import Counter

import pytest

from omie_client.errors import HeldBack
from omie_client.monitor import read_status
from omie_client.settings.connection import scope
from omie_client.store import Store
from support.clients import settings_for, until
from support.markets import connected, resting


@pytest.fixture
def clock():
    return None


async def test_two_runaway_bots_leave_the_referees_figures_and_each_order_once(sandbox):
    sandbox.limits.zero_minimum_times()
    sandbox.mic.set_timetable(auction_pauses=False)
    contract = sandbox.mic.open_contract().contract_id
    limits = {"ruc_limit": 10, "rad_limit": 10}

    async def requote(order):
        with contextlib.suppress(HeldBack):
            for step in range(1, 100):
                await order.modify(price_eur_mwh=40 + step)

    async with connected(sandbox, 0, **limits) as one, connected(sandbox, 1, **limits) as two:
        orders = []
        for market, unit, price in ((one, "UNIT1", 30), (two, "UNIT2", 31)):
            orders.append(await resting(market, contract, price, unit=unit))
            sandbox.mic.hit(orders[-1].id, 1)
        await until(lambda: len(one.trades()) == len(two.trades()) == 2)
        await asyncio.gather(*map(requote, orders))
        await one.cancel_all()

    settings = settings_for(sandbox, **limits)
    store = Store(settings.store, scope(settings))
    entries = [entry async for entry in store.entries(kind="order")]
    status = await read_status(store, settings)
    await store.close()
    opened = Counter(entry.detail["order_id"] for entry in entries if entry.detail["opens"])
    assert opened == Counter(order.order_id for order in sandbox.mic.orders())
    assert [entry.outcome for entry in entries].count("partly_filled") == 2
    judged = [*sandbox.referee.rad().values(), *sandbox.referee.ruc().values()]
    assert [(each.numerator, each.denominator) for each in judged] == [(20, 2), (10, 1), (10, 1)]
    assert [(e.numerator, e.denominator) for e in status.indicators] == [(20, 2), (10, 1), (10, 1)]
