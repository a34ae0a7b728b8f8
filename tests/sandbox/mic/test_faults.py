import asyncio
import gzip
from contextlib import suppress

import pytest
from aio_pika.exceptions import AMQPConnectionError

from omie_client.errors import OmieError
from omie_client.sandbox import Sandbox
from support.raw_mic import PATIENCE_SECONDS, RawMic, decoded, eventually, order


@pytest.fixture
def venue_broker(broker):
    return broker


async def send_order(bot, contract):
    claims = {"orders": [order(contract, message="in doubt")], "complexCondition": "None"}
    return await bot.send("NewOrder", "management", bot.sign(claims))


async def lost(bot):
    await asyncio.wait_for(bot.lost.wait(), PATIENCE_SECONDS)


async def test_cut_drops_every_client_and_keeps_their_orders(bot, sandbox, mic, contract):
    await bot.place(order(contract))
    async with RawMic(sandbox, certificate=1) as colleague:
        assert mic.cut_connections() == 2
        await lost(colleague)
    await lost(bot)
    await bot.connect()
    assert len((await bot.ask("OrderList"))["orders"]) == 1


async def test_client_that_is_back_first_after_a_restart_finds_the_market(bot, mic, contract):
    await bot.place(order(contract))
    restart = asyncio.create_task(asyncio.to_thread(mic.restart_broker, 0.05))
    await lost(bot)
    while bot.lost.is_set():
        with suppress(OSError, AMQPConnectionError):
            await bot.connect()
        await asyncio.sleep(0.01)
    await bot.subscribe()
    assert len((await bot.ask("OrderList"))["orders"]) == 1
    await restart
    mic.hit(mic.orders()[0].order_id)
    assert (await bot.next("TradeReport"))["sequence"] == 3


async def test_expired_password_is_refused_until_a_new_login(bot, mic):
    mic.expire_passwords()
    assert "dateTime" in await bot.ask("ServerDateTime")
    with pytest.raises(AMQPConnectionError, match="ACCESS_REFUSED"):
        await bot.connect()
    await bot.log_in()
    await bot.connect()
    assert "dateTime" in await bot.ask("ServerDateTime")


@pytest.mark.parametrize(("fault", "orders"), [("cut_before", 0), ("cut_after", 1)])
async def test_cut_request_leaves_its_sender_in_doubt(bot, sandbox, contract, fault, orders):
    await bot.subscribe()
    getattr(sandbox.faults, fault)(api="mic", match="NewOrder")
    async with RawMic(sandbox, certificate=1) as colleague:
        reply = await send_order(bot, contract)
        await lost(bot)
        assert len((await colleague.ask("OrderList"))["orders"]) == orders
    heard = {bot.broadcasts.get_nowait().type for _ in range(bot.broadcasts.qsize())}
    assert not reply.done()
    assert heard <= {"Heartbeat"}
    assert sandbox.referee.requests_for("NewOrder")[0].details["references"] == ["in doubt"]


async def test_replies_can_be_lost_late_or_garbled(bot, sandbox, contract):
    sandbox.faults.lose_reply(api="mic")
    sandbox.faults.slow_reply(0.05, api="mic")
    sandbox.faults.raw_reply(b"<html>", api="mic")
    never, late, garbled = [await send_order(bot, contract) for _ in range(3)]
    assert decoded(await late)["responseCode"] == "OK"
    assert (await garbled).body == b"<html>"
    assert (never.done(), len(sandbox.mic.orders())) == (False, 2)


async def test_jitter_delays_the_arrival(bot, sandbox):
    sandbox.faults.jitter(0.05, min_seconds=0.05)
    sent = sandbox.clock.monotonic()
    await bot.ask("UserInfo")
    assert sandbox.referee.requests[-1].arrival_seconds - sent >= 0.04


async def test_broadcasts_can_be_dropped_repeated_and_switched_off(bot, mic, contract):
    await bot.subscribe()
    mic.drop_broadcasts(1, "OrderReport")
    await bot.place(order(contract))
    await bot.place(order(contract))
    mic.repeat_broadcast("OrderReport")
    mic.set_broadcasts(False)
    await bot.place(order(contract))
    mic.set_broadcasts(True)
    await bot.place(order(contract))
    assert [(await bot.next("OrderReport"))["sequence"] for _ in range(3)] == [2, 2, 4]


async def test_heartbeat_tells_of_a_lost_report(bot, mic, contract):
    mic.drop_broadcasts()
    await bot.place(order(contract))
    await bot.subscribe()
    assert (await bot.next("Heartbeat"))["sequence"] == 1


async def test_raw_and_oversize_broadcasts_arrive_as_given(bot, mic):
    await bot.subscribe()
    mic.publish_raw("Weather", b"{\xff", private=True)
    mic.publish_oversize(3_000_000)
    mic.publish_oversize(300_000, compressed=False)
    assert (await bot.next_message("Weather")).body == b"{\xff"
    assert len(gzip.decompress((await bot.next_message("Notice")).body)) == 3_000_000
    assert len((await bot.next_message("Notice")).body) == 300_000


async def test_flood_waits_for_a_slow_reader_whose_lag_the_referee_sees(bot, sandbox, contract):
    mic = sandbox.mic
    queue = await bot.bind(keys=("public",))
    flood = mic.flood(1000, contract_id=contract, max_backlog=300)
    [lag, *_] = await eventually(
        lambda: [e for e in sandbox.referee.events if e.details.get("backlog", 0) >= 300]
    )
    assert (lag.kind, lag.key, lag.details["user"]) == ("queue-lag", queue.name, "SBOX-0")
    assert not flood.done()
    await queue.consume(bot.broadcasts.put, no_ack=True)
    entries = {}
    for revision in range(1, 1001):
        update = await bot.next("BookUpdate")
        assert update["revision"] == revision
        entries.update({entry["orderID"]: entry["qty"] for entry in update["entries"]})
    await asyncio.wrap_future(flood)
    book = mic.book(contract)
    assert entries == {entry.order_id: entry.quantity_mw for entry in book.bids + book.asks}


async def test_stopping_ends_a_flood_and_leaves_the_market_readable(bot, sandbox, mic, contract):
    await bot.place(order(contract))
    await bot.bind()
    flood = mic.flood(1_000_000, max_backlog=10)
    sandbox.stop()
    assert flood.cancelled()
    assert len(mic.orders()) == 1
    with pytest.raises(OmieError, match="not running"):
        mic.cut_connections()


@pytest.fixture
def time_is_up(sandbox, monkeypatch):
    """Call it to end every wait on the sandbox's clock."""
    up = []
    monkeypatch.setattr(sandbox.clock, "sleep", lambda _: eventually(lambda: up))
    return lambda: up.append(True)


async def test_stall_passes_nothing_and_then_everything_in_order(bot, mic, contract, time_is_up):
    await bot.subscribe("lts.broadcast", ["public"])
    mic.stall(60)
    replies = [await send_order(bot, contract) for _ in range(2)]
    for text in "ab":
        mic.notice(text)
    await asyncio.sleep(0.2)
    assert (mic.orders(), bot.broadcasts.empty()) == ([], True)
    time_is_up()
    assert [decoded(await reply)["responseCode"] for reply in replies] == ["OK", "OK"]
    assert [(await bot.next("Notice"))["text"] for _ in "ab"] == ["a", "b"]


async def test_memory_alarm_blocks_publishers_while_broadcasts_flow(bot, mic, contract, time_is_up):
    await bot.subscribe()
    ready = bot.connection.transport.connection.ready
    await bot.ask("UserInfo")
    mic.memory_alarm(60)
    mic.notice("not blocked for what it published before")
    await bot.next("Notice")
    await asyncio.wait_for(ready(), PATIENCE_SECONDS)
    reply = await send_order(bot, contract)
    await bot.next("Heartbeat")
    async with asyncio.timeout(PATIENCE_SECONDS):
        while (await asyncio.wait([unblocked := asyncio.create_task(ready())], timeout=0.1))[0]:
            await asyncio.sleep(0.01)
    mic.notice("still here")
    assert (await bot.next("Notice"))["text"] == "still here"
    assert mic.orders() == []
    time_is_up()
    await asyncio.wait_for(unblocked, PATIENCE_SECONDS)
    assert decoded(await reply)["responseCode"] == "OK"


@pytest.mark.parametrize("trouble", ["stall", "memory_alarm"])
async def test_sandbox_stops_in_the_middle_of_trouble_and_leaves_none(sandbox, broker, trouble):
    getattr(sandbox.mic, trouble)(3600)
    sandbox.stop()
    with Sandbox(broker=broker) as following:
        async with RawMic(following) as bot:
            assert "dateTime" in await bot.ask("ServerDateTime")
