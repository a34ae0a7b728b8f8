from dataclasses import replace
from datetime import timedelta
from decimal import Decimal

import pytest

from omie_client.errors import Infringement, InvalidInput, OutcomeUnknown, Rejected, SettingsError
from omie_client.governor.guards import operating_limit
from omie_client.governor.guards.intents import OrderLimits, Quote, overrides
from omie_client.market.orders import Basket, ContractState, Zone
from omie_client.settings import Settings
from support.ledger import NOON, fill, intent, opened, then

LIMITS = OrderLimits(*map(Decimal, (-9999, 9999, "0.1", 999)))


async def test_defaults_pass_every_valid_order(desk):
    desk.view = {"limits": LIMITS, "quotes": {(1, Zone.ES): Quote(ask=Decimal(50))}}
    orders = [
        intent("buy", 999, 9999, execution="IOC"),
        intent("sell", "0.1", -9999, contract=2),
        intent("buy", 10, 0, peak_mw=1, peak_step_eur_mwh="-0.01"),
        intent(valid_until=desk.contracts[1].trading_end),
    ]
    assert await desk.send(*orders) == [None] * 4


@pytest.mark.parametrize(
    ("terms", "rule", "told"),
    [
        ({"contract": 77}, "contract-state", "not listed"),
        ({"valid_until": NOON}, "contract-state", "valid_until"),
        ({"valid_until": NOON + timedelta(days=1)}, "contract-state", "valid_until"),
        ({"price": 50.005}, "tick", "OMIE_PRICE_TICK_EUR_MWH"),
        ({"mw": 0.1 + 0.2}, "tick", "0.30000000000000004"),
        ({"peak_mw": "0.25"}, "tick", "peak_mw"),
        ({"price": "9999.01"}, "order-limits", "maximum of 9999"),
        ({"price": "-9999.01"}, "order-limits", "minimum of -9999"),
        ({"mw": "999.1"}, "order-limits", "maximum of 999 MW"),
    ],
)
async def test_a_refusal_names_its_cause_and_the_override_that_works(desk, terms, rule, told):
    desk.view = {"limits": LIMITS}
    assert await desk.send(intent(**terms)) == [rule]
    assert told in str(desk.verdicts[0])
    assert f'override=["{rule}"]' in str(desk.verdicts[0])
    assert await desk.send(intent(**terms, override=[rule])) == [None]


@pytest.mark.parametrize("state", sorted(set(ContractState) - {ContractState.TRADING}))
async def test_only_a_trading_contract_takes_orders(desk, state):
    desk.contracts[1] = replace(desk.contracts[1], state=state)
    assert await desk.send(intent()) == ["contract-state"]


async def test_the_servers_own_gate_time_closes_a_contract_whose_state_is_stale(desk):
    desk.view = {"now": desk.contracts[1].trading_end}
    assert await desk.send(intent(), intent(contract=2)) == ["contract-state", None]


async def test_the_agents_own_limits_apply_and_a_guard_can_be_switched_off(process):
    desk = process(order_max_quantity_mw=5, order_min_price_eur_mwh=0, guards_off="tick")
    assert await desk.send(intent(mw=6), intent(price=-1), intent(mw="4.99", price=0)) == [
        "order-limits",
        "order-limits",
        None,
    ]


async def test_omies_thresholds_cannot_be_overridden(process):
    with pytest.raises(InvalidInput, match="ruc"):
        overrides(["ruc"])
    with pytest.raises(SettingsError, match="rad"):
        Settings(guards_off=["rad"])
    assert await process(ruc_limit=1).send(intent(), intent(override=["ruc"])) == [None, "ruc"]


@pytest.mark.parametrize(
    "values",
    [
        {"mra_actions": 5},
        {"price_tick_eur_mwh": 0},
        {"unit_power_mw": {"A": -1}},
        {"order_min_price_eur_mwh": 2, "order_max_price_eur_mwh": 1},
    ],
)
def test_settings_that_cannot_work_are_refused(values):
    with pytest.raises(SettingsError):
        Settings(**values)


async def test_the_collar_holds_only_prices_far_through_the_market(process):
    desk = process(price_collar_eur_mwh=20, guards_off=["self-cross"])
    desk.view["quotes"] = {
        (1, Zone.ES): Quote(bid=Decimal(0), ask=Decimal(50)),
        (2, Zone.ES): Quote(bid=Decimal(10)),
    }
    passing = [intent(price=70), intent(price=-500), intent("sell", 1, -20)]
    assert not any(await desk.send(*passing, intent(price=9000, contract=3)))
    held = [intent(price="70.01"), intent("sell", 1, "-20.01"), intent(price=31, contract=2)]
    assert await desk.send(*held) == ["price-collar"] * 3


async def test_no_order_crosses_one_of_another_unit_or_process(desk, process):
    [ask] = await process().place(intent("sell", unit="UNIT2"))
    orders = [intent(), intent(price="49.99"), intent(zone="PT"), intent(contract=2)]
    assert await desk.send(*orders) == ["self-cross", None, None, None]
    assert f"order {ask.id}" in str(desk.verdicts[0])
    await desk.hear(then(ask, "hibernated"))
    assert await desk.send(intent(), intent("sell")) == [None, "self-cross"]


async def test_an_order_that_never_rests_is_not_crossed(desk):
    assert await desk.send(intent(execution="IOC"), intent("sell")) == [None, None]


async def test_unit_power_counts_open_orders_those_in_doubt_and_the_net_position(desk):
    desk.view = {"unit_power_mw": {"UNIT1": Decimal(10)}}
    [sale] = await desk.place(intent("sell", 6, 60))
    sale, trade = fill(sale, 4)
    await desk.hear(sale)
    await desk.send(intent("sell", 3, 60), error=OutcomeUnknown("lost"))
    assert await desk.send(intent("sell", "1.1", 60)) == ["unit-power"]
    await desk.hear(trade, then(sale, "cancelled"))
    assert await desk.send(intent("sell", "3.1", 60), intent("sell", 3, 60)) == ["unit-power", None]
    assert await desk.send(intent("buy", "14.1"), intent("buy", 14)) == ["unit-power", None]


async def test_a_modification_takes_the_power_of_the_order_it_replaces(process):
    desk = process(unit_power_mw={"unit1": 10})
    desk.view = {"unit_power_mw": {"UNIT1": Decimal(1000)}}
    [old] = await desk.place(intent(mw=6))
    assert await desk.send(intent(mw=11, replaces=old.id)) == ["unit-power"]
    assert await desk.send(intent(mw=8, replaces=old.id)) == [None]
    assert await desk.send(intent(mw=2), intent(mw="0.1")) == [None, "unit-power"]


async def test_the_operating_limit_is_followed_between_readings(desk):
    await desk.place(intent(mw=100, contract=3))
    await desk.store.write(lambda tx: operating_limit.note(tx, Decimal(1000)))
    [buy] = await desk.place(intent(mw=40, price=100))
    free = [intent("sell", 500, 200), intent(mw=500, price=-5)]
    costly = [intent(), intent("sell", 1, -1, contract=2)]
    assert await desk.send(*free, *costly) == [None, None, "operating-limit", "operating-limit"]
    buy, trade = fill(buy, 20, price=50)
    await desk.hear(buy, trade, then(buy, "cancelled"))
    assert await desk.send(intent(mw="60.1"), intent(mw=60)) == ["operating-limit", None]


async def test_an_old_reading_of_the_operating_limit_refuses_nothing(desk, clock):
    await desk.store.write(lambda tx: operating_limit.note(tx, Decimal(0)))
    assert await desk.send(intent()) == ["operating-limit"]
    clock.advance(3601)
    assert await desk.send(intent()) == [None]


async def test_a_rejected_order_waits_until_it_changes_or_the_hold_ends(desk, process, clock):
    await desk.send(intent(), error=Rejected("no", code="UNIT_POWER", text="Too much"))
    other = process()
    assert await other.send(intent(price="50.00"), intent(price=49)) == ["rejected-before", None]
    assert "UNIT_POWER Too much" in str(other.verdicts[0])
    clock.advance((other.verdicts[0].retry_at - clock.now()).total_seconds())
    assert await other.send(intent()) == [None]


async def test_a_rejection_after_the_ack_is_remembered_for_that_order_alone(desk):
    bad, good = intent(), intent(price=40)
    await desk.send(bad, good)
    await desk.hear(then(opened(bad), "rejected", revision=1, text="No"), opened(good))
    assert await desk.send(intent(), intent(price=40)) == ["rejected-before", None]


async def test_a_message_refused_whole_blames_no_single_order(desk):
    await desk.send(intent(), intent(price=40), error=Rejected("no"))
    assert await desk.send(intent(price=40), intent()) == ["rejected-before"] * 2
    assert await desk.send(intent()) == [None]


async def test_an_order_refused_for_its_timing_may_go_again(desk):
    await desk.send(intent(), error=Infringement("early", rule="action-rate"))
    assert await desk.send(intent()) == [None]


@pytest.mark.parametrize("basket", [Basket.VALID, Basket.LINKED])
async def test_a_basket_goes_whole_or_not_at_all(desk, basket):
    assert await desk.send(intent(), intent(price="1.001"), basket=basket) == ["tick", "tick"]
    assert (await desk.budget()).orders_left == 100
    assert await desk.events() == []


async def test_cancellations_count_for_mra_and_are_never_held(process, clock):
    desk = process(mra_actions=3, mra_interval_seconds=10)
    await desk.cancel(1, 2)
    clock.advance(4)
    assert await desk.send(intent(), intent()) == [None, "action-rate"]
    assert (desk.verdicts[1].retry_at - clock.now()).total_seconds() == pytest.approx(6, abs=0.01)
    await desk.cancel(3)
    assert [entry.name for entry in await desk.entries("request")].count("CancelOrder") == 2
    clock.advance(6.01)
    assert await desk.send(intent(), intent()) == [None, "action-rate"]


async def test_an_action_counts_for_mra_from_the_end_of_its_request(process, clock):
    desk, other = (process(mra_actions=1, mra_interval_seconds=2) for _ in range(2))

    async def slow_reply():
        clock.advance(3)
        assert await other.send(intent()) == ["action-rate"]

    await desk.send(intent(), meanwhile=slow_reply)
    clock.advance(1.9)
    assert await other.send(intent()) == ["action-rate"]
