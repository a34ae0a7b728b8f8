import asyncio
import contextlib
import subprocess
import sys
from datetime import timedelta
from decimal import Decimal

import pytest

from omie_client import HeldBack, Omie, Rejected
from omie_client.governor import streaks
from omie_client.governor.pauses import BackOff
from omie_client.governor.rules import refusals, restarts
from omie_client.market.calendar import delivery_day
from support.clients import settings_for, until
from support.clocks import ManualClock
from support.loops import careless, skip_pauses
from support.markets import QUICK, asked, bid, connected, reconnected, resting

INQUIRIES = {
    "OrderList": lambda market, _: market.inquiries.order_list(),
    "TradeList": lambda market, _: market.request("TradeList"),
    "UserInfo": lambda market, _: market.inquiries.user_info(),
    "ServerDateTime": lambda market, _: market.inquiries.server_time(),
    "ContractInfo": lambda market, contract: market.inquiries.contract_info(contract, "ES"),
    "OpLimitDetails": lambda market, _: market.inquiries.operating_limit(),
}


@pytest.fixture
def clock():
    return ManualClock()


@pytest.fixture
async def omie(sandbox, clock):
    async with Omie(settings_for(sandbox, **QUICK), clock=clock) as client:
        yield client


@pytest.fixture
async def market(omie):
    return await omie.mic.connect()


@pytest.fixture
def pauses(omie, clock):
    return skip_pauses(omie, clock)


def logins(sandbox):
    return sum(event.kind == "login" for event in sandbox.referee.events)


async def slowed(omie, call):
    """The call, once it is seen to wait."""
    task = asyncio.create_task(call)
    await until(lambda: omie._governor._pauses or task.done())
    assert not task.done()
    return task


async def refuse(sandbox, market, contract, prices, **how):
    for price in prices:
        sandbox.mic.reject_next_order("No", **how)
        with pytest.raises(Rejected):
            await resting(market, contract, price)


@pytest.mark.parametrize("type", INQUIRIES)
async def test_a_tight_loop_over_an_inquiry_makes_at_most_8_requests_in_30_s(
    type, sandbox, market, contract, clock, pauses
):
    before = asked(sandbox, type)
    await careless(clock, 30, lambda _: INQUIRIES[type](market, contract))
    assert 2 <= asked(sandbox, type) - before <= 8


async def test_an_own_order_ends_the_wait_for_an_answer_that_it_could_change(
    omie, market, contract
):
    for _ in range(3):
        await market.inquiries.operating_limit()
    first = await market.inquiries.operating_limit(force=True)
    waiting = await slowed(omie, market.inquiries.operating_limit())
    await resting(market, contract)
    assert (await asyncio.wait_for(waiting, 5)).available_eur < first.available_eur


async def test_after_a_gap_a_slowed_list_shares_the_sdks_own(sandbox, omie, market, contract):
    for _ in range(2):
        await market.inquiries.order_list()
    waiting, before = await slowed(omie, market.inquiries.order_list()), asked(sandbox, "OrderList")
    sandbox.mic.drop_broadcasts(1, "OrderReport")
    await market.place(bid(contract))
    assert len(await asyncio.wait_for(waiting, 15)) == 1
    assert asked(sandbox, "OrderList") == before + 1


async def test_trades_that_the_connection_has_told_are_not_downloaded_at_once(
    sandbox, omie, market, contract, pauses, caplog
):
    day = delivery_day(market.contract(contract).delivery_start)
    await omie.ws.trades(day - timedelta(days=2))
    assert not pauses
    sandbox.mic.hit((await resting(market, contract)).id)
    await until(market.trades)
    assert len(await omie.ws.trades(day)) == 1
    assert (sum(pauses) > 15, "market.trades()" in caplog.text) == (True, True)


@pytest.mark.parametrize("after_ack", [False, True])
async def test_a_run_of_refusals_slows_that_unit_alone(
    after_ack, sandbox, omie, market, contract, clock
):
    other = await resting(market, contract, 20)
    await refuse(sandbox, market, contract, range(30, 33), after_ack=after_ack)
    with pytest.raises(HeldBack, match="new orders of UNIT1 3 times in a row") as held:
        await market.place(bid(contract), deadline_seconds=1.2)
    assert held.value.retry_at
    [waiting] = market.submit([bid(contract)])
    await resting(market, contract, unit="UNIT2")
    await other.cancel()
    clock.advance(2)
    await waiting.confirmed()
    await asyncio.sleep(0)
    assert not await omie._store.read(lambda tx: streaks.under(tx, "refused/"))


async def test_a_loop_of_refused_orders_makes_at_most_8_requests_in_20_s(
    sandbox, market, contract, clock
):
    began = clock.monotonic()
    for turn in range(100):
        if clock.monotonic() - began > 20:
            break
        sandbox.mic.reject_next_order("No", after_ack=False)
        with contextlib.suppress(Rejected, HeldBack):
            await market.place(bid(contract, 30 + turn), deadline_seconds=0.05)
        clock.advance(0.5)
    assert 3 < asked(sandbox, "NewOrder") <= 8


async def test_an_override_skips_the_wait_and_is_journalled(
    sandbox, omie, market, contract, monkeypatch
):
    monkeypatch.setattr(refusals, "ORDER_PAUSES", BackOff(600, 600))
    await refuse(sandbox, market, contract, [30])
    order = await market.place(bid(contract), override="rejected-before")
    [entry] = [each async for each in omie.journal(kind="override")]
    assert (entry.outcome, entry.detail["reference"]) == ("rejected-before", order.reference)


@pytest.mark.parametrize("rule", ["unit-power", "operating-limit"])
async def test_after_a_refusal_the_limit_is_read_again_and_its_guard_works(
    rule, sandbox, omie, market, contract
):
    type = "UserInfo" if rule == "unit-power" else "OpLimitDetails"
    if rule == "unit-power":
        sandbox.mic.set_unit("UNIT1", max_power_mw=1)
    else:
        sandbox.mic.set_operating_limit(1)
    with pytest.raises(Rejected):
        await resting(market, contract)
    await until(lambda: asked(sandbox, type) == 2)
    await market.inquiries.notices()
    with pytest.raises(HeldBack) as held:
        await resting(market, contract, 41)
    assert (held.value.rule, asked(sandbox, "NewOrder")) == (rule, 1)


async def test_a_modification_that_changes_nothing_sends_nothing(sandbox, market, contract):
    order = await resting(market, contract, 40, 5)
    await order.modify(price_eur_mwh=Decimal("40.00"), quantity_mw=5)
    assert not asked(sandbox, "ModifyOrder")
    await order.modify(price_eur_mwh=40, quantity_mw=4)
    assert asked(sandbox, "ModifyOrder") == 1
    await order.cancel()
    with pytest.raises(HeldBack):
        await order.modify(price_eur_mwh=40)


async def test_a_run_of_orders_far_from_the_market_is_warned_of_and_counted(
    sandbox, omie, market, contract, clock, caplog
):
    sandbox.mic.place(contract, "sell", quantity_mw=1, price_eur_mwh=150)
    await until(lambda: market.book(contract).asks)
    for price in (*[10] * 9, 60, *[10] * 12):
        assert ("no real chance" in caplog.text) <= (asked(sandbox, "NewOrder") >= 20)
        await market.place(bid(contract, price, 1))
        clock.advance(0.25)
    assert (await omie.status()).conduct.unlikely_orders == 12
    assert caplog.text.count("no real chance") == 1


async def test_an_order_sent_through_another_store_is_warned_of(
    sandbox, omie, market, contract, tmp_path
):
    async with connected(sandbox, 1) as same_store:
        await resting(same_store, contract)
    await until(market.orders)
    assert not (await omie.status()).warnings
    async with connected(sandbox, 1, store=tmp_path / "second.sqlite") as elsewhere:
        await resting(elsewhere, contract)
    await until(lambda: len(market.orders()) == 2)
    assert "without this store" in (await omie.status()).warnings[0]


@pytest.mark.parametrize("refused", [False, True])
async def test_a_loop_of_restarts_or_refused_logins_is_slowed_in_every_process(
    refused, sandbox, clock
):
    if refused:
        sandbox.faults.http_error(403, api="mic", match="login", probability=1)
    began, times = clock.monotonic(), []

    async def live_briefly(_):
        async with Omie(settings_for(sandbox), clock=clock) as omie:
            skip_pauses(omie, clock)
            try:
                await omie.mic.connect()
            finally:
                times.append(clock.monotonic() - began)

    await careless(clock, seconds := 20 if refused else 60, live_briefly)
    assert logins(sandbox) == len(times)
    assert 4 < sum(time <= seconds for time in times) <= 8


async def test_a_process_that_is_killed_counts_as_ended_at_once(sandbox, omie):
    crash = (
        "import asyncio, os\nfrom omie_client import Omie\n"
        "async def main():\n    await Omie.from_env().mic.connect()\n    os._exit(1)\n"
        "asyncio.run(main())"
    )
    await asyncio.to_thread(subprocess.run, [sys.executable, "-c", crash], env=sandbox.env())
    async with Omie(settings_for(sandbox)) as next_one:
        group = f"mic/{next_one._governor.certificate}"
        assert await next_one._store.read(lambda tx: restarts.generations(tx, group)) == 1


async def test_a_fleet_its_restart_a_reconnection_and_a_mass_cancel_are_not_slowed(
    sandbox, omie, pauses, monkeypatch
):
    for market in [await omie.mic.connect() for _ in range(5)]:
        await market.close()
    market = await omie.mic.connect()
    monkeypatch.setattr(restarts, "PAUSES", BackOff(600, 600))
    sandbox.mic.cut_connections()
    await reconnected(market)
    await market.close()
    await omie.halt(cancel=True)
    assert not pauses


async def test_a_loop_of_cancel_all_lets_a_gap_be_mended_and_lists_once(sandbox, market, contract):
    before = asked(sandbox, "OrderList")
    sandbox.mic.drop_broadcasts(1, "OrderReport")
    order = await market.place(bid(contract))
    await until(lambda: market._poller.feed.missed or order.id)
    async with asyncio.timeout(15):
        while not (market._poller.is_current and order.is_done):
            await market.cancel_all(unit="UNIT2" if order.id is None else "UNIT1")
            await asyncio.sleep(0)
    assert asked(sandbox, "OrderList") - before <= 2


async def test_a_kept_programme_does_not_outlive_a_trade(sandbox, omie, market, contract, pauses):
    day = delivery_day(market.contract(contract).delivery_start)

    async def programme():
        rows = await omie.ws.programme("UNIT1", day, "PHFC", session=1)
        return sum(abs(row["quantity_mw"] or 0) for row in rows)

    order, seen = await resting(market, contract, 40, 5), []
    for filled, reads in ((1, 3), (2, 1)):
        sandbox.mic.hit(order.id, quantity_mw=1)
        await until(lambda filled=filled: order.filled_mw == filled)
        seen += [await programme() for _ in range(reads)]
    assert (seen, pauses) == ([1, 1, 1, 2], [])


async def test_a_long_run_of_refusals_drops_no_order_under_the_default_deadline(
    sandbox, omie, market, contract, clock
):
    for price in range(30, 37):
        clock.advance(30)
        await refuse(sandbox, market, contract, [price], after_ack=False)
        await omie._store.flush()
    [order] = market.submit([bid(contract)])
    clock.advance(8)
    await asyncio.wait_for(order.confirmed(), 5)


async def test_with_an_order_open_only_a_ninth_login_in_a_minute_waits(
    sandbox, omie, clock, pauses, caplog
):
    began = clock.monotonic()
    for turn in range(8):
        async with omie.mic.connect() as market:
            if not turn:
                await resting(market, market.contracts()[-1].id)
    assert not pauses
    async with omie.mic.connect():
        assert 60 < clock.monotonic() - began < 70
    assert "omie halt --cancel" in caplog.text
