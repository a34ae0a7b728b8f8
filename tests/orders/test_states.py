import pytest

from omie_client.orders.states import OPEN, TABLE, IllegalMove, State, Trigger, correct, move

ENDS = sorted(set(State) - OPEN - {State.UNDESCRIBED})


def test_the_table_gives_each_move_one_target():
    moves = [(state, trigger) for states, trigger, _ in TABLE for state in states]
    assert len(moves) == len(set(moves))


def test_every_state_can_be_reached_and_every_trigger_is_used():
    assert {target for *_, target in TABLE} == set(State) - {State.QUEUED, State.UNDESCRIBED}
    assert {trigger for _, trigger, _ in TABLE} == set(Trigger)


def test_an_order_is_sent_only_once():
    assert [states for states, trigger, _ in TABLE if trigger is Trigger.SEND] == [(State.QUEUED,)]


def test_an_acknowledged_order_cannot_become_not_placed():
    with pytest.raises(IllegalMove, match="acknowledged cannot prove_unsent"):
        move(State.ACKNOWLEDGED, Trigger.PROVE_UNSENT)


def test_no_move_of_the_sdks_own_leaves_an_end():
    assert not {state for states, *_ in TABLE for state in states}.intersection(ENDS)


@pytest.mark.parametrize("end", ENDS)
def test_the_servers_word_overrules_an_end_unless_it_says_less(end):
    assert correct(end, Trigger.REST) is State.ACTIVE
    assert correct(end, Trigger.FILL) is State.FILLED
    assert correct(end, Trigger.LEAVE_BOOK) is end
