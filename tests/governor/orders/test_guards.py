"""Each guard at its edges, and what its refusal tells the caller."""

from dataclasses import replace
from datetime import timedelta
from decimal import Decimal

import pytest

from omie_client.errors import NeverSent, OutcomeUnknown, Rejected
from omie_client.governor.guards import action_rate, operating_limit, unit_power
from omie_client.governor.guards.exposure import note_owner
from omie_client.governor.guards.intents import OrderLimits, Quote
from omie_client.governor.orders import updates
from omie_client.market.orders import Basket, ContractState, Zone
from omie_client.orders.incomplete import Unreadable
from omie_client.orders.record import Placer
from support.ledger import NOON, fill, intent, opened, then


async def refusal(desk, rule, *intents):
    """What is said of the last order, which that rule must hold back."""
    assert (await desk.send(*intents))[-1] == rule
    return str(desk.verdicts[-1]).partition(" was not sent. ")[2].partition(" To send it")[0]


def wait(desk):
    return pytest.approx((desk.verdicts[-1].retry_at - desk.clock.now()).total_seconds(), abs=1e-4)


async def test_an_order_that_any_process_is_changing_takes_no_second_change(desk, process):
    first, other = await desk.place(intent(), intent())
    change = intent(price=49, replaces=first.id)
    assert await process().send(change) == [None]
    again = intent(price=48, replaces=first.id, override=["order-state"])
    assert f"Order {first.id} is being changed." in await refusal(desk, "order-state", again)
    assert await desk.send(intent(price=48, replaces=other.id)) == [None]
    await desk.hear(second := opened(change, first))
    assert await desk.send(intent(price=48, replaces=second.id)) == [None]


async def test_one_message_changes_an_order_only_once(desk):
    [first] = await desk.place(intent())
    changes = [intent(price=price, replaces=first.id) for price in (48, 49)]
    assert await desk.send(*changes) == [None, "order-state"]


@pytest.mark.parametrize(
    ("error", "rule"), [(Rejected("no"), None), (OutcomeUnknown("lost"), "order-state")]
)
async def test_only_a_proven_failure_frees_an_order_for_another_change(desk, error, rule):
    changed, cancelled = await desk.place(intent(), intent())
    await desk.send(intent(price=49, replaces=changed.id), error=error)
    await desk.cancel(cancelled.id, error=error)
    changes = [intent(price=48, replaces=each.id) for each in (changed, cancelled)]
    assert await desk.send(*changes) == [rule, rule]


async def test_an_order_that_is_to_be_cancelled_is_neither_modified_nor_activated(desk, process):
    sent, wanted = await desk.place(intent(), intent())
    await desk.hear(then(wanted, "hibernated"))
    await process().cancel(sent.id)
    await desk.store.write(lambda tx: updates.want_cancelled(tx, desk.settings, wanted.id))
    for change in (intent(replaces=sent.id), intent(replaces=wanted.id, action="activate")):
        told = await refusal(desk, "order-state", change)
        assert f"Order {change.replaces} is being cancelled." in told


async def test_a_contract_that_has_not_opened_says_when_to_try_again(desk):
    opens = NOON + timedelta(minutes=5)
    desk.contracts[1] = replace(desk.contracts[1], trading_start=opens)
    assert await desk.send(intent()) == [None]
    desk.contracts[1] = replace(desk.contracts[1], state=ContractState.UPCOMING)
    assert f"opens at {opens.isoformat()}" in await refusal(desk, "contract-state", intent())
    assert desk.verdicts[0].retry_at == opens
    desk.view = {"now": opens}
    assert "is upcoming" in await refusal(desk, "contract-state", intent())
    assert desk.verdicts[0].retry_at is None


async def test_a_contract_that_is_closed_or_unknown_is_called_so(desk):
    desk.view = {"now": (end := desk.contracts[1].trading_end)}
    assert f"closed at {end.isoformat()}" in await refusal(desk, "contract-state", intent())
    told = await refusal(desk, "contract-state", intent(contract=77))
    assert told.startswith("The server has not listed that contract.")


async def test_an_icebergs_step_is_on_the_price_tick(desk):
    iceberg = intent(peak_mw=1, peak_step_eur_mwh="-0.005")
    assert "peak_step_eur_mwh is -0.005" in await refusal(desk, "tick", iceberg)


async def test_a_limit_that_is_passed_is_named_with_its_unit_and_its_source(process):
    desk = process(order_min_price_eur_mwh=0, order_max_price_eur_mwh=90, order_max_quantity_mw=9)
    desk.view = {"limits": OrderLimits(*map(Decimal, (10, 80, 2, 8)))}
    for mw, price, told in [
        (2, -1, "minimum of 0 EUR/MWh (OMIE_ORDER_MIN_PRICE_EUR_MWH)"),
        (2, 91, "maximum of 90 EUR/MWh (OMIE_ORDER_MAX_PRICE_EUR_MWH)"),
        (10, 50, "maximum of 9 MW (OMIE_ORDER_MAX_QUANTITY_MW)"),
        (2, 81, "maximum of 80 EUR/MWh (the server's"),
        (1, 50, "minimum of 2 MW (the server's"),
    ]:
        assert told in await refusal(desk, "order-limits", intent(mw=mw, price=price))


async def test_the_collar_says_how_far_from_the_market_a_price_is(process):
    desk = process(price_collar_eur_mwh=20)
    desk.view = {"quotes": {(1, Zone.ES): Quote(Decimal(40), Decimal(50)), (2, Zone.ES): Quote()}}
    told = await refusal(desk, "price-collar", intent(price=71))
    assert "21 EUR/MWh above the market's 50" in told
    told = await refusal(desk, "price-collar", intent("sell", price=19))
    assert "21 EUR/MWh below the market's 40" in told
    assert await desk.send(intent(price=9000, contract=2)) == [None]


async def test_a_crossed_order_is_named_even_before_it_has_an_id(desk):
    bid = intent()
    told = await refusal(desk, "self-cross", bid, intent("sell"))
    assert f"unconfirmed order {bid.reference} (UNIT1, buy at 50 EUR/MWh)" in told


async def test_unit_power_says_what_is_left_and_counts_only_that_unit_and_side(process):
    desk = process(unit_power_mw={"UNIT1": 10})
    bought, *_ = await desk.place(intent(mw=5), intent(mw=9, unit="UNIT2"), intent("sell", 9, 60))
    await desk.hear(*fill(bought, 2))
    await desk.send(intent(mw=9, unit="UNIT2"), intent(mw=1))
    told = await refusal(desk, "unit-power", intent(mw="4.1"))
    assert "traded 2 MW net and has 4 MW in other orders, which leaves 4 MW. Cancel an" in told


async def test_a_unit_over_its_power_may_still_move_or_reduce_an_order(process):
    desk = process(unit_power_mw={"UNIT1": 10})
    big, other = await desk.place(*(intent(mw=20, override=["unit-power"]) for _ in range(2)))
    assert await desk.send(intent(mw=20, price=49, replaces=big.id)) == [None]
    assert "leaves 0 MW" in await refusal(desk, "unit-power", intent(mw=21, replaces=other.id))


async def test_an_order_being_reduced_takes_its_old_power_until_that_is_reported(process):
    desk = process(unit_power_mw={"UNIT1": 10})
    [old] = await desk.place(intent(mw=8))
    await desk.send(intent(mw=1, replaces=old.id))
    assert await desk.send(intent(mw="2.1"), intent(mw=2)) == ["unit-power", None]


async def test_a_modification_needs_only_what_it_adds_of_the_operating_limit(desk):
    [old] = await desk.place(intent(mw=4, price=100))
    await desk.store.write(lambda tx: operating_limit.note(tx, Decimal(25)))
    told = await refusal(desk, "operating-limit", intent(mw=4, price=126, replaces=old.id))
    assert "needs 26.00 EUR of the operating limit, and 25.00 EUR is left. Cancel an" in told
    assert await desk.send(intent(mw=4, price=125, replaces=old.id)) == [None]
    assert await desk.send(intent(price=1)) == ["operating-limit"]


async def test_an_overdrawn_operating_limit_holds_for_an_hour_all_that_costs(desk, clock):
    await desk.store.write(lambda tx: operating_limit.note(tx, Decimal(-1)))
    clock.advance(3600)
    assert await desk.send(intent(), intent(price=0)) == ["operating-limit", None]


async def test_a_rejection_holds_a_basket_only_as_that_kind_of_basket(desk):
    def both():
        return intent(), intent(price=40)

    await desk.send(*both(), basket=Basket.LINKED, error=Rejected("no", text="Closed."))
    assert await desk.send(*both(), basket=Basket.LINKED) == ["rejected-before"] * 2
    assert "before: Closed. Change it" in str(desk.verdicts[0])
    assert await desk.send(*both(), basket=Basket.VALID) == [None, None]


async def test_ruc_and_rad_say_what_was_counted_and_which_setting_holds(process):
    desk = process(ruc_limit=3, rad_limit=4)
    matched, _ = await desk.place(intent(), intent())
    await desk.hear(*fill(matched, 1))
    told = await refusal(desk, "ruc", intent(), intent())
    assert "RUC above 3: the unit has sent 3 orders to this contract, and 1 matched" in told
    told = await refusal(desk, "rad", intent(unit="UNIT2"), intent(unit="UNIT2"))
    assert "RAD for that day above 4" in told
    assert told.endswith("set OMIE_RAD_LIMIT.")


async def test_mra_says_when_enough_actions_will_have_stopped_counting(process, clock):
    desk = process(mra_actions=2, mra_interval_seconds=10)
    for order_id in (1, 2, 3):
        await desk.cancel(order_id)
        clock.advance(1)
    assert "more than 2 order actions in 10 s" in await refusal(desk, "action-rate", intent())
    assert wait(desk) == 8.002
    clock.advance(8.001)
    assert await desk.send(intent()) == ["action-rate"]
    clock.advance(0.002)
    assert await desk.send(intent()) == [None]


async def test_mra_asks_for_a_whole_interval_while_the_actions_have_not_ended(process):
    desk, other = (process(mra_actions=1, mra_interval_seconds=10) for _ in range(2))

    async def meanwhile():
        assert (await other.send(intent()), wait(other)) == (["action-rate"], 10)

    assert await desk.send(intent(), intent(), meanwhile=meanwhile) == [None, "action-rate"]
    assert wait(desk) == 10


@pytest.mark.parametrize(
    ("error", "rule"), [(NeverSent("down"), None), (Rejected("no"), "action-rate")]
)
async def test_only_an_action_that_never_left_is_not_counted_for_mra(process, error, rule):
    desk = process(mra_actions=1, mra_interval_seconds=10)
    await desk.send(intent(), error=error)
    assert await desk.send(intent(price=49)) == [rule]


async def test_an_action_of_a_process_that_died_counts_for_one_interval_from_then(process, clock):
    desk = process(mra_actions=1, mra_interval_seconds=10)
    await desk.store.write(lambda tx: action_rate.count(tx, desk.settings, "never ended", 1))
    clock.advance(60)
    assert (await desk.send(intent()), wait(desk)) == (["action-rate"], 10.002)
    clock.advance(10.003)
    assert await desk.send(intent()) == [None]


async def test_no_order_goes_where_an_order_or_a_trade_could_not_be_read(desk):
    desk.view = {"blind_spots": (Unreadable("Bad price.", contract_id=1, unit="UNIT1"),)}
    assert await desk.send(intent(unit="UNIT2"), intent(contract=2)) == [None, None]
    told = await refusal(desk, "unreadable", intent())
    assert told.endswith("UNIT1 on contract 1: a report is unreadable. Bad price.")


async def test_a_represented_agent_has_its_own_rad_and_operating_limit(process):
    desk = process(rad_limit=2)
    await desk.store.write(lambda tx: note_owner(tx, "THEIRS", "OTHER"))
    await desk.store.write(lambda tx: operating_limit.note(tx, Decimal(0), "OTHER"))
    assert await desk.send(intent(unit="THEIRS"), intent()) == ["operating-limit", None]
    await desk.place(intent(contract=2))
    free = [intent(unit="THEIRS", price=0) for _ in range(3)]
    assert await desk.send(*free) == [None, None, "rad"]


async def test_a_cancellation_is_not_held_by_the_action_of_a_process_that_died(process):
    desk = process(mra_actions=3, mra_interval_seconds=10)
    await desk.store.write(lambda tx: action_rate.count(tx, desk.settings, "never ended", 1))
    await desk.cancel(1)
    assert await desk.send(intent(), intent()) == [None, "action-rate"]


async def test_net_position_counts_trades_and_open_orders_and_lets_an_order_shrink(process):
    desk = process(max_net_position_mw=10)
    [bid] = await desk.place(intent(mw=6))
    await desk.hear(*fill(bid, 2))
    assert "would be 10.1 MW" in await refusal(desk, "net-position", intent(mw="4.1"))
    assert await desk.send(intent(mw=4), intent("sell", 12, 60)) == [None, None]
    assert await process(max_net_position_mw=1).send(intent(mw=3, replaces=bid.id)) == [None]


async def test_daily_spend_counts_trades_and_open_orders_on_all_the_days_contracts(process):
    desk = process(max_daily_spend_eur=100)
    [bid] = await desk.place(intent(mw=6, contract=2))
    await desk.hear(*fill(bid, 2))
    told = await refusal(desk, "daily-spend", intent(price=101))
    assert "cost 25.25 EUR. Trades and open orders for 2026-03-02 come to 75.00 EUR" in told
    assert await desk.send(intent(price=100)) == [None]
    strict = process(max_daily_spend_eur=1)
    assert await strict.send(intent(price=1), intent(price=0)) == ["daily-spend", None]


def towards(target_mw, *terms):
    return replace(intent(*terms), placer=Placer(target=True), target_mw=Decimal(target_mw))


@pytest.mark.parametrize(("side", "sign"), [("buy", 1), ("sell", -1)])
async def test_a_targets_order_never_takes_its_unit_past_the_target(desk, side, sign):
    opposite = intent("sell", 9, 60) if side == "buy" else intent("buy", 9, 40)
    own, *_ = await desk.place(intent(side, 5), intent(side, 9, unit="UNIT2"), opposite)
    await desk.hear(*fill(own, 2))
    told = await refusal(desk, "target", towards(10 * sign, side, "5.1"))
    assert told.endswith("it could pass the target.")
    assert await desk.send(towards(10 * sign, side, 5)) == [None]


async def test_a_target_waits_for_another_targets_order_and_for_a_fill_to_be_confirmed(desk):
    [first] = await desk.place(towards(10, "buy", 1))
    assert "is not settled yet." in await refusal(desk, "target", towards(10, "buy", 1))
    filled, trade = fill(first, 1)
    await desk.hear(filled)
    assert await desk.send(towards(10, "buy", 1)) == ["target"]
    await desk.hear(trade)
    assert await desk.send(towards(10, "buy", 1)) == [None]


async def test_unit_power_counts_the_fullest_quarter_of_the_programme_while_it_holds(
    process, clock
):
    desk = process(unit_power_mw={"UNIT1": 10}, guards_off=["self-cross"])
    quarter, until = desk.contracts[1], NOON + timedelta(minutes=1)
    desk.contracts[1] = replace(quarter, delivery_end=desk.contracts[2].delivery_end)
    programme = {66: Decimal(-3), 67: Decimal(4), 68: Decimal(9)}
    await desk.store.write(
        lambda tx: unit_power.note_programme(tx, "UNIT1", quarter.day, programme, until)
    )
    orders = [intent(mw="6.1"), intent(mw=6), intent("sell", "7.1"), intent("sell", 7)]
    assert await desk.send(*orders) == ["unit-power", None] * 2
    clock.advance(61)
    assert await desk.send(intent(mw=4)) == [None]
