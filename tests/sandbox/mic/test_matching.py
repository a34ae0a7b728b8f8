import random
from decimal import Decimal

import pytest

from omie_client.errors import InvalidInput
from omie_client.sandbox import Sandbox
from omie_client.sandbox.mic import PORTUGAL
from support.raw_mic import SPAIN, decoded, order


def fills(mic):
    return [(float(t.price_eur_mwh), float(t.quantity_mw)) for t in mic.trades()]


def shown(entries):
    return [(float(e.price_eur_mwh), float(e.quantity_mw)) for e in entries]


def actions(mic):
    return [each.action for each in mic.orders()]


def sell(mic, contract, price, quantity, **more):
    return mic.place(contract, "sell", quantity_mw=quantity, price_eur_mwh=price, **more)


async def test_best_price_then_oldest_trades_at_the_resting_price(bot, mic, contract):
    for price, quantity in ((51, 1), (50.01, 2), (50.01, 3), (53, 4)):
        sell(mic, contract, price, quantity)
    assert await bot.place(order(contract, prc=52, qty=6.3)) == "OK"
    assert fills(mic) == [(50.01, 2), (50.01, 3), (51, 1)]
    book = mic.book(contract)
    assert (shown(book.bids), shown(book.asks)) == ([(52, 0.3)], [(53, 4)])


async def test_zones_have_separate_books(bot, mic, contract):
    sell(mic, contract, 40, 1, zone=PORTUGAL)
    await bot.place(order(contract))
    assert fills(mic) == []
    await bot.place(order(contract, zone=PORTUGAL, unit="UNITPT"))
    assert fills(mic) == [(40, 1)]


async def test_ioc_takes_what_there_is_and_never_rests(bot, mic, contract):
    sell(mic, contract, 50, 2)
    await bot.place(order(contract, qty=5, execution="IOC"))
    [ended] = mic.orders()
    assert (ended.status, ended.action, ended.remaining_mw) == ("IACT", "SDEL", 3)
    assert mic.book(contract).bids == ()


@pytest.mark.parametrize(("quantity", "action"), [(4, "FEXE"), (4.1, "SDEL")])
async def test_fok_counts_hidden_slices_only_within_its_price(bot, mic, contract, quantity, action):
    sell(mic, contract, 49, 10, peak_mw=2, peak_step_eur_mwh=1)
    await bot.place(order(contract, qty=quantity, execution="FOK"))
    assert actions(mic) == [action]
    assert fills(mic) == ([(49, 2), (50, 2)] if action == "FEXE" else [])


async def test_iceberg_shows_its_peak_and_each_slice_loses_its_place(bot, mic, contract):
    await bot.place(order(contract, qty=5, execution="ICE", peakQty=2))
    later = mic.place(contract, "buy", quantity_mw=1, price_eur_mwh=50)
    assert shown(mic.book(contract).bids) == [(50, 2), (50, 1)]
    sell(mic, contract, 50, 2)
    assert mic.book(contract).bids[0].order_id == later.order_id
    assert actions(mic) == ["IADD"]


async def test_iceberg_crosses_with_all_of_it_then_steps_its_price(bot, mic, contract):
    sell(mic, contract, 45, 6)
    await bot.place(order(contract, qty=9, execution="ICE", peakQty=2, peakPrcDelta=-0.5))
    sell(mic, contract, 0, 10, execution="IOC")
    assert fills(mic) == [(45, 6), (50, 2), (49.5, 1)]


async def test_self_trade_appears_once_for_each_side(bot, mic, contract):
    await bot.place(order(contract), order(contract, "V", unit="UNIT2"))
    first, second = mic.trades()
    assert first.trade_id == second.trade_id
    assert {first.side, second.side} == {"buy", "sell"}


async def test_invalid_order_sinks_alone_unless_the_basket_is_valid(bot, mic, contract):
    orders = order(contract), order(contract, prc=50.001)
    assert await bot.place(*orders, basket="Valid") == "INVALID_ORDER"
    assert mic.orders() == []
    assert await bot.place(*orders) == "OK"
    assert actions(mic) == ["UADD", "SREJ"]
    assert "0.01" in mic.orders()[1].text


async def test_linked_orders_cannot_share_the_same_liquidity(bot, mic, contract):
    sell(mic, contract, 50, 3)
    await bot.place(order(contract, qty=2), order(contract, qty=2), basket="Linked")
    assert (actions(mic), fills(mic)) == (["SDEL", "SDEL"], [])
    await bot.place(order(contract, qty=2), order(contract, qty=1), basket="Linked")
    assert fills(mic) == [(50, 2), (50, 1)]


async def test_one_closed_contract_rejects_any_basket_whole(bot, mic, contract):
    closed = mic.contracts("FIN")[0].contract_id
    assert await bot.place(order(contract), order(closed)) == "CONTRACT_NOT_OPEN"
    assert await bot.place(order(contract), order(7)) == "CONTRACT_NOT_FOUND"
    assert mic.orders() == []


async def test_a_message_holds_a_hundred_orders_and_no_more(bot, mic, contract):
    assert await bot.place(*[order(contract)] * 101) == "BAD_REQUEST"
    assert await bot.place(*[order(contract)] * 100) == "OK"
    assert len(mic.orders()) == 100


async def test_each_bad_term_is_refused(bot, mic, contract):
    invalid = [
        {"prc": 9999.01},
        {"prc": 1e300},
        {"qty": 0},
        {"qty": 0.15},
        {"qty": 999.1},
        {"unit": "UNITPT"},
        {"agentID": "OTHER"},
        {"peakQty": 1},
        {"execution": "ICE", "peakQty": 2},
        {"execution": "ICE", "peakQty": 1, "peakPrcDelta": 1},
        {"validity": "GTD", "validityDate": "2026-06-10T08:00:00+02:00"},
        {"validity": "GTD", "validityDate": "2026-06-12T08:00:00+02:00"},
    ]
    unreadable = [{"prc": "50"}, {"qty": True}, {"contractID": "1"}, {"message": "x" * 65}]
    unreadable += [{"type": "buy"}, {"validity": "GTD"}, {"agentID": ""}]
    for code, changes in (("INVALID_ORDER", invalid), ("BAD_REQUEST", unreadable)):
        for change in changes:
            assert await bot.place({**order(contract), **change}) == code, change
    assert mic.orders() == []


async def test_unit_power_counts_open_orders_and_the_position(bot, mic, contract):
    mic.set_unit("UNIT1", max_power_mw=10)
    six = order(contract, qty=6)
    assert await bot.place(six, six, basket="Valid") == "UNIT_POWER"
    assert await bot.place(six) == "OK"
    assert await bot.place(six) == "UNIT_POWER"
    assert mic.hit(mic.orders()[0].order_id) == 6
    assert await bot.place(six) == "UNIT_POWER"
    assert await bot.place(order(contract, "V", qty=16)) == "OK"


async def test_only_orders_that_cost_money_use_the_operating_limit(bot, mic, contract):
    mic.set_operating_limit(100)
    assert await bot.place(order(contract, prc=100, qty=4)) == "OK"
    assert await bot.place(order(contract, prc=0.01)) == "OPERATING_LIMIT"
    assert await bot.place(order(contract, "V", prc=200), order(contract, prc=-5)) == "OK"
    assert (await bot.ask("OpLimitDetails", agentID="SBOX"))["used"] == 100
    await bot.act("CancelOrder", mic.orders()[0].order_id)
    assert (await bot.ask("OpLimitDetails", agentID="SBOX"))["available"] == 100


async def test_modification_gives_a_new_id_and_a_refused_one_changes_nothing(bot, mic, contract):
    mic.set_unit("UNIT1", max_power_mw=10)
    await bot.place(order(contract, qty=10, message="a"))
    first = mic.orders()[0].order_id
    change = {"orderID": first, "agentID": "SBOX", "message": "b", "prc": 49, "qty": 11}
    assert (await bot.manage("ModifyOrder", change))["responseCode"] == "UNIT_POWER"
    assert (await bot.manage("ModifyOrder", {**change, "qty": 10}))["responseCode"] == "OK"
    old, new = mic.orders()
    assert (old.status, old.action, new.status, new.reference) == ("IACT", "UMOD", "ACTI", "b")
    assert (new.previous_order_id, new.initial_order_id) == (first, first)
    assert (await bot.manage("ModifyOrder", change))["responseCode"] == "ORDER_NOT_FOUND"


async def test_agent_cannot_cancel_a_counterpartys_order(bot, mic, contract):
    theirs = sell(mic, contract, 60, 1).order_id
    await bot.place(order(contract))
    assert await bot.act("CancelOrder", theirs) == "ORDER_NOT_FOUND"
    assert await bot.act("CancelOrder", theirs, mic.orders()[0].order_id) == "OK"
    assert (actions(mic), shown(mic.book(contract).asks)) == (["UDEL"], [(60, 1)])


async def test_referee_counts_each_id_sent_and_each_order_matched_once(bot, sandbox, contract):
    await bot.place(order(contract, prc=51, qty=3), *[order(contract)] * 3)
    for _ in range(3):
        sell(sandbox.mic, contract, 51, 1)
    assert sandbox.referee.ruc()["UNIT1", contract].value == 4


async def test_planned_rejection_comes_after_the_ok_or_instead_of_it(bot, mic, contract):
    mic.reject_next_order("No.")
    mic.reject_next_order(after_ack=False, code="UNIT_POWER")
    codes = [await bot.place(order(contract)) for _ in range(3)]
    assert codes == ["OK", "UNIT_POWER", "OK"]
    assert [(o.action, o.text) for o in mic.orders()] == [("SREJ", "No."), ("UADD", "")]


async def test_hit_clears_the_orders_ahead_first(bot, mic, contract):
    mic.place(contract, "buy", quantity_mw=2, price_eur_mwh=55)
    await bot.place(order(contract, qty=5))
    assert mic.hit(mic.orders()[0].order_id, "1.5") == Decimal("1.5")
    assert (fills(mic), shown(mic.book(contract).bids)) == ([(50, 1.5)], [(50, 3.5)])


def test_a_later_sandbox_never_uses_an_id_again(mic, contract):
    used = max(sell(mic, contract, 50, 1).order_id for _ in range(100))
    with Sandbox() as later:
        assert sell(later.mic, later.mic.open_contract().contract_id, 50, 1).order_id > used


def test_controls_name_what_is_wrong_with_their_input(mic, contract):
    for words, arguments in {
        r"multiple of 0\.1 MW": (contract, 50, 0.25),
        "not a number": (contract, "cheap", 1),
        "no contract 7": (7, 50, 1),
    }.items():
        with pytest.raises(InvalidInput, match=words):
            sell(mic, *arguments)


async def test_broadcasts_alone_rebuild_a_random_days_state(bot, mic, contract):
    await bot.subscribe()
    chance = random.Random(4)
    for _ in range(150):
        side, price = chance.choice("CV"), chance.randint(46, 54)
        step = -1 if side == "C" else 1
        kind = chance.choice(
            [{}, {}, {"execution": "IOC"}, {"execution": "FOK"}]
            + [{"execution": "ICE", "peakQty": 1, "peakPrcDelta": step * n} for n in (0, 0.5)]
        )
        await bot.place(order(contract, side, price, chance.randint(1, 6), **kind))
        mic.place(
            contract,
            chance.choice(["buy", "sell"]),
            quantity_mw=chance.randint(1, 4),
            price_eur_mwh=chance.randint(44, 56),
        )
        if chance.random() < 0.2:
            await bot.act("CancelOrder", chance.choice(mic.orders()).order_id)
    mic.notice("end")
    entries, orders, trades, sequence, revision = {}, {}, [], 0, 0
    while (message := await bot.broadcasts.get()).type != "Notice":
        body = decoded(message)
        if message.type == "BookUpdate":
            assert body["revision"] == (revision := revision + 1)
            entries.update({entry["orderID"]: entry for entry in body["entries"]})
        elif message.type != "Heartbeat":
            assert body["sequence"] == (sequence := sequence + 1)
            orders.update({each["orderID"]: each for each in body.get("orders", [])})
            trades += body.get("trades", [])
    book = (await bot.ask("ContractInfo", zone=SPAIN, contractID=contract))["book"]
    assert {e["orderID"]: e for e in book["entries"]} == {
        i: e for i, e in entries.items() if e["qty"]
    }
    assert await bot.ask("OrderList") == {"sequence": sequence, "orders": list(orders.values())}
    assert await bot.ask("TradeList") == {"sequence": sequence, "trades": trades}
    assert len(trades) > 50
    for each in orders.values():
        traded = sum(t["qty"] for t in trades if t["orderID"] == each["orderID"])
        assert traded + each["qty"] == each["qtyIni"]
        assert each["execution"] != "FOK" or traded in (0, each["qtyIni"])
    cost = sum(t["prc"] * t["qty"] for t in trades if t["type"] == "C")
    cost += sum(
        o["prc"] * o["qty"] for o in orders.values() if (o["type"], o["status"]) == ("C", "ACTI")
    )
    assert abs((await bot.ask("OpLimitDetails", agentID="SBOX"))["used"] - cost / 4) < 0.01
