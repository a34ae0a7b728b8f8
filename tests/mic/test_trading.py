import asyncio
from datetime import timedelta
from decimal import Decimal

import pytest

from omie_client.errors import HeldBack, InvalidInput, NeverSent, Rejected
from omie_client.governor.rules import halt
from omie_client.mic import Stage
from support.clients import until
from support.markets import asked, bid, connected, differences, resting, unread


async def test_handle_follows_an_order_through_every_id_to_its_end(
    broker, sandbox, market, contract
):
    order = await market.buy(contract, unit="unit1", quantity_mw=5, price_eur_mwh=40.1)
    ids = [(await order.confirmed()).id]
    sandbox.mic.hit(order.id, 1)
    await until(lambda: order.filled_mw == 1)
    ids.append((await order.modify(price_eur_mwh="41.25")).id)
    sandbox.mic.hibernate()
    assert await order.wait("hibernated") is Stage.HIBERNATED
    ids.append((await order.activate()).id)
    assert (order.state.price_eur_mwh, order.state.remaining_mw) == (Decimal("41.25"), 4)
    sandbox.mic.hit(order.id)
    assert await order.wait() is Stage.FILLED

    assert ids == [each.order_id for each in sandbox.mic.orders()]
    assert {market.order(each) for each in (*ids, order.reference)} == {order}
    assert order.filled_mw == market.position(contract, unit="UNIT1").net_mw == 5
    events = await unread(market)
    assert [event.kind for event in events] == [
        *("accepted", "partly_filled", "modified", "hibernated", "activated", "filled")
    ]
    assert {event.reference for event in events} == {order.reference}
    assert (await market.budget(contract, unit="UNIT1")).ruc == Decimal("1.5")
    assert asked(sandbox, "OrderList") == asked(sandbox, "TradeList") == 1
    assert sandbox.referee.infringements == []


async def test_every_kind_of_order_reaches_the_market_as_it_was_meant(
    broker, sandbox, market, contract
):
    sandbox.mic.place(contract, "sell", quantity_mw=3, price_eur_mwh=50)
    fok = await market.place(bid(contract, 50, 4, execution="FOK"))
    assert (await fok.wait(), fok.filled_mw) == (Stage.CANCELLED, 0)
    ioc = await market.place(bid(contract, 50, 4, execution="IOC"))
    assert (await ioc.wait(), ioc.filled_mw) == (Stage.CANCELLED, 3)

    until_then = (market.now() + timedelta(minutes=10)).replace(microsecond=0)
    terms = {"peak_mw": 2, "peak_step_eur_mwh": "-0.5", "valid_until": until_then}
    iceberg = await resting(market, contract, 30, 10, **terms)
    await iceberg.modify(price_eur_mwh=31)
    sandbox.mic.hit(iceberg.id)
    await until(lambda: market.book(contract).best_bid_eur_mwh == Decimal("30.5"))
    assert (iceberg.state.remaining_mw, iceberg.state.shown_mw) == (8, 2)
    assert sandbox.mic.orders(open_only=True)[0].valid_until == until_then

    abroad = await market.sell(contract, unit="UNITPT", quantity_mw=1, price_eur_mwh=90)
    assert (await abroad.confirmed()).state.zone == "PT"
    await until(lambda: not differences(market, sandbox))
    sandbox.clock.advance(601)
    assert await iceberg.wait() is Stage.EXPIRED


async def test_an_ack_is_not_an_acceptance(sandbox, market, contract):
    sandbox.mic.reject_next_order("Refused by the central platform.", after_ack=True)
    order = await market.place(bid(contract))
    with pytest.raises(Rejected, match="central platform"):
        await order.confirmed()
    assert order.stage is Stage.REJECTED
    with pytest.raises(HeldBack) as held:
        await market.place(bid(contract))
    assert (held.value.rule, asked(sandbox, "NewOrder")) == ("rejected-before", 1)


async def test_refused_modification_leaves_the_order_standing(sandbox, market, contract):
    order = await resting(market, contract)
    with pytest.raises(Rejected):
        await order.modify(price_eur_mwh=10_500, override="order-limits")
    with pytest.raises(HeldBack, match="must be hibernated"):
        await order.activate()
    assert (order.stage, order.state.price_eur_mwh) == (Stage.ACTIVE, 40)
    assert await order.cancel() is await order.cancel() is Stage.CANCELLED
    assert asked(sandbox, "CancelOrder") == 1


async def test_independent_orders_are_split_and_a_bad_one_stays_home_alone(broker, sandbox, market):
    contracts = [sandbox.mic.open_contract(index).contract_id for index in range(5)]
    orders = [bid(contracts[number % 5], 10 + number, 1) for number in range(130)]
    orders[7] = bid(contracts[0], "10.005", 1)
    handles = await market.place_basket(orders)
    assert [handle.error.rule for handle in handles if handle.error] == ["tick"]
    sizes = [len(r.details["references"]) for r in sandbox.referee.requests_for("NewOrder")]
    assert sizes == [99, 30]
    assert len(await market.cancel_all()) == 129
    assert sandbox.mic.orders(open_only=True) == []
    assert asked(sandbox, "CancelOrder") < 10


async def test_valid_and_linked_baskets_go_whole_or_not_at_all(sandbox, market, contract):
    with pytest.raises(HeldBack):
        await market.place_basket([bid(contract), bid(contract, "1.001")], "valid")
    with pytest.raises(InvalidInput, match="one message"):
        await market.place_basket([bid(contract)] * 101, "valid")
    with pytest.raises(InvalidInput, match="FOK"):
        await market.place_basket([bid(contract)], "linked")
    first, second = market.submit([bid(contract), bid(contract, 41)], "valid")
    assert await first.cancel() is second.stage is Stage.NOT_PLACED
    assert asked(sandbox, "NewOrder") == 0

    other = sandbox.mic.open_contract(1).contract_id
    legs = [bid(each, 50, 1, execution="FOK") for each in (contract, other)]
    for offered, ending in ((contract, Stage.CANCELLED), (other, Stage.FILLED)):
        sandbox.mic.place(offered, "sell", quantity_mw=1, price_eur_mwh=50)
        handles = await market.place_basket(legs, "linked")
        assert [await handle.wait() for handle in handles] == [ending, ending]


async def test_orders_that_wait_for_a_minimum_time_share_a_message(broker, sandbox, contract):
    sandbox.limits.set_mic_minimum_time("NewOrder", 1.0)
    async with connected(sandbox) as market:
        await market.place(bid(contract))
        late = market.submit([bid(contract, 39)], deadline_seconds=0)[0]
        waiting = [market.submit([bid(contract, price)])[0] for price in (41, 42, 43)]
        assert await waiting.pop().cancel() is Stage.NOT_PLACED
        abandoned = asyncio.create_task(market.place(bid(contract, 44)))
        await asyncio.sleep(0)
        abandoned.cancel()
        await asyncio.gather(*(handle.confirmed() for handle in waiting))
        assert (late.stage, late.error.rule) == (Stage.NOT_PLACED, "deadline")
    assert [order.price_eur_mwh for order in sandbox.mic.orders()] == [40, 41, 42]
    assert (asked(sandbox, "NewOrder"), asked(sandbox, "CancelOrder")) == (2, 0)
    assert sandbox.referee.infringements == []


async def test_cancellation_goes_before_the_order_that_replaces_it(sandbox, contract):
    sandbox.limits.set_mic_minimum_time("CancelOrder", 0.3)
    async with connected(sandbox) as market:
        first, second = await resting(market, contract), await resting(market, contract, 41)
        await first.cancel()
        await asyncio.gather(second.cancel(), market.place(bid(contract, 42)))
    assert [r.operation for r in sandbox.referee.requests[-2:]] == ["CancelOrder", "NewOrder"]


async def test_cancelling_catches_up_with_an_order_that_is_on_its_way(sandbox, market, contract):
    sandbox.faults.jitter(0.03)
    for price in (40, 41, 42):
        (order,) = market.submit([bid(contract, price)])
        await order.wait("sent", "active")
        assert await order.cancel() is Stage.CANCELLED
    order = await resting(market, contract)
    change = asyncio.create_task(order.modify(price_eur_mwh=45))
    await until(lambda: asked(sandbox, "ModifyOrder"))
    assert await order.cancel() is Stage.CANCELLED
    await change
    assert sandbox.mic.orders(open_only=True) == []


async def test_halt_stops_orders_and_raw_management_but_no_cancellation(sandbox, market, contract):
    order = await resting(market, contract)
    async with connected(sandbox, certificate=1) as other:
        await other._channel.governor.store.write(lambda tx: halt.start(tx, "drill"))
        for refused in (
            market.place(bid(contract, 41)),
            order.modify(price_eur_mwh=41),
            market.request("FreezeOrder", {"orderID": order.id}, signed=True),
        ):
            with pytest.raises(HeldBack, match="drill"):
                await refused
        assert [each.id for each in await other.cancel_all()] == [order.id]
    assert await order.wait() is Stage.CANCELLED


async def test_runaway_bot_ends_within_ruc_and_rad(broker, sandbox, market, contract):
    async def requote(unit, on):
        order = None
        for step in range(130):
            price = 10 + Decimal(step) / 10
            try:
                if order is None:
                    order = await resting(market, on, price, unit=unit)
                else:
                    await order.modify(price_eur_mwh=price)
            except HeldBack as held:
                rules.add(held.rule)

    rules = set()
    other = sandbox.mic.open_contract(1).contract_id
    await asyncio.gather(requote("UNIT1", contract), requote("UNIT2", contract))
    await requote("UNIT1", other)
    assert rules and rules <= {"ruc", "rad"}
    ratios = [*sandbox.referee.ruc().values(), *sandbox.referee.rad().values()]
    assert max(ratio.value for ratio in ratios) == 100
    await market.cancel_all()
    assert sandbox.mic.orders(open_only=True) == []


async def test_wrong_arguments_are_named_and_send_nothing(sandbox, market, contract):
    order = await resting(market, contract)
    for call, words in (
        (market.place(bid(contract, unit="NOPE")), "not a unit of the agent"),
        (market.place(bid(contract, zone="PT")), "is in zone ES"),
        (market.place(bid(contract), override=["ruc"]), "override names ruc"),
        (market.place(bid(contract), deadline_seconds=-1), "deadline_seconds"),
        (market.place(bid(contract, parties={"lei": "x"})), "lei"),
        (market.place_basket([bid(contract), "order"]), "must be an Order"),
        (order.modify(), "Say what to modify"),
        (order.modify(quantity_mw=0), "above zero"),
        (order.wait("gone"), "no stage"),
        (market.request("neworder", {}, signed=True), "guards"),
        (market.request("Anything", {"x": object()}), "JSON"),
    ):
        with pytest.raises(InvalidInput, match=words):
            await call
    assert market.orders() == (order,)
    assert (asked(sandbox, "NewOrder"), asked(sandbox, "ModifyOrder")) == (1, 0)


async def test_closing_drops_what_waits_and_ends_every_stream(sandbox, omie, contract):
    market = await omie.mic.connect()
    order = await resting(market, contract)
    (queued,) = market.submit([bid(contract, 41)])
    books = market.books(contract)
    await market.close()
    assert queued.stage is Stage.NOT_PLACED
    assert [event.kind async for event in market.events()] == ["accepted", "not_placed"]
    assert [book.stale async for book in books] == [True]
    for refused in (market.place(bid(contract)), order.cancel(), market.ready()):
        with pytest.raises(NeverSent, match="closed"):
            await refused
    assert len(sandbox.mic.orders(open_only=True)) == 1
