import random
from dataclasses import replace
from decimal import Decimal

import pytest

from omie_client.errors import NeverSent, OutcomeUnknown, Rejected
from omie_client.governor import Purpose, Request, open_requests
from omie_client.governor.governed_request import GovernedRequest
from omie_client.governor.guards.intents import MarketView
from omie_client.governor.orders import admission
from omie_client.governor.pacing import Pacing
from support.ledger import NOON, fill, intent, opened, then, unreported

LOST = OutcomeUnknown("lost")


async def in_doubt(desk):
    return [entry.name for entry in await desk.store.read(open_requests.in_doubt)]


@pytest.mark.parametrize("seed", range(12))
async def test_each_event_is_journalled_once_however_processes_interleave(process, seed):
    desks = [process(executed_by="algo-1"), process(), process()]
    asked = intent(mw=10, parties={"decided_by": "desk-7"})
    await desks[0].send(asked)
    first = opened(asked)
    part, trade = fill(first, 4)
    await desks[0].hear(first)
    change = intent(mw=5, price=51, replaces=first.id)
    await desks[0].send(change)
    second = opened(change, first)
    more, later = fill(second, 2)
    old, end = then(part, "modified"), then(more, "expired")
    reports, trades = [first, part, old, second, more, end], [trade, later]

    chance = random.Random(seed)
    streams = [(desk, list(news)) for desk in desks for news in (reports, trades)]
    while streams := [stream for stream in streams if stream[1]]:
        desk, news = chance.choice(streams)
        await desk.hear(news.pop(0))
    await desks[1].reconcile([old, end], trades)

    entries = [entry for entry in await desks[0].entries() if entry.detail["order_id"]]
    entries.sort(key=lambda entry: entry.detail["order_id"])
    assert [(e.outcome, e.detail["remaining_mw"], e.detail["opens"]) for e in entries] == [
        ("accepted", "10", True),
        ("partly_filled", "6", False),
        ("modified", "5", True),
        ("partly_filled", "3", False),
        ("expired", "3", False),
    ]
    for entry in entries:
        assert entry.detail["parties"] == {"executed_by": "algo-1", "decided_by": "desk-7"}
        assert (entry.detail["first_id"], entry.detail["contract"]) == (first.id, "Q1")
        assert entry.detail["received"] == NOON.isoformat()
    assert (await desks[2].budget()).orders_left == 198
    assert await desks[2].store.read(unreported) == []


async def test_a_life_first_seen_in_the_lists_is_journalled_in_order(desk):
    part, trade = fill(opened(intent(mw=5)), 2)
    for _ in range(2):
        await desk.reconcile([then(part, "cancelled")], [trade])
    assert await desk.events() == ["accepted", "partly_filled", "cancelled"]


async def test_a_trade_between_two_own_orders_is_a_fill_of_each(desk):
    buy, sell = opened(intent()), opened(intent("sell"))
    _, trade = fill(buy, 1)
    await desk.hear(buy, sell, trade, replace(trade, order_id=sell.id, side=sell.side))
    assert (await desk.events()).count("filled") == 2


async def test_an_activation_settles_by_the_id_it_replaces(desk):
    [first] = await desk.place(intent())
    asleep = then(first, "hibernated")
    await desk.hear(asleep)
    again = replace(intent(replaces=first.id, action="activate"), reference=first.reference)
    await desk.send(again)
    await desk.hear(asleep)
    assert len(await desk.store.read(unreported)) == 1
    await desk.hear(then(asleep, "activated"), opened(again, first))
    assert await desk.events() == ["submitted", "accepted", "hibernated", "submitted", "activated"]
    assert (await desk.budget()).orders_left == 98


async def test_a_modification_that_keeps_its_id_is_no_new_order(desk):
    [first] = await desk.place(intent())
    await desk.send(intent(price=51, replaces=first.id))
    await desk.hear(
        replace(then(first, "modified"), status=first.status, price_eur_mwh=Decimal(51))
    )
    assert (await desk.events())[-1] == "modified"
    assert (await desk.budget()).orders_left == 99


async def test_an_ended_order_with_nothing_left_is_not_taken_for_a_match(desk):
    [first] = await desk.place(intent())
    await desk.cancel(first.id)
    await desk.hear(then(first, "cancelled", remaining_mw=Decimal(0)))
    desk.view = {"unit_power_mw": {"UNIT1": Decimal(1)}}
    assert await desk.send(intent()) == [None]
    assert "cancelled" in await desk.events()


async def test_orders_on_a_contract_learned_later_join_their_day(desk):
    known = desk.contracts.pop(1)
    await desk.hear(opened(intent()), opened(intent(unit="UNIT2")))
    desk.contracts[1] = known
    await desk.reconcile()
    assert (await desk.budget(number=2)).rad == 2


@pytest.mark.parametrize(
    ("error", "event"), [(Rejected("no"), "rejected"), (NeverSent("down"), "not_placed")]
)
async def test_a_refused_message_ends_its_orders_in_the_journal(desk, error, event):
    await desk.send(intent(), error=error)
    assert await desk.events() == ["submitted", event]


async def test_a_lost_reply_is_in_doubt_until_the_order_is_reported(desk, process):
    asked = intent()
    await desk.send(asked, error=LOST)
    assert await in_doubt(desk) == ["NewOrder"]
    await process().hear(opened(asked))
    assert await in_doubt(desk) == []


async def test_a_report_that_overtakes_a_lost_reply_leaves_no_doubt(desk):
    asked = intent()
    await desk.send(asked, error=LOST, meanwhile=lambda: desk.hear(opened(asked)))
    assert await in_doubt(desk) == []


async def test_absence_from_the_lists_is_proof_only_after_the_grace(desk, clock):
    asked = intent(parties={"decided_by": "desk-7"})

    async def while_in_flight():
        clock.advance(3)
        assert await desk.reconcile() == []

    await desk.send(asked, error=LOST, meanwhile=while_in_flight)
    assert await desk.reconcile() == []
    clock.advance(3)
    assert await desk.reconcile() == [asked.reference]
    assert await in_doubt(desk) == []
    assert (await desk.budget()).orders_left == 100

    await desk.hear(opened(asked))
    assert (await desk.entries())[-1].detail["parties"] == {"decided_by": "desk-7"}
    assert (await desk.budget()).orders_left == 99


async def test_a_trade_of_an_unseen_order_keeps_a_like_order_in_doubt(desk, clock):
    asked = intent()
    await desk.send(asked, error=LOST)
    clock.advance(11)
    assert await desk.reconcile([], [fill(opened(asked), 1)[1]]) == []
    assert await desk.events() == ["submitted", "partly_filled"]


async def test_a_trade_newer_than_the_list_of_orders_waits_for_its_order(desk):
    done, trade = fill(opened(intent()), 1)
    await desk.reconcile([], [trade], given_up=False)
    await desk.hear(done)
    assert await desk.events() == ["accepted", "filled"]


@pytest.mark.parametrize("reported", [False, True])
async def test_the_next_process_settles_the_orders_of_one_that_died(desk, clock, reported):
    asked, request = intent(), Request("mic", "NewOrder", Purpose.WRITE)
    view = MarketView(now=NOON, contracts=desk.contracts)

    def admit(tx):
        return admission.admit(tx, desk.settings, request, [asked], view)

    dead = GovernedRequest(request, desk.settings, "dead", clock, Pacing(desk.store), admit, None)
    await desk.store.write(lambda tx: dead.attempt(tx, evict=True))
    listed = [opened(asked)] if reported else []
    await desk.hear(*listed)
    clock.advance(11)
    assert await in_doubt(desk) == ["NewOrder"]
    await desk.reconcile(listed)
    assert len(await desk.entries("settled")) == reported
    clock.advance(3)
    await desk.reconcile(listed)
    [settled] = await desk.entries("settled")
    assert settled.outcome == ("placed" if reported else "not_placed")


async def test_a_lost_cancellation_is_settled_by_what_is_still_open(desk, clock):
    [order] = await desk.place(intent())
    await desk.cancel(order.id, error=LOST)
    await desk.reconcile([order])
    assert await in_doubt(desk) == ["CancelOrder"]
    clock.advance(3)
    await desk.reconcile([order])
    [settled] = await desk.entries("settled")
    assert (settled.outcome, settled.detail) == ("still_open", {"still_open": [order.id]})


async def test_an_order_that_the_server_no_longer_lists_stops_counting_as_open(desk, clock):
    await desk.place(intent())
    await desk.reconcile()
    assert await desk.send(intent("sell")) == ["self-cross"]
    clock.advance(3)
    await desk.reconcile()
    assert await desk.send(intent("sell")) == [None]


async def test_absence_from_a_list_of_open_orders_frees_power_but_not_the_budget(process, clock):
    desk, asked = process(unit_power_mw={"UNIT1": 1}), intent()
    await desk.send(asked, error=LOST)
    clock.advance(3)
    assert await desk.reconcile(lists_finished=False) == []
    assert [entry.outcome for entry in await desk.entries("settled")] == ["not_resting"]
    assert await desk.events() == ["submitted"]
    assert (await desk.budget()).orders_left == 99
    assert await desk.send(intent()) == [None]
    await desk.hear(then(opened(asked), "expired"))
    assert (await desk.budget()).orders_left == 98


async def test_a_modification_whose_order_is_still_open_was_not_placed(desk, clock):
    [order] = await desk.place(intent())
    change = intent(price=51, replaces=order.id)
    await desk.send(change, error=LOST)
    clock.advance(3)
    assert await desk.reconcile([order], lists_finished=False) == [change.reference]
