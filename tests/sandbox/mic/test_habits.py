import asyncio

import pytest

from omie_client.cli.main import main
from omie_client.errors import InvalidInput
from support.raw_mic import PATIENCE_SECONDS, decoded, eventually, order


@pytest.fixture
async def bot(bot):
    await bot.subscribe()
    return bot


@pytest.fixture
def place(bot, contract):
    async def place(**terms):
        assert await bot.place(order(contract, **{"qty": 10, **terms})) == "OK"
        return (await reported(bot))[0]["orderID"]

    return place


async def reported(bot):
    return (await bot.next("OrderReport"))["orders"]


async def listed(bot, *fields):
    return [tuple(map(each.get, fields)) for each in (await bot.ask("OrderList"))["orders"]]


async def modify(bot, order_id, prc=50, qty=10, **more):
    claims = {"orderID": order_id, "agentID": "SBOX", "prc": prc, "qty": qty, **more}
    return (await bot.manage("ModifyOrder", claims))["responseCode"]


async def second_reply(bot):
    return await asyncio.wait_for(bot.further_replies.get(), PATIENCE_SECONDS)


@pytest.mark.parametrize(
    "switches",
    [
        {"no_such_habit": True},
        {"acceptance_seconds": -1},
        {"acceptance_seconds": float("nan")},
        {"acceptance_seconds": True},
        {"no_revisions": "perhaps"},
    ],
)
async def test_a_wrong_switch_is_refused_and_changes_nothing(bot, mic, switches):
    with pytest.raises(InvalidInput, match=next(iter(switches))):
        mic.set_habits(no_sequence_numbers=True, **switches)
    assert "sequence" in await bot.ask("OrderList")


def test_the_command_refuses_a_wrong_habit(tmp_path, capsys):
    habits = ["--habit", "no-revisions", "--habit", "acceptance_seconds=soon"]
    assert main(["sandbox", "--dir", str(tmp_path), *habits]) == 2
    assert "acceptance_seconds" in capsys.readouterr().err


async def test_acceptance_is_late_and_in_order_but_cancellation_is_not(
    bot, sandbox, mic, contract, place, monkeypatch
):
    resting, due, waits = await place(), [], []

    async def sleep(seconds):
        waits.append(seconds)
        await eventually(lambda: due)

    monkeypatch.setattr(sandbox.clock, "sleep", sleep)
    mic.set_habits(acceptance_seconds=100)
    assert await bot.place(order(contract, message="first")) == "OK"
    assert await modify(bot, resting, prc=51) == "OK"
    mic.set_habits(acceptance_seconds=0)
    assert await bot.place(order(contract, message="second")) == "OK"
    assert await bot.act("CancelOrder", resting) == "OK"
    assert await listed(bot, "action") == [("UDEL",)]
    assert mic.book(contract).bids == ()

    due.append(True)
    assert decoded(await second_reply(bot))["responseCode"] == "ORDER_NOT_FOUND"
    assert await listed(bot, "message") == [("",), ("first",), ("second",)]
    assert waits[0] == pytest.approx(100, abs=PATIENCE_SECONDS)
    assert sandbox.referee.requests_for("ModifyOrder")[0].outcome == "rejected"


async def test_new_ids_keep_the_initial_quantity_after_a_part_fill(bot, mic, place):
    mic.set_habits(keeps_initial_quantity=True)
    mic.hit(await place(), 3)
    for price in (51, 52):
        await modify(bot, mic.orders()[-1].order_id, prc=price, qty=7)
    assert await listed(bot, "qtyIni", "qty") == [(10, 7)] * 3
    assert mic.orders()[-1].quantity_mw == 7


async def test_only_a_reduction_keeps_its_id_and_its_place(bot, sandbox, mic, contract, place):
    mic.set_habits(reduction_keeps_id=True)
    mic.set_unit("UNIT1", max_power_mw=11)
    first, behind = await place(), await place(qty=1)
    await modify(bot, first, qty=4, message="less")
    [report] = await reported(bot)
    fields = ("orderID", "status", "action", "qty", "message", "revision")
    assert [report[name] for name in fields] == [first, "ACTI", "UMOD", 4, "less", 2]
    assert [(e.order_id, e.quantity_mw) for e in mic.book(contract).bids] == [
        (first, 4),
        (behind, 1),
    ]
    assert sandbox.referee.ruc()["UNIT1", contract].numerator == 2
    await place(qty=6)
    await modify(bot, first, prc=49, qty=3)
    assert mic.orders()[-1].previous_order_id == first


async def test_modification_comes_as_a_deletion_and_then_an_addition(bot, mic, place):
    mic.set_habits(modification_as_delete_and_add=True)
    old = await place()
    await modify(bot, old, prc=51)
    [gone], [new] = await reported(bot), await reported(bot)
    assert (gone["orderID"], gone["action"]) == (old, "UDEL")
    assert (new["orderIDOrig"], new["action"], new["prc"]) == (old, "UADD", 51)


async def test_ended_order_hides_how_it_ended(bot, mic, place):
    mic.set_habits(ended_orders_show_zero=True, unknown_end_actions=True)
    cancelled, _ = await place(), await place()
    await bot.act("CancelOrder", cancelled)
    assert await listed(bot, "action", "qty") == [("XEND", 0), ("UADD", 10)]
    assert (mic.orders()[0].action, mic.orders()[0].remaining_mw) == ("UDEL", 10)


async def test_basket_draws_an_error_and_its_valid_orders_go_in(bot, sandbox, mic, contract):
    mic.set_habits(basket_errors=True)
    basket = order(contract, unit="NONE"), order(contract, message="good")
    assert await bot.place(*basket, basket="Valid") == "INVALID_ORDER"
    assert await bot.place(*basket) == "INVALID_ORDER"
    assert await listed(bot, "message", "status") == [("good", "ACTI")]
    assert [r.outcome for r in sandbox.referee.requests_for("NewOrder")] == ["rejected", "partial"]


async def test_error_follows_an_ack_with_the_same_correlation_id(bot, mic):
    mic.set_habits(errors_after_ack=True)
    body = bot.sign({"orders": [{"orderID": 1}]})
    ack = await (await bot.send("CancelOrder", "management", body))
    error = await second_reply(bot)
    assert [decoded(m)["responseCode"] for m in (ack, error)] == ["OK", "ORDER_NOT_FOUND"]
    assert ack.correlation_id == error.correlation_id
    assert (await bot.ask("OrderInfo", orderID=1))["responseCode"] == "ORDER_NOT_FOUND"


async def test_revisions_references_and_sequence_numbers_can_be_absent(bot, mic, contract):
    mic.set_habits(no_revisions=True, drops_references=True, no_sequence_numbers=True)
    await bot.place(order(contract, message="mine"))
    added = await bot.next("OrderReport")
    mic.hibernate()
    [frozen] = await reported(bot)
    assert (frozen["status"], frozen["message"]) == ("HIBE", "")
    assert frozen["timestamp"] == added["orders"][0]["timestamp"]
    assert "revision" not in frozen
    others = await bot.ask("OrderList"), await bot.ask("TradeList"), await bot.next("Heartbeat")
    assert not any("sequence" in message for message in (added, *others))


async def test_web_order_is_the_agents_and_has_no_reference(bot, sandbox, mic, contract):
    mic.place_from_web(contract, "sell", unit="UNITPT", quantity_mw=2, price_eur_mwh=70)
    [report] = await reported(bot)
    assert (report["agentID"], report["unit"], report["message"]) == ("SBOX", "UNITPT", "")
    assert sandbox.referee.ruc()["UNITPT", contract].numerator == 1
    with pytest.raises(InvalidInput, match="no unit"):
        mic.place_from_web(contract, "sell", unit="NONE", quantity_mw=2, price_eur_mwh=70)


async def test_annulled_trade_leaves_the_position_and_nothing_else(
    bot, sandbox, mic, contract, place
):
    mic.set_unit("UNIT1", max_power_mw=10)
    mic.hit(await place(), 4)
    [trade] = (await bot.next("TradeReport"))["trades"]
    assert "state" not in trade
    assert await bot.place(order(contract, qty=4)) == "UNIT_POWER"
    mic.annul_trade(trade["tradeID"])
    assert (await bot.next("TradeReport"))["trades"] == [{**trade, "state": "CNCL"}]
    assert (await bot.ask("TradeList"))["trades"] == [{**trade, "state": "CNCL"}]
    assert (mic.trades()[0].annulled, mic.orders()[0].remaining_mw) == (True, 6)
    assert await bot.place(order(contract, qty=4)) == "OK"
    with pytest.raises(InvalidInput, match="no trade"):
        mic.annul_trade(trade["tradeID"])


async def test_xbid_refuses_an_order_after_the_ack(bot, mic, place):
    mic.reject_next_order("No capacity.", action="SERR")
    await place()
    assert await listed(bot, "status", "action", "text") == [("IACT", "SERR", "No capacity.")]


async def test_order_of_unknown_state_rests_and_can_be_cancelled(bot, mic, contract, place):
    order_id = await place()
    for change in (mic.lose_order_state, mic.restore_order_state, mic.lose_order_state):
        assert change(order_id)
    assert await listed(bot, "status") == [("UNKW",)]
    assert len(mic.book(contract).bids) == 1
    await bot.act("CancelOrder", order_id)
    reports = [(await reported(bot))[0] for _ in range(4)]
    assert [(r["status"], r["action"], r["revision"]) for r in reports] == [
        ("UNKW", "SNAV", 2), ("ACTI", "UADD", 3), ("UNKW", "SNAV", 4), ("IACT", "UDEL", 5),
    ]  # fmt: skip
    assert not mic.restore_order_state(order_id)


async def test_fill_falls_between_the_two_lists_once(bot, mic, place):
    mic.fill_between_lists(await place(), 3)
    assert (await bot.ask("TradeList"))["trades"] == []
    assert await listed(bot, "qty") == [(10,)]
    assert [trade["qty"] for trade in (await bot.ask("TradeList"))["trades"]] == [3]
    assert [await listed(bot, "qty") for _ in range(2)] == [[(7,)]] * 2


async def test_wrong_private_key_hides_reports_while_books_flow(bot, mic, contract):
    mic.set_habits(wrong_private_key=True)
    await bot.place(order(contract))
    mic.notice("end")
    kinds = []
    while "Notice" not in kinds:
        kinds.append((await bot.broadcasts.get()).type)
    assert [kind for kind in kinds if kind != "Heartbeat"] == ["BookUpdate", "Notice"]


async def test_failover_restarts_revisions_and_sequence_numbers(bot, mic, contract, place):
    order_id = await place()
    for _ in range(3):
        mic.hit(order_id, 1)
    mic.fail_over()
    mic.notice("after")
    await bot.next("Notice")
    mic.hit(order_id, 1)
    report = await bot.next("OrderReport")
    assert (report["sequence"], report["orders"][0]["revision"]) == (1, 2)
    assert (await bot.next("BookUpdate"))["revision"] == 2


async def test_snapshot_is_the_whole_book(bot, mic, contract, place):
    gone, stays = await place(), await place()
    mic.drop_broadcasts(1, "BookUpdate")
    mic.cancel(gone)
    mic.push_snapshot(contract)
    snapshot = await bot.next("BookSnapshot")
    assert (snapshot["revision"], [e["orderID"] for e in snapshot["entries"]]) == (3, [stays])
    mic.set_habits(book_snapshots=True)
    new = await place()
    assert [e["orderID"] for e in (await bot.next("BookSnapshot"))["entries"]] == [stays, new]


async def test_contract_is_interrupted_without_a_word(bot, mic, contract):
    mic.set_contract_state(contract, "INT", announce=False)
    assert await bot.place(order(contract)) == "CONTRACT_NOT_OPEN"
    mic.set_contract_state(contract, None)
    assert [c["state"] for c in (await bot.next("ContractUpdate"))["contracts"]] == ["TRADE"]


async def test_one_record_is_unreadable_until_it_is_mended(bot, mic, place):
    bad, _ = await place(), await place()
    mic.garble_order(bad)
    mic.garble_trades(bad, "prc")
    mic.hit(bad, 1)
    assert (await reported(bot))[0]["qty"] == "n/a"
    assert (await bot.next("TradeReport"))["trades"][0]["prc"] == "n/a"
    assert await listed(bot, "qty") == [("n/a",), (10,)]
    mic.garble_order(bad, None)
    assert await listed(bot, "qty") == [(9,), (10,)]
    assert (await bot.ask("TradeList"))["trades"][0]["prc"] == "n/a"


async def test_represented_agent_trades_its_own_unit_on_its_own_account(
    bot, sandbox, mic, contract, place
):
    assert await bot.place(order(contract, agentID="OTHR")) == "INVALID_ORDER"
    mic.represent("OTHR", unit="WIND1")
    assert [a["agentID"] for a in (await bot.ask("ReprList"))["agents"]] == ["SBOX", "OTHR"]
    owners = {u["unit"]: u.get("agentID") for u in (await bot.ask("UserInfo"))["units"]}
    assert (owners["WIND1"], owners["UNIT1"]) == ("OTHR", None)
    assert await bot.place(order(contract, agentID="OTHR")) == "INVALID_ORDER"
    assert await bot.place(order(contract, unit="WIND1")) == "INVALID_ORDER"
    first = await place(agentID="OTHR", unit="WIND1")
    assert await modify(bot, first, prc=40) == "INVALID_ORDER"
    assert await modify(bot, first, prc=40, agentID="OTHR") == "OK"
    await bot.place(order(contract, prc=4))

    used = [(await bot.ask("OpLimitDetails", agentID=a))["used"] for a in ("SBOX", "OTHR")]
    assert used == [1, 100]
    referee = sandbox.referee
    assert list(referee.ruc()) == list(referee.ruc("SBOX")) == [("UNIT1", contract)]
    assert [ratio.value for ratio in referee.rad("OTHR").values()] == [2]
    found = referee.violations(ruc=1, rad=1)
    assert [(v.indicator, v.agent) for v in found] == [("RUC", "OTHR"), ("RAD", "OTHR")]
    with pytest.raises(InvalidInput, match="already"):
        mic.represent("OTHR", unit="UNIT1")
