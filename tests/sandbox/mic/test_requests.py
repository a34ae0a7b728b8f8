import base64
from decimal import Decimal

import httpx
import pytest

from support.raw_mic import SPAIN, RawMic, decoded, order


def rules(sandbox):
    return [finding.rule for finding in sandbox.referee.infringements]


async def test_every_inquiry_is_answered(bot, mic, contract):
    await bot.place(order(contract, prc=33.3, qty=5))
    order_id = mic.orders()[0].order_id
    mic.hit(order_id, 2)
    mic.notice("Hola")
    product = {"zone": SPAIN, "contractID": contract}
    assert len((await bot.ask("UserInfo"))["units"]) == 3
    market = await bot.ask("MarketInfo", zone=SPAIN)
    assert len(market["contracts"]) == 192
    assert market["books"] == [(await bot.ask("ContractInfo", **product))["book"]]
    assert (await bot.ask("OrderInfo", orderID=order_id))["order"]["qty"] == 3
    assert (await bot.ask("OrderList"))["orders"][0]["action"] == "PEXE"
    assert (await bot.ask("TradeList"))["trades"][0]["buyOrderID"] == order_id
    assert (await bot.ask("AgentOrderLimits"))["maxPrc"] == 9999
    assert (await bot.ask("ServerDateTime"))["dateTime"].startswith("2026-06-10T08:")
    assert (await bot.ask("ReprList"))["agents"][0]["agentID"] == "SBOX"
    assert (await bot.ask("OpLimitDetails", agentID="SBOX"))["used"] == Decimal("41.63")
    assert (await bot.ask("ContractRefPrice", **product))["prc"] == Decimal("33.3")
    assert len((await bot.ask("MinimumTimeList"))["minimumTimes"]) == 17
    assert (await bot.ask("ActiveMsgList"))["messages"][0]["text"] == "Hola"


async def test_only_large_replies_are_gzipped(bot):
    small = await (await bot.send("ServerDateTime", "inquiry", b"null"))
    large = await (await bot.send("MarketInfo", "inquiry", b'{"zone": "%s"}' % SPAIN.encode()))
    assert (small.type, small.content_encoding) == ("ServerDateTime", None)
    assert (large.content_encoding, decoded(large)["zone"]) == ("gzip", SPAIN)


async def test_order_list_can_leave_finished_orders_out(bot, mic, contract):
    await bot.place(order(contract), order(contract, execution="IOC"))
    mic.list_finished_orders(False)
    assert [each["status"] for each in (await bot.ask("OrderList"))["orders"]] == ["ACTI"]


async def test_unusable_requests_get_a_status_and_the_venue_goes_on(bot):
    for code, kind, key, body, properties in [
        ("UNKNOWN_TYPE", "Weather", "inquiry", b"null", {}),
        ("UNKNOWN_TYPE", "OrderList", "management", b"null", {}),
        ("BAD_REQUEST", "OrderList", "inquiry", b"{", {}),
        ("BAD_REQUEST", "OrderList", "inquiry", b"\xff", {}),
        ("BAD_REQUEST", "OrderList", "inquiry", b"[" * 100_000, {}),
        ("BAD_REQUEST", "OrderList", "inquiry", b"null".ljust(1_100_000), {}),
        ("BAD_REQUEST", "OrderList", "inquiry", b"null", {"user_id": None}),
        ("BAD_REQUEST", "OrderList", "inquiry", b"null", {"app_id": "other"}),
        ("BAD_REQUEST", "MarketInfo", "inquiry", b'{"zone": "ES"}', {}),
        ("ORDER_NOT_FOUND", "OrderInfo", "inquiry", b'{"orderID": 1}', {}),
    ]:
        reply = await bot.call(kind, key, body, **properties)
        assert (reply["responseStatus"], reply["responseCode"]) == ("ERROR", code), body[:20]
        assert reply["clientMessageType"] == kind
    assert (await bot.ask("OrderList"))["orders"] == []


async def test_login_needs_the_right_application(bot):
    url = f"{bot.env['OMIE_MIC_LOGIN_URL']}/{base64.b64encode(b'other').decode()}"
    async with httpx.AsyncClient(verify=bot.tls, trust_env=False) as http:
        assert (await http.get(url)).is_client_error


@pytest.mark.parametrize("form", ["pem", "der"])
async def test_both_forms_of_x5c_are_accepted(bot, contract, form):
    claims = {"orders": [order(contract)], "complexCondition": "None"}
    assert (await bot.manage("NewOrder", claims, form=form))["responseCode"] == "OK"


async def test_only_the_certificate_that_logged_in_may_sign(bot, sandbox, contract):
    claims = {"orders": [order(contract)], "complexCondition": "None"}
    other = sandbox.pki.clients[1]
    tokens = [
        bot.sign(claims, signer=other),
        bot.sign(claims, named=other),
        bot.sign(claims, signer=other, named=other),
        b'{"orders": []}',
    ]
    for token in tokens:
        assert (await bot.call("NewOrder", "management", token))["responseCode"] == "BAD_SIGNATURE"
    assert (rules(sandbox), sandbox.mic.orders()) == (["signature"] * 4, [])


async def test_minimum_time_is_per_type_and_certificate(bot, sandbox, contract):
    sandbox.limits.set_mic_minimum_time("NewOrder", 600)
    listed = (await bot.ask("MinimumTimeList"))["minimumTimes"]
    assert {"messageType": "NewOrder", "minimumTime": 600_000} in listed
    assert [await bot.place(order(contract)) for _ in range(2)] == ["OK", "MINIMUM_TIME"]
    assert await bot.act("CancelOrder", sandbox.mic.orders()[0].order_id) == "OK"
    async with RawMic(sandbox, certificate=1) as colleague:
        assert await colleague.place(order(contract)) == "OK"
    assert (rules(sandbox), len(sandbox.mic.orders())) == (["minimum-time"], 2)


async def test_action_rate_counts_orders_and_not_messages(bot, sandbox, contract):
    sandbox.limits.set_action_rate(3, 600)
    pair = [order(contract)] * 2
    assert [await bot.place(*pair) for _ in range(2)] == ["OK", "ACTION_RATE"]
    assert rules(sandbox) == ["action-rate"]


async def test_referee_sees_the_same_order_behind_a_new_reference(bot, sandbox, contract):
    for reference, price in (("a", 50), ("b", 50.0), ("c", 51)):
        await bot.place(order(contract, prc=price, message=reference))
    first, second, third = sandbox.referee.requests_for("NewOrder")
    assert first.digest == second.digest != third.digest
    assert second.details["references"] == ["b"]
