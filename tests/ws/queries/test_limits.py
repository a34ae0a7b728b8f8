import asyncio
from datetime import timedelta

import pytest

from omie_client.errors import HeldBack, Infringement, Rejected
from omie_client.governor.rules import minimum_times
from support.soap import DAY, at, refusal, sent, table

LONG_AGO = DAY - timedelta(days=400)


async def test_limits_tightened_on_the_way_cost_one_infringement(sandbox, connect, clock):
    omie = connect()
    await omie.ws.prices(DAY)
    sandbox.limits.set_minimum_time(5202, 120, 60)
    for _ in range(2):
        asking = asyncio.create_task(omie.ws.query(5202, FechaCasacion=DAY))
        while (await omie._store.read(minimum_times.FEEDS["ws"].values))["5202"] != (120, 60):
            await asyncio.sleep(0.01)
        await asyncio.wait([asking], timeout=0.2)
        assert not asking.done()
        clock.advance(121)
        assert await asking
    assert (len(sandbox.referee.infringements), sent(sandbox, 5202)) == (1, 4)


async def test_8101_is_read_in_milliseconds_without_the_web_pages_rows(sandbox, connect):
    columns = {"CDCONSULT": "Num", "TMinAge": "Num", "TMinCert": "Num", "TipoAcceso": "Txt"}
    rows = [
        (1, 500, 1500, "Webservice"),
        (2, 9, 9, "web"),
        (3, None, 250, "AMBAS"),
        (1, 700, 0, "WS"),
    ]
    sandbox.auctions.queries.add_table(8101, columns, rows)
    omie = connect()
    await omie.ws.prices(DAY)
    limits = await omie._store.read(minimum_times.FEEDS["ws"].values)
    assert limits == {"1": (1.5, 0.7), "3": (0.25, 0.25)}


async def test_unreadable_limits_stop_no_query(sandbox, ws):
    sandbox.faults.raw_reply(table('<Fila><Num n="Other" v="1"/></Fila>'), match=8101)
    sandbox.faults.raw_reply(b"<html/>", match=8100)
    assert await ws.prices(DAY)


async def test_an_exclusion_follows_omies_clock_and_spares_rows_for_the_web(sandbox, ws):
    sandbox.clock.skew(3600)
    sandbox.limits.add_exclusion(5202, "08:55:00", "09:30:00")
    sandbox.limits.add_exclusion(5603, "08:55:00", "09:30:00", access="WEB")
    with pytest.raises(HeldBack) as caught:
        await ws.prices(DAY)
    assert caught.value.rule == "exclusion"
    assert at(8, 30) < caught.value.retry_at < at(8, 31)
    assert await ws.prices(DAY, "IDA1")
    assert (sent(sandbox, 5202), sent(sandbox, "ConsultaFechaHora")) == (0, 1)


async def test_a_first_query_waits_longer_for_exclusions_that_are_not_known_at_all(
    sandbox, ws, monkeypatch
):
    monkeypatch.setattr("omie_client.governor.refresh._PATIENCE_SECONDS", 0.05)
    sandbox.limits.add_exclusion(5202, "07:00:00", "09:00:00")
    sandbox.faults.slow_reply(2, match=8100)
    with pytest.raises(HeldBack):
        await ws.prices(DAY)
    assert sent(sandbox, 5202) == 0


async def test_waiting_out_an_exclusion_is_a_choice(sandbox, connect, clock):
    sandbox.limits.add_exclusion(5202, "07:00:00", "08:05:00")
    ws = connect(exclusion_margin_seconds=1).ws
    with pytest.raises(HeldBack):
        await ws.prices(DAY)
    clock.advance((at(8, 4, 59) - clock.now()).total_seconds())
    assert await ws.prices(DAY, wait=True)
    assert not sandbox.referee.infringements


@pytest.mark.parametrize("listed", [True, False])
async def test_an_unannounced_exclusion_is_met_only_once(sandbox, ws, listed):
    await ws.prices(DAY)
    if listed:
        sandbox.limits.add_exclusion(5202, "07:00:00", "09:00:00")
    else:
        sandbox.faults.raw_reply(table(refusal("9", "En período de exclusión")), match=5202)
    with pytest.raises(Infringement):
        await ws.prices(DAY)
    with pytest.raises(HeldBack, match="09:00" if listed else "OMIE_EXCLUSION_ZONE"):
        await ws.prices(DAY)
    assert sent(sandbox, 5202) == 2


async def test_a_long_span_of_history_waits_until_omie_is_notified(sandbox, ws):
    span = {"Desde": "Fec", "Hasta": "Fec"}
    sandbox.auctions.queries.add_table(7, {"A": "Num"}, [(1,)], parameters=span)
    with pytest.raises(HeldBack, match="notified=True") as caught:
        await ws.query(7, Desde=LONG_AGO, Hasta=DAY, wait=True)
    assert (caught.value.rule, sent(sandbox, 7)) == ("bulk-history", 0)
    assert await ws.query(7, Desde=LONG_AGO, Hasta=LONG_AGO + timedelta(days=31))
    assert await ws.query(7, Desde=DAY, Hasta=DAY + timedelta(days=400))
    assert await ws.query(7, Desde=LONG_AGO, Hasta=DAY, notified=True)


async def test_history_fetched_day_by_day_is_counted_for_the_whole_agent(sandbox, connect):
    clients = [connect(n, history_requests_per_day=3).ws for n in (0, 1)]
    asked = (clients[n % 2].prices(LONG_AGO + timedelta(days=n)) for n in range(5))
    results = await asyncio.gather(*asked, return_exceptions=True)
    assert (sum(isinstance(each, HeldBack) for each in results), sent(sandbox, 5202)) == (2, 3)
    assert await clients[0].prices(DAY)


async def test_the_same_old_day_again_is_no_more_history(sandbox, connect):
    ws = connect(history_requests_per_day=1).ws
    sandbox.faults.http_error(503, match=5202)
    assert await ws.prices(LONG_AGO)
    assert await ws.prices(LONG_AGO)
    with pytest.raises(HeldBack, match="2 different requests"):
        await ws.prices(LONG_AGO + timedelta(days=1))


async def test_one_unreadable_row_takes_no_other_limit_with_it(sandbox, connect):
    times = {"TMinCert": "Txt", "CdConsult": "Num", "TMinAge": "Txt"}
    rows = [("1", None, "1"), ("n/d", 1, "5"), ("-1", 2, "5"), ("2000", 3, " ")]
    sandbox.auctions.queries.add_table(8101, times, rows)
    windows = {"CdConsult": "Num", "HoraIni": "Txt", "HoraFin": "Txt"}
    rows = [(1, None, "09:00:00"), (5202, "07:00:00", "09:00:00")]
    sandbox.auctions.queries.add_table(8100, windows, rows)
    omie = connect()
    with pytest.raises(HeldBack, match="exclusion"):
        await omie.ws.prices(DAY)
    assert await omie._store.read(minimum_times.FEEDS["ws"].values) == {"3": (2, 2)}


async def test_a_refusal_in_unknown_words_has_the_limits_fetched_again(sandbox, connect, clock):
    omie = connect()
    await omie.ws.prices(DAY)
    sandbox.limits.set_minimum_time(5202, 120, 60)
    clock.advance(31)
    sandbox.faults.raw_reply(table(refusal("E-33", "Demasiado pronto")), match=5202)
    with pytest.raises(Rejected, match="E-33"):
        await omie.ws.prices(DAY)
    assert (await omie._store.read(minimum_times.FEEDS["ws"].values))["5202"] == (120, 60)
