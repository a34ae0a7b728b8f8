"""Which request a report belongs to, whether or not the server returns references."""

from decimal import Decimal

import pytest
from orders.scenario import GRACE, NEW, NOON, order, report, successor, then

from omie_client.market.side import Side
from omie_client.orders import facts
from omie_client.orders.correlation import Habits
from omie_client.orders.record import Origin, Placer, queued
from omie_client.orders.states import State

BARE = report(reference="")
STEPPING = {"peak_mw": Decimal(2), "peak_step_eur_mwh": Decimal(-1)}


def test_a_reference_picks_its_order_among_equal_ones(book):
    book.submit("b")
    book.submit("a")
    book.hear(NEW)
    assert (book.links, list(book.unsettled)) == ({("a", 1)}, ["b"])
    assert book.habits.echoes_references is True


def test_without_references_equal_orders_are_answered_in_the_order_sent(book):
    book.submit("a")
    book.submit("b")
    book.hear(report(2, reference=""), BARE)
    assert (book.links, book.habits.echoes_references) == ({("a", 1), ("b", 2)}, False)


def test_a_reference_that_comes_back_cut_padded_and_in_capitals_still_picks_its_order(book):
    book.submit("xyz1")
    book.submit("abc1")
    book.hear(report(reference=" ABC "))
    assert book.links == {("abc1", 1)}


@pytest.mark.parametrize(
    "other",
    [
        {"unit": "UNIT2"},
        {"side": Side.SELL},
        {"contract_id": 8},
        {"mw": 9},
        {"price": 49},
        {"price": 49, "left": 8},
        {"price": 49, **STEPPING},
        {"reference": "web"},
        {"first_id": 5},
        {"previous_id": 5},
    ],
)
def test_an_order_with_other_terms_answers_no_request(book, other):
    book.submit()
    book.hear(report(**{"reference": "", **other}))
    assert (book["a"].state, book[1].origin.message_id) == (State.SENT, "")
    assert book.habits.echoes_references is None


def test_requests_for_other_contracts_and_orders_do_not_hide_the_right_one(book):
    book.submit("x", contract_id=8)
    book.modify(5, reference="y")
    book.modify(1)
    book.hear(successor(reference=""))
    assert book[2].origin.reference == "b"


def test_an_iceberg_is_known_although_its_limit_has_stepped(book):
    book.submit(**STEPPING)
    book.hear(report(action="replenished", reference="", left=8, price=49, **STEPPING))
    assert (book.links, book.told()) == ({("a", 1)}, ["accepted 10@50"])
    assert book.events[-1].order.shown_mw == 2


def test_an_order_that_has_not_left_is_answered_by_nothing(book):
    book.records["a"] = queued(order(), "a")
    book.hear(NEW)
    assert (book["a"].state, book.links) == (State.QUEUED, set())


def test_an_order_from_elsewhere_counts_and_keeps_its_own_reference(book):
    book.hear(report(reference="web"))
    assert book[1].origin == Origin(reference="web", first_id=1, received=NOON)
    assert (book[1].unit, book[1].side, book[1].contract_id) == ("UNIT1", "buy", 7)
    assert (book.told(), book.exposure()) == (["accepted 10@50"], (0, 10, "sure"))


@pytest.fixture
def lost(book):
    book.submit()
    book.lose()
    return book


def test_a_web_order_is_not_taken_for_a_lost_one_where_references_come_back(lost):
    lost.habits = Habits(echoes_references=True)
    lost.hear(BARE)
    lost.look(BARE, after=GRACE)
    assert (lost["a"].state, lost[1].origin.message_id) == (State.NOT_PLACED, "")


def test_a_lost_order_is_known_by_its_terms_where_references_do_not_come_back(lost):
    lost.habits = Habits(echoes_references=False)
    lost.hear(BARE)
    assert (list(lost.records), lost[1].origin.reference) == ([1], "a")


def test_a_lost_order_waits_for_its_reference_while_the_servers_habit_is_unknown(lost):
    lost.hear(BARE)
    assert (lost["a"].state, lost.exposure()[1]) == (State.IN_DOUBT, 20)
    lost.hear(report(2))
    assert (lost.links, lost[1].origin.message_id) == ({("a", 2)}, "")


def test_a_lookalike_is_adopted_with_the_wish_to_cancel_once_nothing_better_has_come(lost):
    lost.apply(lost["a"], facts.CancelWanted())
    lost.hear(BARE)
    assert not lost[1].must_cancel
    lost.look(BARE, after=GRACE)
    assert (list(lost.records), lost.links, lost.told()) == ([1], {("a", 1)}, ["accepted 10@50"])
    assert lost[1].origin == Origin(reference="a", message_id="m", first_id=1, received=NOON)
    assert (lost[1].must_cancel, list(lost.unsettled)) == (True, [1])


def test_a_lookalike_is_not_adopted_once_another_order_has_brought_its_reference_back(lost):
    lost.hear(BARE)
    other = report(2, reference="b", price=40)
    lost.rest(other, message="m2", price=40)
    lost.look(BARE, other, after=GRACE)
    assert (lost["a"].state, lost[1].origin.message_id) == (State.NOT_PLACED, "")


@pytest.mark.parametrize(
    ("links", "habit"),
    [
        ({"reference": ""}, True),
        ({"reference": "", "previous_id": None}, True),
        ({"previous_id": None, "first_id": 2}, True),
        ({"reference": "", "previous_id": None, "first_id": 2}, False),
        ({"reference": "", "price": 50, **STEPPING}, True),
    ],
)
def test_a_modification_is_known_by_any_one_link_and_given_the_others(resting, links, habit):
    resting.habits = Habits(echoes_references=habit)
    resting.modify()
    resting.hear(successor(**links))
    assert (resting[2].origin.message_id, resting[1].state) == ("m2", State.REPLACED)
    assert (resting[2].report.previous_id, resting[2].report.first_id) == (1, 1)
    assert (resting.links, resting.unsettled) == ({("a", 1), (1, 2)}, {})
    assert resting.habits.echoes_references is habit


@pytest.mark.parametrize("other", [{"price": 52}, {"previous_id": None, "first_id": 5}])
def test_somebody_elses_modification_does_not_answer_ours(resting, other):
    resting.modify()
    resting.hear(successor(reference="", **other))
    assert (resting[2].origin.message_id, resting[1].request.origin.reference) == ("", "b")


def test_a_first_report_of_the_order_being_modified_is_not_the_modification(book):
    book.modify(price=50)
    book.hear(BARE)
    assert (book[1].state, book[1].origin.action) == (State.PENDING_MODIFY, "new")


@pytest.mark.parametrize(
    ("own", "default", "kept"),
    [
        ({}, {"desk": "default"}, {"desk": "first"}),
        ({"desk": "own"}, {"desk": "own"}, {"desk": "own"}),
    ],
)
def test_a_modification_goes_on_with_its_orders_history(book, own, default, kept):
    book.rest(origin={"parties": {"desk": "first"}, "submitted_at": NOON})
    book.modify(parties=own, origin={"parties": default})
    book.hear(successor())
    origin = book[2].origin
    assert (origin.parties, origin.submitted_at, origin.received) == (kept, NOON, NOON)


def test_a_modification_of_an_order_without_parties_takes_the_default_ones(resting):
    resting.modify(origin={"parties": {"desk": "default"}})
    assert resting[1].request.origin.parties == {"desk": "default"}


@pytest.mark.parametrize(
    ("last", "action", "told"),
    [
        (NEW, "modified", "modified"),
        (NEW, "activated", "activated"),
        (NEW, "accepted", "modified"),
        (then(NEW, "hibernated"), "accepted", "activated"),
        (then(NEW, "activated", status="inactive"), "accepted", "activated"),
        (then(NEW, "modified", status="inactive"), "accepted", "modified"),
    ],
)
def test_a_change_from_elsewhere_is_told_as_what_it_was(resting, last, action, told):
    resting.hear(last)
    resting.hear(successor(action=action, reference="web"))
    origin = resting[2].origin
    assert resting.told()[-1] == f"{told} 10@51"
    assert (origin.reference, origin.message_id, origin.received) == ("web", "", NOON)


def test_a_chain_keeps_its_first_id_where_the_server_names_only_the_previous_one(book):
    book.hear(successor(first_id=2))
    book.hear(successor(3, previous_id=2, first_id=3))
    assert [book[id].report.first_id for id in (2, 3)] == [1, 1]
    assert book[3].report.previous_id == 2


def test_what_any_process_has_seen_of_the_server_holds_for_all():
    unknown, echoes, mute = Habits(), Habits(True), Habits(False, reports_modifications=True)
    assert unknown.joined(unknown) == unknown
    assert unknown.joined(mute) == mute.joined(unknown) == mute
    assert echoes.joined(mute) == mute.joined(echoes) == Habits(True, True)


def test_one_reference_that_comes_back_shows_that_the_server_returns_them(book):
    book.habits = Habits(echoes_references=False)
    book.rest()
    assert book.habits.echoes_references is True


def test_who_placed_an_order_passes_to_its_next_id(book):
    book.rest(origin={"placer": Placer(tag="quotes")})
    book.modify()
    book.hear(successor())
    assert book[2].origin.placer == Placer(tag="quotes")
