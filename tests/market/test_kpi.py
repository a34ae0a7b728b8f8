import itertools
from fractions import Fraction

from hypothesis import given
from hypothesis import strategies as st

from omie_client.market import kpi
from omie_client.market.kpi import Tally


def test_each_contract_with_orders_and_no_match_adds_one_below_the_line():
    assert kpi.ratio([Tally(sent=200)]) == 200
    assert kpi.terms([Tally(sent=200), Tally(sent=10, matched=3), Tally(pending=1)]) == (210, 4)
    assert kpi.ratio([]) == 0


def test_a_ratio_just_over_the_threshold_never_reads_as_the_threshold():
    assert str(kpi.shown(Fraction(100_001, 1000))) == "100.01"


@given(st.lists(st.tuples(st.integers(0, 3), st.booleans()), max_size=14))
def test_no_fate_of_the_pending_orders_takes_an_admitted_day_over_the_limit(steps):
    day = [Tally() for _ in range(4)]
    for place, confirmed in steps:
        own = day[place]
        if kpi.orders_left(own, day[:place] + day[place + 1 :], 2):
            own.sent += confirmed
            own.pending += not confirmed
    for landed in itertools.product(*(range(tally.pending + 1) for tally in day)):
        assert kpi.ratio(Tally(t.sent + n) for t, n in zip(day, landed, strict=True)) <= 2
