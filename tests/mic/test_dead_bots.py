"""`connect(cancel_on_exit=True)`: closed, terminated or killed, a bot leaves no order behind."""

import os
import signal
import subprocess
import sys

import pytest

from omie_client.client import Omie
from omie_client.errors import OutcomeUnknown
from support.clients import settings_for, until
from support.markets import bid, connected, resting

BOT = """
import asyncio, sys
from omie_client import Omie

async def main():
    async with Omie.from_env() as omie, omie.mic.connect(cancel_on_exit=True) as market:
        await market.buy(int(sys.argv[1]), unit="UNIT1", quantity_mw=1, price_eur_mwh=30)
        await asyncio.sleep(120)

asyncio.run(main())
"""


def prices(sandbox):
    return sorted(order.price_eur_mwh for order in sandbox.mic.orders(open_only=True))


@pytest.fixture
def start(sandbox):
    started = []

    def start(*words, certificate=0):
        env = os.environ | sandbox.env(certificate=certificate)
        started.append(subprocess.Popen([sys.executable, *map(str, words)], env=env))
        return started[-1]

    yield start
    for each in started:
        each.kill()
        each.wait()


async def test_closing_cancels_its_own_orders_even_those_on_their_way(sandbox, market, contract):
    await resting(market, contract, 20)
    async with Omie(settings_for(sandbox, 1)) as omie:
        async with omie.mic.connect(cancel_on_exit=True) as leaving:
            await (await resting(leaving, contract, 30)).modify(price_eur_mwh=31)
            await leaving.target(contract, unit="UNIT2", net_mw=1, price_eur_mwh=32)
            sandbox.mic.set_habits(acceptance_seconds=0.3)
            await leaving.place(bid(contract, 33))
        assert (len(sandbox.mic.orders()), prices(sandbox)) == (5, [20])
    assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL


async def test_what_closing_cannot_cancel_is_said_and_left_to_the_next_connection(
    sandbox, contract, monkeypatch
):
    monkeypatch.setattr("omie_client.mic.order_manager._EXIT_SECONDS", 0.2)
    async with Omie(settings_for(sandbox)) as omie:
        leaving = await omie.mic.connect(cancel_on_exit=True)
        await resting(leaving, contract, 30)
        sandbox.faults.cut_before(api="mic", match="CancelOrder", times=100)
        with pytest.raises(OutcomeUnknown):
            await leaving.close()
    assert prices(sandbox) == [30]
    sandbox.faults.clear()
    async with connected(sandbox):
        await until(lambda: not prices(sandbox))


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no SIGTERM to handle")
async def test_sigterm_cancels_first_and_still_ends_the_program(sandbox, contract, start):
    bot = start("-c", BOT, contract)
    await until(lambda: prices(sandbox), 60)
    bot.terminate()
    assert (bot.wait(60), prices(sandbox)) == (-signal.SIGTERM, [])


async def test_omie_watch_cancels_a_killed_bots_orders_and_no_others(sandbox, contract, start):
    async with connected(sandbox, 1) as market:
        await resting(market, contract, 20)
    bot = start("-c", BOT, contract)
    start("-m", "omie_client", "watch", certificate=1)
    await until(lambda: prices(sandbox) == [20, 30], 60)
    bot.kill()
    await until(lambda: prices(sandbox) == [20], 60)
    assert sandbox.referee.infringements == []
