from collections import Counter
from datetime import date, datetime, timedelta

import pytest

from omie_client.errors import InvalidInput
from omie_client.market.calendar import MADRID
from support.raw_mic import order


def at(hour, minute=0, day=10):
    return datetime(2026, 6, day, hour, minute, tzinfo=MADRID)


@pytest.mark.parametrize(
    ("day", "count", "name"),
    [
        (date(2025, 3, 30), 92, "20250330 01:45-20250330 03:00"),
        (date(2025, 6, 2), 96, "20250602 04:00-20250602 04:15"),
        (date(2025, 10, 26), 100, "20251026 02:45A-20251026 02:00B"),
    ],
)
def test_a_day_has_a_contract_for_each_quarter_hour(sandbox, mic, day, count, name):
    sandbox.clock.set(datetime(day.year, day.month, day.day, 0, 5, tzinfo=MADRID))
    contracts = mic.contracts()
    assert Counter(each.day for each in contracts) == {day: count, day + timedelta(days=1): 96}
    assert name in [each.name for each in contracts]
    assert len({each.contract_id for each in contracts}) == count + 96


def test_many_contracts_trade_at_any_hour(sandbox, mic):
    for hour in range(24):
        sandbox.clock.set(at(hour, 5))
        assert len(mic.contracts("TRADE")) >= 90
        assert mic.contracts("INT") == mic.contracts("UPC") == []


async def test_gate_closes_an_hour_before_delivery_and_expires_orders(bot, sandbox, mic):
    contract = mic.open_contract()
    await bot.place(order(contract.contract_id))
    await bot.subscribe()
    sandbox.clock.set(contract.delivery_start - timedelta(minutes=61))
    assert mic.orders()[0].status == "ACTI"
    sandbox.clock.advance(60)
    assert (await bot.next("OrderReport"))["orders"][0]["action"] == "SEXP"
    assert await bot.place(order(contract.contract_id)) == "CONTRACT_NOT_OPEN"


async def test_gtd_order_expires_by_itself(bot, sandbox, contract):
    await bot.subscribe()
    await bot.place(order(contract, validity="GTD", validityDate=at(8, 30).isoformat()))
    assert (await bot.next("OrderReport"))["orders"][0]["validity"] == "GTD"
    sandbox.clock.set(at(8, 30) - timedelta(seconds=0.1))
    assert (await bot.next("OrderReport"))["orders"][0]["action"] == "SEXP"


async def test_midnight_announces_the_new_days_contracts(bot, sandbox):
    sandbox.clock.set(at(23, 59))
    await bot.subscribe()
    sandbox.clock.advance(60)
    announced = (await bot.next("ContractUpdate"))["contracts"]
    assert sum(each["name"].startswith("20260612") for each in announced) == 96


def test_real_timetable_opens_tomorrow_late_and_pauses_for_auctions(sandbox, mic):
    mic.set_timetable(auction_pauses=True, open_early=False)
    for moment, state, expected in [
        (at(10, 5), "INT", {(10, period) for period in range(49, 97)}),
        (at(10, 20), "INT", set()),
        (at(15, 19), "UPC", {(11, period) for period in range(1, 97)}),
        (at(15, 20), "UPC", set()),
        (at(22, 5), "INT", {(11, period) for period in range(1, 97)}),
    ]:
        sandbox.clock.set(moment)
        assert {(each.day.day, each.period) for each in mic.contracts(state)} == expected


async def test_auction_hibernates_orders_until_the_agent_activates_them(bot, mic, contract):
    await bot.place(order(contract, message="mine"), order(contract))
    mic.place(contract, "sell", quantity_mw=1, price_eur_mwh=60)
    first, second = (each.order_id for each in mic.orders())
    mic.start_auction()
    assert [each.status for each in mic.orders()] == ["HIBE", "HIBE"]
    assert await bot.act("ActivateOrder", first) == "CONTRACT_NOT_OPEN"
    assert await bot.act("CancelOrder", second) == "OK"
    mic.end_auction()
    assert (len(mic.book(contract).bids), len(mic.book(contract).asks)) == (0, 1)
    assert await bot.act("ActivateOrder", first, second) == "OK"
    [new] = mic.orders(open_only=True)
    assert (new.action, new.previous_order_id, new.reference) == ("UACT", first, "mine")
    assert await bot.act("ActivateOrder", new.order_id) == "ORDER_NOT_FOUND"


async def test_operator_can_suspend_a_contract_and_move_a_gate(bot, mic, contract):
    mic.set_contract_state(contract, "INT")
    assert await bot.place(order(contract)) == "CONTRACT_NOT_OPEN"
    mic.set_contract_state(contract, None)
    assert await bot.place(order(contract)) == "OK"
    assert mic.hibernate() == 1
    closed = mic.contracts("FIN")[-1].contract_id
    with pytest.raises(InvalidInput, match="move_gate"):
        mic.set_contract_state(closed, "TRADE")
    mic.move_gate(closed, at(9))
    assert await bot.place(order(closed)) == "OK"
