import json

import pytest

from support.raw_mic import SPAIN, order


@pytest.fixture
def dialect():
    return "odd"


async def call(bot, operation, payload=None, *, signed=False):
    wrapped = {"payload": payload}
    body = bot.sign(wrapped) if signed else json.dumps(wrapped).encode()
    [[kind, answer]] = await bot.call("Call", "rpc", body, headers={"x-operation": operation})
    assert kind == operation
    return answer


async def place(bot, terms):
    basket = {"orders": [terms], "complexCondition": "None"}
    return (await call(bot, "NewOrder", basket, signed=True))["responseCode"]


async def test_sale_is_told_by_signs_in_arrays_and_batches(bot, mic, contract):
    await bot.subscribe("lts.broadcast", ["agent.SBOX"])
    mic.place(contract, "buy", quantity_mw=1, price_eur_mwh=50)
    sale = order(contract, qty=-3, message="mine")
    del sale["type"]
    assert await place(bot, sale) == "OK"
    [placed] = mic.orders()
    assert (placed.side, placed.quantity_mw) == ("sell", 3)

    while (batch := dict(await bot.next("Batch"))).keys() == {"Heartbeat"}:
        pass
    assert list(batch) == ["OrderReport", "TradeReport"]
    row = batch["OrderReport"]["orders"][-1]
    assert (len(row), row[3], row[8:13]) == (22, "mine", ["ACTI", "PEXE", 50, -3, 2])
    [trade] = batch["TradeReport"]["trades"]
    assert (trade["qty"], "type" in trade) == (-1, False)
    assert (await call(bot, "OrderList"))["orders"] == [row]
    [book] = (await call(bot, "MarketInfo", {"zone": SPAIN}))["books"]
    assert book["entries"] == [f"V {placed.order_id} 50.0 2.0"]


async def test_request_in_the_default_dialect_does_nothing(bot, mic, contract):
    assert await place(bot, order(contract, "V")) == "BAD_REQUEST"
    [[_, unwrapped]] = await bot.call("Call", "rpc", b"null", headers={"x-operation": "OrderList"})
    [[_, unnamed]] = await bot.call("OrderList", "rpc", b'{"payload": null}')
    assert (unwrapped["responseCode"], unnamed["responseCode"]) == ("BAD_REQUEST", "UNKNOWN_TYPE")
    assert mic.orders() == []
