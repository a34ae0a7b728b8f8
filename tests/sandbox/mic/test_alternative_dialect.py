import pytest

from support.raw_mic import SPAIN, order


@pytest.fixture
def dialect():
    return "alternative"


async def code(bot, kind, claims, form="der"):
    return (await bot.manage(kind, claims, form=form))["result"]["reason"]["code"]


async def test_an_orders_life_is_told_in_other_words(bot, mic, contract):
    await bot.subscribe("market.feed", ("all.market", "member.SBOX.private"))
    iceberg = order(contract, qty=4, restriction={"kind": "Iceberg", "peak": 1})
    assert (
        await code(bot, "NewOrder", {"orders": [iceberg], "complexCondition": "AllValid"}) == "E000"
    )
    [item] = (await bot.next("OwnOrders"))["data"]["items"]
    assert (item["direction"], item["life"]["state"], item["terms"]["visible"]) == (
        "BID",
        "OPEN",
        1,
    )
    assert (await bot.next("DepthDelta"))["data"]["depth"]["rows"][0]["terms"]["quantity"] == 1
    change = {"target": {"id": item["ids"]["current"]}, "agent": "SBOX"}
    assert (
        await code(bot, "ModifyOrder", {**change, "terms": {"price": 7, "quantity": 2}}) == "E000"
    )
    new = mic.orders()[1].order_id
    mic.hit(new, 1)
    assert (await bot.next("OwnDeals"))["data"]["items"][0]["terms"] == {"price": 7, "quantity": 1}
    mic.notice("Hola")
    assert (await bot.next("Bulletin"))["data"]["content"]["text"] == "Hola"
    mic.set_contract_state(contract, "INT")
    assert (await bot.next("Products"))["data"]["items"][0]["session"]["phase"] == "HALTED"
    assert await code(bot, "CancelOrder", {"batch": {"targets": [{"id": new}]}}) == "E000"

    parameters = {"zone": SPAIN, "contractID": contract, "orderID": new, "agentID": "SBOX"}
    listed = (await bot.ask("MinimumTimeList"))["data"]["items"]
    inquiries = [each["request"] for each in listed if not each["request"].endswith("Order")]
    assert len(inquiries) == 13
    for kind in inquiries:
        assert "data" in await bot.ask(kind, **parameters), kind


async def test_the_default_dialect_is_refused(bot, mic, contract):
    plain = {"orders": [order(contract)], "complexCondition": "None"}
    assert await code(bot, "NewOrder", plain, form="pem") == "E401"
    assert await code(bot, "NewOrder", {**plain, "complexCondition": "Valid"}) == "E400"
    assert (
        await code(bot, "NewOrder", {**plain, "orders": [order(contract, execution="IOC")]})
        == "E400"
    )
    assert await code(bot, "CancelOrder", {"orders": [{"orderID": 1}]}) == "E400"
    assert mic.orders() == []


@pytest.mark.parametrize("dialect", ["alternative-queue"])
class TestNamedQueue:
    @pytest.fixture
    def venue_broker(self, broker):
        return broker

    async def test_broadcasts_wait_in_the_users_own_queue(self, bot, mic):
        mic.notice("Hola")
        queue = await bot.channel.get_queue(f"feed.{bot.login['userRabbit']}")
        await queue.consume(bot.broadcasts.put, no_ack=True)
        assert (await bot.next("Bulletin"))["data"]["id"] == 1
