"""A server with M7's shapes, by a profile alone."""

import asyncio

import pytest

from omie_client.client import Omie
from omie_client.errors import HeldBack, InvalidInput, Rejected
from omie_client.mic import Stage
from omie_client.monitor import read_status
from omie_client.sandbox.mic import PORTUGAL
from support.clients import settings_for, until
from support.markets import FITTED, asked, bid, connected, differences, profile, resting

M7 = FITTED["m7"]["mic_profile"]


@pytest.fixture(autouse=True)
def dialect():
    return "m7"


@pytest.fixture
async def market(dialect, sandbox):
    async with connected(sandbox, mic_profile=M7) as opened:
        yield opened


async def test_trade_takes_side_unit_and_zone_from_our_order_on_both_sides(
    sandbox, market, contract
):
    iceberg = await resting(market, contract, quantity=50, peak_mw=5)
    assert (iceberg.state.remaining_mw, iceberg.state.shown_mw) == (50, 5)
    sale = bid(contract, 40, 2, unit="UNIT2", side="sell")
    await (await market.place(sale, override="self-cross")).wait()
    portuguese = await resting(market, contract, unit="UNITPT")
    sandbox.mic.hit(portuguese.id, 1)
    await until(lambda: len(market.trades()) == 3 and not differences(market, sandbox))
    assert {(t.unit, t.side, t.zone, t.quantity_mw) for t in market.trades()} == {
        *(("UNIT1", "buy", "ES", 2), ("UNIT2", "sell", "ES", 2), ("UNITPT", "buy", "PT", 1))
    }
    assert set(await market.inquiries.trade_list()) == set(market.trades())
    assert (market.health().skipped_messages, asked(sandbox, "OrderInfo")) == (0, 0)


@pytest.mark.parametrize("same_store", [True, False])
async def test_trade_of_an_order_that_is_no_longer_listed_is_claimed(
    sandbox, market, contract, tmp_path, same_store
):
    order = await resting(market, contract, side="sell")
    sandbox.mic.hit(order.id)
    await order.wait()
    await market.close()
    sandbox.mic.list_finished_orders(False)
    settings = {"mic_profile": profile(tmp_path, M7, order_list__includes_finished=False)}
    settings |= {} if same_store else {"store": tmp_path / "other.sqlite"}
    async with connected(sandbox, **settings) as later:
        seen = later.exposure(contract, unit="UNIT1")
        assert (seen.net_mw, seen.stale, later.health().unread_events) == (-5, False, 0)
    assert asked(sandbox, "OrderInfo") == (0 if same_store else 2)


async def test_errors_that_name_their_orders_decide_them_at_once(sandbox, contract):
    async with connected(sandbox, mic_profile=M7, mic_doubt_seconds=60) as market:
        sandbox.mic.set_habits(basket_errors=True)
        orders = [bid(contract, 40), bid(contract, "40.001"), bid(contract, 10_000)]
        handles = await market.place_basket(orders, override=["tick", "order-limits"])
        assert [each.stage for each in handles] == ["active", "rejected", "rejected"]
        assert type(handles[1].error) is Rejected
        assert str(handles[1].error) != str(handles[2].error)
        assert await market._channel.governor.store.read(unsettled) == []


def unsettled(tx):
    return list(tx.scan("order-unsettled", dict))


@pytest.mark.parametrize("cause", ["lost report", "failover"])
async def test_cancellation_refused_for_its_revision_goes_again_with_the_new_one(
    sandbox, market, contract, cause
):
    order, other = await resting(market, contract), await resting(market, contract, 30)
    sandbox.limits.set_mic_minimum_time("OrderList", 3600)
    if cause == "lost report":
        sandbox.mic.drop_broadcasts(1, "OrderReport")
    sandbox.mic.hit(order.id, 1)
    await until(lambda: order.filled_mw)
    if cause == "failover":
        sandbox.mic.fail_over(books=False, sequences=False)
    assert await asyncio.gather(order.cancel(), other.cancel()) == [Stage.CANCELLED] * 2
    assert (sandbox.mic.orders(open_only=True), asked(sandbox, "CancelOrder")) == ([], 2)


async def test_gap_in_a_group_of_headers_is_mended(sandbox, market, contract):
    order = await resting(market, contract)
    sandbox.mic.drop_broadcasts(1, "OrderReport")
    sandbox.mic.drop_broadcasts(1, "TradeReport")
    sandbox.mic.drop_broadcasts(1, "BookUpdate")
    sandbox.mic.hit(order.id)
    await resting(market, sandbox.mic.open_contract(1).contract_id)
    assert await order.wait(timeout_seconds=10) is Stage.FILLED
    await until(lambda: not differences(market, sandbox), 10)


async def test_zones_keep_their_own_states_and_plain_heartbeats_count(sandbox, market, contract):
    sandbox.mic.interrupt_zone(contract, PORTUGAL)
    await until(lambda: market.contract(contract, "PT").state == "interrupted")
    assert market.contract(contract).state == "trading"
    await resting(market, contract)
    with pytest.raises(HeldBack, match="interrupted"):
        await resting(market, contract, unit="UNITPT")
    await until(lambda: market._poller.feed.heartbeats)


@pytest.mark.parametrize("dialect", ["m7-queue"])
async def test_queue_may_be_named_by_the_login(dialect, sandbox, contract, tmp_path):
    path = profile(tmp_path, M7, broadcast__exchange="", login__queue="broadcastQueue")
    async with connected(sandbox, mic_profile=path) as market:
        order = await resting(market, contract)
        await order.modify(price_eur_mwh=41)
        sandbox.mic.hibernate()
        await order.wait("hibernated")
        await order.activate()
    assert asked(sandbox, "OrderList") == 1


async def test_order_for_a_represented_agent_is_counted_for_that_agent(sandbox, contract):
    sandbox.mic.represent("OTHR", unit="WIND1")
    sandbox.mic.set_operating_limit(100)
    settings = settings_for(sandbox, mic_profile=M7, rad_limit=2)
    async with Omie(settings) as omie, omie.mic.connect() as market:
        theirs = await market.buy(contract, unit="wind1", quantity_mw=8, price_eur_mwh=40)
        await (await theirs.confirmed()).modify(price_eur_mwh=41)
        with pytest.raises(HeldBack, match="RAD"):
            await resting(market, contract, 1, unit="WIND1")
        with pytest.raises(InvalidInput, match="belongs to agent OTHR"):
            await resting(market, contract, unit="WIND1", agent="ELSE")
        await resting(market, contract, 40, 8)
        with pytest.raises(HeldBack, match="operating limit"):
            await resting(market, contract, 40, 8, unit="UNIT2")
        assert (await market.inquiries.operating_limit("OTHR")).used_eur == 82
        assert await theirs.cancel() is Stage.CANCELLED
        status = await read_status(market._channel.governor.store, settings)
    counted = {each.subject: each.numerator for each in status.indicators if each.name == "RAD"}
    assert counted == {"OTHR": 2, "": 1}
    assert [each.numerator for each in sandbox.referee.rad("OTHR").values()] == [2]


async def test_agent_may_be_named_on_the_order_and_a_wrong_one_binds_nothing(
    sandbox, contract, tmp_path
):
    sandbox.mic.represent("OTHR", unit="WIND1")
    async with connected(
        sandbox, mic_profile=profile(tmp_path, M7, records__unit__agent="")
    ) as market:
        with pytest.raises(Rejected):
            await resting(market, contract, unit="WIND1", agent="TYPO")
        order = await resting(market, contract, unit="WIND1", agent="othr")
        assert (order.state.agent, await order.cancel()) == ("OTHR", Stage.CANCELLED)
