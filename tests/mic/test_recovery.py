import asyncio
import contextlib
import os
import sys
import time
from datetime import timedelta

import pytest

from omie_client.client import Omie
from omie_client.clock import Clock
from omie_client.errors import BadReply, Infringement, NeverSent, OutcomeUnknown
from omie_client.governor import open_requests
from omie_client.mic import Stage
from support import quoting_run
from support.clients import settings_for, until
from support.clocks import ManualClock
from support.ledger import unreported
from support.markets import FITTED, asked, bid, connected, differences, reconnected, resting, unread


async def in_doubt(market):
    store = market._channel.governor.store
    return await store.read(lambda tx: open_requests.in_doubt(tx) + unreported(tx))


@pytest.mark.parametrize(
    ("cut", "stage", "placed"),
    [("cut_after", Stage.ACTIVE, 1), ("cut_before", Stage.NOT_PLACED, 0)],
)
async def test_order_cut_off_is_unknown_until_reconciled_and_never_resent(
    broker, sandbox, market, contract, cut, stage, placed
):
    getattr(sandbox.faults, cut)(api="mic", match="NewOrder")
    with pytest.raises(OutcomeUnknown) as doubt:
        await market.place(bid(contract))
    order = market.order(doubt.value.references[0])
    assert (order.stage, bool(doubt.value.request_id)) == (Stage.UNKNOWN, True)
    assert await order.wait("active") is stage
    assert (len(sandbox.mic.orders()), asked(sandbox, "NewOrder")) == (placed, 1)
    assert asked(sandbox, "MinimumTimeList") == 2
    while await in_doubt(market):
        await asyncio.sleep(0.05)


async def test_unlisted_order_is_not_called_not_placed_before_its_grace_period_ends(
    sandbox, contract
):
    async def verdicts():
        journalled = [entry.kind async for entry in omie.journal(outcome="not_placed")]
        return order.stage, journalled, [entry.name for entry in await omie.in_doubt()]

    clock = ManualClock()
    settings = settings_for(sandbox, mic_doubt_seconds=120)
    async with Omie(settings, clock=clock) as omie, omie.mic.connect() as market:
        sandbox.faults.cut_before(api="mic", match="NewOrder")
        with pytest.raises(OutcomeUnknown) as doubt:
            await market.place(bid(contract))
        order = market.order(doubt.value.references[0])
        # Each reconnection reads the server's lists, and the order is in none of them.
        await reconnected(market)
        assert await verdicts() == (Stage.UNKNOWN, [], ["NewOrder"])
        clock.advance(90)
        sandbox.mic.cut_connections()
        await reconnected(market, 2)
        assert await verdicts() == (Stage.UNKNOWN, [], ["NewOrder"])
        clock.advance(31)
        await order.wait()
        assert await verdicts() == (Stage.NOT_PLACED, ["order", "settled"], [])


async def test_lost_ack_is_no_error_once_the_order_is_reported(sandbox, contract):
    async with connected(sandbox, mic_ack_timeout_seconds=1) as market:
        sandbox.faults.lose_reply(api="mic", match="NewOrder")
        order = await market.place(bid(contract))
        assert order.stage is Stage.ACTIVE
        sandbox.faults.raw_reply(b"<html>", api="mic", match="CancelOrder", processed=True)
        assert await order.cancel() is Stage.CANCELLED
        assert market.health().reconnections == 0


async def test_modification_cut_off_is_followed_or_forgotten(sandbox, market, contract):
    order = await resting(market, contract)
    for count, (cut, price) in enumerate((("cut_after", 41), ("cut_before", 42)), 1):
        getattr(sandbox.faults, cut)(api="mic", match="ModifyOrder")
        with pytest.raises(OutcomeUnknown):
            await order.modify(price_eur_mwh=price)
        await reconnected(market, count)
        assert order.state.price_eur_mwh == 41
    await order.modify(price_eur_mwh=43)
    assert [each.price_eur_mwh for each in sandbox.mic.orders()] == [40, 41, 43]


async def test_nothing_waits_out_an_outage_and_no_fill_is_missed(sandbox, contract):
    sandbox.limits.set_mic_minimum_time("NewOrder", 60)
    async with connected(sandbox, mic_order_deadline_seconds=120) as market:
        order = await resting(market, contract)
        (queued,) = market.submit([bid(contract, 41)])
        sandbox.mic.expire_passwords()
        sandbox.mic.set_broadcasts(False)
        sandbox.mic.hit(order.id, 2)
        sandbox.mic.cut_connections()
        assert await queued.wait() is Stage.NOT_PLACED
        assert market.book(contract).stale
        with pytest.raises(NeverSent, match="Nothing is kept"):
            await market.place(bid(contract, 42))
        sandbox.mic.set_broadcasts(True)
        await reconnected(market)
        await until(lambda: not differences(market, sandbox))
        assert [event.trade.quantity_mw for event in await unread(market) if event.trade] == [2]
    assert asked(sandbox, "NewOrder") == 1


async def test_bot_that_retries_in_a_tight_loop_does_not_starve_the_reconnection(
    sandbox, market, contract
):
    sandbox.mic.cut_connections()
    await until(lambda: not market.health().ready)
    give_up = time.monotonic() + 60
    while not market.orders() and time.monotonic() < give_up:
        with contextlib.suppress(NeverSent):
            await market.place(bid(contract))
    assert len(sandbox.mic.orders()) == 1


async def test_link_that_answers_nothing_is_replaced(sandbox, contract):
    async with connected(sandbox, mic_ack_timeout_seconds=0.05, mic_timeout_seconds=0.5) as market:
        sandbox.faults.lose_reply(api="mic", times=1000)
        with pytest.raises(OutcomeUnknown):
            await market.request("A", signed=True)
        await until(lambda: not market.health().ready)
        sandbox.faults.clear()
        await reconnected(market)


async def test_failed_list_is_never_read_as_no_orders(sandbox, market, contract):
    order = await resting(market, contract)
    sandbox.faults.raw_reply(b'{"sequence": 1}', api="mic", match="OrderList", times=1000)
    sandbox.mic.cut_connections()
    await until(lambda: asked(sandbox, "OrderList") >= 2)
    assert (order.stage, market.health().ready) == (Stage.ACTIVE, False)
    assert await order.cancel() is Stage.CANCELLED
    with pytest.raises(BadReply, match=r"order_list\.reply\.orders"):
        async with connected(sandbox, certificate=1):
            pass
    sandbox.faults.clear()
    await market.ready()


async def test_unannounced_limit_is_infringed_once_and_then_learnt(sandbox, market, contract):
    first, second = await resting(market, contract), await resting(market, contract, 41)
    await first.cancel()
    sandbox.limits.set_mic_minimum_time("NewOrder", 3600)
    with pytest.raises(Infringement):
        await market.place(bid(contract, 42))
    await until(lambda: asked(sandbox, "MinimumTimeList") == 2)
    (later,) = market.submit([bid(contract, 43)], deadline_seconds=0.3)
    assert await later.wait() is Stage.NOT_PLACED
    assert await second.cancel() is Stage.CANCELLED
    assert len(sandbox.referee.infringements) == 1


async def test_cancellation_refused_for_the_action_rate_waits_out_the_interval(sandbox, contract):
    async with connected(sandbox, mra_actions=2, mra_interval_seconds=1) as market:
        order = await resting(market, contract)
        refusal = b'{"responseStatus": "ERROR", "responseCode": "ACTION_RATE"}'
        sandbox.faults.raw_reply(refusal, api="mic", match="CancelOrder", processed=False)
        assert await order.cancel() is Stage.CANCELLED
    refused, repeated = sandbox.referee.requests_for("CancelOrder")
    assert repeated.arrival_seconds - refused.arrival_seconds >= 1


async def test_cancellation_refused_for_an_unknown_interval_is_not_repeated(
    sandbox, market, contract
):
    order = await resting(market, contract)
    refusal = b'{"responseStatus": "ERROR", "responseCode": "ACTION_RATE"}'
    sandbox.faults.raw_reply(refusal, api="mic", match="CancelOrder")
    with pytest.raises(Infringement, match="still open"):
        await order.cancel()
    assert (order.stage, asked(sandbox, "CancelOrder")) == (Stage.ACTIVE, 1)


async def test_absence_from_a_list_of_open_orders_proves_nothing(sandbox, contract, tmp_path):
    profile = tmp_path / "profile.toml"
    profile.write_text("")
    sandbox.mic.list_finished_orders(False)
    async with connected(sandbox, mic_profile=profile, mic_poll_seconds=0.1) as market:
        filled = await resting(market, contract)
        sandbox.mic.hit(filled.id)
        assert (await filled.wait(), filled.filled_mw) == (Stage.FILLED, 5)
        sandbox.faults.cut_after(api="mic", match="NewOrder")
        with pytest.raises(OutcomeUnknown) as doubt:
            await market.place(bid(contract, execution="IOC"))
        await until(lambda: not market.orders())
        assert await market.order(doubt.value.references[0]).wait() is Stage.UNKNOWN
        with pytest.raises(OutcomeUnknown, match="not in the book"):
            await market.order(doubt.value.references[0]).confirmed()
        store = market._channel.governor.store
        assert not [entry async for entry in store.entries(outcome="not_placed")]


class AfterTheLease(Clock):
    def now(self):
        return super().now() + timedelta(seconds=15)

    def monotonic(self):
        return super().monotonic() + 15


CRASHING_BOT = """
import asyncio, sys
from omie_client import Omie

async def main():
    async with Omie.from_env() as omie, omie.mic.connect() as market:
        await market.buy(int(sys.argv[1]), unit="UNIT1", quantity_mw=1, price_eur_mwh=40)

asyncio.run(main())
"""


async def test_next_start_settles_what_a_killed_process_left_in_doubt(sandbox, contract):
    sandbox.mic.set_broadcasts(False)
    sandbox.faults.lose_reply(api="mic", match="NewOrder")
    environment = {**os.environ, **sandbox.env(), "OMIE_MIC_ACK_TIMEOUT_SECONDS": "100"}
    bot = await asyncio.create_subprocess_exec(
        sys.executable, "-c", CRASHING_BOT, str(contract), env=environment
    )
    try:
        await until(sandbox.mic.orders, 60)
    finally:
        bot.kill()
        await bot.wait()
    async with Omie(settings_for(sandbox), clock=AfterTheLease()) as omie:
        assert [entry.name for entry in await omie._store.read(open_requests.in_doubt)] == [
            "NewOrder"
        ]
        async with omie.mic.connect() as market:
            (order,) = market.orders()
            assert order.reference == sandbox.mic.orders()[0].reference
            assert await in_doubt(market) == []
    assert asked(sandbox, "NewOrder") == 1


async def test_quoting_bot_ends_in_step_with_the_market_through_every_fault(broker, sandbox):
    figures = await quoting_run.run(
        sandbox, actions=120, cuts=3, contracts=4, mic_doubt_seconds=1, mic_ack_timeout_seconds=20
    )
    assert quoting_run.failures(figures) == [], figures
    assert figures["reconnections"] >= 4 and figures["trades"] > 0


@pytest.mark.parametrize("dialect", FITTED)
async def test_quoting_bot_ends_in_step_with_a_server_of_other_shapes(dialect, sandbox):
    settings = {"mic_doubt_seconds": 1, "mic_ack_timeout_seconds": 20, **FITTED[dialect]}
    figures = await quoting_run.run(sandbox, actions=80, cuts=3, contracts=4, **settings)
    assert quoting_run.failures(figures) == [], figures
    assert figures["reconnections"] >= 4 and figures["trades"] > 0
