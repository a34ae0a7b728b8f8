"""From the queue to the first report: replies, their loss, and messages of several orders."""

import pytest
from orders.scenario import GRACE, NEW, NOON, START, order, report, then, trade

from omie_client.errors import Infringement, NeverSent, OutcomeUnknown, Rejected
from omie_client.orders import facts, machine
from omie_client.orders.record import Origin, queued
from omie_client.orders.refusals import Itemised
from omie_client.orders.states import State

REFUSAL = Rejected("OMIE refused it.", code="E1", text="Too much")


def test_a_queued_order_counts_as_open_and_awaits_nothing():
    record = queued(order(), "a")
    assert (record.state, record.open_mw, record.is_settled) == (State.QUEUED, 10, True)
    assert (record.unit, record.side, record.contract_id) == ("UNIT1", "buy", 7)
    assert record.origin == record.request.origin == Origin(reference="a")
    assert record.view is None


def test_an_order_counts_once_from_its_sending_to_its_report(book):
    book.submit()
    request = book["a"].request
    assert book.events[0].request == request
    assert (book["a"].state, book.exposure()) == (State.SENT, (0, 10, "sure"))
    book.reply()
    assert (book["a"].state, book.exposure()) == (State.ACKNOWLEDGED, (0, 10, "sure"))
    assert list(book.unsettled) == ["a"]
    book.hear(NEW)
    assert (book[1].state, book.exposure()) == (State.ACTIVE, (0, 10, "sure"))
    assert (list(book.records), book.unsettled, book.links) == ([1], {}, {("a", 1)})
    assert book.told() == ["accepted 10@50"]
    opening = book.events[-1]
    assert (opening.order, opening.opens, opening.inferred) == (NEW, True, False)
    assert opening.request.origin == request.origin
    assert book[1].origin == Origin(reference="a", message_id="m", first_id=1, received=NOON)


def test_a_reply_is_about_its_own_message_only(book):
    book.submit("a")
    book.submit("b", message="other")
    book.reply(error=REFUSAL)
    assert (book["a"].state, book["b"].state) == (State.REJECTED, State.SENT)


@pytest.mark.parametrize(
    ("error", "state", "text"),
    [
        (REFUSAL, "rejected", "E1 Too much"),
        (Rejected("No.", text="Too much"), "rejected", "Too much"),
        (Rejected("No."), "rejected", "No."),
        (NeverSent("The link is down."), "not_placed", "The link is down."),
    ],
)
def test_a_refusal_ends_the_order_with_its_reason(book, error, state, text):
    book.submit()
    book.reply(error=error)
    assert (book["a"].state, book.told(), book.events[-1].text) == (state, [state], text)
    assert book.events[-1].request.origin.reference == "a"
    assert (book.exposure(), book.unsettled, book["a"].hidden_id) == ((0, 0, "sure"), {}, False)


def test_an_error_after_the_ack_rejects_the_order_with_its_reason(book):
    book.submit()
    book.reply()
    book.reply(error=REFUSAL)
    assert (book["a"].state, book.events[-1].text) == (State.REJECTED, "E1 Too much")


def test_an_order_whose_reply_is_lost_still_counts(book):
    book.submit()
    book.lose()
    assert (book["a"].state, book.exposure()[1], book.told()) == (State.IN_DOUBT, 10, [])


@pytest.mark.parametrize(("error", "state"), [(None, "acknowledged"), (REFUSAL, "rejected")])
def test_a_late_reply_is_still_a_reply(book, error, state):
    book.submit()
    book.answer("m", OutcomeUnknown("Overdue."), None)
    assert (book["a"].state, book["a"].request.ended_at) == (State.IN_DOUBT, None)
    book.reply(error=error)
    assert book["a"].state == state


def test_nothing_is_concluded_of_a_request_that_may_still_arrive(book):
    book.submit()
    book.answer("m", NeverSent("Given up."), None)
    book.look(after=3600)
    assert book["a"].state is State.IN_DOUBT


def test_neither_a_second_ack_nor_a_closed_link_changes_an_ack(book):
    book.submit()
    book.reply()
    book.now += 1
    book.reply()
    book.lose()
    assert (book["a"].state, book["a"].request.ended_at) == (State.ACKNOWLEDGED, START)


def test_a_rejection_by_report_is_told_once_and_matches_nothing(book):
    book.submit()
    book.hear(report(action="rejected", left=0, text="SERR"), source="broadcast")
    assert (book[1].state, book.told()) == (State.REJECTED, ["rejected 10@50"])
    event = book.events[-1]
    assert (event.opens, event.order.text, event.request.origin.reference) == (True, "SERR", "a")
    assert (book.exposure(), book[1].matched, book.unsettled) == ((0, 0, "sure"), False, {})
    assert book[1].origin.received == NOON


def test_an_order_that_the_central_platform_refuses_later_is_rejected(resting):
    resting.hear(then(NEW, "rejected"))
    assert (resting[1].state, resting.told()) == (State.REJECTED, ["rejected 10@50"])


def test_an_order_first_seen_filled_was_accepted_at_the_terms_asked_for(book):
    book.submit(price=49)
    book.hear(report(action="filled", text="Done"), trade(10, price=48))
    assert book.told() == ["accepted 10@49", "filled 0@49"]
    opening = book.events[1]
    assert (opening.inferred, opening.order.status, opening.order.text) == (True, "active", "")
    assert (opening.order.shown_mw, book[1].origin.received) == (10, None)


def test_an_order_first_seen_hibernated_was_accepted_before(book):
    book.hear(report(status="hibernated"))
    assert (book[1].state, book.told()) == ("hibernated", ["accepted 10@50", "hibernated 10@50"])
    assert [each.order.status for each in book.events] == ["active", "hibernated"]


def test_an_order_called_not_placed_is_taken_up_again_if_it_turns_up(book):
    book.submit()
    book.lose()
    book.look(after=GRACE)
    book.hear(NEW)
    assert (list(book.records), book[1].state, book[1].origin.message_id) == ([1], "active", "m")


@pytest.mark.parametrize(
    "fact",
    [
        facts.Acknowledged(START),
        facts.Doubted(START, "Late"),
        facts.Noted({"excused": True}),
        facts.CancelChanged(None),
        facts.Reported(NEW, START, "broadcast"),
    ],
)
def test_a_fact_that_is_old_or_repeated_changes_nothing(resting, fact):
    record, events = machine.apply(resting[1], fact)
    assert record is resting[1]
    assert events == []


@pytest.fixture
def basket(book):
    for reference in "abc":
        book.submit(reference, shared=True)
    return book


def states(book):
    return {key: record.state for key, record in book.records.items()}


def test_an_error_for_a_basket_rejects_only_the_one_order_that_does_not_go_in(basket):
    basket.reply(error=REFUSAL)
    basket.hear(NEW)
    assert states(basket) == {1: "active", "b": "in_doubt", "c": "in_doubt"}
    basket.hear(report(3, reference="c"))
    assert states(basket) == {1: "active", "b": "rejected", 3: "active"}
    assert (basket.told()[-1], basket.events[-1].text) == ("rejected", "E1 Too much")


def test_an_error_that_follows_the_other_orders_reports_rejects_the_last(basket):
    basket.reply()
    basket.hear(NEW, report(3, reference="c"))
    assert basket["b"].state is State.ACKNOWLEDGED
    basket.reply(error=REFUSAL)
    assert basket["b"].state is State.REJECTED


def test_an_error_that_another_orders_rejection_explains_blames_nobody_else(basket):
    basket.reply(error=REFUSAL)
    basket.hear(report(action="rejected"), report(3, reference="c"))
    assert basket["b"].state is State.IN_DOUBT


def test_neither_an_ack_nor_a_closed_link_wipes_out_a_baskets_error(basket):
    basket.reply()
    basket.reply(error=REFUSAL)
    basket.reply()
    basket.lose()
    assert (basket["b"].state, basket["b"].request.error) == (State.IN_DOUBT, "E1 Too much")


def test_an_infringement_rejects_a_whole_basket_at_once(basket):
    basket.reply(error=Infringement("Too early.", rule="minimum-time"))
    assert set(states(basket).values()) == {State.REJECTED}


@pytest.mark.parametrize("has_finished", [True, False])
def test_a_basket_of_which_nothing_turns_up_is_rejected_after_the_grace(basket, has_finished):
    basket.reply()
    basket.reply(error=REFUSAL)
    basket.look(after=GRACE - 0.5, has_finished=has_finished)
    assert basket.told() == []
    basket.look(after=0.5, has_finished=has_finished)
    assert (basket.told(), basket.events[-1].text) == (["rejected"] * 3, "E1 Too much")
    assert basket["a"].hidden_id is not has_finished


def test_an_error_that_names_its_orders_rejects_those_and_blames_no_other(basket):
    other = Rejected("Refused.", code="E2", text="Too dear")
    basket.reply(error=Itemised(REFUSAL, {"a": REFUSAL, "b": other}))
    assert states(basket) == {"a": "rejected", "b": "rejected", "c": "in_doubt"}
    assert [each.text for each in basket.events[-2:]] == ["E1 Too much", "E2 Too dear"]
    basket.look(after=GRACE, has_finished=False)
    assert basket["c"].state is State.UNTRACED


@pytest.mark.parametrize("name", [1, "b"])
def test_an_error_names_a_modification_by_its_id_or_its_reference(resting, name):
    resting.modify(1, shared=True)
    resting.modify(5, reference="c", shared=True)
    resting.reply("m2", Itemised(REFUSAL, {name: Rejected("Not that one.")}))
    assert (resting.events[-1].text, list(resting.unsettled)) == ("Not that one.", [5])


def test_a_list_of_errors_is_transient_only_if_each_of_them_is():
    early = Infringement("Too early.", rule="minimum-time")
    assert not Itemised(early, {"a": early, "b": REFUSAL}).transient
    plain = Itemised(REFUSAL, {"a": early}).plain()
    assert (type(plain), str(plain), plain.transient) == (Rejected, "OMIE refused it.", True)
    assert (plain.code, plain.text) == ("E1", "Too much")
