"""Records that could not be read, and trades that name only the ids of their two orders."""

from dataclasses import replace
from decimal import Decimal

import pytest
from orders.scenario import GRACE, LATER, NEW, NOON, report, successor, then, trade

from omie_client.market.orders import OrderEventKind, OrderStatus
from omie_client.market.side import Side
from omie_client.orders.incomplete import Incomplete, Match, Unreadable
from omie_client.orders.states import State

SALE = report(2, side=Side.SELL, unit="UNIT2")
MATCH = Match(90, (1, 2), 7, Decimal(4), Decimal(50), NOON, annulled=False)
HERE = Unreadable("Bad price.", contract_id=7, unit="UNIT1")


def knowing(*reports):
    return Incomplete({each.id: each for each in reports}.get)


def test_a_trade_belongs_to_each_of_its_orders_that_is_ours():
    sold = trade(4, order_id=2, side=Side.SELL, unit="UNIT2")
    assert list(knowing(SALE).claim([], [MATCH], 0)) == [sold]
    assert list(knowing(SALE).claim([NEW], [MATCH], 0)) == [trade(4), sold]


def test_a_trade_ahead_of_its_order_is_a_blind_spot_until_that_order_claims_it():
    incomplete = knowing()
    assert list(incomplete.claim([], [MATCH], 5)) == list(incomplete.claim([], [MATCH], 9)) == []
    spot = Unreadable("Neither order of trade 90 is known as ours.", is_trade=True, contract_id=7)
    assert incomplete.blind_spots() == incomplete.blind_spots(5) == (spot,)
    assert incomplete.blind_spots(4.9) == ()
    assert list(incomplete.claim([NEW], [], 10)) == [trade(4)]
    assert incomplete.blind_spots() == ()
    assert list(incomplete.claim([NEW], [], 11)) == []


def test_only_trades_after_the_horizon_go_on_waiting():
    incomplete = knowing()
    list(incomplete.claim([], [MATCH, MATCH._replace(id=91, order_ids=(3,), time=LATER)], 0))
    incomplete.forget_before(NOON)
    assert (list(incomplete.unclaimed), list(incomplete.waiting)) == ([91], [3])


@pytest.mark.parametrize(("order_ids", "unit"), [((1,), "UNIT1"), ((1, 2), None)])
def test_what_is_unreadable_is_narrowed_to_its_order_and_is_new_once(order_ids, unit):
    incomplete, item = knowing(NEW), Unreadable("Bad price.", order_ids=order_ids)
    assert [incomplete.note(item), incomplete.note(item)] == [True, False]
    assert incomplete.blind_spots() == (item._replace(unit=unit, contract_id=7),)


def test_a_blind_spot_lasts_only_while_the_lists_repeat_it():
    incomplete, gone, new = knowing(), Unreadable("Gone."), Unreadable("New.")
    for each in (HERE, gone):
        incomplete.note(each)
    before = dict(incomplete.unreadable)
    for each in (HERE, new):
        incomplete.note(each)
    incomplete.relisted(before)
    assert incomplete.blind_spots() == (HERE, new)


def test_a_blind_spot_covers_all_that_it_does_not_rule_out():
    places = [("UNIT1", 7), ("UNIT1", None), (None, 7), ("UNIT2", 7), ("UNIT1", 8)]
    assert [HERE.covers(*each) for each in places] == [True, True, True, False, False]
    assert Unreadable("Bad XML.").covers("UNIT2", 8)


@pytest.mark.parametrize(
    ("item", "text"),
    [
        (HERE._replace(order_ids=(1,)), "UNIT1 on contract 7: order 1"),
        (HERE._replace(is_trade=True), "UNIT1 on contract 7: a trade"),
        (
            HERE._replace(is_trade=True, order_ids=(1, 2)),
            "UNIT1 on contract 7: a trade of order 1 or 2",
        ),
        (Unreadable("Bad\n  price."), "every unit on contract unknown: a report"),
    ],
)
def test_a_blind_spot_says_in_one_line_where_and_what_it_is(item, text):
    assert str(item) == f"{text} is unreadable. Bad price."


def test_an_order_whose_report_is_unreadable_still_counts_and_is_stale(book):
    book.hear(known := report(agent="OTHER"))
    stand_in = Unreadable("Bad.", order_ids=(1,), action=OrderEventKind.FILLED).stand_in(book[1])
    text = "Its report could not be read."
    assert stand_in == then(known, None, status="unknown", revision=1, text=text)
    book.hear(stand_in)
    assert (book[1].state, book.exposure()) == (State.UNCERTAIN, (0, 10, "stale"))


def test_an_end_that_can_be_read_in_an_unreadable_report_is_believed(resting):
    read = {"status": OrderStatus.INACTIVE, "revision": 5, "time": LATER, "agent": "OTHER"}
    read["action"] = OrderEventKind.EXPIRED
    stand_in = Unreadable("Bad.", order_ids=(1,), **read).stand_in(resting[1])
    assert stand_in == replace(NEW, **read, text="Its report could not be read.")


def test_an_unreadable_first_report_stands_for_the_order_as_it_was_asked(book):
    asked = {"peak_mw": Decimal(2), "origin": {"submitted_at": NOON}}
    unknown = {"status": "unknown", "revision": 0, "text": "Its report could not be read."}
    book.submit(**asked)
    stand_in = Unreadable("Bad.", order_ids=(1,)).stand_in(book["a"])
    assert stand_in == report(1, None, peak_mw=Decimal(2), **unknown)
    book.hear(stand_in)
    book.modify(mw=6)
    stand_in = Unreadable("Bad.", order_ids=(2,)).stand_in(book[1])
    assert stand_in == successor(2, None, mw=6, **unknown)


@pytest.mark.parametrize("asked", [{}, {"zone": None, "origin": {"submitted_at": NOON}}])
def test_no_report_is_made_up_from_too_little(book, asked):
    book.submit(**asked)
    assert Unreadable("Bad.", order_ids=(1,)).stand_in(book["a"]) is None


@pytest.mark.parametrize(
    ("spot", "hides"),
    [(HERE, True), (HERE._replace(unit="UNIT2"), False), (HERE._replace(contract_id=8), False)],
)
def test_absence_proves_nothing_where_a_record_could_not_be_read(resting, spot, hides):
    resting.hear(report(5, "modified", status="inactive", reference=""))
    resting.submit("lost")
    resting.lose()
    resting.look(after=GRACE, blind_spots=(spot,))
    resting.look(after=GRACE, blind_spots=(spot,))
    assert [resting[key].is_open for key in (1, 5, "lost")] == [hides] * 3


@pytest.mark.parametrize(
    ("spot", "listing"),
    [
        (HERE._replace(is_trade=True), {}),
        (HERE._replace(order_ids=(5,)), {}),
        (HERE, {"unknown_ids": {1}}),
    ],
)
def test_an_order_that_is_gone_stays_stale_while_its_trade_may_be_unreadable(
    resting, spot, listing
):
    resting.look(after=GRACE, blind_spots=(spot,), **listing)
    assert (resting[1].in_book, resting[1].is_stale, resting.told()) == (False, True, [])
