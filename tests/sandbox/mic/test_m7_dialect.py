import asyncio
from datetime import UTC, datetime

import pytest

from omie_client.sandbox.mic import PORTUGAL, SPAIN
from support.raw_mic import PATIENCE_SECONDS, decoded, order


@pytest.fixture
def dialect():
    return "m7"


@pytest.fixture
async def bot(bot, dialect):
    if dialect == "m7":
        await bot.subscribe("m7.broadcast")
    return bot


async def manage(bot, kind, *orders, **more):
    """The errors, or None for an ACK."""
    sent = await bot.send(kind, "management", bot.sign({"orders": orders, **more}))
    reply = await asyncio.wait_for(sent, PATIENCE_SECONDS)
    body = decoded(reply)
    assert reply.type == ("ErrResp" if "errors" in body else "AckResp")
    return body.get("errors")


async def place(bot, *orders, basket="None"):
    return await manage(bot, "NewOrder", *orders, complexCondition=basket)


def target(placed, **changes):
    known = {"orderID": placed.order_id, "revision": placed.revision, "agentID": "SBOX"}
    return {**known, "contractID": placed.contract_id, **changes}


async def test_reports_hold_one_order_and_an_update_several_books(bot, mic, contract):
    iceberg = order(contract, qty=50, execution="ICE", peakQty=5)
    assert await place(bot, iceberg, order(contract + 1, "V")) is None
    first, second = [(await bot.next("OrderReport"))["order"] for _ in range(2)]
    assert (first["qty"], first["hiddenQty"], "hiddenQty" in second) == (5, 45, False)
    bid, ask = (await bot.next("BookUpdate"))["books"]
    assert bid["bids"] == [{"orderID": first["orderID"], "prc": 50, "qty": 5}]
    assert ("asks" in bid, "bids" in ask) == (False, False)
    mic.hibernate()
    frozen = (await bot.next("OrderReport"))["order"]
    assert frozen["qty"] + frozen["hiddenQty"] == 50


async def test_trade_with_oneself_is_one_record_without_a_side(bot, mic, contract):
    await place(bot, order(contract), order(contract, "V", unit="UNIT2"))
    [trade] = (await bot.next("TradeReport"))["trades"]
    assert [trade["buyOrderID"], trade["sellOrderID"]] == [o.order_id for o in mic.orders()]
    assert not trade.keys() & {"type", "unit", "orderID", "zone"}
    assert await bot.ask("TradeList") == {"trades": [trade]}


async def test_empty_lists_are_null_or_absent(bot):
    assert [await bot.ask("OrderList"), await bot.ask("TradeList")] == [{"orders": None}, {}]


async def test_each_group_counts_its_broadcasts_lost_ones_too(bot, mic, contract):
    mic.drop_broadcasts(1, "OrderReport")
    await place(bot, order(contract), order(contract))
    mic.hit(mic.orders()[0].order_id)
    headers = [(await bot.next_message(kind)).headers for kind in ("OrderReport", "TradeReport")]
    assert headers == [
        {"x-m7-group-id": "orders", "x-m7-group-sequence": 2},
        {"x-m7-group-id": "trades", "x-m7-group-sequence": 1},
    ]


async def test_errors_name_exactly_the_orders_that_did_not_go_in(bot, mic, contract):
    mic.set_habits(basket_errors=True)
    basket = order(contract, message="good"), order(contract, qty=0, message="bad")
    assert [e["message"] for e in await place(bot, *basket, basket="Valid")] == ["good", "bad"]
    assert [e["message"] for e in await place(bot, *basket)] == ["bad"]
    assert [e["message"] for e in await place(bot, order(1, message="lost"))] == ["lost"]
    assert [o.reference for o in mic.orders()] == ["good"]


async def test_change_must_describe_its_order_as_it_stands(bot, mic, contract):
    await place(bot, *[order(contract, qty=2)] * 3)
    stale, wrong, right = mic.orders()
    mic.hit(stale.order_id, 1)
    changes = target(stale), target(wrong, contractID=1), target(right)
    errors = await manage(bot, "ModifyOrder", *({**c, "prc": 9, "qty": 1} for c in changes))
    assert [(e["orderID"], e["errCode"]) for e in errors] == [
        (stale.order_id, "WRONG_REVISION"),
        (wrong.order_id, "INVALID_ORDER"),
    ]
    assert mic.orders()[-1].previous_order_id == right.order_id
    [bare] = await manage(bot, "CancelOrder", {"orderID": wrong.order_id})
    assert bare["errCode"] == "BAD_REQUEST"
    assert await manage(bot, "CancelOrder", *map(target, mic.orders(open_only=True))) is None
    assert mic.orders(open_only=True) == []


async def test_contract_has_a_state_in_each_zone(bot, mic, contract):
    portuguese = order(contract, zone=PORTUGAL, unit="UNITPT")
    await place(bot, order(contract), portuguese)
    mic.interrupt_zone(contract, "PT")
    records = (await bot.next("ContractUpdate"))["contracts"]
    assert [(r["zone"], r["state"]) for r in records] == [(SPAIN, "TRADE"), (PORTUGAL, "INT")]
    assert [o.status for o in mic.orders()] == ["ACTI", "HIBE"]
    assert (await place(bot, portuguese))[0]["errCode"] == "CONTRACT_NOT_OPEN"
    mic.interrupt_zone(contract, "PT", False)
    assert await place(bot, portuguese) is None


async def test_times_come_in_three_forms_and_the_heartbeat_as_text(bot, sandbox, contract):
    record = (await bot.ask("ContractInfo", zone=SPAIN, contractID=contract))["contract"]
    assert record["deliveryStart"] == "2026-06-10T10:15:00+02:00[Europe/Madrid]"
    assert record["tradingEnd"] == "2026-06-10T07:15:00"
    beat = await bot.next_message(None)
    assert beat.body == b"SYSTEM_ALIVE:1000"
    for stamp in (beat.headers["server-timestamp"], (await bot.ask("ServerDateTime"))["dateTime"]):
        assert abs(datetime.fromtimestamp(stamp / 1000, UTC) - sandbox.clock.now()).seconds < 60


@pytest.mark.parametrize("dialect", ["m7-queue"])
async def test_login_names_the_queue(bot, mic):
    mic.notice("Hola")
    queue = await bot.channel.get_queue(bot.login["broadcastQueue"], ensure=False)
    await queue.consume(bot.broadcasts.put, no_ack=True)
    assert (await bot.next("Notice"))["text"] == "Hola"
