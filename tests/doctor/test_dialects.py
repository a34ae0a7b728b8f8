import pytest

from omie_client.mic.wire.profile import Profile
from support.clients import until
from support.diagnoses import (
    ALTERNATIVE,
    BROADCASTS,
    broadcasting,
    examine,
    having,
    keys,
    read_profile,
    rewrite,
    suggestions,
    trade,
    write_profile,
)

alternative = pytest.mark.parametrize("dialect", ["alternative"])

# What only an order action, an infringement or a market that `trade` does not make would show.
UNSEEN = (
    *("new_order.", "modify_order.", "cancel_order.", "activate_order.", "requests.x5c"),
    *("values.basket.", "values.validity.", "outcomes.ok", "outcomes.minimum_time"),
    *("outcomes.action_rate", "outcomes.transient", "values.order_status.hibernated"),
    *(f"values.execution.{name}" for name in ("IOC", "FOK", "iceberg")),
    *(f"values.action.{name}" for name in ("added", "modified", "activated", "filled")),
    *(f"values.action.{name}" for name in ("replenished", "hibernated", "cancelled_by_market")),
    *(f"values.action.{name}" for name in ("expired", "rejected")),
)


def listed(value):
    return value if isinstance(value, list) else [value]


def repeat_all(sandbox):
    def send():
        for type in BROADCASTS:
            sandbox.mic.repeat_broadcast(type)

    return broadcasting(send)


async def test_default_sandbox_is_all_green_from_reads_alone(sandbox):
    report = await examine(sandbox)
    assert {check.verdict for check in report.checks} == {"ok"}
    assert (report.ok, report.exit_code, report.differences) == (True, 0, ())
    asked = [each.key for each in sandbox.referee.requests if each.api == "mic"]
    assert len(asked) == len(set(asked)) == 13
    assert not {"NewOrder", "ModifyOrder", "CancelOrder", "ActivateOrder"} & set(asked)
    assert len(sandbox.referee.requests) == 13 + 4
    assert any("[records.order], [records.trade]" in text for text in report.unchecked)
    assert any("[new_order]" in text for text in report.unchecked)


@alternative
async def test_foreign_dialect_gets_exactly_the_keys_of_the_profile_that_works(sandbox, tmp_path):
    good = read_profile(ALTERNATIVE)
    sandbox.limits.zero_minimum_times()
    await trade(sandbox, mic_profile=ALTERNATIVE)
    await until(lambda: "Heartbeat" in sandbox.mic._venue.feed.last)
    sent = len(sandbox.referee.requests)
    start = {"broadcast.exchange": "lts.broadcast", "broadcast.routing_keys": ["public"]}
    named = {}
    async with repeat_all(sandbox):
        for _ in range(8):
            path = write_profile(tmp_path / "mine.toml", start | named)
            report = await examine(sandbox, listen_seconds=0.3, mic_profile=path)
            for key, value in suggestions(report).items():
                assert listed(value) == listed(good[key]), key
            named |= {key: good[key] for key in keys(report)}
            if report.ok and not any("none was heard" in text for text in report.unchecked):
                break
    assert {check.verdict for check in report.checks} == {"ok"}
    differing = {key for key, value in good.items() if listed(value) != listed(Profile()[key])}
    unseen = {k for k in differing for u in UNSEEN if k == u or (u[-1] == "." and k.startswith(u))}
    assert set(named) == differing - unseen
    assert not [each for each in sandbox.referee.requests[sent:] if each.key.endswith("Order")]


@pytest.mark.parametrize("dialect", ["alternative", "alternative-queue"])
async def test_profile_that_works_is_green(sandbox, dialect, tmp_path):
    values = read_profile(ALTERNATIVE)
    if dialect == "alternative-queue":
        values |= {"broadcast.exchange": "", "broadcast.queue": "feed.{user}"}
    report = await examine(sandbox, mic_profile=write_profile(tmp_path / "p.toml", values))
    assert {check.verdict for check in report.checks} == {"ok"}


@alternative
async def test_second_run_keeps_to_minimum_times_that_the_profile_cannot_read(sandbox):
    for type in ("OrderList", "MinimumTimeList"):
        sandbox.limits.set_mic_minimum_time(type, 2.5)
    for _ in range(2):
        report = await examine(sandbox)
        assert "minimum_times.reply.times" in keys(report)
    assert len(sandbox.referee.requests_for("OrderList")) == 2
    assert len(sandbox.referee.requests_for("OrderInfo")) == 1, "a refusal is not asked for twice"
    assert "mic.MarketInfo" in report["mic.ContractInfo"].summary
    assert having(report, "ok") >= {"ws.8101", "mic.login"}


@alternative
async def test_long_minimum_time_holds_the_inquiry_back_and_no_other(sandbox):
    sandbox.limits.set_mic_minimum_time("TradeList", 600)
    await examine(sandbox)
    report = await examine(sandbox)
    assert report["mic.TradeList"].exit_code == 3
    assert len(sandbox.referee.requests_for("TradeList")) == 1
    assert len(sandbox.referee.requests_for("OrderList")) == 2


@alternative
async def test_foreign_refusal_is_not_taken_for_renamed_data(sandbox, tmp_path):
    path = write_profile(tmp_path / "p.toml", {"trade_list.type": "Deals"})
    report = await examine(sandbox, mic_profile=path)
    assert [each.key for each in report["mic.TradeList"].differences] == ["trade_list.type"]


async def test_refusal_of_the_request_itself_is_not_suggested_as_order_not_found(sandbox, tmp_path):
    path = write_profile(tmp_path / "p.toml", {"order_info.type": "OneOrder"})
    report = await examine(sandbox, mic_profile=path)
    (difference,) = report["mic.refusal"].differences
    assert difference.suggestion is None
    assert "order_info.type" in difference.alternatives
    assert report["mic.OrderInfo"].verdict == "skipped"


async def test_small_differences_are_named_and_nothing_beside_them(sandbox):
    def orders(reply):
        for order in reply["orders"]:
            order["displayQty"] = order.pop("qtyShown")
            order["createdAt"] = order["timestamp"]
            del order["validityDate"], order["text"]
        return reply

    await trade(sandbox)
    rewrite(sandbox, "OrderList", orders)
    rewrite(sandbox, "ServerDateTime", lambda _: {"dateTime": "2026-01-01T10:00:00"})
    rewrite(sandbox, "OpLimitDetails", lambda _: {"limit": 9, "used": 1, "x7": 8})
    rewrite(sandbox, "UserInfo", lambda r: {**r, "units": [{**r["units"][0], "zone": "Z1"}]})
    rewrite(sandbox, "AgentOrderLimits", lambda reply: {**reply, "maxPrc": 999_900})
    report = await examine(sandbox)
    assert suggestions(report) == {"records.order.shown": "displayQty"}
    assert keys(report) == {
        *("records.order.shown", "times.zone", "operating_limit.reply.available"),
        *("values.zone", "numbers.price_scale"),
    }
    assert report["mic.OpLimitDetails"].differences[0].sent == ("x7 = 8",)
    assert report["mic.UserInfo"].differences[0].alternatives == (
        "values.zone.ES",
        "values.zone.PT",
    )


async def test_lost_and_garbled_replies_hide_no_other_inquiry(sandbox):
    sandbox.faults.cut_after(api="mic", match="MinimumTimeList")
    sandbox.faults.raw_reply("<html>", api="mic", match="ReprList")
    report = await examine(sandbox, mic_profile=None)
    assert having(report, "failed") == {"mic.MinimumTimeList", "mic.ReprList"}
    assert report["mic.MinimumTimeList"].exit_code == 4
    assert having(report, "skipped") == {"mic.broadcasts"}


async def test_renamed_login_field_is_named_without_its_value(sandbox):
    reply = '{"agentID": "SBOX", "userRabbit": "u", "pwd": "hunter2-hunter2"}'
    sandbox.faults.raw_reply(reply, api="mic", match="login")
    report = await examine(sandbox)
    assert suggestions(report) == {"login.password": "pwd"}
    assert "hunter2" not in repr(report)
    assert report["mic.UserInfo"].summary == "mic.login failed."


async def test_broadcasts_without_a_type_point_at_the_field_that_has_it(sandbox):
    body = {"msgType": "Heartbeat", "sequence": 1}
    async with broadcasting(lambda: sandbox.mic.publish_raw("", body)):
        report = await examine(sandbox, listen_seconds=0.3)
    assert suggestions(report) == {"broadcast.type_field": "msgType"}


async def test_no_broadcast_source_is_a_warning(sandbox):
    report = await examine(sandbox, mic_profile=None)
    assert (keys(report), report.exit_code) == ({"broadcast.exchange"}, 0)
