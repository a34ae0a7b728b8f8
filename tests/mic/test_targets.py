"""`market.target()` on real sockets. The simulation tries it under every habit and fault."""

import asyncio
from datetime import UTC, datetime
from decimal import Decimal

import pytest

from omie_client.errors import InvalidInput, NeverSent
from omie_client.market import pacing
from omie_client.mic import targets
from support.clients import until
from support.markets import asked, connected, reconnected, resting


@pytest.fixture(autouse=True)
def _quick_looks(monkeypatch):
    monkeypatch.setattr(targets, "_LOOK_SECONDS", 0.05)


def aim(market, contract, net_mw=10, price=40, **more):
    return market.target(contract, unit="UNIT1", net_mw=net_mw, price_eur_mwh=price, **more)


def in_book(sandbox):
    return [(o.side, o.remaining_mw, o.price_eur_mwh) for o in sandbox.mic.orders(open_only=True)]


def bought(sandbox):
    return sum(t.quantity_mw if t.side == "buy" else -t.quantity_mw for t in sandbox.mic.trades())


def hit(sandbox, quantity_mw=None):
    (order,) = sandbox.mic.orders(open_only=True)
    sandbox.mic.hit(order.order_id, quantity_mw)


async def rests(sandbox, *order):
    await until(lambda: in_book(sandbox) == [order])


async def test_it_is_reached_and_watched_and_the_same_values_send_nothing(
    sandbox, market, contract
):
    target = await aim(market, contract, tag="hedge")
    seen = target.updates()
    await rests(sandbox, "buy", 10, 40)
    hit(sandbox, 4)
    async for status in seen:
        if status.net_mw:
            break
    assert (status.state, status.net_mw, status.missing_mw) == ("working", 4, 6)
    assert {await aim(market, contract, tag="hedge") for _ in range(50)} == {target}
    assert market.orders(tag="hedge") == (target.order,)
    hit(sandbox)
    assert (await target.wait()).state == "reached"
    assert (bought(sandbox), asked(sandbox, "NewOrder"), asked(sandbox, "CancelOrder")) == (
        10,
        1,
        0,
    )


async def test_quick_changes_merge_into_the_latest(sandbox, market, contract):
    await aim(market, contract)
    await asyncio.gather(*(aim(market, contract, price=price) for price in range(41, 61)))
    await rests(sandbox, "buy", 10, 60)
    assert asked(sandbox, "NewOrder") == 2


async def test_a_fill_that_crosses_a_change_is_not_bought_again(sandbox, market, contract):
    target = await aim(market, contract)
    await target.order.confirmed()
    sandbox.mic.stall(0.5)
    hit(sandbox, 4)
    await aim(market, contract, price=41)
    await rests(sandbox, "buy", 6, 41)
    hit(sandbox)
    await target.wait()
    assert bought(sandbox) == 10


async def test_it_turns_round_and_counts_the_units_other_orders(sandbox, market, contract):
    sandbox.mic.place(contract, "sell", quantity_mw=10, price_eur_mwh=40)
    await (await aim(market, contract)).wait()
    other = await resting(market, contract, 90, 7, side="sell")
    target = await aim(market, contract, 3, 80)
    assert (target.status.state, target.order) == ("waiting", None)
    assert "other orders" in target.status.reason
    await other.cancel()
    await rests(sandbox, "sell", 7, 80)


async def test_it_waits_while_a_fill_is_unknown_and_goes_on_after_a_cut(sandbox, market, contract):
    target = await aim(market, contract)
    await target.order.confirmed()
    sandbox.mic.set_broadcasts(False)
    hit(sandbox, 3)
    sandbox.mic.restart_broker(0.5)
    sandbox.mic.set_broadcasts(True)
    await until(lambda: not market.health().ready)
    await aim(market, contract, 12)
    assert "not certain" in target.status.reason
    await reconnected(market)
    await rests(sandbox, "buy", 9, 40)


async def test_it_adopts_its_order_after_a_restart(sandbox, contract):
    async with connected(sandbox) as market:
        first = await (await aim(market, contract, tag="hedge")).order.confirmed()
    hit(sandbox, 4)
    async with connected(sandbox) as market:
        target = await aim(market, contract, tag="hedge")
        await until(lambda: target.status.state == "working")
        assert (target.order.id, target.order.tag, target.status.net_mw) == (first.id, "hedge", 4)
        assert (await target.stop()).state == "stopped"
    assert (in_book(sandbox), asked(sandbox, "NewOrder")) == ([], 1)


async def test_two_processes_neither_fight_nor_double_it(sandbox, market, contract):
    async with connected(sandbox, 1) as other:
        both = await asyncio.gather(aim(market, contract), aim(other, contract, price=41))
        await until(lambda: {each.status.state for each in both} == {"working", "waiting"})
        leader, spare = sorted(both, key=lambda each: each.status.state == "waiting")
        assert "Another process" in spare.status.reason
        await rests(sandbox, "buy", 10, leader.price_eur_mwh)
        hit(sandbox, 4)
        await leader.stop()
        await rests(sandbox, "buy", 6, spare.price_eur_mwh)
    assert asked(sandbox, "NewOrder") == 2


async def test_a_restless_bot_spends_a_fifth_of_its_budget_and_is_told_why(sandbox, contract):
    async with connected(sandbox, ruc_limit=20) as market:
        for price in range(40, 70):
            target = await aim(market, contract, price=price)
            await until(
                lambda t=target: (
                    (t.order and t.order.id and t.status.state != "working")
                    or (t.order and t.order.id and t.order.order.price_eur_mwh == t.price_eur_mwh)
                )
            )
        assert "RUC and RAD leave" in target.status.reason
        assert asked(sandbox, "NewOrder") in (4, 5)
        assert len(in_book(sandbox)) == 1


async def test_it_says_why_it_is_refused_and_cancel_all_stops_it(sandbox, contract):
    async with connected(sandbox, max_net_position_mw=8) as market:
        target = await aim(market, contract)
        with pytest.raises(TimeoutError, match="OMIE_MAX_NET_POSITION_MW allows 8"):
            await target.wait(0.1)
        await aim(market, contract, 8)
        await rests(sandbox, "buy", 8, 40)
        await market.cancel_all(unit="UNIT1")
        assert (target.status.state, market.targets(), in_book(sandbox)) == ("stopped", (), [])
    with pytest.raises(NeverSent):
        await aim(market, contract)


async def test_it_closes_at_the_gate(sandbox, market, contract):
    target = await aim(market, contract)
    sandbox.mic.move_gate(contract, sandbox.clock.now())
    assert (await target.wait()).state == "closed"


@pytest.mark.parametrize(("net_mw", "price"), [("0.05", 40), (1, "40.001"), (float("nan"), 40)])
async def test_a_bad_value_is_refused_at_once(market, contract, net_mw, price):
    with pytest.raises(InvalidInput):
        await aim(market, contract, net_mw, price)
    assert market.targets() == ()


@pytest.mark.parametrize("budget", [1, 2, 10, 99])
def test_a_budget_is_spent_evenly_and_its_last_order_at_the_gate(budget):
    window, now, spent_at = 3600.0, 0.0, []
    for left in range(budget, 0, -1):
        now += pacing.wait_seconds(left, budget, now, window - now)
        spent_at.append(now)
    assert spent_at[-1] == pytest.approx(0 if budget == 1 else window - 5)
    assert sum(at == 0 for at in spent_at) == max(1, budget // 5)
    if budget > 2:
        half = Decimal(sum(at <= window / 2 for at in spent_at)) / budget
        assert 0.5 <= half <= 0.6


async def test_new_values_are_tried_at_once_after_refusals(sandbox, contract, monkeypatch):
    monkeypatch.setattr(targets, "_LOOK_SECONDS", 600)
    async with connected(sandbox, order_max_price_eur_mwh=100) as market:
        target = await aim(market, contract, price=101)
        assert "OMIE_GUARDS_OFF=order-limits" in target.status.reason
        await aim(market, contract)
        assert asked(sandbox, "NewOrder") == 1


async def test_stopping_during_an_outage_still_cancels_its_order(sandbox, market, contract):
    target = await aim(market, contract)
    await target.order.confirmed()
    sandbox.faults.http_error(api="mic", match="login", times=3)
    sandbox.mic.cut_connections()
    await until(lambda: not market.health().ready)
    with pytest.raises(NeverSent):
        await target.stop()
    await until(lambda: not in_book(sandbox))


async def test_its_last_word_counts_a_fill_just_before_the_gate(sandbox, contract):
    async with connected(sandbox, mic_profile=None, mic_poll_seconds=60) as market:
        gate = market.contract(contract).trading_end
        target = await aim(market, contract)
        await target.order.confirmed()
        hit(sandbox, 4)
        sandbox.mic.move_gate(contract, sandbox.clock.now())
        market._cache.skew = gate - datetime.now(UTC)
        status = await target.wait()
        assert (status.state, status.net_mw, status.missing_mw) == ("closed", 4, 6)
