import asyncio
from datetime import timedelta

import pytest

from omie_client import NotAvailableYet, Rejected
from omie_client.governor import split_state, streaks
from omie_client.ws.queries import results
from support.clients import until
from support.loops import careless, skip_pauses, within
from support.offers import offer
from support.soap import DAY, at, fault, sent, table

PAST = DAY - timedelta(days=3)
CORRECTED = table(
    '<Fila><Num n="Periodo" v="1"/><Num n="PrecioES" v="7"/><Num n="PrecioPT" v="7"/></Fila>'
)
READS = {
    "5202": lambda ws: ws.query(5202, FechaCasacion=DAY),
    "9301": lambda ws: ws.query(9301, Fecha=DAY),
    "4121": lambda ws: ws.trades(DAY),
    "ConsultaDatosUsuario": lambda ws: ws.user(),
    "ConsultaFechaHora": lambda ws: ws.server_time(),
    "ConsultaMercados": lambda ws: ws.market_state(),
    "ConsultaDirectorioConsultas": lambda ws: ws.query_directory(),
    "ConsultaIdiomas": lambda ws: ws.call("ConsultaIdiomas"),
}


@pytest.fixture
def omie(connect, sandbox):
    sandbox.limits.set_minimum_time(4121, 0)
    return connect()


@pytest.fixture
def pauses(omie, clock):
    return skip_pauses(omie, clock)


async def slow_down(call, pauses):
    while sum(pauses) < 15:
        await call()
    pauses.clear()


@pytest.mark.parametrize("name", READS)
async def test_a_tight_loop_over_an_unchanged_read_makes_at_most_8_requests_in_30_s(
    name, sandbox, omie, clock, pauses
):
    await careless(clock, 30, lambda _: READS[name](omie.ws))
    assert 3 <= within(30, sandbox.referee.requests_for(name)) <= 8


async def test_no_read_waits_much_over_a_minute_and_force_waits_for_nothing(omie, pauses):
    for _ in range(9):
        pauses.clear()
        await omie.ws.user()
    assert 30 < sum(pauses) <= 60
    pauses.clear()
    await omie.ws.user(force=True)
    assert not pauses
    assert [each.outcome async for each in omie.journal(kind="override")] == ["force"]


async def test_a_slowed_read_says_why_and_keeps_no_other_waiting(sandbox, omie, pauses, caplog):
    await slow_down(lambda: omie.ws.query(5202, FechaCasacion=DAY), pauses)
    del omie._governor.pause
    waiting = asyncio.create_task(omie.ws.query(5202, FechaCasacion=DAY))
    await until(lambda: omie._governor._pauses)
    await omie.ws.query(5202, FechaCasacion=PAST)
    [why] = await omie._store.read(streaks.in_force)
    assert not waiting.done()
    assert (why.cause, why.subject) == ("unchanged", "query 5202")
    assert why.until > sandbox.clock.now()
    assert "same answer to query 5202" in caplog.text
    waiting.cancel()


@pytest.mark.parametrize("news", ["write", "gate", "file", "answer"])
async def test_what_could_change_the_answer_ends_the_wait(news, sandbox, omie, clock, pauses):
    clock.advance((at(9, 58) - clock.now()).total_seconds())
    await omie.ws.new_files()
    await slow_down(lambda: omie.ws.trades(DAY), pauses)
    if news == "write":
        await omie.ws.submit_offers(offer(), session="MD", day=DAY + timedelta(days=1))
    elif news == "gate":
        clock.advance((at(9, 59, 45) - clock.now()).total_seconds())
        await omie.ws.trades(DAY, force=True)
        await omie._store.flush()
        clock.advance(15)
    elif news == "file":
        sandbox.auctions.files.publish("pdbc", DAY)
        clock.advance(sandbox.auctions.files.refresh_seconds)
        await omie.ws.new_files()
    else:
        sandbox.faults.raw_reply(table(""), match=4121)
        await omie.ws.trades(DAY, force=True)
    await omie.ws.trades(DAY)
    assert not pauses


async def test_writes_that_never_change_the_answer_do_not_keep_a_read_at_full_speed(
    sandbox, omie, clock, pauses
):
    async def write_and_read(turn):
        await omie.ws.submit_offers(offer(turn), session="MD", day=DAY + timedelta(days=1))
        await omie.ws.trades(DAY)

    await careless(clock, 10, write_and_read)
    assert pauses
    assert within(10, sandbox.referee.requests_for(4121)) <= 12


async def test_a_fleet_is_not_slowed_at_its_start_and_then_shares_the_wait(connect, clock):
    fleet = [connect() for _ in range(6)]
    pauses = [skip_pauses(each, clock) for each in fleet]
    for each in fleet:
        await each.ws.user()
        await each._store.flush()
    assert not any(pauses)
    await fleet[0].ws.user()
    assert sum(pauses[0]) > 10


async def test_a_new_client_for_each_asking_gains_nothing(sandbox, connect, clock):
    async def once(_):
        async with connect() as omie:
            skip_pauses(omie, clock)
            await omie.ws.user()

    await careless(clock, 30, once)
    assert within(30, sandbox.referee.requests_for("ConsultaDatosUsuario")) <= 8


async def test_polled_prices_come_from_the_store_and_a_correction_is_still_seen(sandbox, ws, clock):
    tables = [await ws.prices(DAY) for _ in range(5)]
    assert (sent(sandbox, 5202), len({each.tuples for each in tables})) == (2, 1)
    await ws.prices(DAY, force=True)
    await ws.prices(DAY + timedelta(days=1))
    assert sent(sandbox, 5202) == 4
    clock.advance(60)
    sandbox.faults.raw_reply(CORRECTED, match=5202)
    assert (await ws.prices(DAY)).column("price_es") == [7]


async def test_no_rows_are_never_answered_from_the_store(sandbox, omie, pauses):
    sandbox.faults.raw_reply(table(""), match=5202, times=2)
    assert [bool(await omie.ws.prices(PAST)) for _ in range(3)] == [False, False, True]


async def test_a_past_days_result_is_fetched_once_for_every_process(sandbox, connect):
    one, other = connect(), connect(1)
    first = await one.ws.query(5202, FechaCasacion=PAST)
    await one._store.flush()
    again = await other.ws.query(5202, FechaCasacion=PAST)
    assert (again.tuples, again.meta, again.raw) == (first.tuples, first.meta, first.raw)
    assert len(await other.ws.prices(PAST)) == len(first)
    assert sent(sandbox, 5202) == 1
    sandbox.faults.raw_reply(CORRECTED, match=5202)
    await one.ws.prices(PAST, force=True)
    await one._store.flush()
    assert (await other.ws.prices(PAST)).column("price_es") == [7]


async def test_the_oldest_results_make_room(sandbox, ws, monkeypatch):
    monkeypatch.setattr(results, "_MOST_RESULTS", 2)
    for days in (0, 1, 2, 2, 1, 0):
        await ws.prices(PAST - timedelta(days=days))
    assert sent(sandbox, 5202) == 4


async def test_patience_ends_on_time_however_long_the_pause_is(sandbox, omie, clock, pauses):
    sandbox.auctions.results.withhold("MD", DAY)
    began = clock.monotonic()
    with pytest.raises(NotAvailableYet):
        await omie.ws.prices(DAY, patience_seconds=50, force=True)
    assert sum(pauses) <= 50 <= clock.monotonic() - began
    assert sent(sandbox, 5202) <= 8


async def test_a_run_of_refusals_is_slowed_whatever_is_asked(sandbox, omie, clock, pauses):
    sandbox.faults.raw_reply(fault("Client", "No"), status=500, match=4121, probability=1)
    await careless(clock, 20, lambda turn: omie.ws.trades(DAY + timedelta(days=turn)))
    assert 3 < within(20, sandbox.referee.requests_for(4121)) <= 8
    sandbox.faults.clear()
    await omie.ws.trades(PAST)
    pauses.clear()
    await omie.ws.trades(DAY)
    assert not pauses


@pytest.mark.parametrize("status", [401, 403])
async def test_refused_access_slows_every_process_and_operation(status, sandbox, connect, clock):
    one, other = connect(), connect()
    sandbox.faults.http_error(status, times=3)
    for call in (one.ws.user, one.ws.notices, one.ws.languages):
        with pytest.raises(Rejected):
            await call()
    await one._store.flush()
    assert [each.cause for each in await other._store.read(streaks.in_force)] == ["access"]
    pauses = skip_pauses(other, clock)
    await other.ws.market_state()
    assert pauses
    assert not await other._store.read(streaks.in_force)


async def test_a_certificate_keeps_its_minimum_times_whatever_agent_is_named(sandbox, connect):
    sandbox.limits.set_minimum_time(5202, 1)
    one, other = connect(), connect(agent="TYPO")
    for days, omie in enumerate((one, other, one, other)):
        await omie.ws.prices(PAST - timedelta(days=days))
    assert not sandbox.referee.infringements
    assert "OMIE_AGENT=TYPO" in (await one._store.read(split_state.warnings))[0]


async def test_an_infringement_that_no_limit_explains_suggests_a_second_store(
    sandbox, connect, tmp_path
):
    sandbox.limits.set_minimum_time(5202, 4)
    one, other = connect(), connect(store=tmp_path / "second.sqlite")
    await asyncio.gather(one.ws.prices(DAY), other.ws.prices(PAST))
    said = [text for each in (one, other) for text in await each._store.read(split_state.warnings)]
    assert "Another store" in said[0]


@pytest.mark.parametrize("news", ["offer", "cancellation", "gate", "file"])
async def test_a_kept_programme_does_not_outlive_news(news, sandbox, omie, clock, pauses):
    clock.advance((at(9, 59, 30) - clock.now()).total_seconds())
    auction = {"session": "MD", "day": DAY + timedelta(days=1)}
    await omie.ws.submit_offers(offer(-10), **auction)
    for _ in range(3):
        await omie.ws.programme("UNIT1", auction["day"])
    assert sent(sandbox, 5223) == 2
    if news == "offer":
        await omie.ws.submit_offers(offer(-10, quantity=20), **auction)
    elif news == "cancellation":
        await omie.ws.cancel_offers("UNIT1", **auction)
    elif news == "gate":
        clock.advance(30)
    else:
        sandbox.auctions.files.publish("pdbc", DAY)
        await omie.ws.new_files()
    await omie.ws.programme("UNIT1", auction["day"])
    assert (sent(sandbox, 5223), pauses) == (3, [])


async def test_the_first_list_of_files_ends_the_wait_for_prices(sandbox, omie, pauses):
    sandbox.auctions.results.withhold("MD", DAY)
    for _ in range(4):
        with pytest.raises(NotAvailableYet):
            await omie.ws.prices(DAY)
    sandbox.auctions.results.publish("MD", DAY)
    sandbox.auctions.files.publish("marginalpdbc", DAY)
    await omie.ws.new_files()
    pauses.clear()
    assert await omie.ws.prices(DAY)
    assert not pauses
