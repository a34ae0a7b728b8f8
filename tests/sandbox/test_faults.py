from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import httpx
import pytest

from omie_client.errors import InvalidInput
from omie_client.sandbox.faults import Faults
from support.clocks import ManualClock
from support.raw_soap import RawSoap, offer, offer_file, until, values

START = datetime(2026, 11, 16, 9, tzinfo=UTC)


@pytest.fixture
def clock():
    return ManualClock(START, rate=0)


@pytest.fixture
def raw(sandbox):
    with RawSoap(sandbox) as client:
        yield client


@pytest.mark.parametrize(
    ("fault", "stands", "outcome"), [("cut_before", 0, "unprocessed"), ("cut_after", 1, "ok")]
)
def test_a_cut_comes_before_or_after_processing_and_only_once(sandbox, raw, fault, stands, outcome):
    getattr(sandbox.faults, fault)(match="AltaOfertasMD")
    raw.call("ConsultaFechaHora")
    with pytest.raises(httpx.TransportError):
        raw.submit(offer("A"))
    assert len(sandbox.auctions.standing()) == stands
    request = sandbox.referee.requests[-1]
    assert (request.fault, request.outcome) == (fault.replace("_", "-"), outcome)
    assert values(raw.submit(offer("B")), "NumOfertasCorrectas") == ["1"]


def test_a_lost_reply_leaves_the_offer_standing_and_the_client_waiting(sandbox, raw):
    raw.call("ConsultaFechaHora")
    sandbox.faults.lose_reply()
    with pytest.raises(httpx.ReadTimeout):
        raw.submit(offer(), timeout=httpx.Timeout(30, read=0.2))
    until(sandbox.auctions.standing)
    assert sandbox.referee.infringements == []


def test_canned_replies_come_in_order_and_process_only_when_asked(sandbox, raw):
    sandbox.faults.http_error(502)
    sandbox.faults.raw_reply("<cut", processed=True)
    first, second = (raw.send("AltaOfertasMD", offer_file(offer(unit))) for unit in "AB")
    assert (first.status_code, first.headers["content-type"]) == (502, "text/html")
    assert (second.status_code, second.text) == (200, "<cut")
    assert [each.unit for each in sandbox.auctions.standing()] == ["B"]


def test_jitter_delays_the_arrival_itself(sandbox, raw, clock):
    sandbox.faults.jitter(3, min_seconds=2)
    with ThreadPoolExecutor() as pool:
        reply = pool.submit(raw.call, "ConsultaFechaHora")
        until(lambda: clock.advance(0.5) or reply.done())
    assert sandbox.referee.requests[0].arrival >= START + timedelta(seconds=2)


def test_a_skewed_clock_shows_in_the_servers_time(sandbox, raw):
    sandbox.clock.skew(-90)
    (served,) = values(raw.call("ConsultaFechaHora"), "FechaHora")
    assert datetime.fromisoformat(served) == START - timedelta(seconds=90)


def test_chance_is_seeded_and_keeps_to_its_api():
    def hits(seed):
        faults = Faults(seed)
        faults.lose_reply(api="mic", probability=0.25)
        assert not any(faults.take("ws", "5202") for _ in range(50))
        return [faults.take("mic", "NewOrder") is not None for _ in range(400)]

    assert hits(1) == hits(1) != hits(2)
    assert 70 < sum(hits(1)) < 130


def test_a_fault_can_skip_requests_and_hit_several():
    faults = Faults()
    fault = faults.cut_after(match=5202, skip=1, times=2)
    taken = [faults.take("ws", code) for code in ("5202", "8101", "5202", "5202", "5202")]
    assert taken == [None, None, fault, fault, None]


@pytest.mark.parametrize("when", [{"probability": 2}, {"times": 0}, {"api": "soap"}])
def test_a_fault_that_could_never_hit_is_refused(when):
    with pytest.raises(InvalidInput):
        Faults().lose_reply(**when)
