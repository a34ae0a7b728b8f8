import asyncio
import os
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import date

import pytest

from omie_client import BlockingOmie, HeldBack, InvalidInput, NeverSent, Offer, OutcomeUnknown, Step
from omie_client.governor import governor
from omie_client.governor.pauses import BackOff
from omie_client.ws.offers import lane
from support.clients import settings_for

DAY = date(2026, 3, 29)
OFFER = Offer("UNIT1", "sell", [Step(1, quantity_mw=1, price_eur_mwh=50)])


@pytest.fixture
def omie(sandbox):
    with BlockingOmie(settings_for(sandbox)) as client:
        yield client


def test_script_queries_offers_and_trades_without_asyncio(omie, sandbox):
    assert len(omie.ws.query(5202, FechaCasacion=DAY)) == 92
    assert [r.status for r in omie.ws.submit_offers(OFFER, session="MD", day=DAY)] == ["accepted"]
    with omie.mic.connect() as market:
        order = market.buy(market.contracts()[-1], unit="UNIT1", quantity_mw=2, price_eur_mwh=50)
        assert order.confirmed() == order
        sandbox.mic.hit(order.id, quantity_mw=1)
        assert next(e for e in market.events() if e.kind == "partly_filled")
        assert order.cancel() == "cancelled"
    assert order.filled_mw == 1
    assert "NewOrder" in [entry.name for entry in omie.journal(kind="request")]
    assert sandbox.referee.infringements == []


async def test_it_works_inside_a_running_loop(sandbox_env):
    with BlockingOmie.from_env() as omie:
        assert len(omie.ws.prices(DAY)) == 92


def test_threads_share_one_client(omie, sandbox):
    with ThreadPoolExecutor(3) as pool:
        tables = pool.map(lambda day: omie.ws.prices(date(2026, 5, day)), (1, 2, 3))
    assert list(map(len, tables)) == [96] * 3
    assert sandbox.referee.infringements == []


def test_poll_that_times_out_loses_no_event(omie):
    with omie.mic.connect() as market:
        assert market.events().poll(0.01) is None
        order = market.buy(market.contracts()[-1], unit="UNIT1", quantity_mw=1, price_eur_mwh=50)
        order.confirmed().cancel()
        kinds = []
        while "cancelled" not in kinds:
            kinds.append(market.events().poll(30).kind)
    assert "accepted" in kinds


def test_attachment_inside_a_result_is_saved_by_a_plain_call(omie, sandbox, tmp_path):
    sandbox.auctions.queries.add_attachment(7, "a.txt", b"content")
    assert omie.ws.query(7).attachment.save(tmp_path).read_bytes() == b"content"


def test_attachment_of_a_raw_reply_is_saved_by_a_plain_call(omie, sandbox, tmp_path):
    sandbox.auctions.queries.add_attachment(7, "a.txt", b"content")
    query = '<MensajeEjecucionConsulta><CodConsulta v="7"/><Parametros/></MensajeEjecucionConsulta>'
    (file,) = omie.ws.call("EjecucionConsultaAnexo", query).attachments
    assert file.save(tmp_path).read_bytes() == b"content"


def test_errors_arrive_as_they_are(omie):
    omie.halt("drill")
    with pytest.raises(HeldBack, match="drill"):
        omie.ws.submit_offers(OFFER, session="MD", day=DAY)


def test_callback_that_would_deadlock_is_told_so(omie):
    errors = []

    def on_receipt(receipt):
        try:
            omie.resume()
        except InvalidInput as error:
            errors.append(str(error))

    omie.ws.submit_offers(OFFER, session="MD", day=DAY, on_receipt=on_receipt)
    assert "callback" in errors[0]


def test_closing_ends_its_thread_and_later_calls_say_so(sandbox):
    before = set(threading.enumerate())
    with BlockingOmie(settings_for(sandbox)) as omie:
        omie.ws.server_time()
    assert "omie-loop" not in [thread.name for thread in set(threading.enumerate()) - before]
    for call in (omie.ws.server_time, omie.mic.connect):
        with pytest.raises(NeverSent, match="closed"):
            call()


@pytest.mark.parametrize("stage", ["awaiting its reply", "pausing between tries"])
def test_closing_from_another_thread_gives_the_caller_its_receipt(sandbox, monkeypatch, stage):
    monkeypatch.setattr(governor, "_CLOSE_PATIENCE_SECONDS", 0.1)
    if stage == "awaiting its reply":
        fault, kind, status = sandbox.faults.lose_reply(), OutcomeUnknown, "unknown"
    else:
        monkeypatch.setattr(lane, "_BUSY_PAUSES", BackOff(600, 600))
        monkeypatch.setattr(governor, "_CLOSE_PATIENCE_SECONDS", 30)
        fault, kind, status = sandbox.faults.http_error(429), NeverSent, "never_sent"
    with ThreadPoolExecutor(3) as pool, BlockingOmie(settings_for(sandbox)) as omie:
        call = pool.submit(omie.ws.submit_offers, OFFER, session="MD", day=DAY)
        while not (fault.hits or call.done()):
            time.sleep(0.005)
        for closing in [pool.submit(omie.close) for _ in range(2)]:
            closing.result()
        assert isinstance(call.exception(), kind)
        assert [result.status for result in call.exception().receipt] == [status]


def test_closing_ends_any_other_wait_with_one_of_the_four_outcomes(sandbox):
    with ThreadPoolExecutor(1) as pool, BlockingOmie(settings_for(sandbox)) as omie:
        began = threading.Event()
        call = pool.submit(omie._loop.run, lambda: began.set() or asyncio.sleep(600))
        began.wait()
    assert isinstance(call.exception(), OutcomeUnknown)


def test_signal_handler_can_use_the_client_wherever_it_interrupts_a_call(omie):
    """A handler runs between any two lines of its thread, as this trace function does."""
    answers = []

    def interrupt(frame, event, _):
        answers.append(omie.settings.agent)
        return interrupt if len(answers) < 500 else None

    previous = sys.gettrace()
    sys.settrace(interrupt)
    try:
        resumed = omie.resume()
    finally:
        sys.settrace(previous)
    assert (resumed, set(answers)) == (False, {"SBOX"})
    assert len(answers) > 20


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_client_inherited_over_a_fork_raises_at_once_and_stays_the_parents(omie):
    ws = omie.ws
    ws.submit_offers(OFFER, session="MD", day=DAY)
    if (child := os.fork()) == 0:
        try:
            signal.signal(signal.SIGALRM, signal.SIG_DFL)
            signal.alarm(30)
            with pytest.raises(NeverSent, match="forked"):
                ws.cancel_offers("UNIT1", session="MD", day=DAY)
            omie.close()
            os._exit(0)
        finally:
            os._exit(1)
    assert os.waitpid(child, 0)[1] == 0
    assert ws.cancel_offers("UNIT1", session="MD", day=DAY)


def test_leaving_a_market_whose_client_is_closed_keeps_the_exception_under_way(omie):
    with pytest.raises(SystemExit), omie.mic.connect() as market:
        omie.close()
        sys.exit(0)
    market.close()


def test_forked_child_leaves_the_market_to_its_parent(omie, monkeypatch):
    with omie.mic.connect() as market:
        with monkeypatch.context() as child:
            child.setattr(omie._target._store, "_process", -1)
            market.close()
        assert market.health().ready
