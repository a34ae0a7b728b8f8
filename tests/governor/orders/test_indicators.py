import asyncio
import logging
import random
from datetime import timedelta

import pytest

from omie_client.errors import Infringement, NeverSent, OutcomeUnknown, Rejected
from omie_client.sandbox.referee.indicators import OrderCounts
from support.ledger import NOON, contract, fill, intent, opened, then
from support.postgres import store_location  # noqa: F401  Both stores.


def many(count, **terms):
    return [intent(**terms) for _ in range(count)]


async def test_the_hundredth_unmatched_order_goes_and_the_next_is_held(desk):
    assert await desk.send(*many(101)) == [None] * 100 + ["ruc"]
    assert "OMIE_RUC_LIMIT" in str(desk.verdicts[-1])
    assert [entry.outcome for entry in await desk.entries("held_back")] == ["ruc"]


async def test_only_a_second_matched_order_makes_room_however_many_trades_the_first_has(process):
    desk = process(ruc_limit=5, rad_limit=5)
    first, second, *_ = await desk.place(*many(5, mw=3))
    for _ in range(3):
        first, trade = fill(first, 1)
        await desk.hear(first, trade)
    assert (await desk.budget()).orders_left == 0
    await desk.hear(*fill(second, 1))
    budget = await desk.budget()
    assert (budget.ruc, budget.orders_left) == (2.5, 5)


async def test_modifications_activations_and_outside_orders_use_the_budget(process):
    desk = process(ruc_limit=3)
    outside = opened(intent())
    await desk.hear(outside)
    await desk.place(intent(replaces=outside.id))
    await desk.place(intent(replaces=outside.id + 1000, action="activate"))
    assert await desk.send(intent(replaces=outside.id)) == ["ruc"]


async def test_two_units_share_one_contracts_rad(desk):
    await desk.place(*many(60))
    assert await desk.send(*many(41, unit="UNIT2")) == [None] * 40 + ["rad"]


async def test_rad_borrows_from_a_contract_only_once_an_order_stands_there(process):
    desk = process(rad_limit=5)
    await desk.place(*many(5))
    elsewhere = intent(contract=2)
    await desk.send(elsewhere, error=OutcomeUnknown("lost"))
    assert await desk.send(intent()) == ["rad"]
    await desk.hear(opened(elsewhere))
    assert await desk.send(*many(5)) == [None] * 4 + ["rad"]


async def test_a_contract_with_only_a_rejected_order_lends_nothing(process):
    desk = process(rad_limit=5)
    await desk.place(*many(5))
    await desk.hear(then(opened(intent(contract=2)), "rejected", revision=1))
    assert await desk.send(intent()) == ["rad"]


async def test_a_day_over_the_limit_still_takes_orders_that_lower_its_rad(process):
    desk = process(rad_limit=5)
    await desk.hear(*map(opened, many(20)))
    assert await desk.send(intent(), intent(contract=2)) == ["rad", None]


async def test_rad_is_counted_by_madrids_delivery_day(process):
    desk = process(rad_limit=2)
    desk.contracts[9] = contract(9, NOON + timedelta(hours=10))  # 00:15 in Madrid, 23:15 UTC.
    await desk.place(intent(contract=9), *many(2))
    assert await desk.send(intent()) == ["rad"]


@pytest.mark.parametrize(
    ("error", "left"),
    [
        (None, 99),
        (OutcomeUnknown("lost"), 99),
        (NeverSent("down"), 100),
        (Rejected("no"), 100),
        (Infringement("early", rule="action-rate"), 100),
    ],
)
async def test_only_a_proven_refusal_gives_the_budget_back(desk, error, left):
    await desk.send(intent(), error=error)
    assert (await desk.budget()).orders_left == left


async def test_the_warning_comes_once_at_eighty_percent(desk, caplog):
    caplog.set_level(logging.WARNING)
    await desk.send(*many(79))
    assert not await desk.entries("warning")
    await desk.send(intent())
    await desk.send(intent())
    warnings = await desk.entries("warning")
    assert [(w.outcome, w.detail["value"]) for w in warnings] == [
        ("ruc", "80.00"),
        ("rad", "80.00"),
    ]
    assert "RUC is near its limit" in caplog.text


async def test_processes_that_race_share_one_budget(process):
    desks = [process(ruc_limit=20) for _ in range(3)]

    async def run(desk):
        return [rule for _ in range(10) for rule in await desk.send(intent())]

    results = await asyncio.gather(*map(run, desks))
    assert sum(rules.count(None) for rules in results) == 20


@pytest.mark.parametrize("seed", range(2))
async def test_whatever_becomes_of_orders_in_doubt_the_referee_finds_no_violation(
    process, clock, seed
):
    chance, referee = random.Random(seed), OrderCounts()
    desk = process(ruc_limit=4, rad_limit=3)
    in_doubt, standing, held = [], {}, set()
    for _ in range(100):
        asked = intent(unit=chance.choice(["A", "B", "C"]), contract=chance.randint(1, 5))
        [rule] = await desk.send(asked, error=OutcomeUnknown("lost"))
        held.add(rule)
        in_doubt += [] if rule else [asked]
        while in_doubt and chance.random() < 0.3:
            state = opened(in_doubt.pop(chance.randrange(len(in_doubt))))
            referee.sent(state.id, state.unit, state.contract_id, NOON.date())
            news = [state]
            if chance.random() < 0.25:
                news += fill(state, 1)
                referee.matched(state.id)
            standing[state.id] = state
            await desk.hear(*news)
            assert all(ratio.value <= 4 for ratio in referee.ruc().values())
            assert referee.rad()[NOON.date()].value <= 3
        if chance.random() < 0.05:
            clock.advance(3)
            assert len(await desk.reconcile(list(standing.values()))) == len(in_doubt)
            in_doubt.clear()
    assert {None, "rad"} <= held
    assert abs(float((await desk.budget()).rad) - referee.rad()[NOON.date()].value) < 0.01
