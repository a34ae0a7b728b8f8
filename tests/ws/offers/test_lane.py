import asyncio
import os
import sys

import pytest

from omie_client import Omie
from support.clients import settings_for, until
from support.clocks import ManualClock
from support.offers import DAY, IDA, MD, file_sizes, offer, offers, prices, statuses
from support.soap import Later

BOT = """
import asyncio, sys
from omie_client import Offer, Omie, Step

async def main():
    steps = [Step(period, quantity_mw=10, price_eur_mwh=50) for period in (1, 2)]
    offers = [Offer(f"U{place}", "sell", steps) for place in range(int(sys.argv[1]))]
    async with Omie.from_env(max_offers_per_file=4) as omie:
        await omie.ws.submit_offers([], session="MD", day="2026-11-12")
        print("ready", flush=True)
        sys.stdin.readline()
        sessions = sys.argv[2:]
        await asyncio.gather(
            *(omie.ws.submit_offers(offers, session=each, day="2026-11-12") for each in sessions)
        )

asyncio.run(main())
"""


@pytest.fixture
def clock():
    """Other processes keep real time."""
    return


@pytest.fixture
async def start_bot(sandbox):
    bots = []

    async def start(certificate, *words):
        pipe = asyncio.subprocess.PIPE
        env = {**os.environ, **sandbox.env(certificate=certificate)}
        command = (sys.executable, "-c", BOT, *words)
        bots.append(
            bot := await asyncio.create_subprocess_exec(*command, env=env, stdin=pipe, stdout=pipe)
        )
        assert await bot.stdout.readline()
        return bot

    yield start
    for bot in bots:
        if bot.returncode is None:
            bot.kill()
        await bot.communicate()


async def test_processes_and_certificates_at_once_neither_infringe_nor_repeat(sandbox, start_bot):
    sandbox.faults.jitter(0.04)
    bots = await asyncio.gather(*(start_bot(each, "30", "MD", "IDA1") for each in (0, 1, 0)))
    await asyncio.gather(*(bot.communicate(b"\n") for bot in bots))
    assert [bot.returncode for bot in bots] == [0, 0, 0]
    assert not sandbox.referee.infringements
    counts = [(each.numerator, each.denominator) for each in sandbox.referee.poras().values()]
    assert counts == [(0, 30), (0, 30)]
    assert len(sandbox.auctions.standing(day=DAY)) == 60


async def test_killed_holder_frees_the_lane_and_leaves_its_offers_in_doubt(sandbox, start_bot):
    sandbox.faults.lose_reply(match="AltaOfertasMD")
    bot = await start_bot(0, "2", "MD")
    bot.stdin.write(b"\n")
    await until(lambda: len(prices(sandbox)) == 2)
    bot.kill()
    await bot.wait()

    async with Omie(settings_for(sandbox, 1), clock=(clock := Later())) as omie:
        (entry,) = await omie.ws.settle_offers()
        assert [each["unit"] for each in entry.detail["offers"]] == ["U0", "U1"]
        assert [each.state for each in await omie.ws.known_offers(**MD)] == ["unknown"] * 2
        assert statuses(await omie.ws.submit_offers(offers(2), **MD)) == ["accepted"] * 2
        assert await omie.ws.settle_offers() == [entry]  # Its file may still be on its way.
        clock.advance(300)
        assert await omie.ws.settle_offers() == []


async def test_slow_reply_keeps_the_lane_beyond_a_lease(sandbox):
    clock = ManualClock(rate=4)
    slow = sandbox.faults.slow_reply(3.2, match="AltaOfertasMD")
    async with (
        Omie(settings_for(sandbox, 0), clock=clock) as one,
        Omie(settings_for(sandbox, 1), clock=clock) as other,
    ):
        first = asyncio.create_task(one.ws.submit_offers(offer(), **MD))
        await until(lambda: slow.hits)
        second = await other.ws.submit_offers(offer(), **IDA)
        assert statuses(await first) + statuses(second) == ["accepted"] * 2
    assert not sandbox.referee.infringements


async def test_later_call_has_the_last_word_and_unrelated_ones_do_not_wait(sandbox):
    async with Omie(settings_for(sandbox, max_offers_per_file=2)) as omie:
        await asyncio.gather(
            omie.ws.submit_offers(offers(20), **MD),
            omie.ws.submit_offers(offer(60, "U19"), **MD),
            omie.ws.submit_offers(offer(70, "U19"), **MD),
            omie.ws.submit_offers(offer(80, "APART"), **MD),
        )
    order = [(each.unit, each.steps[0].price_eur_mwh) for each in sandbox.auctions.history]
    assert order[-3:] == [("U19", 50), ("U19", 60), ("U19", 70)]
    assert max(file_sizes(sandbox)) == 2
    assert not sandbox.referee.infringements
