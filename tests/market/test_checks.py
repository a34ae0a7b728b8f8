import decimal
from datetime import UTC, date, datetime
from decimal import Decimal

import pytest

from omie_client import Offer, Session, Step
from omie_client.formats.offer_xml import from_offer
from omie_client.market import checks

DAY = date(2026, 11, 12)


def make(*rows, side="sell", unit="U1", number=1):
    steps = [Step(period, quantity_mw=mw, price_eur_mwh=price) for period, mw, price in rows]
    return Offer(unit, side, steps, number=number)


def problems(*offers, session="MD", day=DAY, override=(), **limits):
    session = Session(session)
    limits.setdefault("max_steps", 25 if session is Session.MD else 5)
    wire = [from_offer(offer, session, day) for offer in offers]
    return checks.find_problems(wire, checks.Limits(session=session, day=day, **limits), override)


def ladder(count):
    return make(*((1, 1, price) for price in range(count)))


@pytest.mark.parametrize(
    ("check", "valid", "invalid", "context"),
    [
        ("tick", make((1, "0.10", 1)), make((1, "0.15", 1)), {}),
        ("tick", make((1, 1, 0.3)), make((1, 1, 0.1 + 0.2)), {}),
        ("quantity", make((1, 0, 1)), make((1, -1, 1)), {}),
        ("quantity", make((1, "99999.9", 1)), make((1, 100000, 1)), {}),
        ("quantity", make((1, 0.1, 1)), make((1, 0, 1)), {"session": "IDA1"}),
        ("steps", ladder(25), ladder(26), {}),
        ("steps", ladder(5), ladder(6), {"session": "IDA2"}),
        ("steps", ladder(1), ladder(0), {}),
        ("price-order", make((1, 1, 5), (2, 1, 5)), make((1, 1, 5), (1, 2, "5.0")), {}),
        ("price-limits", make((1, 1, 4000)), make((1, 1, "4000.01")), {}),
        ("price-limits", make((1, 1, -500)), make((1, 1, -501)), {"day": date(2026, 5, 28)}),
        ("price-limits", make((1, 1, -600)), make((1, 1, -601)), {"day": date(2026, 5, 29)}),
        ("price-limits", make((1, 1, -9999)), make((1, 1, 10000)), {"session": "IDA1"}),
        ("price-limits", make((1, 1, 0)), make((1, 1, -1)), {"min_price_eur_mwh": Decimal(0)}),
        ("horizon", make((96, 1, 1)), make((97, 1, 1)), {}),
        ("horizon", make((1, 1, 1)), make((0, 1, 1)), {}),
        ("horizon", make((24, 1, 1)), make((25, 1, 1)), {"day": date(2025, 6, 21)}),
        ("horizon", make((100, 1, 1)), make((101, 1, 1)), {"day": date(2026, 10, 25)}),
        ("horizon", make((92, 1, 1)), make((93, 1, 1)), {"day": date(2026, 3, 29)}),
        ("horizon", make((49, 1, 1)), make((48, 1, 1)), {"session": "IDA3"}),
        ("identity", make((1, 1, 1), unit="Ñ-A_1/B C"), make((1, 1, 1), unit="u1"), {}),
        ("identity", make((1, 1, 1), unit="A" * 14), make((1, 1, 1), unit="A" * 15), {}),
        (
            "identity",
            make((1, 1, 1), number=999),
            make((1, 1, 1), number=1000),
            {"session": "IDA1"},
        ),
        (
            "unit-power",
            make((1, 6, 1), (1, 4, 2), (2, 10, 1)),
            make((1, 6, 1), (1, "4.1", 2)),
            {"unit_power_mw": {"U1": Decimal(10)}},
        ),
        (
            "collateral",
            make((1, 4, 100), (1, 4, 10), (2, 9, -5), side="buy"),
            make((1, 4, 100), (1, 4, 51), side="buy"),
            {"collateral_eur": Decimal(100)},
        ),
    ],
)
def test_check_passes_its_limit_refuses_beyond_and_has_an_override(check, valid, invalid, context):
    assert problems(valid, **context) == []
    assert [problem.check for problem in problems(invalid, **context)] == [check]
    assert problems(invalid, override=[check], **context) == []


def test_all_problems_of_all_offers_come_at_once():
    found = problems(make((97, "0.01", 5000)), make((1, 1, 1)), make((1, -1, 1)))
    assert [problem[:2] for problem in found] == [
        (0, "horizon"),
        (0, "tick"),
        (0, "price-limits"),
        (2, "quantity"),
    ]
    assert "OMIE_DAY_AHEAD_MAX_PRICE_EUR_MWH" in found[2].text


def test_purchases_share_the_collateral_and_sales_need_none():
    purchase, sale = make((1, 4, 60), side="buy"), make((1, 400, 60))
    found = problems(sale, purchase, purchase, collateral_eur=Decimal(100))
    assert [problem.position for problem in found] == [2]


def test_callers_decimal_precision_does_not_refuse_a_valid_offer():
    offer = make((1, "999.5", 1), (1, "0.1", 2))
    with decimal.localcontext(prec=2):
        assert problems(offer, unit_power_mw={"U1": Decimal("999.6")}) == []


@pytest.mark.parametrize(
    ("session", "hour", "word"),
    [("MD", 10, None), ("MD", 11, "close"), ("IDA1", 12, "open"), ("IDA1", 13, None)],
)
def test_calendar_warns_outside_a_sessions_hours(session, hour, word):
    warning = checks.gate_warning(Session(session), DAY, datetime(2026, 11, 11, hour, tzinfo=UTC))
    assert f"scheduled to {word}" in warning if word else warning is None
