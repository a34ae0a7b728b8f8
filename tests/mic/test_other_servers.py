"""Servers that differ from the sandbox in ways that nothing known of OMIE's rules out."""

import asyncio
from datetime import timedelta

import pytest

from omie_client.errors import HeldBack, OutcomeUnknown, Rejected
from omie_client.mic import Stage, poller
from omie_client.sandbox.mic import desk, dialect
from support.clients import until
from support.ledger import unreported
from support.markets import asked, bid, connected, resting, unread

REFUSAL = b'{"responseStatus": "ERR", "responseCode": 4711, "responseText": "No."}'


@pytest.fixture
def unprofiled(sandbox, tmp_path):
    """The profile as shipped: no broadcasts, and a list of open orders only."""
    (path := tmp_path / "profile.toml").write_text("")
    sandbox.mic.list_finished_orders(False)
    return {"mic_profile": path}


@pytest.fixture
def rewrite(monkeypatch):
    """Pass each order that the server describes through a function."""

    def install(change):
        def walk(node):
            if isinstance(node, list):
                return list(map(walk, node))
            if not isinstance(node, dict):
                return node
            node = {key: walk(value) for key, value in node.items()}
            return node | change(node) if "qtyIni" in node else node

        def broadcast(_, key, batch):
            return dialect.encode("lts.broadcast", key, batch[0].kind, walk(batch[0].document))

        monkeypatch.setattr(dialect.Dialect, "reply", lambda _, kind, __, body: (kind, walk(body)))
        monkeypatch.setattr(dialect.Dialect, "broadcast", broadcast)

    return install


async def journalled(market):
    return [entry.outcome async for entry in market._channel.governor.store.entries(kind="order")]


@pytest.mark.parametrize("kept", [0, 8])
async def test_live_order_is_found_although_its_reference_does_not_come_back(
    sandbox, contract, rewrite, kept
):
    rewrite(lambda order: {"message": order["message"][:kept]})
    async with connected(sandbox) as market:
        twins = await market.place_basket([bid(contract), bid(contract), bid(contract, 39)])
        await asyncio.gather(*(each.confirmed(10) for each in twins))
        assert [each.id for each in twins] == [each.order_id for each in sandbox.mic.orders()]
        sandbox.faults.cut_after(api="mic", match="NewOrder")
        with pytest.raises(OutcomeUnknown) as doubt:
            await market.place(bid(contract, 41))
        order = market.order(doubt.value.references[0])
        assert await order.wait("active") is Stage.ACTIVE
        await market.ready()
        await order.modify(price_eur_mwh=42)
        assert await order.cancel() is Stage.CANCELLED
        assert len(market.orders()) == len(sandbox.mic.orders(open_only=True)) == 3
        assert [event.kind for event in await unread(market)][-2:] == ["modified", "cancelled"]
        assert await market._channel.governor.store.read(unreported) == []


@pytest.mark.parametrize("correlation_id", [None, "the-server's-own"])
async def test_replies_are_placed_without_their_id_or_type(
    sandbox, contract, monkeypatch, correlation_id
):
    def encode(exchange, key, kind, document, _):
        return dialect.encode(exchange, key, "Reply", document, correlation_id)

    monkeypatch.setattr(desk, "encode", encode)
    async with connected(sandbox, mic_timeout_seconds=5) as market:
        order, ask = await resting(market, contract), market.inquiries
        orders, trades, user = await asyncio.gather(
            ask.order_list(), ask.trade_list(), ask.user_info()
        )
        assert ([each.id for each in orders], trades, user.agent) == ([order.id], (), "SBOX")
        assert await order.cancel() is Stage.CANCELLED
        assert market.health().reconnections == 0


@pytest.mark.parametrize("action", ["UDEL", "WHAT"])
async def test_modification_reported_as_an_end_and_a_start_is_no_cancellation(
    sandbox, market, contract, rewrite, action
):
    order = await resting(market, contract)
    rewrite(lambda o: {"action": action} if (o["status"], o["action"]) == ("IACT", "UMOD") else {})
    await order.modify(price_eur_mwh=41)
    assert (order.stage, order.state.price_eur_mwh) == (Stage.ACTIVE, 41)
    assert [event.kind for event in await unread(market)] == ["accepted", "modified"]


async def test_order_cancelled_under_a_modification_ends_once_that_fails(sandbox, market, contract):
    order = await resting(market, contract)
    sandbox.faults.raw_reply(b"<html>", api="mic", match="ModifyOrder")
    with pytest.raises(OutcomeUnknown):
        await order.modify(price_eur_mwh=41)
    async with connected(sandbox, certificate=1) as other:
        await other.cancel_all()
    assert await order.wait() is Stage.CANCELLED
    assert [event.kind for event in await unread(market)].count("cancelled") == 1


async def test_modification_does_not_offer_again_what_was_filled_between_polls(
    sandbox, contract, unprofiled
):
    async with connected(sandbox, mic_poll_seconds=600, **unprofiled) as market:
        order = await resting(market, contract)
        sandbox.mic.hit(order.id, 1)
        with pytest.raises(HeldBack, match="out of date"):
            await order.modify(price_eur_mwh=41, quantity_mw=5)
        sandbox.mic.hit(order.id, 2)
        await order.modify(price_eur_mwh=41)
        assert [each.remaining_mw for each in sandbox.mic.orders(open_only=True)] == [2]


async def test_modification_counts_a_trade_that_overtook_its_report(sandbox, market, contract):
    order = await resting(market, contract)
    sandbox.mic.set_broadcasts(False)
    sandbox.mic.hit(order.id, 2)
    sandbox.mic.set_broadcasts(True)
    market._cache.take_reports((), await market.inquiries.trade_list())
    assert (order.state.remaining_mw, order.order.quantity_mw) == (3, 3)


async def test_many_cancellations_are_confirmed_without_an_inquiry_each(
    sandbox, contract, unprofiled
):
    sandbox.limits.set_mic_minimum_time("OrderInfo", 60)
    async with connected(sandbox, mic_poll_seconds=600, **unprofiled) as market:
        orders = await market.place_basket([bid(contract, 10 + n) for n in range(20)])
        await asyncio.gather(*(each.confirmed() for each in orders))
        sandbox.mic.hit(orders[-1].id)
        sandbox.mic.hit(orders[-2].id, 2)
        await market.cancel_all()
        assert [each.stage for each in orders] == ["cancelled"] * 19 + ["filled"]
        assert (orders[-2].filled_mw, asked(sandbox, "OrderInfo")) == (2, 0)
        assert (await journalled(market)).count("cancelled") == 19


async def test_cancelling_all_spares_the_order_placed_right_after(sandbox, contract, unprofiled):
    async with connected(sandbox, **unprofiled) as market:
        old = await resting(market, contract)
        gone, new = await asyncio.gather(market.cancel_all(), resting(market, contract, 41))
        assert (gone, new.stage) == ((old,), Stage.ACTIVE)


async def test_cancellation_refused_with_an_unknown_code_looks_before_it_raises(
    sandbox, contract, unprofiled
):
    async with connected(sandbox, mic_poll_seconds=600, **unprofiled) as market:
        order = await resting(market, contract)
        sandbox.faults.raw_reply(REFUSAL, api="mic", match="CancelOrder", times=2)
        with pytest.raises(Rejected, match="4711"):
            await order.cancel()
        sandbox.mic.hit(order.id)
        assert (await order.cancel(), order.filled_mw) == (Stage.FILLED, 5)


async def test_unknown_refusal_refreshes_the_minimum_times(sandbox, market, contract, monkeypatch):
    monkeypatch.setattr(poller, "_DOUBTED_TIMES_SECONDS", 0)
    sandbox.faults.raw_reply(REFUSAL, api="mic", match="NewOrder")
    with pytest.raises(Rejected):
        await market.place(bid(contract))
    await until(lambda: asked(sandbox, "MinimumTimeList") == 2)


async def test_order_replaced_and_ended_elsewhere_does_not_stay_open(sandbox, contract, unprofiled):
    async with connected(sandbox, mic_poll_seconds=600, **unprofiled) as market:
        order = await resting(market, contract)
        async with connected(sandbox, certificate=1) as other:
            await (await other.order(order.id).modify(price_eur_mwh=41)).cancel()
        assert await order.cancel() is Stage.UNKNOWN
        assert market.orders() == ()


@pytest.mark.parametrize("restart", [False, True])
async def test_fill_found_late_is_journalled_after_its_order(
    sandbox, contract, unprofiled, restart
):
    sandbox.mic.place(contract, "sell", quantity_mw=5, price_eur_mwh=40)
    async with connected(sandbox, **unprofiled) as market:
        await market._poller.close()
        market._poller.ready.set()
        await market.place(bid(contract))
        market._channel.governor.note_server_time(market.now() + timedelta(minutes=1))
        if not restart:
            await market._poller.reconciler.run(live=False)
            await market._poller.reconciler.run(live=False)
            assert await journalled(market) == ["submitted", "accepted", "filled"]
    async with connected(sandbox, **unprofiled) as market:
        assert await journalled(market) == ["submitted", "accepted", "filled"]


@pytest.mark.parametrize("reply", [REFUSAL, b"{}"], ids=["refused", "unreadable"])
async def test_fill_is_journalled_even_if_its_order_is_never_described(
    sandbox, contract, unprofiled, reply
):
    sandbox.mic.place(contract, "sell", quantity_mw=5, price_eur_mwh=40)
    sandbox.faults.raw_reply(reply, api="mic", match="OrderInfo", times=100)
    async with connected(sandbox, **unprofiled) as market:
        await market.place(bid(contract))
        assert (await asyncio.wait_for(anext(market.events()), 30)).trade.quantity_mw == 5
        assert await journalled(market) == ["submitted", "partly_filled"]
