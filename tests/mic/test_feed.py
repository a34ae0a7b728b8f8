import asyncio
import gzip
from decimal import Decimal

import pytest

from omie_client.errors import HeldBack
from omie_client.mic import Notice, Stage
from support.clients import until
from support.markets import asked, connected, differences, resting, unread


async def test_gap_in_a_book_makes_it_stale_and_is_mended_by_one_inquiry(
    broker, sandbox, market, contract
):
    books = market.books(contract)
    assert not (await anext(books)).stale
    sandbox.faults.slow_reply(0.2, api="mic", match="ContractInfo")
    sandbox.mic.drop_broadcasts(1, "BookUpdate")
    for price in (50, 51, 52):
        sandbox.mic.place(contract, "sell", quantity_mw=1, price_eur_mwh=price)
    assert (await anext(books)).stale
    await until(lambda: asked(sandbox, "ContractInfo"))
    sandbox.mic.place(contract, "sell", quantity_mw=1, price_eur_mwh=49)
    await until(lambda: not differences(market, sandbox))
    assert [entry.price_eur_mwh for entry in market.book(contract).asks] == [49, 50, 51, 52]
    assert (asked(sandbox, "ContractInfo"), asked(sandbox, "OrderList")) == (1, 1)


async def test_lost_report_is_recovered_and_a_repeated_one_counts_once(
    broker, sandbox, market, contract
):
    order = await resting(market, contract)
    sandbox.mic.hit(order.id, 1)
    sandbox.mic.repeat_broadcast("TradeReport")
    sandbox.mic.repeat_broadcast("BookUpdate")
    sandbox.mic.drop_broadcasts(1, "TradeReport")
    sandbox.mic.hit(order.id)
    assert await order.wait() is Stage.FILLED
    assert market.position(contract, unit="UNIT1").bought_mw == 5
    assert [event.trade.quantity_mw for event in await unread(market) if event.trade] == [1, 4]
    assert (asked(sandbox, "TradeList"), asked(sandbox, "ContractInfo")) == (2, 0)


async def test_bad_and_unknown_messages_reach_the_bot_and_stop_nothing(broker, sandbox, contract):
    async with connected(sandbox, mic_max_message_bytes=200_000) as market:
        sandbox.mic.publish_raw("Weather", {"wind": 12.5})
        sandbox.mic.publish_raw("BookUpdate", b"{cut")
        sandbox.mic.publish_raw("BookUpdate", {"contractID": contract})
        sandbox.mic.publish_raw("Notice", gzip.compress(b"{}")[:-6], content_encoding="gzip")
        sandbox.mic.publish_oversize(5_000_000)
        sandbox.mic.publish_oversize(300_000, compressed=False)
        sandbox.mic.notice("Maintenance at noon.")
        unknown, *skipped, notice = [await anext(market.messages()) for _ in range(7)]
        assert (unknown.type, unknown.json()) == ("Weather", {"wind": Decimal("12.5")})
        causes = ("not valid JSON", "records.book.zone", "cut off", "larger than", "larger than")
        assert all(cause in each.problem for cause, each in zip(causes, skipped, strict=True))
        assert isinstance(notice, Notice) and notice.text == "Maintenance at noon."
        assert (market.health().skipped_messages, market.health().reconnections) == (5, 0)


async def test_bot_that_reads_nothing_stalls_no_queue_and_gets_the_latest_book(
    broker, sandbox, market, contract
):
    books = market.books()
    await asyncio.wrap_future(sandbox.mic.flood(3000, contract_id=contract))
    revision = sandbox.mic.book(contract).revision
    await until(lambda: market.book(contract).revision == revision)
    await until(lambda: not any(depth.backlog for depth in sandbox.mic.queue_depths()))
    assert differences(market, sandbox) == []
    await market.close()
    assert [b.revision async for b in books if (b.contract_id, b.zone) == (contract, "ES")] == [
        revision
    ]
    assert asked(sandbox, "ContractInfo") == 0


async def test_contract_states_and_gates_come_from_the_server(sandbox, market, contract):
    known = market.contract(contract)
    assert market.contract(known.delivery_start) == known
    sandbox.mic.set_contract_state(contract, "INT")
    await until(lambda: market.contracts("interrupted"))
    assert contract not in [each.id for each in market.contracts()]

    sandbox.mic.drop_broadcasts(1, "ContractUpdate")
    sandbox.mic.set_contract_state(contract, None)
    with pytest.raises(HeldBack):
        await resting(market, contract)
    await until(lambda: market.contract(contract).state == "trading")


async def test_without_broadcasts_trading_works_by_inquiries(broker, sandbox, contract):
    sandbox.limits.set_mic_minimum_time("OrderList", 0.1)
    async with connected(sandbox, mic_profile=None, mic_poll_seconds=0.1) as market:
        order = await resting(market, contract)
        await order.modify(price_eur_mwh=41)
        sandbox.mic.hit(order.id, 2)
        await until(lambda: order.filled_mw == 2)
        async for book in market.books(contract):
            if book.bids and book.bids[0].quantity_mw == 3:
                break
        assert await order.cancel() is Stage.CANCELLED
        kinds = [event.kind for event in await unread(market)]
        assert kinds == ["accepted", "modified", "partly_filled", "cancelled"]
        assert not market.health().live
    assert sandbox.referee.infringements == []


async def test_silent_broadcasts_give_way_to_inquiries_until_they_return(
    sandbox, contract, tmp_path
):
    profile = tmp_path / "profile.toml"
    profile.write_text(
        'broadcast = { exchange = "lts.broadcast", routing_keys = ["public", "agent.{agent}"], '
        "silence_seconds = 0.3 }"
    )
    async with connected(sandbox, mic_profile=profile, mic_poll_seconds=0.1) as market:
        order = await resting(market, contract)
        sandbox.mic.set_broadcasts(False)
        sandbox.mic.hit(order.id)
        assert await order.wait() is Stage.FILLED
        await until(lambda: not market.health().live)
        sandbox.mic.set_broadcasts(True)
        await until(lambda: market.health().live)
