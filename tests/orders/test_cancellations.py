"""An order is called cancelled only once it cannot have been filled or replaced."""

import pytest
from orders.scenario import GRACE, NEW, START, order, report, successor, then, trade

from omie_client.errors import Rejected
from omie_client.market.orders import Execution
from omie_client.orders import facts
from omie_client.orders.record import Cancellation, queued
from omie_client.orders.refusals import Itemised
from omie_client.orders.states import State

DELETED = then(NEW, "cancelled")


def test_an_order_counts_until_its_cancellation_is_reported(resting):
    resting.cancel("c", [1, 404])
    resting.reply("c")
    assert resting[1].cancellation == Cancellation("c", acknowledged=True, ended_at=START)
    assert (resting[1].state, resting.exposure()) == (State.PENDING_CANCEL, (0, 10, "sure"))
    resting.hear(DELETED)
    assert (resting[1].state, resting.exposure()) == (State.CANCELLED, (0, 0, "sure"))
    assert (resting.told(), resting.unsettled) == (["cancelled 10@50"], {})


def test_a_refused_cancellation_leaves_its_order_resting(resting):
    resting.cancel("c", [1])
    resting.reply("another", Rejected("No."))
    assert resting[1].state is State.PENDING_CANCEL
    resting.reply("c", Rejected("No."))
    assert (resting[1].state, resting.unsettled) == (State.ACTIVE, {})


def test_a_lost_cancellation_has_failed_if_its_order_is_listed_after_the_grace(resting):
    resting.cancel("c", [1])
    resting.look(NEW, after=3600)
    resting.lose("c")
    resting.look(NEW, after=GRACE - 0.5)
    assert resting[1].cancellation == Cancellation("c", ended_at=START + 3600)
    resting.look(after=0.5, has_trades=False)
    assert resting[1].state is State.PENDING_CANCEL
    resting.look(NEW)
    assert resting[1].state is State.ACTIVE


def test_a_wish_to_cancel_an_order_in_doubt_is_carried_out_whenever_it_turns_up(book):
    book.submit()
    book.lose()
    assert not book.apply(book["a"], facts.CancelWanted()).must_cancel
    book.look(after=GRACE)
    assert book.unsettled == {}
    book.hear(NEW)
    assert (book[1].must_cancel, list(book.unsettled)) == (True, [1])
    book.cancel("c", [1])
    assert not book[1].must_cancel
    book.reply("c", Rejected("No."))
    assert book[1].must_cancel


def test_a_wish_to_cancel_passes_to_the_next_id(resting):
    resting.apply(resting[1], facts.CancelWanted())
    resting.hear(successor())
    assert (resting[1].must_cancel, resting[2].must_cancel) == (False, True)


def test_a_fill_that_beats_a_cancellation_is_a_fill(resting):
    resting.cancel("c", [1])
    resting.hear(then(NEW, "filled"), trade(10))
    assert (resting[1].state, resting.told()) == (State.FILLED, ["filled 0@50"])


def test_a_cancelled_order_shown_with_nothing_left_is_not_filled(resting):
    resting.cancel("c", [1])
    resting.hear(then(NEW, "cancelled", left=0))
    assert (resting.told(), resting.exposure()) == (["cancelled 10@50"], (0, 0, "sure"))


def test_after_a_gap_a_cancellation_with_nothing_left_is_told_after_the_fills_it_hid(resting):
    resting.cancel("c", [1])
    resting.hear(then(NEW, "cancelled", left=0), source="broadcast")
    assert (resting[1].state, resting.exposure()[2], resting.told()) == ("cancelled", "stale", [])
    resting.look(after=1)
    resting.look(trade(4), after=GRACE / 4 - 1)
    assert resting.told() == ["partly_filled 6@50", "cancelled 6@50"]
    assert resting.exposure() == (4, 0, "sure")


@pytest.mark.parametrize(
    ("ours", "trades", "told"),
    [
        (True, [], "cancelled 10@50"),
        (False, [], "cancelled_by_market 10@50"),
        (True, [trade(10)], "filled 0@50"),
    ],
)
def test_only_the_trades_explain_an_end_whose_action_is_unknown(resting, ours, trades, told):
    resting.cancel("c", [1] if ours else [])
    resting.hear(then(NEW, None, left=0))
    assert (resting[1].state, resting.exposure()) == (State.ENDING, (0, 10, "stale"))
    resting.look(*trades, after=1 if trades else GRACE / 4 if ours else GRACE)
    assert (resting.told(), resting.unsettled) == ([told], {})


def test_the_markets_deletion_is_told_as_such_although_a_cancellation_was_on_its_way(resting):
    resting.cancel("c", [1])
    resting.hear(then(NEW, "cancelled_by_market"))
    assert resting.told() == ["cancelled_by_market 10@50"]


@pytest.mark.parametrize("contested", [[], [1]])
def test_a_deletion_that_may_be_half_a_modification_waits_for_a_list(resting, contested):
    resting.cancel("c", contested, contested=True)
    resting.reply("c")
    resting.hear(DELETED)
    assert (resting[1].state, resting.told()) == (State.ENDING, [])
    resting.look(after=1, has_trades=False)
    assert (resting[1].state, resting.told()) == (State.CANCELLED, ["cancelled 10@50"])


def test_a_deletion_is_final_on_a_server_that_reports_modifications_as_such(resting):
    resting.hear(report(5, "modified", status="inactive", reference=""))
    resting.hear(DELETED)
    assert resting[1].state is State.CANCELLED


def test_a_modification_in_place_says_nothing_of_how_others_are_reported(resting):
    resting.hear(changed := then(NEW, "modified", price=51))
    resting.hear(then(changed, "cancelled"))
    assert resting[1].state is State.ENDING


def test_a_deletion_of_an_order_that_never_rests_is_final(book):
    book.hear(report(action="cancelled", execution=Execution.IOC))
    assert (book[1].state, book.told()) == ("cancelled", ["accepted 10@50", "cancelled 10@50"])


def test_an_order_modified_under_our_cancellation_is_not_called_cancelled(resting):
    resting.cancel("c", [1])
    resting.hear(then(NEW, "modified", status="inactive"))
    assert (resting[1].state, resting.told()) == (State.ENDING, [])


def test_an_end_is_told_once_whatever_follows_it(resting):
    resting.cancel("c", [1])
    resting.hear(DELETED)
    resting.hear(then(DELETED, "expired"))
    assert resting.told() == ["cancelled 10@50"]


def test_a_wish_to_cancel_outlasts_the_sending_of_its_order(book):
    book.apply(queued(order(), "a"), facts.CancelWanted())
    book.rest()
    assert book[1].must_cancel


def test_an_error_that_names_one_order_ends_only_that_ones_cancellation(resting):
    resting.hear(report(2, reference=""), report(3, reference=""))
    resting.cancel("c", [1, 2])
    resting.cancel("another", [3])
    resting.reply("c", Itemised(Rejected("No."), dict.fromkeys((1, 3), Rejected("No."))))
    assert (resting[1].state, resting[3].cancellation) == (State.ACTIVE, Cancellation("another"))
    assert resting[2].cancellation == Cancellation("c", acknowledged=False, ended_at=START)
