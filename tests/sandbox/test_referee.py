from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, date, datetime
from fractions import Fraction

import pytest

from omie_client.sandbox.clock import MarketClock
from omie_client.sandbox.limits import Limits
from omie_client.sandbox.referee import Referee
from support.clocks import ManualClock
from support.raw_soap import DAY, RawSoap, offer, parameter, rows, text, until, values

PRICES = parameter("Fec", "FechaCasacion", DAY)
TODAY = date(2026, 11, 16)


@pytest.fixture
def clock():
    return ManualClock(datetime(2026, 11, 16, 9, tzinfo=UTC), rate=0)


@pytest.fixture
def raw(sandbox):
    with RawSoap(sandbox) as client:
        yield client


@pytest.fixture
def other(sandbox):
    with RawSoap(sandbox, 1) as client:
        yield client


def rules(sandbox):
    return [finding.rule for finding in sandbox.referee.infringements]


def test_an_early_query_is_refused_and_restarts_the_count(sandbox, raw, clock):
    assert len(rows(raw.query(5202, PRICES))) == 96
    for _ in range(2):
        clock.advance(0.9)
        reply = raw.query(5202, PRICES)
        assert "tiempo mínimo" in text(reply)
        assert not rows(reply)
    clock.advance(1)
    assert len(rows(raw.query(5202, PRICES))) == 96
    assert rules(sandbox) == ["minimum-time"] * 2
    finding = sandbox.referee.infringements[0]
    assert (finding.api, finding.key, finding.certificate) == ("ws", "5202", "SBOX-0")


def test_another_certificate_waits_only_the_agents_time(sandbox, raw, other, clock):
    raw.query(5202, PRICES)
    clock.advance(0.5)
    assert rows(other.query(5202, PRICES))
    clock.advance(0.5)
    assert rows(raw.query(5202, PRICES))
    clock.advance(1)
    raw.query(5202, PRICES)
    clock.advance(0.49)
    assert "por agente" in text(other.query(5202, PRICES))
    assert [finding.certificate for finding in sandbox.referee.infringements] == ["SBOX-1"]


def test_each_code_has_its_own_count_and_moving_market_time_shortens_none(sandbox, raw):
    raw.query(5202, PRICES)
    raw.query(8101)
    assert rules(sandbox) == []
    sandbox.clock.advance(3600)
    raw.query(5202, PRICES)
    assert rules(sandbox) == ["minimum-time"]


def test_a_changed_limit_is_applied_published_and_recorded(sandbox, raw, clock):
    raw.query(5202, PRICES)
    sandbox.limits.set_minimum_time(5202, 3, 1.5)
    clock.advance(2)
    raw.query(5202, PRICES)
    published = {
        row["CdConsult"]: (row["TMinCert"], row["TMinAge"]) for row in rows(raw.query(8101))
    }
    assert published["5202"] == ("3000", "1500")
    assert published["9200"] == ("10000", "5000")
    log = [(r.limit_seconds, r.outcome) for r in sandbox.referee.requests_for(5202)]
    assert log == [(1, "ok"), (3, "infringement")]
    assert [(event.kind, event.key) for event in sandbox.referee.events] == [
        ("limit-changed", "5202")
    ]


@pytest.mark.parametrize(
    ("window", "madrid", "excluded"),
    [
        (("11:00:00", "12:00:00"), "10:59:59.999", False),
        (("11:00:00", "12:00:00"), "11:00:00", True),
        (("11:00:00", "12:00:00"), "12:00:00.900", True),
        (("11:00:00", "12:00:00"), "12:00:01", False),
        (("23:50:00", "00:10:00"), "00:05:00", True),
        (("23:50:00", "00:10:00"), "12:00:00", False),
        (("11:00:00", "12:00:00", "WEB"), "11:30:00", False),
    ],
)
def test_an_exclusion_is_daily_inclusive_and_in_madrid(sandbox, raw, window, madrid, excluded):
    sandbox.limits.add_exclusion(5202, *window)
    sandbox.clock.set(datetime.fromisoformat(f"2026-07-01T{madrid}+02:00"))
    assert ("periodo de exclusión" in text(raw.query(5202, PRICES))) == excluded
    assert rules(sandbox) == ["exclusion"] * excluded
    (row,) = rows(raw.query(8100))
    assert (row["CdConsult"], row["HoraIni"], row["HoraFin"]) == ("5202", *window[:2])


def test_an_oversize_file_is_refused_whole(sandbox, raw):
    sandbox.limits.offers_per_file = 2
    reply = raw.submit(offer("A"), offer("B"), offer("C"))
    assert "número máximo de ofertas" in text(reply)
    assert values(reply, "NumOfertasProcesadas") == ["0"]
    assert (sandbox.auctions.standing(), sandbox.referee.poras()) == ([], {})
    assert values(raw.submit(offer("A"), offer("B")), "NumOfertasCorrectas") == ["2"]
    assert rules(sandbox) == ["file-size"]


def test_one_file_is_in_flight_per_agent_across_certificates_and_markets(
    sandbox, raw, other, clock
):
    sandbox.faults.slow_reply(5, match="AltaOfertasMD")
    with ThreadPoolExecutor() as pool:
        first = pool.submit(raw.submit, offer("A"))
        try:
            until(sandbox.auctions.standing)
            for _ in range(2):
                reply = other.submit(offer("B", session=1), market="MI")
                assert "envío simultáneo" in text(reply)
        finally:
            until(lambda: clock.advance(5) or first.done())
    assert [each.unit for each in sandbox.auctions.standing()] == ["A"]
    assert values(other.submit(offer("B")), "NumOfertasCorrectas") == ["1"]
    assert rules(sandbox) == ["simultaneous-files"] * 2


def test_poras_counts_any_earlier_equal_offer_valid_or_not(sandbox, raw):
    a, same, b, bad = ([(1, 1, mw, 50)] for mw in ("10", "10.0", "20", "0.05"))
    for steps in (a, b, same, bad, bad):
        raw.submit(offer(steps=steps))
    raw.submit(offer(steps=a, side="C"), offer("U2", a))
    raw.submit(offer(steps=a, extra='<CondEco><TerminoFijo v="5"/></CondEco>'))
    raw.submit(offer(steps=a, session=1), offer(steps=a, session=1, number=2), market="MI")
    day = date.fromisoformat(DAY)
    poras = {key: (r.numerator, r.denominator) for key, r in sandbox.referee.poras().items()}
    assert poras == {("MD", day): (2, 8), ("IDA1", day): (0, 2)}
    assert sandbox.referee.violations(poras=25) == []
    assert [v.indicator for v in sandbox.referee.violations(poras=24.9)] == ["PORAS"]


def test_the_log_tells_equal_requests_from_different_ones(sandbox, raw, clock):
    day, session = parameter("Fec", "Fecha", DAY), parameter("Ses", "Sesion", 1)
    for parameters in (day + session, session + day, day + parameter("Ses", "Sesion", 2)):
        raw.query(5603, parameters)
        clock.advance(1)
    raw.submit(offer("A"), offer("B"))
    raw.submit(offer("B"), offer("A"))
    raw.submit(offer("A"))
    a, b, c, d, e, f = sandbox.referee.requests
    assert a.digest == b.digest != c.digest
    assert d.digest == e.digest != f.digest
    assert b.arrival_seconds - a.arrival_seconds == 1
    assert c.details["parameters"] == {"Fecha": date.fromisoformat(DAY), "Sesion": 2}
    assert [entry["unchanged"] for entry in e.details["offers"]] == [True, True]


@pytest.fixture
def limits():
    return Limits()


@pytest.fixture
def referee(clock, limits):
    return Referee(MarketClock(clock), limits)


def judge(referee, message_type, certificate="A", actions=0):
    finding = referee.judge_message(referee.arrive("mic", message_type, certificate), actions)
    return finding and finding.rule


def test_mic_minimum_times_are_per_type_and_certificate(referee, clock):
    assert judge(referee, "OrderList") is None
    assert judge(referee, "OrderList", "B") is None
    assert judge(referee, "TradeList") is None
    clock.advance(0.999)
    assert judge(referee, "OrderList") == "minimum-time"
    clock.advance(1)
    assert judge(referee, "OrderList") is None


def test_the_action_rate_slides_and_counts_the_whole_agent(referee, limits, clock):
    assert judge(referee, "NewOrder", "Z", actions=1000) is None
    limits.set_action_rate(10, 2)
    assert judge(referee, "NewOrder", actions=6) is None
    clock.advance(1)
    assert judge(referee, "CancelOrder", "B", actions=5) == "action-rate"
    assert judge(referee, "ModifyOrder", actions=4) is None
    clock.advance(1)
    assert judge(referee, "NewOrder", actions=6) is None
    assert judge(referee, "CancelOrder", actions=1) == "action-rate"


def test_two_units_unmatched_on_one_contract_pass_ruc_and_break_rad(referee):
    for order_id in range(200):
        referee.order_sent(order_id, f"U{order_id % 2}", 7, TODAY)
    assert [ratio.value for ratio in referee.ruc().values()] == [100, 100]
    assert [(v.indicator, v.key, v.value) for v in referee.violations()] == [("RAD", TODAY, 200)]


def test_an_order_matches_once_and_an_unmatched_contract_adds_one_to_rad(referee):
    for order_id in range(7):
        referee.order_sent(order_id, "U", 1 if order_id < 5 else 2, TODAY)
    for order_id in (0, 0, 0, 1, 999):
        referee.order_matched(order_id)
    assert {key: r.value for key, r in referee.ruc().items()} == {("U", 1): 2.5, ("U", 2): 2}
    assert referee.rad()[TODAY].value == Fraction(7, 3)
