"""Which of two reports of one id is the later, with revisions and without."""

from decimal import Decimal

import pytest
from orders.scenario import GRACE, LATER, NEW, START, report, then, trade

from omie_client.orders.states import State

PART = then(NEW, "partly_filled", left=6)
# A server without revisions: every report of the id has the same one.
ASLEEP = then(NEW, "hibernated", revision=1)
AWAKE = then(NEW, "activated", revision=1)


@pytest.mark.parametrize(
    ("known", "late"),
    [
        (PART, NEW),
        (PART, then(NEW, "hibernated", revision=PART.revision)),
        (PART, then(NEW, "modified", revision=1)),
        (PART, then(PART, "partly_filled", revision=PART.revision, text="Again")),
        (then(PART, "hibernated"), PART),
        (then(PART, "expired"), then(PART, "partly_filled", left=2)),
    ],
)
def test_an_older_report_changes_nothing(book, known, late):
    book.hear(known)
    before = book[1]
    book.hear(late, source="broadcast")
    assert book[1] is before


@pytest.mark.parametrize(
    "later",
    [ASLEEP, then(NEW, "expired", revision=1), then(NEW, "accepted", left=6, revision=1)],
)
def test_without_revisions_a_change_is_still_news(resting, later):
    resting.hear(later)
    assert resting[1].report == later


@pytest.mark.parametrize(("source", "trust"), [("sequence", "sure"), ("broadcast", "stale")])
def test_without_revisions_a_report_after_a_gap_is_taken_and_doubted(resting, source, trust):
    resting.hear(ASLEEP, source=source)
    assert (resting[1].state, resting.exposure()[2]) == (State.HIBERNATED, trust)


@pytest.mark.parametrize("later", [PART, then(NEW, "hibernated"), then(NEW, "expired", revision=1)])
def test_a_report_that_is_plainly_later_is_not_doubted_after_a_gap(resting, later):
    resting.hear(later, source="broadcast")
    assert not resting[1].unverified


def test_without_revisions_only_a_fresh_list_tells_a_repeat_from_a_return(resting):
    resting.hear(ASLEEP)
    resting.hear(AWAKE)
    resting.now += 2
    resting.hear(ASLEEP)
    assert (resting[1].state, resting.exposure()[2]) == (State.ACTIVE, "stale")
    resting.look(ASLEEP, asked_at=START + 1)
    assert (resting[1].state, resting.exposure()[2]) == (State.ACTIVE, "stale")
    resting.look(ASLEEP)
    assert (resting[1].state, resting.exposure()[2]) == (State.HIBERNATED, "sure")


def test_without_revisions_a_report_that_differs_in_one_amount_is_no_repeat(resting):
    for change in ({"price": 51}, {"price": "51.01"}, {"price": "51.01", "shown_mw": Decimal(2)}):
        resting.hear(changed := then(NEW, "modified", revision=1, **change))
        assert resting[1].report == changed


def test_without_revisions_only_a_fresh_list_shows_that_somebody_made_an_order_grow(resting):
    grown = then(NEW, "modified", left=12, revision=1)
    resting.hear(grown)
    assert resting[1].open_mw == 10
    resting.look(grown)
    resting.look(grown, after=GRACE / 4)
    assert resting.exposure() == (0, 12, "sure")


def test_a_list_that_lags_does_not_undo_a_fill(resting):
    resting.hear(PART, trade(4))
    resting.look(NEW, after=1)
    resting.look(then(NEW, "modified", revision=1))
    assert resting.exposure() == (4, 6, "sure")


def test_a_lower_revision_that_shows_progress_is_doubted_until_it_is_listed(book):
    book.hear(report(revision=40))
    book.hear(ended := then(NEW, "expired"))
    assert book.exposure() == (0, 10, "stale")
    book.look(ended)
    assert (book[1].state, book.exposure()) == (State.EXPIRED, (0, 0, "sure"))


def test_a_revision_made_up_from_the_time_counts_only_as_far_as_that_time(book):
    made_up = 1_772_452_800_000 * 10**6
    book.hear(report(revision=made_up))
    book.hear(then(NEW, "hibernated", revision=made_up + 1))
    book.hear(report(revision=made_up + 999_999))
    assert book[1].state is State.HIBERNATED
    book.hear(report(revision=made_up + 10**6))
    assert book[1].state is State.ACTIVE


def test_an_order_whose_state_the_server_has_lost_counts_and_is_stale(resting):
    resting.hear(then(NEW, "accepted", status="unknown"))
    assert (resting[1].state, resting.exposure()) == (State.UNCERTAIN, (0, 10, "stale"))
    resting.hear(report(revision=2))
    assert (resting[1].state, resting.exposure(), resting.told()) == ("active", (0, 10, "sure"), [])


def test_the_reports_of_one_message_are_taken_oldest_first(resting):
    asleep = then(NEW, "hibernated")
    resting.hear(then(asleep, "activated"), asleep)
    assert resting.told() == ["hibernated 10@50", "activated 10@50"]


def test_a_real_revision_counts_in_full_however_high(book):
    book.hear(then(NEW, "hibernated", revision=10**9))
    book.hear(report(revision=10**9 + 1))
    assert book[1].state is State.ACTIVE


def test_a_lower_revision_with_a_later_time_is_doubted(book):
    book.hear(report(revision=40))
    book.hear(then(NEW, "hibernated", time=LATER))
    assert (book[1].state, book[1].is_stale) == (State.ACTIVE, True)


def test_only_a_fresh_list_of_the_same_order_lowers_its_revision(book):
    book.hear(report(revision=40, left=6), trade(4))
    recounted = report(left=6)
    book.hear(recounted)
    book.look(recounted, asked_at=START - 1)
    book.look(NEW)
    assert book[1].report.revision == 40
    book.look(recounted)
    assert (book[1].report, book.exposure()) == (recounted, (4, 6, "sure"))


def test_a_hibernated_order_that_is_added_again_is_in_doubt_until_it_is_listed(book):
    book.hear(ASLEEP)
    book.hear(NEW, source="broadcast")
    assert (book[1].state, book.exposure()[2]) == ("hibernated", "stale")
    book.look(NEW, after=1)
    assert (book[1].state, book.exposure()[2]) == ("active", "sure")
