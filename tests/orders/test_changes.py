"""Modifications and activations, under each way in which a server may report them."""

from datetime import timedelta
from decimal import Decimal

import pytest
from orders.scenario import GRACE, LATER, NEW, report, successor, then, trade

from omie_client.errors import Rejected
from omie_client.orders.correlation import Habits
from omie_client.orders.states import State

REPLACED = then(NEW, "modified", status="inactive")
ASLEEP = then(NEW, "hibernated")


@pytest.mark.parametrize(("mw", "counted"), [(4, 10), (12, 12)])
def test_an_order_being_modified_counts_at_its_larger_size_and_is_stale(resting, mw, counted):
    resting.modify(mw=mw)
    resting.reply("m2")
    assert (resting[1].state, resting.exposure()) == (State.PENDING_MODIFY, (0, counted, "stale"))


@pytest.mark.parametrize(
    "news",
    [
        (REPLACED, successor()),
        (successor(), REPLACED),
        (successor(),),
        (then(NEW, "cancelled"), successor(action="accepted", previous_id=None, first_id=2)),
        (successor(action="accepted", previous_id=None, first_id=2), then(NEW, "cancelled")),
    ],
)
def test_a_modification_is_one_event_however_it_is_reported(resting, news):
    resting.modify()
    for each in news:
        resting.hear(each)
        assert resting.exposure()[1] == 10
    assert (resting.told(), resting.unsettled) == (["modified 10@51"], {})
    assert (resting[1].state, resting[1].successor, resting[2].state) == ("replaced", 2, "active")


def test_a_deletion_and_an_addition_without_references_are_one_modification(book):
    book.rest(report(reference=""))
    book.modify()
    book.hear(then(NEW, "cancelled"), report(2, reference="", price=51))
    assert book.told() == ["modified 10@51"]


def test_an_id_replaced_after_a_gap_is_stale_until_the_lists_show_its_fills(resting):
    resting.now += 5
    resting.hear(successor(), source="broadcast")
    assert resting.exposure() == (0, 10, "stale")
    resting.look(successor(), after=1)
    assert resting.exposure() == (0, 10, "stale")
    resting.look(successor(), trade(4), after=GRACE / 4 - 1)
    assert resting.exposure() == (4, 10, "sure")


def test_an_id_whose_end_was_heard_needs_no_list_when_it_is_replaced(resting):
    resting.hear(REPLACED, successor(), source="broadcast")
    assert resting.exposure() == (0, 10, "sure")


def test_an_id_known_only_by_its_successor_is_recorded_and_doubted(book):
    book.hear(successor(), source="broadcast")
    assert (book[1].state, book[1].contract_id, book[1].is_stale) == (State.REPLACED, 7, True)


def test_an_order_rests_under_one_id_although_a_link_of_its_chain_was_missed(resting):
    resting.hear(report(9, reference="other"))
    resting.hear(successor(3, previous_id=2))
    assert {key: resting[key].successor for key in (1, 2, 3, 9)} == {1: 3, 2: 3, 3: None, 9: None}
    assert (resting.exposure(), resting.links) == ((0, 20, "stale"), {("a", 1), (1, 3), (2, 3)})


def test_an_earlier_id_that_is_heard_late_does_not_replace_a_later_one(book):
    book.hear(successor(3, previous_id=None, time=LATER))
    book.hear(successor(4, previous_id=None))
    assert (book[3].state, book[4].successor) == (State.ACTIVE, 3)


def test_a_trade_that_uses_up_an_order_being_modified_does_not_end_it(resting):
    resting.modify()
    resting.hear(trade(10))
    assert (resting[1].state, resting.exposure()) == (State.PENDING_MODIFY, (10, 10, "stale"))


@pytest.mark.parametrize(
    ("asked", "shown"),
    [
        ({"mw": 6, "price": 50}, then(NEW, "modified", left=6)),
        ({"mw": 6, "price": 50}, then(NEW, "accepted", left=6, initial_mw=Decimal(6))),
        ({"mw": 6, "price": 50}, then(NEW, "accepted", left=6, reference="b")),
        ({"mw": 10, "price": 50}, then(NEW, "modified")),
        ({"mw": 12, "price": 50}, then(NEW, "modified", left=12, revision=1)),
        ({"mw": 10, "price": 51}, then(NEW, "accepted", price=51)),
    ],
)
def test_a_modification_that_keeps_the_id_is_answered_and_is_no_fill(resting, asked, shown):
    resting.modify(**asked)
    resting.hear(shown)
    assert resting.told() == ["modified {mw}@{price}".format(**asked)]
    assert resting.events[-1].request.origin.reference == "b"
    assert (resting[1].state, resting.exposure()) == (State.ACTIVE, (0, asked["mw"], "sure"))


@pytest.mark.parametrize(
    "shown",
    [
        then(NEW, "partly_filled", left=6),
        then(NEW, "modified", price=52),
        then(NEW, "modified", status="unknown"),
        REPLACED,
    ],
)
def test_another_change_to_the_order_does_not_answer_a_reduction(resting, shown):
    resting.modify(mw=6, price=50)
    resting.hear(shown)
    assert resting[1].request.order.quantity_mw == 6
    assert not any(each.request for each in resting.events[3:])


def test_a_reduction_in_place_keeps_the_fills_before_it(resting):
    part = then(NEW, "partly_filled", left=6)
    resting.hear(part, then(part, "modified", left=2, price=51), trade(4))
    resting.hear(trade(2, 91))
    assert resting.told() == ["partly_filled 2@50", "modified 2@51", "filled 0@51"]
    assert resting.exposure() == (6, 0, "sure")


def test_after_a_gap_a_reduction_is_not_believed_to_fill_the_order_until_it_is_listed(resting):
    reduced = then(NEW, "modified", left=4)
    resting.hear(reduced, trade(4), source="broadcast")
    assert (resting[1].state, resting.exposure()[2]) == (State.ACTIVE, "stale")
    assert resting.told() == ["modified 4@50"]
    resting.look(reduced, trade(4), after=GRACE / 4)
    assert (resting.exposure(), resting.told()) == ((4, 4, "sure"), ["partly_filled 4@50"])


@pytest.mark.parametrize(
    ("action", "change", "told"),
    [
        ("accepted", {"peak_mw": Decimal(3)}, "modified 10@50"),
        ("accepted", {"valid_until": LATER + timedelta(minutes=5)}, "modified 10@50"),
        ("accepted", {"left": 12}, "modified 12@50"),
        ("modified", {"price": 49}, "modified 10@49"),
        ("replenished", {"price": 49}, "replenished 10@49"),
    ],
)
def test_an_icebergs_step_is_no_modification_and_any_other_change_is(book, action, change, told):
    book.hear(first := report(peak_mw=Decimal(2), peak_step_eur_mwh=Decimal(-1)))
    book.hear(then(first, action, **change))
    assert book.told()[1:] == [told]


@pytest.mark.parametrize(("text", "reason"), [("Too much", "Too much"), ("", "no reason given")])
def test_a_modification_refused_in_a_report_leaves_its_order_resting(resting, text, reason):
    resting.modify()
    resting.hear(refusal := then(NEW, "rejected", status="active", text=text))
    assert (resting.told(), resting.events[-1].text) == (["rejected"], reason)
    assert (resting[1].state, resting[1].report, resting.unsettled) == (State.ACTIVE, refusal, {})


def test_a_modification_refused_in_its_reply_leaves_its_order_resting(resting):
    resting.modify()
    resting.reply("m2", Rejected("No."))
    assert (resting[1].state, resting.exposure()) == (State.ACTIVE, (0, 10, "sure"))


def test_a_modification_refused_under_a_new_id_leaves_its_order_resting(resting):
    resting.modify()
    resting.hear(successor(action="rejected"))
    assert (resting[1].state, resting[2].state, resting.unsettled) == ("active", "rejected", {})


@pytest.mark.parametrize(
    "awake", [then(ASLEEP, "accepted"), successor(action="accepted", price=50)]
)
def test_an_activation_is_one_event_under_the_same_id_or_a_new_one(resting, awake):
    resting.hear(ASLEEP)
    assert (resting[1].state, resting.told()) == (State.HIBERNATED, ["hibernated 10@50"])
    resting.activate()
    resting.hear(then(ASLEEP, "hibernated", revision=2, shown_mw=Decimal(0)))
    assert (resting[1].state, resting.told()) == (State.PENDING_MODIFY, [])
    resting.hear(awake)
    assert (resting.told(), resting.exposure()) == (["activated 10@50"], (0, 10, "sure"))
    assert resting.events[-1].request.origin.action == "activate"


@pytest.mark.parametrize("has_finished", [True, False])
def test_a_lost_modification_was_not_placed_if_its_order_is_listed_unchanged(resting, has_finished):
    resting.modify(mw=10, price=50)
    resting.lose("m2")
    resting.look(NEW, after=GRACE, has_finished=has_finished)
    assert (resting.told(), resting[1].state) == (["not_placed"], State.ACTIVE)
    assert not resting[1].hidden_id


@pytest.mark.parametrize(
    ("asked", "told"),
    [
        ({"mw": 6, "price": 50}, "given up"),
        ({"mw": 5, "price": 50}, "not_placed"),
        ({"mw": 6, "price": 51}, "not_placed"),
    ],
)
def test_a_lost_reduction_that_may_look_like_a_fill_is_not_called_not_placed(resting, asked, told):
    resting.modify(**asked)
    resting.lose("m2")
    resting.look(then(NEW, "partly_filled", left=6), after=GRACE)
    assert (resting.told(), resting[1].hidden_id) == ([told], False)


def test_a_lost_modification_is_not_judged_while_its_order_is_missing_unexplained(resting):
    resting.modify()
    resting.lose("m2")
    resting.now += GRACE
    resting.hear(then(NEW, "partly_filled", left=6))
    resting.look(after=1)
    assert (resting[1].state, resting.told()) == (State.PENDING_MODIFY, [])


def test_a_lost_modification_of_an_order_that_filled_was_not_placed(resting):
    resting.modify()
    resting.lose("m2")
    resting.hear(then(NEW, "filled"), trade(10))
    resting.look(after=GRACE, has_finished=False)
    assert (resting.told(), resting[1].hidden_id) == (["filled 0@50", "not_placed"], False)


def test_a_deletion_during_a_lost_modification_may_hide_a_new_id(resting):
    resting.modify()
    resting.lose("m2")
    resting.hear(then(NEW, "cancelled"))
    resting.look(after=GRACE, has_finished=False)
    assert (resting.told(), resting[1].state, resting[1].hidden_id) == (
        ["given up"],
        State.UNTRACED,
        True,
    )


def test_an_id_whose_successor_is_never_seen_is_given_up_and_that_id_counted(resting):
    resting.hear(REPLACED)
    resting.look(after=GRACE - 0.5)
    assert (resting[1].state, resting.exposure()) == (State.ENDING, (0, 10, "stale"))
    resting.look(after=0.5)
    assert (resting[1].state, resting[1].hidden_id) == (State.UNTRACED, True)
    assert resting.told() == ["given up"]
    assert resting.events[-1].text.startswith("It was modified")
    resting.hear(successor())
    assert (resting[1].state, resting[1].hidden_id) == (State.REPLACED, False)


def test_a_fill_between_two_modifications_in_place_carries_the_limit_of_the_first(resting):
    part = then(moved := then(NEW, "modified", price=51), "partly_filled", left=6)
    resting.hear(moved, part, then(part, "modified", price=52), trade(4))
    assert resting.told() == ["modified 10@51", "partly_filled 6@51", "modified 6@52"]


def test_a_modification_first_shown_by_a_fill_has_the_size_asked_for(resting):
    resting.modify(mw=6)
    resting.hear(then(NEW, "partly_filled", left=5, price=51), trade(1))
    assert resting.exposure() == (1, 5, "sure")


def test_an_order_first_seen_reduced_has_traded_only_what_its_trades_show(book):
    book.hear(reduced := report(action="modified", left=4, time=LATER))
    assert book.exposure() == (0, 4, "sure")
    book.hear(trade(3))
    assert book.exposure() == (3, 4, "sure")
    book.hear(then(reduced, "partly_filled", left=3), trade(1, 91, time=LATER))
    assert book.exposure() == (4, 3, "sure")


def test_an_order_that_may_be_sized_wrongly_still_tells_a_fill_that_is_not_its_last(resting):
    resting.hear(then(NEW, "modified", left=4), trade(1), source="broadcast")
    assert resting.told() == ["modified 4@50", "partly_filled 3@50"]


@pytest.mark.parametrize("successors", [[], [successor(reference="web", price=52)]])
def test_a_replaced_id_is_not_given_up_while_its_modification_may_arrive(resting, successors):
    resting.modify()
    resting.hear(REPLACED, *successors)
    resting.look(*successors, after=GRACE)
    assert (resting[1].request.origin.reference, resting[1].hidden_id) == ("b", False)


@pytest.mark.parametrize("reference", ["", "b", NEW.reference])
@pytest.mark.parametrize("links_ids", [False, True])
def test_a_new_id_without_links_is_known_by_what_is_left_of_it(resting, reference, links_ids):
    resting.habits = Habits(echoes_references=True, links_ids=links_ids)
    resting.modify(reference="bb", mw=6)
    resting.hear(report(2, "modified", left=6, price=51, reference=reference))
    assert resting[1].successor == (None if links_ids else 2)
