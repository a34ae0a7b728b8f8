"""Each habit of an order's life that a server may have, on real sockets and with no setting."""

import asyncio
from decimal import Decimal

import pytest

from omie_client.errors import OutcomeUnknown, Rejected
from omie_client.formats import rts24
from omie_client.mic import Stage
from support.clients import until
from support.markets import asked, bid, connected, resting, unread


async def journal(market, kind="order"):
    return [entry async for entry in market._channel.governor.store.entries(kind=kind)]


async def told(market):
    """The kinds of event that the bot is told, which must be those that are journalled."""
    events = [event.kind for event in await unread(market)]
    await market._channel.governor.store.flush()
    assert [e.outcome for e in await journal(market) if e.outcome != "submitted"] == events
    return events


def exposure(market, contract):
    found = market.exposure(contract, unit="UNIT1")
    return found.net_mw, found.open_buy_mw, found.stale


@pytest.mark.parametrize("trouble", ["stall", "memory_alarm"])
async def test_stalled_link_neither_doubles_an_order_nor_stacks_messages(
    broker, sandbox, contract, trouble
):
    sandbox.limits.set_mic_minimum_time("NewOrder", 0.5)
    sandbox.mic.set_habits(acceptance_seconds=0.3)
    async with connected(sandbox, mic_ack_timeout_seconds=0.3, mic_doubt_seconds=0.4) as market:
        await until(lambda: not market.book(contract, "PT").stale)
        getattr(sandbox.mic, trouble)(3)
        await asyncio.sleep(0.5)
        with pytest.raises(OutcomeUnknown) as doubt:
            await market.place(bid(contract))
        order = market.order(doubt.value.references[0])
        assert exposure(market, contract) == (0, 5, True)
        (second,) = market.submit([bid(contract, 41)])
        assert (await order.wait("active"), await second.wait("active")) == ("active", "active")
        assert await told(market) == ["accepted", "accepted"]
    assert (len(sandbox.mic.orders()), sandbox.referee.infringements) == (2, [])


async def test_late_refusal_is_journalled_and_counts(sandbox, contract):
    async with connected(sandbox, mic_ack_timeout_seconds=0.1, mic_doubt_seconds=60) as market:
        await resting(market, contract)
        sandbox.limits.set_mic_minimum_time("NewOrder", 60)
        sandbox.faults.slow_reply(1, api="mic", match="NewOrder")
        with pytest.raises(OutcomeUnknown) as doubt:
            await market.place(bid(contract, 41))
        assert await market.order(doubt.value.references[0]).wait() is Stage.REJECTED
        outcomes = [e.outcome for e in await journal(market, "outcome") if e.name == "NewOrder"]
        assert outcomes == ["answered", "unknown", "infringement"]


async def test_acknowledged_order_is_cancelled_when_it_is_accepted_after_the_grace(
    sandbox, market, contract
):
    sandbox.mic.set_habits(acceptance_seconds=1.5)
    order = await market.place(bid(contract))
    sandbox.mic.cut_connections()
    await until(lambda: market.health().reconnections and market.health().ready)
    with pytest.raises(TimeoutError):
        await asyncio.wait_for(order.cancel(), 0.05)
    assert await order.wait() is Stage.CANCELLED
    assert await told(market) == ["accepted", "cancelled"]


async def test_cancellation_of_an_order_in_doubt_outlives_its_process(
    sandbox, contract, monkeypatch
):
    monkeypatch.setattr("omie_client.governor.orders.updates._OWN_CANCELLATION_SECONDS", 0)
    sandbox.mic.set_habits(acceptance_seconds=1)
    async with connected(sandbox) as market:
        order = await market.place(bid(contract))
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(order.cancel(), 0.05)
    async with connected(sandbox):
        await until(lambda: [each.status for each in sandbox.mic.orders()] == ["IACT"])


async def test_inherited_initial_quantity_is_no_fill(sandbox, market, contract):
    sandbox.mic.set_habits(keeps_initial_quantity=True)
    order = await resting(market, contract, quantity=10)
    sandbox.mic.hit(order.id, 4)
    await until(lambda: order.trades)
    for price in (41, 42, 43):
        await order.modify(price_eur_mwh=price)
    assert (await market.budget(contract, unit="UNIT1")).ruc == 4
    assert exposure(market, contract) == (4, 6, False)
    async with connected(sandbox, certificate=1, store=sandbox.directory / "new.sqlite") as other:
        await until(lambda: exposure(other, contract) == (4, 6, False))
        assert (await other.budget(contract, unit="UNIT1")).ruc == 4


async def test_reduction_that_keeps_its_id_is_a_modification(sandbox, market, contract):
    sandbox.mic.set_habits(reduction_keeps_id=True)
    order = await resting(market, contract, quantity=10)
    first = order.id
    await order.modify(quantity_mw=6)
    assert (order.id, exposure(market, contract)) == (first, (0, 6, False))
    assert await told(market) == ["accepted", "modified"]


async def test_deletion_and_addition_is_a_modification_to_every_process(sandbox, market, contract):
    sandbox.mic.set_habits(modification_as_delete_and_add=True)
    async with connected(sandbox, certificate=1) as other:
        order = await resting(market, contract)
        await order.modify(price_eur_mwh=41)
        await order.cancel()
        await until(lambda: not other.orders())
        assert await told(market) == await told(other) == ["accepted", "modified", "cancelled"]


@pytest.mark.parametrize("filled", [0, 2, 5])
async def test_end_with_nothing_left_and_no_known_action_is_told_by_the_trades(
    sandbox, market, contract, filled
):
    sandbox.mic.set_habits(ended_orders_show_zero=True, unknown_end_actions=True)
    order = await resting(market, contract)
    if filled:
        sandbox.mic.hit(order.id, filled)
    ending = "filled" if filled == 5 else "cancelled"
    assert (await order.cancel(), order.filled_mw) == (ending, filled)
    assert await told(market) == ["accepted", *["partly_filled"] * (filled == 2), ending]


async def test_error_for_one_order_of_a_message_rejects_that_one_alone(sandbox, market, contract):
    sandbox.mic.set_habits(basket_errors=True)
    sandbox.mic.reject_next_order(after_ack=False)
    bad, good = await asyncio.gather(
        *(market.place(bid(contract, price)) for price in (40, 41)), return_exceptions=True
    )
    assert (type(bad), good.stage, asked(sandbox, "NewOrder")) == (Rejected, Stage.ACTIVE, 1)
    assert await told(market) == ["accepted", "rejected"]


async def test_error_after_the_ack_rejects_the_order_with_its_reason(sandbox, market, contract):
    sandbox.mic.set_habits(errors_after_ack=True)
    sandbox.mic.reject_next_order("Too much.", after_ack=False)
    with pytest.raises(Rejected, match="Too much"):
        await resting(market, contract)
    assert (await market.submit([bid(contract)])[0].wait(), asked(sandbox, "NewOrder")) == (
        "not_placed",
        1,
    )


async def test_twin_from_the_web_page_is_not_taken_for_a_lost_order(sandbox, market, contract):
    await resting(market, contract, 30)
    sandbox.faults.cut_before(api="mic", match="NewOrder")
    with pytest.raises(OutcomeUnknown) as doubt:
        await market.place(bid(contract))
    sandbox.mic.place_from_web(contract, "buy", unit="UNIT1", quantity_mw=5, price_eur_mwh=40)
    lost = market.order(doubt.value.references[0])
    assert await lost.wait() is Stage.NOT_PLACED
    entries = [e.outcome for e in await journal(market) if e.detail["reference"] == lost.reference]
    assert (entries, len(market.orders())) == (["submitted", "not_placed"], 2)


@pytest.mark.parametrize("lost", ["TradeReport", "OrderReport"])
async def test_fill_is_in_the_order_or_in_the_position_whichever_message_is_lost(
    sandbox, market, contract, lost
):
    order = await resting(market, contract)
    sandbox.mic.drop_broadcasts(1, lost)
    sandbox.mic.hit(order.id, 2)
    sandbox.mic.fill_between_lists(order.id, 1)

    def settled():
        open_mw = sum(each.state.remaining_mw for each in market.orders())
        assert open_mw + market.position(contract, unit="UNIT1").bought_mw == 5
        return exposure(market, contract) == (3, 2, False)

    await until(settled)
    assert await told(market) == ["accepted", "partly_filled", "partly_filled"]


async def test_hibernation_is_news_without_a_revision_or_a_new_time(sandbox, market, contract):
    sandbox.mic.set_habits(no_revisions=True)
    order = await resting(market, contract)
    sandbox.mic.hibernate()
    assert await order.wait("hibernated") is Stage.HIBERNATED
    assert await told(market) == ["accepted", "hibernated"]


async def test_central_platform_may_refuse_an_order_or_lose_sight_of_it(sandbox, market, contract):
    sandbox.mic.reject_next_order(action="SERR")
    assert await (await market.place(bid(contract))).wait() is Stage.REJECTED
    order = await resting(market, contract, 41)
    sandbox.mic.lose_order_state(order.id)
    await until(lambda: order.stage is Stage.UNKNOWN)
    async with connected(sandbox, certificate=1) as other:
        assert exposure(market, contract) == exposure(other, contract) == (0, 5, True)
    assert await order.cancel() is Stage.CANCELLED


async def test_annulled_trade_leaves_the_position_and_the_matched_orders(sandbox, market, contract):
    orders = [await resting(market, contract, price) for price in (41, 40)]
    for order in orders:
        sandbox.mic.hit(order.id)
        await order.wait()
    sandbox.mic.annul_trade(orders[0].trades[0].id)
    await until(lambda: exposure(market, contract) == (5, 0, False))
    assert (orders[0].trades, len(market.trades())) == ((), 1)
    assert (await told(market))[-1] == "trade_annulled"
    assert (await market.budget(contract, unit="UNIT1")).ruc == 2


async def test_icebergs_fill_carries_the_limit_of_its_own_slice(sandbox, market, contract):
    order = await resting(market, contract, 50, side="sell", peak_mw=2, peak_step_eur_mwh=1)
    sandbox.mic.hit(order.id, 5)
    await order.wait()
    fills = [rts24.events.describe(e, {}) for e in await journal(market) if e.detail["trade_id"]]
    prices = [(Decimal(each["limit_price"]), Decimal(each["transaction_price"])) for each in fills]
    assert prices == [(50, 50), (51, 51), (52, 52)]


async def test_without_broadcasts_an_idle_process_learns_of_anothers_order(sandbox, contract):
    polled = {"mic_profile": None, "mic_poll_seconds": 60}
    async with connected(sandbox, **polled) as idle, connected(sandbox, 1, **polled) as busy:
        await resting(busy, contract)
        await until(lambda: exposure(idle, contract) == (0, 5, False))


async def test_a_doubt_names_an_order_without_a_reference_by_its_id(sandbox, contract):
    sandbox.mic.place_from_web(contract, "buy", unit="UNIT1", quantity_mw=1, price_eur_mwh=5)
    async with connected(sandbox, mic_timeout_seconds=2) as market:
        (order,) = market.orders()
        sandbox.faults.raw_reply(b"<html>", api="mic", match="ModifyOrder")
        with pytest.raises(OutcomeUnknown) as doubt:
            await order.modify(price_eur_mwh=6)
        assert doubt.value.references == (str(order.id),)
        assert market.order(doubt.value.references[0]) is order
