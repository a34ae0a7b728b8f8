"""Unreadable records, feeds that go quiet or count anew, and inquiries that must not pile up."""

import asyncio
import logging
from itertools import pairwise

import pytest

from omie_client.client import Omie
from omie_client.errors import HeldBack, Rejected
from omie_client.mic import Stage, book_poller, liveness, poller
from omie_client.monitor import read_status, text
from support.clients import settings_for, until
from support.markets import FITTED, asked, bid, connected, differences, profile, resting


@pytest.fixture(autouse=True)
def _short_waits(monkeypatch):
    monkeypatch.setattr(poller, "_SURVEY_SECONDS", 0.1)
    monkeypatch.setattr(liveness, "_OVERTAKEN_SECONDS", 0.1)
    monkeypatch.setattr(book_poller, "_CATCH_UP_SECONDS", 0.2)


async def warnings_of(market):
    channel = market._channel
    await asyncio.sleep(0.3)
    status = await read_status(channel.governor.store, channel.settings)
    return " ".join(line for line in text.headlines(status) if line.startswith("WARNING"))


def pauses(sandbox, type):
    times = [each.arrival_seconds for each in sandbox.referee.requests_for(type)]
    return [later - earlier for earlier, later in pairwise(times)]


@pytest.mark.parametrize("dialect", ["default", "m7"])
@pytest.mark.parametrize(
    ("garble", "field"),
    [("garble_order", "qty"), ("garble_order", "contractID"), ("garble_trades", "prc")],
)
async def test_unreadable_record_holds_back_orders_there_until_it_is_mended(
    dialect, sandbox, contract, garble, field
):
    async with connected(sandbox, **FITTED.get(dialect, {})) as market:
        order = await resting(market, contract)
        getattr(sandbox.mic, garble)(order.id, field)
        sandbox.mic.hit(order.id, 1)
        await until(lambda: market.health().unreadable and asked(sandbox, "TradeList") > 1)
        assert market.exposure(contract, unit="UNIT1").stale
        two_sided = (dialect, garble) == ("m7", "garble_trades")
        whose = "every unit" if two_sided else "UNIT1"
        assert f"held back for {whose} on contract {contract}" in await warnings_of(market)
        with pytest.raises(HeldBack, match=r"records\.(order|trade)") as held:
            await market.place(bid(contract, 30))
        assert held.value.rule == "unreadable"
        await resting(market, sandbox.mic.open_contract(1).contract_id)
        getattr(sandbox.mic, garble)(order.id, None)
        await until(lambda: not market.exposure(contract, unit="UNIT1").stale)
        assert (differences(market, sandbox), market.health().unreadable) == ([], ())
        await resting(market, contract, 30)


@pytest.mark.parametrize("dialect", ["default", "m7"])
@pytest.mark.parametrize("same_store", [True, False])
async def test_unreadable_order_prevents_neither_connecting_nor_cancelling(
    dialect, sandbox, contract, tmp_path, same_store
):
    settings = dict(FITTED.get(dialect, {}))
    async with connected(sandbox, **settings) as market:
        bad, good = await resting(market, contract), await resting(market, contract, 30)
    sandbox.mic.garble_order(bad.id, "prc")
    sandbox.mic.hit(bad.id, 1)
    settings |= {} if same_store else {"store": tmp_path / "other.sqlite"}
    async with connected(sandbox, **settings) as market:
        assert market.order(good.id).stage is Stage.ACTIVE
        assert market.exposure(contract, unit="UNIT1").stale
        assert not market.exposure(sandbox.mic.open_contract(1).contract_id, unit="UNIT1").stale
        await market.cancel_all()
        assert sandbox.mic.orders(open_only=True) == []


async def test_order_whose_reports_are_all_unreadable_is_not_taken_for_absent(sandbox, contract):
    async with connected(sandbox, mic_ack_timeout_seconds=0.2) as market:
        first = await resting(market, contract, 30)
        sandbox.mic._venue.feed.garbled_orders[first.id + 1] = "qty"
        sandbox.faults.lose_reply(api="mic", match="NewOrder")
        (order,) = market.submit([bid(contract)])
        await until(lambda: asked(sandbox, "OrderList") >= 3)
        assert order.stage is Stage.UNKNOWN and order in market.orders()
        assert await order.cancel() is Stage.CANCELLED
        assert [each.order_id for each in sandbox.mic.orders(open_only=True)] == [first.id]


async def test_wrong_private_key_ends_live_though_public_traffic_flows(sandbox, contract, tmp_path):
    path = profile(tmp_path, broadcast__silence_seconds=1.5)
    async with connected(sandbox, mic_profile=path, mic_poll_seconds=0.1) as market:
        order = await resting(market, contract)
        await until(lambda: market._poller.feed.heartbeats)
        sandbox.mic.set_habits(wrong_private_key=True)
        sandbox.mic.hit(order.id)
        while market.health().live:
            sandbox.mic.place(contract, "sell", quantity_mw=1, price_eur_mwh=90)
            await asyncio.sleep(0.1)
        assert await order.wait(timeout_seconds=10) is Stage.FILLED
        assert "own reports do not reach" in await warnings_of(market)
        assert asked(sandbox, "MarketInfo") == 2, "one for each zone"
        sandbox.mic.set_habits(wrong_private_key=False)
        await resting(market, contract)
        await until(lambda: market.health().live)


async def test_safety_check_finds_a_lost_fill_that_no_number_shows(sandbox, contract, tmp_path):
    sandbox.mic.set_habits(no_sequence_numbers=True)
    path = profile(tmp_path, broadcast__silence_seconds=1.5)
    async with connected(sandbox, mic_profile=path) as market:
        order = await resting(market, contract)
        for type in ("OrderReport", "TradeReport"):
            sandbox.mic.drop_broadcasts(1, type)
        sandbox.mic.hit(order.id)
        assert await order.wait(timeout_seconds=10) is Stage.FILLED
        await until(lambda: not market.health().live)


@pytest.mark.parametrize("dialect", ["default", "m7"])
@pytest.mark.parametrize("heard_before", [True, False])
async def test_failover_that_counts_anew_is_a_gap(dialect, sandbox, contract, heard_before):
    def quote(*prices):
        for price in prices:
            sandbox.mic.place(contract, "sell", quantity_mw=1, price_eur_mwh=price)

    quote(70, 71, 72)
    async with connected(sandbox, **FITTED.get(dialect, {})) as market:
        orders = [await resting(market, contract, n) for n in range(3 * heard_before)]
        sandbox.mic.fail_over()
        quote(60)
        if orders:
            sandbox.mic.drop_broadcasts(1, "OrderReport")
            sandbox.mic.hibernate([orders[0].id])
            sandbox.mic.hit(orders[2].id, 1)
            await orders[0].wait("hibernated", timeout_seconds=10)
        await until(lambda: not differences(market, sandbox), 10)


async def test_pushed_snapshot_replaces_the_book(sandbox, market, contract):
    gone = sandbox.mic.place(contract, "sell", quantity_mw=1, price_eur_mwh=70)
    await until(lambda: market.book(contract).asks)
    sandbox.mic.set_habits(book_snapshots=True)
    sandbox.mic.cancel(gone.order_id)
    await until(lambda: not market.book(contract).asks)
    assert (market.book(contract).stale, asked(sandbox, "ContractInfo")) == (False, 0)


async def test_several_types_feed_a_section_and_one_may_be_an_inquirys(sandbox, contract, tmp_path):
    path = profile(tmp_path, notice__type=["Notice", "ActiveMsgList"], notice__body__notice=".")
    async with connected(sandbox, mic_profile=path) as market:
        sandbox.mic.publish_raw("ActiveMsgList", [{"messageID": 1, "timestamp": 0, "text": "A"}])
        sandbox.mic.notice("B")
        assert [(await anext(market.messages())).text for _ in "AB"] == ["A", "B"]
        assert len(await market.inquiries.notices()) == 1


async def test_interruption_that_nobody_tells_costs_one_refusal(sandbox, market, contract):
    sandbox.mic.set_contract_state(contract, "INT", announce=False)
    with pytest.raises(Rejected):
        await market.place(bid(contract))
    await until(lambda: market.contract(contract).state == "interrupted")
    with pytest.raises(HeldBack, match="interrupted"):
        await market.place(bid(contract))
    sandbox.mic.set_contract_state(contract, None, announce=False)
    await until(lambda: market.contract(contract).state == "trading")
    assert asked(sandbox, "NewOrder") == 1


async def test_order_that_is_refused_for_the_moment_again_waits(sandbox, market, contract):
    for _ in range(2):
        sandbox.mic.reject_next_order("Busy.", after_ack=False, code="INTERNAL")
        with pytest.raises(Rejected):
            await market.place(bid(contract))
    with pytest.raises(HeldBack, match="Busy") as held:
        await market.place(bid(contract))
    assert (held.value.retry_at - market.now()).total_seconds() < 2


async def test_book_that_cannot_be_had_is_asked_for_ever_more_rarely(sandbox, contract, tmp_path):
    path = profile(tmp_path, market_info__reply__books="")
    sandbox.faults.raw_reply(b"{}", api="mic", match="ContractInfo", times=100)
    async with connected(sandbox, mic_profile=path) as market:
        assert market.book(contract).stale
        await until(lambda: asked(sandbox, "ContractInfo") == 4)
    assert all(took > 0.2 * 2**n for n, took in enumerate(pauses(sandbox, "ContractInfo")))


async def test_reports_under_unknown_types_are_named_in_the_warning(
    sandbox, contract, tmp_path, caplog
):
    path = profile(tmp_path, order_report__type="Mine", broadcast__silence_seconds=0.5)
    async with connected(sandbox, mic_profile=path) as market:
        await resting(market, contract)
        await until(lambda: "order_report.type" in caplog.text)
    assert "OrderReport" in caplog.text
    assert "routing_keys" not in caplog.text


async def test_without_a_source_the_agent_is_warned_and_polls_ever_more_rarely(
    sandbox, contract, caplog
):
    caplog.set_level(logging.WARNING)
    async with connected(sandbox, mic_profile=None, mic_poll_seconds=0.1) as market:
        await resting(market, contract)
        trade_lists, lists = asked(sandbox, "TradeList"), asked(sandbox, "OrderList")
        await until(lambda: asked(sandbox, "OrderList") == lists + 4)
        assert "B.II.3 and B.II.5" in await warnings_of(market)
    assert "B.II.3 and B.II.5" in caplog.text
    assert pauses(sandbox, "OrderList")[-1] > 0.55
    assert asked(sandbox, "TradeList") == trade_lists


@pytest.mark.parametrize("dialect", ["default", "m7"])
async def test_halt_cancels_what_the_store_knows_without_waiting_for_the_list(
    dialect, sandbox, contract
):
    settings = FITTED.get(dialect, {})
    sandbox.limits.set_mic_minimum_time("OrderList", 20)
    async with connected(sandbox, **settings) as market:
        order = await resting(market, contract)
    sandbox.mic.hit(order.id, 1)
    async with Omie(settings_for(sandbox, **settings)) as omie:
        halting = asyncio.create_task(omie.halt(cancel=True))
        await until(lambda: not sandbox.mic.orders(open_only=True), 15)
        assert (asked(sandbox, "OrderList"), sandbox.referee.infringements) == (1, [])
        halting.cancel()
        await asyncio.wait([halting])


async def test_halt_waits_out_the_lists_minimum_time_to_confirm(sandbox, contract):
    sandbox.limits.set_mic_minimum_time("OrderList", 3)
    async with connected(sandbox) as market:
        order = await resting(market, contract)
    async with Omie(settings_for(sandbox, mic_timeout_seconds=1)) as omie:
        assert [(each.id, each.stage) for each in await omie.halt(cancel=True)] == [
            (order.id, Stage.CANCELLED)
        ]
