"""What the server's lists prove, and when they are worth asking."""

from datetime import timedelta

import pytest
from orders.scenario import CONTRACT, GRACE, LATER, NEW, NOON, START, report, then, trade

from omie_client.errors import Rejected
from omie_client.market.side import Side
from omie_client.orders.resolution import NEVER, next_look
from omie_client.orders.states import State

PART = then(NEW, "partly_filled", left=6)
SUSPECT = frozenset({(CONTRACT.id, "UNIT1", Side.BUY)})


@pytest.fixture
def lost(book):
    book.submit()
    book.lose()
    return book


def test_a_lost_order_is_not_placed_only_once_it_is_absent_after_the_grace(lost):
    lost.look(after=GRACE - 0.5)
    assert lost["a"].state is State.IN_DOUBT
    lost.look(after=0.5, steady_seconds=GRACE)
    assert (lost["a"].state, lost.told()) == (State.NOT_PLACED, ["not_placed"])
    assert lost.events[-1].text.startswith("It is not among the orders")
    assert (lost["a"].hidden_id, lost.exposure()) == (False, (0, 0, "sure"))


@pytest.mark.parametrize("flaw", [{"has_trades": False}, {"steady_seconds": GRACE - 0.5}])
def test_absence_proves_nothing_without_the_trades_or_just_after_a_stall(lost, flaw):
    lost.look(after=3600, **flaw)
    assert lost["a"].state is State.IN_DOUBT


@pytest.mark.parametrize("flaw", [{"has_finished": False}, {"undescribed": SUSPECT}])
def test_a_lost_order_that_may_have_come_and_gone_is_given_up_and_counted(lost, flaw):
    lost.look(after=GRACE, **flaw)
    assert (lost["a"].state, lost["a"].hidden_id) == (State.UNTRACED, True)
    assert lost.told() == ["given up"]
    assert lost.events[-1].text.startswith("It is not in the book as asked")


def test_an_order_that_an_unexplained_trade_may_belong_to_is_not_called_rejected(book):
    book.submit("a", shared=True)
    book.submit("b", shared=True, side="sell")
    book.reply(error=Rejected("No."))
    book.look(after=GRACE, undescribed=SUSPECT)
    assert (book["a"].state, book["b"].state) == (State.UNTRACED, State.REJECTED)


@pytest.mark.parametrize(
    ("execution", "all", "patience"), [("NON", False, 60), ("IOC", True, 60), ("IOC", False, GRACE)]
)
def test_an_acknowledged_order_is_never_not_placed_for_being_absent(book, execution, all, patience):
    book.submit(execution=execution)
    book.reply()
    book.look(after=patience - 0.5, has_finished=all)
    assert book["a"].state is State.ACKNOWLEDGED
    book.look(after=0.5, has_finished=all)
    assert (book["a"].state, book["a"].hidden_id) == (State.UNTRACED, True)


def test_a_resting_order_that_is_missing_after_the_grace_is_untraced_and_not_cancelled(resting):
    resting.look(after=GRACE - 0.5)
    resting.look(after=0.5, has_trades=False)
    assert resting[1].state is State.ACTIVE
    resting.look()
    resting.look(after=GRACE)
    assert (resting[1].state, resting.exposure()) == (State.UNTRACED, (0, 0, "sure"))
    end = resting[1].view
    assert (end.status, end.action, end.time) == ("inactive", None, LATER)
    assert (end.text, resting.told()) == ("The server no longer lists it.", [])


def test_an_order_never_ends_before_its_last_report(resting):
    resting.look(after=GRACE, time=NOON - timedelta(seconds=1))
    assert resting[1].view.time == NOON


def test_an_order_that_is_listed_stays(resting):
    resting.cancel("c", [1])
    resting.reply("c")
    resting.look(NEW, after=1)
    assert resting[1].state is State.PENDING_CANCEL


@pytest.mark.parametrize(("end", "wait"), [("reply", 0), ("lose", GRACE)])
def test_a_cancellation_explains_an_absence_at_once_only_if_acknowledged(resting, end, wait):
    resting.cancel("c", [1])
    getattr(resting, end)("c")
    resting.look(asked_at=START + wait - 0.5)
    assert resting[1].state is State.PENDING_CANCEL
    resting.look(after=wait)
    resting.look(after=GRACE / 4 - 0.5)
    assert (resting[1].state, resting.exposure()) == (State.ENDING, (0, 10, "stale"))
    resting.look(trade(4), after=0.5)
    assert resting.told() == ["partly_filled 6@50", "cancelled 6@50"]


@pytest.mark.parametrize(("age", "exposure"), [(GRACE / 4 - 1, "stale"), (GRACE / 4, "sure")])
def test_an_end_from_before_the_connection_waits_for_trades_only_if_recent(book, age, exposure):
    ended = then(NEW, "cancelled", left=0)
    book.look(ended, time=ended.time + timedelta(seconds=age))
    assert book.exposure() == (0, 0, exposure)


def test_an_order_that_the_server_says_it_does_not_have_was_deleted_by_the_market(resting):
    resting.look(unknown_ids={1})
    resting.look(after=GRACE - 0.5)
    assert (resting[1].state, resting.told()) == ("ending", [])
    resting.look(after=0.5)
    assert (resting[1].state, resting.told()) == ("cancelled", ["cancelled_by_market 10@50"])


def test_an_id_that_is_gone_while_it_is_being_modified_may_have_been_replaced(resting):
    resting.modify()
    resting.look(unknown_ids={1})
    assert (resting[1].state, resting.told()) == (State.ENDING, [])


def test_an_order_thought_gone_returns_on_a_fresh_list_and_not_on_a_late_broadcast(resting):
    resting.look(after=GRACE)
    resting.look(after=GRACE)
    resting.hear(NEW, source="broadcast")
    assert resting[1].state is State.UNTRACED
    resting.look(NEW, after=1)
    assert (resting[1].state, resting.exposure()) == (State.ACTIVE, (0, 10, "sure"))


def test_the_servers_own_report_of_an_end_replaces_one_that_was_worked_out(resting):
    resting.look(after=GRACE)
    resting.look(after=GRACE)
    resting.hear(then(NEW, "expired", revision=1), source="broadcast")
    assert (resting[1].state, resting.told()) == (State.EXPIRED, ["expired 10@50"])


def test_a_list_that_lacks_a_resting_order_does_not_vouch_for_it(resting):
    resting.hear(trade(4))
    resting.look(after=1)
    assert resting.exposure() == (4, 6, "stale")


def test_a_trade_newer_than_the_list_is_not_added_to_what_that_list_shows(resting):
    resting.now += 2
    resting.look(NEW, trade(4), asked_at=START + 1)
    assert resting.exposure() == (4, 6, "stale")


@pytest.mark.parametrize(("asked_for", "trust"), [((), "stale"), ((1,), "sure")])
def test_a_trade_newer_than_the_list_waits_for_its_order_unless_there_is_none(
    book, asked_for, trust
):
    book.look(trade(4), asked_at=START - 1, undescribed_ids=frozenset(asked_for))
    assert book.exposure() == (4, 0, trust)


def test_a_newer_trade_does_not_keep_an_ended_order_unexplained(resting):
    resting.hear(then(NEW, None, left=0))
    resting.now += GRACE + 1
    resting.look(trade(4), asked_at=START + GRACE)
    assert (resting[1].state, resting.exposure()) == (State.CANCELLED, (4, 0, "sure"))


def test_an_end_stays_stale_until_the_trades_have_been_listed(resting):
    resting.hear(then(NEW, None, left=0))
    resting.look(after=GRACE, has_trades=False)
    assert (resting[1].state, resting.exposure()) == (State.ENDING, (0, 10, "stale"))


@pytest.mark.parametrize("action", ["accepted", "expired"])
def test_a_shrinking_that_no_trade_explains_after_the_grace_was_no_fill(resting, action):
    resting.hear(shrunk := then(NEW, action, left=6))
    resting.look(shrunk, after=GRACE - 0.5)
    assert (resting[1].filled_mw, resting[1].is_stale) == (4, True)
    resting.look(shrunk, after=0.5)
    assert (resting[1].filled_mw, resting[1].is_stale, resting[1].matched) == (0, False, False)


@pytest.mark.parametrize(
    ("listing", "trust"),
    [
        ({"time": CONTRACT.trading_end}, "stale"),
        ({"time": CONTRACT.trading_end + timedelta(seconds=1)}, "sure"),
        ({"contracts": {}}, "sure"),
    ],
)
def test_a_reported_fill_without_a_trade_is_awaited_until_its_contract_closes(
    resting, listing, trust
):
    resting.hear(PART)
    resting.look(PART, after=GRACE, **listing)
    assert (resting.exposure()[2], resting[1].matched) == (trust, True)


def test_a_reported_fill_of_unknown_size_is_awaited_for_the_grace(book):
    book.look(PART)
    assert book.exposure() == (0, 6, "stale")
    book.look(PART, after=GRACE)
    assert book.exposure() == (0, 6, "sure")


def test_an_ended_order_of_unknown_size_is_sized_by_its_trades(book):
    for wait in (0, GRACE / 4):
        book.look(report(action="expired", left=5), trade(1), after=wait)
    assert (book.exposure(), book.told()[1:]) == (
        (1, 0, "sure"),
        ["partly_filled 5@50", "expired 5@50"],
    )


def looks(record, count, *, live, grace=GRACE):
    """Seconds from the start to each look, if none of them settles anything."""
    times = [START - 1]
    for _ in range(count):
        times.append(next_look(record, times[-1], grace, live=live))
    return [round(each - START, 3) for each in times[1:]]


def test_no_list_is_asked_for_a_settled_order_or_a_request_under_way(resting):
    resting.submit("b")
    resting.cancel("c", [1])
    assert looks(resting[1], 1, live=False) == looks(resting["b"], 1, live=False) == [NEVER]


@pytest.mark.parametrize("live", [True, False])
def test_a_lost_order_is_looked_for_at_once_then_ever_less_often_and_as_the_grace_ends(lost, live):
    expected = [0, 1, 2, 4, 8, 8.1, 16.2, 32.4, 64.8, 124.8, 184.8]
    assert looks(lost["a"], 11, live=live) == expected


def test_an_acknowledged_order_is_given_time_to_be_broadcast(book):
    book.submit()
    book.reply()
    assert looks(book["a"], 5, live=True) == [5, 10, 20, 40, 60.1]
    assert looks(book["a"], 6, live=True, grace=30) == [5, 10, 20, 40, 80, 90.1]
    assert looks(book["a"], 2, live=False) == [0, 1]


def test_a_basket_that_drew_an_error_is_looked_for_at_once(book):
    book.submit("a", shared=True)
    book.submit("b", shared=True)
    book.reply()
    book.reply(error=Rejected("No."))
    assert looks(book["a"], 1, live=True) == [0]


def test_a_cancellation_is_looked_for_only_while_its_order_is_open(resting):
    resting.cancel("c", [1])
    resting.reply("c")
    assert looks(resting[1], 2, live=True) == [5, 8.1]
    resting.hear(then(NEW, "cancelled"))
    assert looks(resting[1], 1, live=True) == [NEVER]


@pytest.mark.parametrize(
    "news", [PART, trade(4), then(NEW, "cancelled"), then(NEW, "accepted", status="unknown")]
)
def test_what_is_unexplained_is_given_a_second_to_be_broadcast(resting, news):
    resting.now += 2
    resting.hear(news)
    assert looks(resting[1], 5, live=True) == [3, 4, 6, 10, 10.1]
    assert looks(resting[1], 1, live=False) == [2]


def test_an_order_that_has_returned_to_the_book_follows_its_broadcasts_again(resting):
    resting.look(after=GRACE)
    resting.look(NEW, after=1)
    resting.hear(then(NEW, "hibernated", revision=1))
    assert resting[1].state is State.HIBERNATED


def test_a_fill_reported_in_sequence_outlasts_a_list_of_trades_that_lacks_it(resting):
    resting.hear(PART, trade(4))
    resting.hear(filled := then(PART, "filled", left=0))
    resting.look(filled, trade(4), after=3 * GRACE)
    assert resting.exposure() == (10, 0, "stale")


def test_two_lost_twins_each_get_one_of_the_orders_that_look_like_them(book):
    for reference in "ab":
        book.submit(reference, shared=True)
    book.lose()
    book.look(report(1, reference=""), report(2, reference=""), after=GRACE)
    assert ({("a", 1), ("b", 2)} <= book.links, book.exposure()) == (True, (0, 20, "sure"))
    assert "not_placed" not in book.told()


def test_an_error_is_not_blamed_on_one_change_when_another_was_refused_in_place(resting):
    resting.rest(report(2, reference="z"))
    for id, reference in ((1, "b"), (2, "c")):
        resting.modify(id, reference=reference, shared=True)
    resting.hear(then(NEW, "rejected", status="active"))
    resting.reply("m2", Rejected("No."))
    assert (resting[1].request, resting[2].state) == (None, State.PENDING_MODIFY)


def test_a_report_that_a_stall_held_back_is_not_old_enough_to_do_without_its_trades(resting):
    ended = then(NEW, "expired", left=6)
    resting.look(ended, after=GRACE, asked_at=START, steady_seconds=0)
    resting.look(ended, after=1, steady_seconds=1)
    assert resting.exposure() == (4, 0, "stale")
