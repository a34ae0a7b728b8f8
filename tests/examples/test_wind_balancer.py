"""The example balancer in the living sandbox, through cuts, lost reports and a SIGKILL."""

import asyncio
import os
import runpy
import subprocess
import sys
from collections import Counter
from pathlib import Path

from omie_client import Offer, Omie, Step, periods, round_quantity
from omie_client.sandbox import Crowd, Sandbox
from support.clients import settings_for

SCRIPT = Path(__file__).parents[2] / "examples/wind_balancer.py"
SOLD_MW = 25


def signed(each, quantity_mw):
    return quantity_mw if each.side == "buy" else -quantity_mw


async def targets_after_the_auction(sandbox):
    forecast_mw = runpy.run_path(str(SCRIPT))["forecast_mw"]
    async with Omie(settings_for(sandbox)) as omie, omie.mic.connect() as market:
        day = market.contracts()[-1].day
        steps = [Step(p.number, quantity_mw=SOLD_MW, price_eur_mwh=-400) for p in periods(day)]
        await omie.ws.submit_offers(Offer("UNIT1", "sell", steps), session="MD", day=day)
        return {
            each.id: SOLD_MW - round_quantity(forecast_mw(each.delivery_start))
            for each in market.contracts(day=day)
        }


async def test_every_contract_of_the_day_ends_on_target_and_none_passes_it(tmp_path):
    # The crowd's quotes are small, so that an order is filled in parts and rests in between.
    with Sandbox(tmp_path, crowd=Crowd(size_mw=1.5, actions_per_second=150), seed=3) as sandbox:
        wanted = await targets_after_the_auction(sandbox)
        assert len(wanted) >= 92

        async def on_target(count):
            async with asyncio.timeout(240):
                while True:
                    net = Counter()
                    for trade in sandbox.mic.trades():
                        net[trade.contract_id] += signed(trade, trade.quantity_mw)
                    offered = Counter()
                    for order in sandbox.mic.orders():
                        live = order.status != "IACT"
                        size = order.quantity_mw - (0 if live else order.remaining_mw)
                        offered[order.contract_id] += signed(order, size)
                    for each, mw in (*net.items(), *offered.items()):
                        assert min(0, wanted[each]) <= mw <= max(0, wanted[each])
                    if sum(net[each] == mw for each, mw in wanted.items()) >= count:
                        return
                    assert bot.poll() is None
                    await asyncio.sleep(0.2)

        def start():
            return subprocess.Popen([sys.executable, SCRIPT], env=os.environ | sandbox.env())

        faults = (
            sandbox.faults.cut_after(api="mic", match="NewOrder", skip=3),
            sandbox.faults.lose_reply(api="mic", match="NewOrder", skip=1),
        )
        bot = start()
        try:
            await on_target(8)
            sandbox.mic.drop_broadcasts(40)
            await on_target(16)
            bot.kill()
            bot.wait()
            bot = start()
            await on_target(50)
            sandbox.mic.cut_connections()
            await on_target(len(wanted))
        finally:
            bot.kill()
            bot.wait()
        assert [fault.hits for fault in faults] == [1, 1]
        assert (sandbox.referee.infringements, sandbox.referee.violations()) == ([], [])
