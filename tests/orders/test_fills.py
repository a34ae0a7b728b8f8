"""Reports and trades come in any order, or not at all, and each fill counts once."""

import itertools
from decimal import Decimal

import pytest
from orders.scenario import GRACE, LATER, NEW, Book, report, successor, then, trade

from omie_client.market.side import Side
from omie_client.orders.states import State

PART = then(NEW, "partly_filled", left=6)
FULL = then(PART, "filled")


@pytest.mark.parametrize(
    ("last", "ending", "filled"),
    [
        ([FULL, trade(6, 91)], "filled 0@50", 10),
        ([then(PART, "expired")], "expired 6@50", 4),
        ([then(PART, "cancelled_by_market")], "cancelled_by_market 6@50", 4),
    ],
)
def test_a_life_ends_the_same_in_whatever_order_it_is_heard_and_however_often(last, ending, filled):
    for news in itertools.permutations([NEW, PART, trade(4), *last]):
        book = Book()
        book.submit()
        for each in (*news, *news):
            book.hear(each, source="broadcast")
            assert book.exposure()[0] <= filled
            assert sum(book.exposure()[:2]) >= filled
        accepted, part, end = book.told()
        assert (accepted, part.split()[0], end) == ("accepted 10@50", "partly_filled", ending)
        assert (book.exposure(), book.unsettled) == ((filled, 0, "sure"), {})


@pytest.mark.parametrize("news", [(PART, trade(4)), (trade(4), PART)])
def test_a_fill_counts_from_its_first_proof_and_is_stale_until_its_second(resting, news):
    resting.hear(news[0])
    assert (resting.exposure(), resting[1].matched) == ((4, 6, "stale"), True)
    assert (resting[1].view.remaining_mw, resting[1].view.shown_mw) == (6, 6)
    resting.hear(news[1])
    assert (resting.exposure(), resting.told()) == ((4, 6, "sure"), ["partly_filled 6@50"])
    fill = resting.events[-1]
    assert (fill.trade, fill.inferred, fill.order.status) == (trade(4), news[0] != PART, "active")


@pytest.mark.parametrize("news", [[trade(10)], [FULL, trade(10)]])
def test_trades_that_use_an_order_up_fill_it_with_or_without_a_report(resting, news):
    resting.hear(*news)
    assert (resting[1].state, resting.exposure()) == (State.FILLED, (10, 0, "sure"))
    assert resting.told() == ["filled 0@50"]
    fill = resting.events[-1]
    assert (fill.order.status, fill.inferred) == ("inactive", FULL not in news)


def test_the_smallest_trade_is_a_match(resting):
    assert not resting[1].matched
    resting.hear(trade("0.1"))
    assert (resting[1].matched, resting[1].is_stale) == (True, True)


def test_trades_are_told_in_the_order_of_their_times(resting):
    resting.hear(trade(1, 90, time=LATER), trade(2, 92), trade(3, 91))
    assert [each.trade.id for each in resting.events[-3:]] == [91, 92, 90]


def test_a_trade_of_an_unknown_order_counts_at_once_and_is_told_after_its_order(book):
    book.hear(trade(4))
    assert (book[1].state, book.exposure(), book.told()) == ("undescribed", (4, 0, "stale"), [])
    book.hear(PART)
    assert (book.told(), book.exposure()) == (
        ["accepted 10@50", "partly_filled 6@50"],
        (4, 6, "sure"),
    )


def test_a_trade_whose_order_is_never_described_is_told_all_the_same(book):
    book.hear(trade(4))
    book.look(trade(4), after=1)
    assert (book.told(), book.events[-1].trade) == (["partly_filled"], trade(4))
    assert book.exposure() == (4, 0, "sure")


def test_a_change_is_told_after_the_fills_before_it_and_before_those_after_it(resting):
    asleep = then(PART, "hibernated")
    resting.hear(PART, asleep, awake := then(asleep, "activated", status="active"))
    resting.hear(then(awake, "partly_filled", left=3))
    assert resting.told() == []
    resting.hear(trade(4))
    assert resting.told() == ["partly_filled 6@50", "hibernated 6@50", "activated 6@50"]
    resting.hear(trade(3, 91))
    assert resting.told() == ["partly_filled 3@50"]


def test_a_new_id_that_keeps_the_first_initial_quantity_has_not_matched(resting):
    resting.hear(PART, trade(4))
    resting.hear(successor(left=6))
    assert (resting[2].matched, resting.exposure()) == (False, (4, 6, "sure"))
    assert resting.told() == ["partly_filled 6@50", "modified 6@51"]


def test_a_new_id_first_seen_part_filled_is_sized_by_its_request(resting):
    resting.modify(mw=6)
    resting.hear(successor(action="partly_filled", left=5))
    assert (resting.exposure(), resting.told()) == ((1, 5, "stale"), ["modified 6@51"])


def test_a_new_id_of_unknown_size_is_stale_until_the_list_of_trades_sizes_it(book):
    seen = successor(action="partly_filled", left=5)
    book.hear(seen, trade(1, order_id=2))
    assert (book.exposure(), book.told()[1:]) == ((1, 5, "stale"), [])
    book.look(seen, after=GRACE / 4)
    assert (book.exposure(), book.told()) == ((1, 5, "sure"), ["partly_filled 5@51"])


def test_what_a_first_report_lacks_of_its_size_is_a_fill_only_once_trades_show_it(book):
    book.hear(report(left=6))
    assert book.exposure() == (0, 6, "stale")
    book.hear(trade(4))
    assert book.exposure() == (4, 6, "sure")


def test_an_order_first_seen_cancelled_with_nothing_left_has_not_traded(book):
    book.look(report(action="cancelled", left=0))
    assert (book[1].state, book[1].matched, book.exposure()) == ("cancelled", False, (0, 0, "sure"))
    assert book.told() == ["accepted 10@50", "cancelled 10@50"]


@pytest.mark.parametrize("action", ["filled", "partly_filled"])
def test_a_report_of_a_fill_that_leaves_nothing_proves_it_whatever_the_size(book, action):
    book.hear(report(action=action, status="inactive", left=0))
    assert (book[1].state, book[1].matched, book[1].is_stale) == (State.FILLED, True, True)


def test_an_order_that_ends_part_filled_is_not_filled(resting):
    resting.hear(then(NEW, "partly_filled", status="inactive", left=6), trade(4))
    assert (resting[1].state, resting[1].filled_mw) == (State.ENDING, 4)


def test_an_annulled_trade_leaves_the_position_and_the_matches_once(resting):
    undone = trade(4, annulled=True)
    resting.hear(PART, trade(4))
    for each in (undone, undone, trade(4)):
        resting.hear(each)
    assert resting.told() == ["partly_filled 6@50", "trade_annulled 6@50"]
    assert (resting.exposure(), resting[1].matched) == ((0, 6, "sure"), False)
    assert resting.events[-1].trade == undone


def test_annulments_leave_the_other_trades_standing(resting):
    resting.hear(trade(1, 90, annulled=True), trade(2, 91, annulled=True), trade(3, 92))
    assert (resting[1].filled_mw, resting[1].matched) == (3, True)
    assert resting.told() == [
        *("partly_filled 9@50", "trade_annulled 9@50"),
        *("partly_filled 7@50", "trade_annulled 7@50"),
        "partly_filled 4@50",
    ]
    assert [each.trade.annulled for each in resting.events[-5:-3]] == [False, True]


@pytest.mark.parametrize(("side", "step"), [(Side.SELL, 1), (Side.BUY, -1)])
def test_an_icebergs_fill_carries_the_limit_in_force_at_the_trade(book, side, step):
    terms = {"side": side, "peak_mw": Decimal(2), "peak_step_eur_mwh": Decimal(step)}
    book.rest(first := report(**terms), **terms)
    book.hear(then(first, "replenished", left=8, price=50 + step))
    book.hear(trade(2, price=50 + 5 * step, side=side))
    book.hear(trade(1, 91, price=50 + step, side=side))
    after = 50 + step
    assert book.told() == [
        "partly_filled 8@50",
        f"replenished 8@{after}",
        f"partly_filled 7@{after}",
    ]


@pytest.mark.parametrize(("side", "step"), [(Side.SELL, 1), (Side.BUY, -1)])
def test_an_iceberg_first_seen_on_a_later_slice_never_traded_beyond_its_limit(book, side, step):
    terms = {"side": side, "peak_mw": Decimal(2), "peak_step_eur_mwh": Decimal(step)}
    book.hear(report(action="replenished", left=8, price=50 + step, **terms), trade(2, side=side))
    assert book.told()[-1] == "partly_filled 8@50"


def test_a_lost_trade_is_found_in_the_list_and_counted_once(resting):
    resting.hear(PART)
    resting.look(PART, trade(4), after=1)
    assert (resting.exposure(), resting.told()) == ((4, 6, "sure"), ["partly_filled 6@50"])


def test_a_reported_fill_stays_counted_while_the_list_of_trades_lacks_it(resting):
    resting.hear(PART)
    resting.look(PART, after=10 * GRACE)
    assert resting.exposure() == (4, 6, "stale")


def test_a_fill_that_the_server_has_reported_is_told_with_that_very_report(resting):
    resting.hear(part := then(NEW, "partly_filled", left=6, text="Matched"), trade(4))
    assert resting.events[-1].order == part


def test_an_order_is_filled_by_its_trades_however_little_its_last_report_left(resting):
    resting.hear(then(NEW, "partly_filled", left="0.1"), trade("9.9"), trade("0.1", 91))
    assert (resting[1].state, resting.exposure()) == (State.FILLED, (10, 0, "sure"))


@pytest.mark.parametrize("action", ["accepted", "activated"])
def test_no_new_id_is_matched_for_being_smaller_than_the_first_initial_quantity(resting, action):
    resting.hear(successor(action=action, left=6))
    assert resting.exposure() == (0, 6, "sure")


def test_only_the_last_trade_is_told_as_filled_if_there_are_more_than_was_thought(resting):
    reduced = then(NEW, "modified", left=6)
    resting.look(reduced)
    resting.told()
    resting.look(then(reduced, "filled", left=0), trade(6), trade(1, id=91), after=1)
    assert resting.told() == ["partly_filled 1@50", "filled 0@50"]
