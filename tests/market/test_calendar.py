from datetime import UTC, date, datetime
from decimal import Decimal

import pytest

from omie_client.errors import InvalidInput
from omie_client.market import calendar
from omie_client.market.amounts import PRICE_TICK, on_tick, plain, to_decimal
from omie_client.market.calendar import QUARTER_HOUR, Session


@pytest.mark.parametrize(
    ("session", "day", "first", "last"),
    [
        ("MD", "2025-03-30", 1, 23),
        ("MD", "2025-09-30", 1, 24),
        ("MD", "2025-10-01", 1, 96),
        ("MD", "2025-10-26", 1, 100),
        ("IDA1", "2025-03-19", 1, 96),
        ("IDA3", "2025-03-18", 13, 24),
        ("IDA3", "2026-03-29", 45, 92),
        ("IDA3", "2026-06-01", 49, 96),
        ("IDA3", "2026-10-25", 53, 100),
    ],
)
def test_horizon_follows_market_and_date(session, day, first, last):
    assert calendar.horizon(Session(session), date.fromisoformat(day)) == range(first, last + 1)


def test_repeated_autumn_hour_has_two_offsets():
    starts = [calendar.period_start(date(2026, 10, 25), n, QUARTER_HOUR) for n in (9, 13)]
    assert [start.isoformat()[11:] for start in starts] == ["02:00:00+02:00", "02:00:00+01:00"]
    assert starts[1] - starts[0] == calendar.HOUR


def test_coming_gates_name_the_day_that_each_trades():
    gates = calendar.coming_gates(datetime(2026, 6, 1, 10, 30, tzinfo=UTC))
    assert [(f"{at:%d %H}", session, day.day) for at, session, day in gates] == [
        ("01 15", "IDA1", 2),
        ("01 22", "IDA2", 2),
        ("02 10", "IDA3", 2),
        ("02 12", "MD", 3),
    ]


def test_period_labels_count_hours_from_the_start_of_the_day():
    assert [calendar.parse_period(t) for t in ("H1Q1", "h01q2", "H25Q4", " 37")] == [1, 2, 100, 37]
    with pytest.raises(InvalidInput):
        calendar.parse_period("H1Q5")


def test_float_is_never_rounded_onto_a_tick():
    assert on_tick(to_decimal(33.3, "price"), PRICE_TICK)
    assert not on_tick(to_decimal(0.1 + 0.2, "price"), PRICE_TICK)


@pytest.mark.parametrize("value", [float("nan"), "Infinity", "1e999", "1,5", None, True])
def test_what_is_no_amount_is_refused(value):
    with pytest.raises(InvalidInput, match="price"):
        to_decimal(value, "price")


def test_equal_amounts_have_one_spelling():
    spelt = [plain(Decimal(text)) for text in ("1.50", "-0.00", "1E+2", "100")]
    assert spelt == ["1.5", "0", "100", "100"]


@pytest.mark.parametrize("day", ["0001-01-01", "1899-12-31", "9999-12-31", date.min, date.max])
def test_a_day_on_which_the_calendar_could_overflow_is_bad_input(day):
    with pytest.raises(InvalidInput, match="years 1900 to 2999"):
        calendar.parse_day(day)


@pytest.mark.parametrize("day", ["1900-01-01", "2999-12-31"])
def test_the_first_and_the_last_day_have_periods_and_gates(day):
    parsed = calendar.parse_day(day)
    assert len(calendar.horizon(Session.MD, parsed)) in (24, 96)
    assert calendar.gate_closure(Session.MD, parsed) < calendar.period_start(
        parsed, 1, QUARTER_HOUR
    )
