import asyncio
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal

import pytest

from omie_client.errors import BadReply, HeldBack, InvalidInput, NotAvailableYet, Rejected
from omie_client.market.calendar import MADRID
from support.clients import until
from support.soap import DAY, fault, sent, table

CONFIGURATION = "ConsultaConfiguracionConsulta"


async def test_cells_come_typed_and_an_empty_one_is_none(sandbox, ws):
    columns = {"Periodo": "Num", "P": "Num", "T": "Txt", "D": "Fec", "M": "Feh", "H": "Hor"}
    full = (1, "60", '<a & "b">', "2026-01-02+01:00", "2026-07-01T10:00:00", "10:30:00")
    sandbox.auctions.queries.add_table(7, columns, [full, (None,) * 6])
    moment = datetime(2026, 7, 1, 8, tzinfo=UTC)
    first, second = (await ws.query(7)).tuples
    assert first == (1, 60, '<a & "b">', date(2026, 1, 2), moment, time(10, 30))
    assert (type(first[0]), type(first[1]), second) == (int, Decimal, (None,) * 6)


async def test_cells_go_by_name_when_rows_differ_and_totals_are_kept(sandbox, ws):
    a, b, other_a = '<Num n="A" v="1"/>', '<Txt n="B" v="x"/>', '<Num n="A" v="2"/>'
    rows = "".join(f"<Fila>{row}</Fila>" for row in (a, b + a, b, a + b + other_a))
    sandbox.faults.raw_reply(table(f"<Agregados>{other_a}</Agregados>{rows}"), match=5202)
    result = await ws.query(5202, FechaCasacion=DAY)
    assert result.columns == ("A", "B", "A (2)")
    assert result.tuples == ((1, None, None), (1, "x", None), (None, "x", None), (1, "x", 2))
    assert result.meta["totals"] == {"A": 2}


async def test_parameters_take_their_types_from_the_configuration(sandbox, ws):
    kinds = {"wait": "Txt", "Número": "Num", "Fecha": "Fec", "Sesion": "Ses"}
    sandbox.auctions.queries.add_table(7, {"A": "Num"}, [], parameters=kinds)
    await ws.query("7", {"wait": 99}, numero=1e-7, Fecha=str(DAY), Sesion="IDA2", wait=True)
    (request,) = sandbox.referee.requests_for(7)
    wanted = {"wait": "99", "Número": Decimal("0.0000001"), "Fecha": DAY, "Sesion": 2}
    assert request.details["parameters"] == wanted


async def test_wrong_parameters_stay_home_with_every_problem_named(sandbox, ws):
    with pytest.raises(InvalidInput) as caught:
        await ws.query(5608, UOfertante="A\0", Fecah=DAY, Sesion="MD", UMedida=None)
    said = " ".join(caught.value.problems)
    for part in ("Did you mean Fecha?", "Fecha is missing", "no session", "XML cannot", "UMedida"):
        assert part in said
    for code in (-1, 10_000, "x", True, 5202.5):
        with pytest.raises(InvalidInput, match="no query code"):
            await ws.query(code)
    assert sent(sandbox, 5608) == 0


async def test_a_configuration_is_asked_for_once_by_all_clients(sandbox, connect):
    await asyncio.gather(*(connect(n).ws.query(5202, FechaCasacion=DAY) for n in (0, 1, 0)))
    assert (sent(sandbox, CONFIGURATION), sent(sandbox, 8101), sent(sandbox, 8100)) == (1, 1, 1)


async def test_a_kept_configuration_that_no_longer_fits_is_asked_for_again(sandbox, ws, clock):
    sandbox.auctions.queries.add_table(7, {"A": "Num"}, [(1,)])
    await ws.query(7)
    sandbox.auctions.queries.add_table(7, {"A": "Num"}, [(2,)], parameters={"Zona": "Txt"})
    clock.advance(400)
    assert (await ws.query(7, Zona="ES")).column("A") == [2]


async def test_a_code_outside_the_directory_or_without_a_configuration_is_valid(sandbox, ws):
    assert 5535 not in {entry.code for entry in await ws.query_directory()}
    assert (await ws.query(5535, Version=99, Fecha=DAY)).columns[0] == "perido"
    sandbox.faults.raw_reply(fault("Client", "Sin configuración"), status=500, match=CONFIGURATION)
    for _ in range(2):
        assert await ws.query(5603, Fecha=str(DAY), Sesion=1)
    assert sent(sandbox, CONFIGURATION) == 2


async def test_identical_queries_share_a_request_and_survive_a_cancelled_caller(sandbox, ws):
    callers = [asyncio.create_task(ws.query(5202, FechaCasacion=DAY)) for _ in range(10)]
    sandbox.faults.slow_reply(1, match=5202)
    await until(lambda: sent(sandbox, 5202))
    callers[0].cancel()
    late = asyncio.create_task(ws.query(5202, FechaCasacion=DAY))
    results = await asyncio.gather(*callers[1:])
    assert all(len(result) >= 92 for result in results)
    assert await late is not results[0]
    assert sent(sandbox, 5202) == 2


async def test_a_query_that_all_its_callers_gave_up_is_not_sent(sandbox, ws, clock):
    sandbox.limits.set_minimum_time(5202, 60)
    await ws.query(5202, FechaCasacion=DAY)
    with pytest.raises(TimeoutError):
        await asyncio.wait_for(ws.query(5202, FechaCasacion=DAY - timedelta(1)), 0.1)
    clock.advance(61)
    await ws.query(5202, FechaCasacion=DAY)
    assert [
        r.details["parameters"]["FechaCasacion"] for r in sandbox.referee.requests_for(5202)
    ] == [DAY] * 2


async def test_rejected_content_is_not_sent_again_unless_forced(sandbox, ws):
    wrong = {"UOfertante": "U1", "FechaCasacion": DAY, "UMedida": "X"}
    with pytest.raises(Rejected, match="UMedida"):
        await ws.query(5223, wrong)
    with pytest.raises(HeldBack, match="UMedida"):
        await ws.query(5223, dict(reversed(wrong.items())))
    assert sent(sandbox, 5223) == 1
    with pytest.raises(Rejected):
        await ws.query(5223, wrong, force=True)


async def test_patience_asks_ever_more_rarely_until_results_are_out(sandbox, ws):
    sandbox.auctions.results.withhold("MD", DAY)
    with pytest.raises(NotAvailableYet):
        await ws.prices(DAY, patience_seconds=0.1)
    before = sent(sandbox, 5202)
    waiting = asyncio.create_task(ws.prices(DAY, patience_seconds=600))
    await until(
        lambda: (
            [r.outcome for r in sandbox.referee.requests_for(5202)][before + 1 :]
            == ["not-available"]
        )
    )
    sandbox.auctions.results.publish("MD", DAY)
    assert len(await waiting) >= 92
    first, second, third = (r.arrival_seconds for r in sandbox.referee.requests_for(5202)[before:])
    assert second - first >= 2
    assert third - second >= 4


async def test_prices_know_when_each_period_starts(sandbox, ws):
    for day, session, count, first, minutes in (
        (date(2025, 3, 30), "MD", 23, 1, 60),
        (date(2025, 10, 26), "MD", 100, 1, 15),
        (date(2025, 10, 26), "IDA3", 48, 53, 15),
    ):
        prices = await ws.prices(day, session)
        assert prices.columns == ("period", "start", "price_es", "price_pt")
        assert (len(prices), prices[0]["period"]) == (count, first)
        starts = [start.astimezone(UTC) for start in prices.column("start")]
        assert starts[0] == datetime.combine(day, time(12 if first > 1 else 0), MADRID)
        assert starts == [starts[0] + timedelta(minutes=minutes * n) for n in range(count)]
        real = sandbox.auctions.results.prices(session, day)
        assert [row[2:] for row in prices.tuples] == [tuple(price[1:3]) for price in real]


async def test_frames_get_aware_starts(ws):
    result = await ws.query(5202, FechaCasacion=date(2025, 10, 26))
    repeated_hour = datetime(2025, 10, 26, 1, tzinfo=UTC)
    assert result.to_pandas()["start"][12].timestamp() == repeated_hour.timestamp()
    assert result[12:14].to_polars()["start"][0].timestamp() == repeated_hour.timestamp()


async def test_programmes_and_trades_have_english_columns(sandbox, ws):
    row = '<Fila><Num n="Periodo" v="5"/><Num n="PotenciaTotal" v="-1.5"/></Fila>'
    sandbox.faults.raw_reply(table(row), match=5222)
    start = datetime.combine(DAY, time(1), MADRID)
    assert (await ws.programme("U1", DAY, "PDBF")).tuples == ((5, start, Decimal("-1.5")),)
    for kind, session in (("PDBC", None), ("PDVD", None), ("PHF", "IDA1"), ("PHFC", 3)):
        empty = await ws.programme("U1", DAY, kind, session=session, energy=True)
        assert empty.columns[:3] == ("period", "start", "energy_mwh")
    cells = {"PERIODO": 5, "TIPTRANS": "C", "QTY": "2.5", "PRC": "-3.1", "IDTRANS": 7, "IDORDR": 8}
    cells |= {"CONTRACT": "Q5", "UNIT": "U1"}
    row = "".join(f'<Txt n="{name}" v="{value}"/>' for name, value in cells.items())
    sandbox.faults.raw_reply(table(f"<Fila>{row}</Fila>"), match=4121)
    trade = (5, start, "7", "8", "Q5", "U1", "buy", Decimal("2.5"), Decimal("-3.1"))
    assert (await ws.trades(DAY)).tuples == (trade,)


async def test_a_missing_column_names_the_setting_that_mends_it(sandbox, connect):
    columns = {"Periodo": "Num", "Spain": "Num", "PrecioPT": "Num"}
    sandbox.auctions.queries.add_table(5202, columns, [(1, 2, 3)], parameters={"Dia": "Fec"})
    with pytest.raises(BadReply, match=r"5202\.PrecioES"):
        await connect(ws_names={"5202.FechaCasacion": "Dia"}).ws.prices(DAY)
    ws = connect(ws_names={"5202.FechaCasacion": "Dia", "PrecioES": "Spain"}).ws
    assert (await ws.prices(DAY)).column("price_es") == [2]


async def test_a_programme_message_becomes_rows_or_its_refusal(sandbox, ws):
    result = await ws.query(9301, Fecha=DAY)
    real = sandbox.auctions.results.prices("MD", DAY)
    assert [(r["Per"], r["Prc"]) for r in result if r["IdArea"] == "1"] == [p[:2] for p in real]
    assert result.to_pandas()["start"][0] == datetime.combine(DAY, time(), MADRID)
    sandbox.auctions.results.withhold("MD", DAY)
    with pytest.raises(NotAvailableYet):
        await ws.query(9302, Fecha=DAY)


async def test_trades_are_read_without_an_order_or_a_contract_column(ws, sandbox):
    columns = dict.fromkeys(("periodo", "idtrans", "unit", "tipTrans", "qty", "prc"), "Txt")
    rows = [("1", "7", "U1", "Bid", "2", "50"), ("2", "8", "U1", "Ask", "3", "60")]
    sandbox.auctions.queries.add_table(4121, columns, rows, parameters={"DiaContrato": "Fec"})
    found = [(row["side"], row["order_id"], row["contract"]) for row in await ws.trades(DAY)]
    assert found == [("buy", None, None), ("sell", None, None)]


async def test_continuous_programme_is_served_for_each_round_of_the_longest_day(ws):
    yesterday = DAY - timedelta(days=1)
    first = await ws.programme("UNIT1", yesterday, "PHFC", session=1)
    assert list(await ws.programme("UNIT1", yesterday, "PHFC", session=100)) == list(first)
    with pytest.raises(Rejected):
        await ws.programme("UNIT1", yesterday, "PHFC", session=101)
