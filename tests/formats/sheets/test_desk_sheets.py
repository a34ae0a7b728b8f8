"""Sheets as desks make them: each is read rightly, or refused with advice that works.

A case is a file in desk/, or the lines of one with ` / ` between them, and then its flags.
"""

import argparse
import itertools
import re
import shlex
from pathlib import Path

import openpyxl
import pytest
from openpyxl.comments import Comment

from omie_client.cli import offers as command
from omie_client.errors import InvalidInput
from omie_client.formats.sheets import grid, read_offers, read_sheets
from omie_client.market.amounts import plain
from omie_client.market.summary import ranges

DESK = Path(__file__).with_name("desk")
HEADER, ROW, PLAIN = "Unidad;Sentido;Periodo;Cantidad;Precio", "A1;V;49;5;10", "A1 sell 49 5@10"
LISBON = "Unidade;Sentido;Hora;MW;Preço / A1;V;11:00;5;10"
command.configure(PARSER := argparse.ArgumentParser())


def beside(header, cells):
    return f"{HEADER};{header} / {ROW};{cells}"


def under(title):
    return f"{title} / {HEADER} / {ROW}"


def over(footer):
    return f"{HEADER} / {ROW} / {footer}"


def numbered(periods):
    return " / ".join([HEADER, *(f"A1;V;{period};5;10" for period in periods)])


def day_with(header, cell):
    """Three rows whose power varies, with a further column."""
    rows = [f"A1;V;{49 + n};{5 + n};10;{cell(n) if callable(cell) else cell}" for n in range(3)]
    return " / ".join([f"{HEADER};{header}", *rows])


THREE = "A1 sell 49 5@10 50 6@10 51 7@10"


def offered(reading):
    parts = []
    for offer in reading.offers:
        parts.append(f"{offer.unit} {offer.side}" + f" #{offer.number}" * (offer.number > 1))
        for (mw, price), steps in itertools.groupby(
            offer.steps, lambda step: (step.quantity_mw, step.price_eur_mwh)
        ):
            parts.append(f"{ranges(step.period for step in steps)} {plain(mw)}@{plain(price)}")
    return " ".join(parts)


@pytest.fixture
def read(tmp_path):
    def read(sheet, flags="", name="offers.csv"):
        path = DESK / sheet if " / " not in sheet else tmp_path / name
        if " / " in sheet:
            path.write_text(sheet.replace(" / ", "\n"), encoding="utf-8")
        words = ["submit", str(path), "--session", "MD", "--day", "2026-12-21", *shlex.split(flags)]
        args = PARSER.parse_args(words)
        options = command._sheet_options(args)
        return read_sheets(path, session=args.session, day=args.day, sheet=args.sheet, **options)

    return read


@pytest.fixture
def problems(read):
    def problems(sheet, flags=""):
        with pytest.raises(InvalidInput) as caught:
            read(sheet, flags)
        return caught.value.problems

    return problems


TWO_STEPS = "SOLAR1 sell 49 10@0 49 5@60"


@pytest.mark.parametrize(
    ("sheet", "flags", "offers"),
    [
        *((f"wide_steps{kind}.csv", "", TWO_STEPS) for kind in ("", "_tramo", "_bloque", "_step")),
        *((f"wide_{kind}.csv", "", "SOLAR1 sell 1-96 10.5@0") for kind in ("periods", "hq")),
        *(
            (f"{n}.csv", "", "SOLAR1 sell 49 5@0")
            for n in ("clock", "timestamp", "qh_only", "ymd_cols")
        ),
        *((name, "", "SOLAR1 sell 49 10.5@0 50 11@0") for name in ("time_cells.xlsx", "old.xls")),
        ("meta_block.csv", "", "SOLAR1 sell 49 10.5@0"),
        *(
            (f"{HEADER.replace('Cantidad', name)} / {ROW}", "", PLAIN)
            for name in ("MW ofertados", "Oferta (MW)")
        ),
        (
            "Periodo;UNIT1;UNIT2 / 49;5;3",
            "--side V --price 0",
            "UNIT1 sell 49 5@0 UNIT2 sell 49 3@0",
        ),
        (
            "Unidad: UNIT1 / Periodo;MW;Precio / 49;5;0 / "
            "Unidad: UNIT2 / Periodo;MW;Precio / 49;3;0",
            "--side V",
            "UNIT1 sell 49 5@0 UNIT2 sell 49 3@0",
        ),
        ("gap.csv", "", "HOMES1 buy 1-56, 58-96 10.5@180"),
        ("unit_column_kw.csv", "", "HOMES1 buy 49 2.5@180"),
        ("format_kw.xlsx", "", "SOLAR1 sell 49 0.9@0 50 0.95@0"),
        ("merged_unit.xlsx", "", "SOLAR1 sell 49-50 10@0"),
        ("subtotal.csv", "", "SOLAR1 sell 49-50 10.5@45 SOLAR2 sell 49-50 10.5@45"),
        ("two_col.csv", "--unit A1 --side sell --price 0", "A1 sell 49 10.5@0"),
        (
            "wide_units.csv",
            "--side V --price 0",
            "SOLAR1 sell 49 10.5@0 50 11@0 SOLAR2 sell 49 3@0 50 3.2@0",
        ),
        (
            "signed_noside.csv",
            "--session IDA1 --positive sell",
            "BAT1 buy #2 49 5@20 BAT1 sell 80 5@120",
        ),
        (
            "sheet_per_unit.xlsx",
            "--sheet SOLAR1 --sheet SOLAR2",
            "SOLAR1 sell 49 10.5@0 50 11@0 SOLAR2 sell 49 10.5@0 50 11@0",
        ),
        (
            "Unidad;Sentido;Periodo;Tramo 1;;Tramo 2; / "
            ";;;MW;Precio;MW;Precio / SOLAR1;V;49;10;0;5;60",
            "",
            TWO_STEPS,
        ),
        ("Unidade;Sentido;Período;Q1;P1;Q2;P2;Q3;P3 / SOLAR1;V;49;10;0;5;60;0;0", "", TWO_STEPS),
        (
            ";GEN1;;GEN2; / Periodo;MW;Precio;MW;Precio / 49;5;0;3;1",
            "--side V",
            "GEN1 sell 49 5@0 GEN2 sell 49 3@1",
        ),
        (
            "Periodo;GEN1;EOLICA;TOTAL / 49;5;3;8 / Total;5;3;8",
            "--side V --price 0 --column TOTAL=ignore",
            "GEN1 sell 49 5@0 EOLICA sell 49 3@0",
        ),
        (
            "Unidad;A1 / Sentido;V / Periodo;49;50;51;52;53 / "
            "Potencia (kW);500;500;500;500;500 / Precio;1;1;1;1;2",
            "",
            "A1 sell 49-52 0.5@1 53 0.5@2",
        ),
        (
            "Unidad;Sentido;Precio;12:00;12:15 / A1;V;0;1;2 / Total;;;1;2",
            "",
            "A1 sell 49 1@0 50 2@0",
        ),
        ("Unit;Side;Day / A1;Sell;21/12/2026 / Period;MW;Price / 49;5;10", "", PLAIN),
        (
            "Unidad;Sentido;Desde;Hasta;MWh;Precio / A1;V;08:00;10:00;10;0",
            "--energy",
            "A1 sell 33-40 5@0",
        ),
        (
            "Unidad;Sentido;Hora fin;MW;Precio / A1;V;12:15;5;0 / A1;V;24:00;5;0",
            "",
            "A1 sell 49, 96 5@0",
        ),
        ("Unidade;Sentido;Hora (Lisboa);MW;Preço / A1;V;11h00;5;10", "", PLAIN),
        ("unit;side;timestamp_utc;mw;price / A1;sell;2026-12-21 11:00;5;10", "", PLAIN),
        (
            "unit;side;start;mw;price / A1;V;2027-10-31T02:15+01:00;5;0",
            "--day 2027-10-31",
            "A1 sell 14 5@0",
        ),
        ("unit;side;hour;minute;mw;price / A1;V;12;0;5;10", "", PLAIN),
        (
            "Unidad;Sentido;Hora;MWh;Precio / A1;V;12:00;5;0 / A1;V;13:00;5;0",
            "--hourly",
            "A1 sell 49-56 5@0",
        ),
        (numbered(range(24)), "--hourly", "A1 sell 1-96 5@10"),
        (numbered(range(1, 26)), "--hourly --day 2027-10-31", "A1 sell 1-100 5@10"),
        ("unit;side;Time (UTC+1);mw;price / A1;V;12:00;5;10", "", PLAIN),
        (under("Nº de oferta: 2"), "--session IDA1", "A1 sell #2 49 5@10"),
        (beside("Hora;Inicio;Fin;Hora PT;Moneda;Tramo", "13;12:00;12:15;11:00;EUR;1"), "", PLAIN),
        (
            "u;s;p;q;x / A1;V;49;5000;10",
            "--column u=unit --column s=side --column p=period "
            "--column q=quantity_kw --column E=price",
            PLAIN,
        ),
    ],
)
def test_an_ordinary_sheet_reads_without_a_warning(read, sheet, flags, offers):
    reading = read(sheet, flags)
    assert (offered(reading), reading.warnings) == (offers, ())


@pytest.mark.parametrize(
    ("sheet", "flags", "offers", "warning"),
    [
        ("hourly_period_solar.csv", "", "SOLAR1 sell 9-18 10.5@0", "only at night"),
        (numbered(range(1, 49)), "", "A1 sell 1-48 5@10", "half-hours"),
        ("side_by_side_nohdr.csv", "", "SOLAR1 sell 49 5@0", "ignored: G (no header)"),
        (
            "p96.csv",
            "--day 2027-10-31",
            "HOMES1 buy 1-96 10.5@180",
            "has 100 periods",
        ),
        ("omie_names.csv", "", "SOLAR1 sell 49 10.5@0", "ignored: C (Pais)"),
        ("second_sheet_skipped.xlsx", "", "SOLAR1 sell 49 10.5@0 50 11@0", "skipped: 'Compras'"),
        (
            "hidden_step.xlsx",
            "",
            "SOLAR1 sell 49 10.5@0 49 99@5 50 11@0",
            "1 hidden row were read: row 4",
        ),
        (
            "ida_rowcounter.csv",
            "--session IDA1",
            "BAT1 sell 49 5@10 BAT1 sell #2 50 5@10 BAT1 sell #3 51 5@10",
            "an offer of its own",
        ),
        *(
            (f"{name}.csv", "--session IDA1", "SOLAR1 sell 33-72 10.5@45", "Skipped 32 rows")
            for name in ("blank_night", "zeros_night_blank_price")
        ),
        ("zeros_night.csv", "--session IDA1", "SOLAR1 sell 33-72 10.5@45", "Skipped 56 rows"),
        ("dash_night.csv", "", "SOLAR1 sell 33-34 10.5@45", "Skipped 2 rows"),
        ("noise.csv", "--round", "SOLAR1 sell 49 12.3@0", "Rounded 1 value"),
        ("subtraction_noise.xlsx", "--round", "SOLAR1 sell 49 0.1@0 50 1.2@0", "Rounded"),
        ("shown_rounded.xlsx", "--round", "SOLAR1 sell 49-50 12.3@0", "12.3456 to 12.3"),
        (f"{HEADER} / {ROW} / B2;V;49;;10", "", PLAIN, "No offer is made for B2"),
        (beside("Potencia instalada", "50"), "", PLAIN, "Ignored column F"),
        (beside("Precio marginal previsto", "70"), "", PLAIN, "Ignored column F"),
        (beside("Energía (MWh)", "1,25"), "", PLAIN, "it repeats column D"),
        (beside("Actualizado", "20/12/2026 09:13"), "", PLAIN, "F (Actualizado)"),
        (beside("Fecha;Fecha oferta", "21/12/2026;20/12/2026"), "", PLAIN, "names another day"),
        (beside("Factor de carga;Mes", "0,4;dic-26"), "", PLAIN, "F (Factor de carga), G (Mes)"),
        (beside("Irradiancia (W/m2)", "500"), "", PLAIN, "F (Irradiancia (W/m2))"),
        (beside("Fecha de subasta", "20/12/2026"), "", PLAIN, "F (Fecha de subasta)"),
        (beside("timestamp", "2026-12-20 09:13:27"), "", PLAIN, "F (timestamp)"),
        (under("Central Mar 2;Página 01/02"), "", PLAIN, "Text in row 1"),
        (
            numbered([9, 10]) + " / B2;V;60;1;1",
            "",
            "A1 sell 9-10 5@10 B2 sell 60 1@1",
            "A1 has no period above 25",
        ),
        (numbered([33, 37, 41]), "", "A1 sell 33, 37, 41 5@10", "one quarter of each hour"),
        (f"{HEADER} / TOTAL;V;49;5;0", "", "TOTAL sell 49 5@0", "TOTAL was read as a unit"),
        (under("Número: 45"), "--session IDA1", PLAIN, "Text in row 1"),
        (
            "Portugal, revisar a la hora de comer / unit;side;time;mw;price / A1;V;12:00;5;10",
            "",
            PLAIN,
            "Text in row 1",
        ),
        (
            "Zona horaria: Europe/Lisbon / unit;side;time;mw;price / A1;V;11:00;5;10",
            "",
            PLAIN,
            "Text in row 1",
        ),
        (beside("Caduca", "9999-12-31T23:00Z"), "", PLAIN, "F (Caduca)"),
        (f"Horas em hora legal de Portugal / {LISBON}", "", PLAIN, "Text in row 1"),
        (f"Horario canario / {LISBON}", "", PLAIN, "Text in row 1"),
        (under("Generado el 20/12/2026"), "", PLAIN, "Text in row 1"),
        (under("Ofertas mercado diario 21/12/2026"), "", PLAIN, "Text in row 1"),
        ("Unidade;Sentido;Hora;MW;Preço / A1;V;12:00;5;10", "", PLAIN, "Madrid's clock"),
        ("Unidad;Sentido;Periodo;Previsión (MW);Precio / " + ROW, "", PLAIN, "for want of another"),
    ],
)
def test_what_was_skipped_changed_or_assumed_is_said(read, sheet, flags, offers, warning):
    reading = read(sheet, flags)
    assert offered(reading) == offers
    assert warning in " ".join(reading.warnings)


@pytest.mark.parametrize(
    ("sheet", "advice", "offers"),
    [
        *(
            (f"hourly_periodo{end}.csv", "--hourly", "HOMES1 buy 1-96 10.5@180")
            for end in ("", "_plus_hora")
        ),
        ("hourly_periodo.csv", "--quarter-hourly", "HOMES1 buy 1-24 10.5@180"),
        (
            "hour0_quarter_solar.csv",
            "--column Hora=ignore --column Cuarto=ignore",
            "SOLAR1 sell 37-72 10.5@0",
        ),
        ("hour0_quarter_solar.csv", "--column Inicio=ignore", "SOLAR1 sell 33-68 10.5@0"),
        (f"Évora, hora local / {LISBON}", "--column 'Hora=start Lisbon'", PLAIN),
        (
            "Unidad;Sentido;Periodo;MW;Preço;MW;Preço / SOLAR1;V;49;10;0;5;60",
            "--column 'F=quantity 2' --column 'G=price 2'",
            TWO_STEPS,
        ),
        (
            f"{HEADER} / {ROW} / A1;V;50;5; / A1;V;51;5;",
            "--price=10 --column Precio=ignore",
            "A1 sell 49-51 5@10",
        ),
        (
            "unit;side;time;mw;price"
            + "".join(f" / A1;V;{t};5;0" for t in ("9:15", "9:30", "9:45", "10:00")),
            "--column time=end",
            "A1 sell 37-40 5@0",
        ),
        *(
            (f"{name}.csv", "--energy", "HOMES1 buy 49 10@180")
            for name in ("energy", "title_mwh", "unit_column_medida")
        ),
        ("energy.csv", "--column 'Energía (MWh)=quantity_mw'", "HOMES1 buy 49 2.5@180"),
        ("date_wrong.csv", "--column Fecha=ignore", "SOLAR1 sell 1-96 5@0"),
        (day_with("Número", lambda n: n + 1), "--column 'Número=ignore'", THREE),
        (beside("Bloque", "1"), "--column Bloque=ignore", PLAIN),
        (beside("Enviar", "No"), "--column Enviar=ignore", PLAIN),
        (beside("Hora", "11:00"), "--column 'Hora=start Lisbon'", PLAIN),
        (beside("Resolución", "PT60M").replace(";49;", ";13;"), "--hourly", "A1 sell 49-52 5@10"),
        (
            "Unidad;Sentido;Hora;Periodo;MW;Precio / A1;V;13;1;5;10",
            "--column Periodo=quarter",
            PLAIN,
        ),
        (
            "Unidad;Sentido;Periodo;Cuarto;MW;Precio / A1;V;13;2;5;10",
            "--column Periodo=hour",
            "A1 sell 50 5@10",
        ),
        (
            "Unidad;Sentido;Hora;MW;Precio / A1;V;23:45;5;0 / A1;V;24:00;5;0",
            "--column Hora=end",
            "A1 sell 95-96 5@0",
        ),
        (
            "Unidad;Sentido;Hora;MW;Precio / A1;V;12:00;5;0 / A1;V;13:00;5;0",
            "--hourly",
            "A1 sell 49-56 5@0",
        ),
        ("Unidad;Sentido;Precio;H9;H10 / A1;V;0;5;5", "--hourly", "A1 sell 33-40 5@0"),
    ],
)
def test_a_refusal_is_one_message_and_following_its_advice_works(
    read, problems, sheet, advice, offers
):
    (problem,) = problems(sheet)
    assert advice in problem
    assert offered(read(sheet, advice)) == offers


@pytest.mark.parametrize(
    ("sheet", "answer", "offers"),
    [
        ("potencia_nominal_and_mw.csv", "MW=quantity", "SOLAR1 sell 49 12.3@0 50 13.1@0"),
        ("potencia_and_oferta.csv", "Oferta (MW)=quantity", "SOLAR1 sell 49 12.3@0"),
        (beside("A mercado", "3"), "A mercado=quantity", "A1 sell 49 3@10"),
        (beside("Operación", "Compra"), "Operación=side", "A1 buy 49 5@10"),
        (beside("MW2", "5"), "MW2=ignore", PLAIN),
        (under("Valores en kW"), "Cantidad=quantity_kw", "A1 sell 49 0.005@10"),
        (over("* valores em quilowatts"), "Cantidad=quantity_kw", "A1 sell 49 0.005@10"),
        (under("Precios en c€/kWh"), "Precio=price cEUR/kWh", "A1 sell 49 5@100"),
        (f"Unidad;Sentido;Periodo;Bombeo (MW);Precio / {ROW}", "Bombeo (MW)=quantity", PLAIN),
        ("unit;side;period;MW;Precio previsto;Límite / A1;V;49;5;70;10", "Límite=price", PLAIN),
    ],
)
def test_advice_favours_no_reading_where_only_the_desk_knows(read, problems, sheet, answer, offers):
    (problem,) = problems(sheet)
    assert re.search("=MEANING|HEADER=", problem)
    assert "=ignore" not in problem
    assert offered(read(sheet, f"--column '{answer}'")) == offers


def test_a_warnings_advice_works(read):
    assert offered(read("hourly_period_solar.csv", "--hourly")) == "SOLAR1 sell 33-72 10.5@0"
    assert offered(read("hidden_step.xlsx", "--hidden skip")) == "SOLAR1 sell 49 10.5@0 50 11@0"


def test_a_file_may_be_named_after_the_eve_of_delivery(read):
    reading = read(f"{HEADER} / {ROW}", "", "oferta_20261220.csv")
    assert offered(reading) == PLAIN
    assert "'20261220', and the offers are for Monday 2026-12-21" in reading.warnings[0]


def test_a_nameplate_gives_way_to_the_column_that_is_named_or_in_sight(read, problems):
    sheet = "potencia_nominal_and_energia.csv"
    answer = "--column 'Energía ofertada (MWh)=quantity'"
    assert "=MEANING" in problems(sheet)[0]
    assert "--energy" in problems(sheet, answer)[0]
    assert offered(read(sheet, f"{answer} --energy")) == "SOLAR1 sell 49 12.4@0 50 13.2@0"
    assert "=MEANING" in problems("hidden_column_wins.xlsx")[0]
    assert offered(read("hidden_column_wins.xlsx", "--hidden skip")) == "SOLAR1 sell 49 12.3@0"


@pytest.mark.parametrize("name", ["hora_x4.csv", "periodo_x4.csv"])
def test_hours_in_four_rows_read_once_they_have_the_column_that_is_asked_for(read, problems, name):
    for flags in ("", "--hourly"):
        (problem,) = problems(name, flags)
        assert "look like hours" in problem
        assert "Add a column cuarto" in problem
    header, *rows = (DESK / name).read_text(encoding="utf-8").splitlines()
    rows = [f"{row};{index % 4 + 1}" for index, row in enumerate(rows)]
    assert offered(read(" / ".join([f"{header};cuarto", *rows]))) == "HOMES1 buy 1-96 10.5@180"


@pytest.mark.parametrize(
    ("sheet", "advice"),
    [
        *(
            (f"{name}.csv", "--day 2026-12-20")
            for name in ("title_wrong_day", "date_wrong_fechahora", "date_wrong_suministro")
        ),
        ("title_wrong_session.csv", "--session IDA1"),
        (under("Ofertas para el 22 de diciembre"), "--day 2026-12-22"),
        (under("Offers for December 22nd, 2026"), "--day 2026-12-22"),
        (under("2ª sessão intradiário"), "--session IDA2"),
        (beside("Delivery", "22-dez-2026"), "--day 2026-12-22"),
        (beside("Ronda", "IDA2"), "--session IDA2"),
        (beside("Mercado", "Intradiário"), "--session IDA1"),
    ],
)
def test_a_sheet_passes_only_for_the_auction_that_it_names(read, problems, sheet, advice):
    assert len(problems(sheet)) == 1
    assert read(sheet, advice).offers


@pytest.mark.parametrize(
    ("sheet", "flags", "cause"),
    [
        *(
            (f"{name}.csv", "", "without their condition")
            for name in ("block_long", "min_vol_long", "indivisible")
        ),
        ("wrong_sheet_chosen.xlsx", "", "several sheets: 'Ejemplo', 'Oferta'"),
        ("signed_noside.csv", "", "--positive"),
        (beside("", "7"), "", "a second table"),
        (beside("Hasta periodo", "60"), "", "Hasta periodo=ignore"),
        ("Unidad:;UNIT2 / Sentido:;V / Periodo;MW;Precio / 49;5;0", "--unit UNIT1", "says UNIT2"),
        ("date_wrong.csv", "", "rows 2-97, column A (Fecha)"),
        (beside("Quantidade mínima", "2"), "", "without their condition"),
        (beside("Order type", "Block"), "", "without their condition"),
        (beside("Estado", "Anulada"), "", "every row is sent"),
        (beside("Segundo tramo", "3"), "", "could be MW, prices"),
        (beside("Precio límite", "3"), "", "could be MW, prices"),
        (beside("Medida", "kilovatios"), "", "unit of an amount"),
        (
            "unit;side;time;mw;price / A1;V;12:00;5;0 / A1;V;12:30;5;0 / A1;V;13:00;5;0",
            "",
            "half-hours",
        ),
        (beside("Moneda", "USD"), "", "'usd'"),
        (beside("Obs", "valores en kW"), "", "unit of an amount"),
        (under("Volumen mínimo: 3 MW"), "", "a limit or a condition"),
        (under("Unidad: B2"), "", "it says B2"),
        (under("Ofertas de compra"), "", "it says buy"),
        (f"{HEADER} / {ROW}", "--unit B2", "it says B2"),
        (f"{HEADER} / {ROW}", "--price 3", "has prices too"),
        (f"{HEADER} / {ROW}", "--hourly", "no hours"),
        (f"{HEADER} / {ROW}", "--column Nada=ignore", "no column's header"),
        (f"{HEADER} / {ROW}", "--column Precio=cost", "no meaning"),
        ("omie_names.csv", "--positive buy", "another side"),
        ("clock.csv", "--energy", "this is power"),
        (f"{HEADER} / {ROW} / {HEADER.replace('Cantidad', 'kW')} / {ROW}", "", "another header"),
        ("Unidad: A1 / Periodo;MW;Precio / 49;5;0 / B2 / 50;5;0", "--side V", "rows below it"),
        ("Periodo;GEN1;Eólica / 49;5;3", "--side V --price 0", "could be MW, prices"),
        (numbered(range(1, 25)).replace(";3;5;", ";3;;"), "", "look like hours"),
        (numbered(range(1, 25)) + " / B2;V;60;1;1", "", "rows of A1 look like hours"),
        ("unit;side;time;mw;price / A1;V;02:15;5;0", "--day 2027-10-31", "comes twice"),
        ("unit;side;time;mw;price / A1;V;02:15;5;0", "--day 2027-03-28", "is not where"),
        ("unit;side;time;mw;price / A1;V;12:10;5;0", "", "is not where"),
        ("unit;side;Hora PT;mw;price / A1;V;22:45;5;0 / A1;V;23:00;5;0", "", "the day before"),
        (
            "Unidad;Sentido;Dato;49;50 / A1;V;MW;1;1 / B2;V;Precio;2;2",
            "",
            "needs one row of prices",
        ),
    ],
)
def test_what_could_change_the_offer_is_refused(problems, sheet, flags, cause):
    assert cause in problems(sheet, flags)[0]


def test_a_priced_zero_still_goes_to_day_ahead(read):
    assert offered(read(f"{HEADER} / A1;V;49;0;10")) == "A1 sell 49 0@10"


def test_a_file_past_the_limit_of_rows_is_refused_before_it_is_parsed(problems, read, monkeypatch):
    monkeypatch.setattr(grid, "MAX_ROWS", 50)
    assert "limit of 50 rows" in problems(numbered(range(30, 90)) + ' / "unclosed')[0]
    assert "limit of 50 rows" in problems(numbered(range(1, 25)), "--hourly")[0]
    assert offered(read(f"{HEADER} / {ROW}" + " / ;;;;" * 99)) == PLAIN


def test_a_misspelt_option_is_an_error():
    with pytest.raises(TypeError, match="hourli"):
        read_offers(DESK / "clock.csv", hourli=True)


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        *(("Planta", "Los Llanos"), ("Tecnología", "eólica"), ("Enviar", "Sí"), ("Resto", "0")),
        *(("Observaciones", "Sin incidencias"), ("Indivisible", "No"), ("Estado", "OK")),
        *(("CIF", "B12345678"), ("Potencia instalada", "50"), ("Precio D-1", "70")),
        ("Código planta", "4711"),
        ("Fila", lambda n: n + 1),
        ("Ref", lambda n: f"OF-00{n}"),
        ("Valor", lambda n: (5 + n) * 10),
        ("Facturación (€)", lambda n: str((5 + n) * 2.5).replace(".", ",")),
        ("Acumulado", lambda n: (5, 11, 18)[n]),
        ("Temperatura", lambda n: 20 - 3 * n),
    ],
)
def test_a_column_whose_form_cannot_change_the_offer_is_only_reported(read, header, cell):
    reading = read(day_with(header, cell))
    assert offered(reading) == THREE
    assert header in reading.warnings[0]


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        *(("Bilateral", "2"), ("MW mercado", "3"), ("Fiabilidad", "60%"), ("Total", "9")),
        *(("Acepta trozos", "No"), ("Firme", "x"), ("Parcial", "0"), ("Mínimo técnico", "2")),
        *(("Notas", "só se casar tudo"), ("Para", "viernes"), ("Notas", "tope 3 MW")),
        ("Notas", lambda n: "avería" * (n == 1)),
        ("Situación", lambda n: ("lista", "lista", "dudosa")[n]),
    ],
)
def test_any_other_column_is_refused_until_it_is_ignored(read, problems, header, cell):
    (problem,) = problems(day_with(header, cell))
    assert header in problem
    assert offered(read(day_with(header, cell), f"--column '{header}=ignore'")) == THREE


def test_only_the_rows_that_say_no_are_named(problems):
    assert "'NO' in row 3," in problems(day_with("Enviar", lambda n: "NO" * (n == 1)))[0]


@pytest.mark.parametrize(
    "sheet",
    [
        *map(under, ("Energías del Duero, S.L.", "Parque eólico Los Llanos (49,9 MW)")),
        *map(under, ("Ofertas no mercado diário, segunda-feira", "Day-ahead bids, week 52")),
        *map(under, ("Plantilla de ofertas cada 15 min, 96 periodos", "Unidad A1, versión 12")),
        *map(under, ("Precios en €/MWh y potencias en MW", "Oferta del lunes 21 de diciembre")),
        *map(over, ("Generado automáticamente el 20/12/2026", "Documento confidencial")),
        *map(over, ("Preparado por: Marta Gil, 20/12/2026 09:30", "* Valores en MW", "Fin")),
    ],
)
def test_a_plain_title_or_signature_is_only_reported(read, sheet):
    reading = read(sheet)
    assert offered(reading) == PLAIN
    assert "Text in row" in reading.warnings[0]


@pytest.mark.parametrize(
    "sheet",
    [
        *map(under, ("Oferta del viernes", "Unidad GEN2", "Limitada a 3 MW", "Tope 12")),
        *map(under, ("BORRADOR", "Ofertas noviembre 2026", "All-or-none")),
        *map(under, ("Only if the boiler is back", "Nota: casar junto", "Valores en caballos")),
        *map(over, ("por debajo de 8 MW no arrancamos", "Pendiente", "take it or leave it")),
    ],
)
def test_any_other_line_is_refused_until_notes_are_ignored(read, problems, sheet):
    (problem,) = problems(sheet)
    assert "--ignore-notes" in problem
    assert offered(read(sheet, "--ignore-notes")) == PLAIN


@pytest.mark.parametrize(
    "name", ["181226", "20261218", "261218", "22-12", "18dic", "IDA2", "GEN2", "viernes", "compras"]
)
def test_a_files_name_must_not_contradict_its_offers(read, name):
    sheet = f"{HEADER} / {ROW}"
    with pytest.raises(InvalidInput, match=r"the file's name: .* --ignore-names"):
        read(sheet, "--ignore-notes", f"oferta_{name}.csv")
    assert offered(read(sheet, "--ignore-names", f"oferta_{name}.csv")) == PLAIN


@pytest.mark.parametrize(
    "name", ["211226", "2026-12-21_v2", "A1_MD", "final (2)", "MW_0930", "dic26"]
)
def test_a_name_that_agrees_or_says_nothing_passes(read, name):
    assert read(f"{HEADER} / {ROW}", "", f"oferta_{name}.csv").warnings == ()


def test_kilowatts_in_a_files_name_are_not_sent_as_megawatts(read):
    with pytest.raises(InvalidInput, match="the file's name speaks of 'kW'"):
        read(f"{HEADER} / {ROW}", "--ignore-names", "oferta_kW.csv")


def test_the_long_days_clock_times_read_in_order_and_only_with_both_passes(read, problems):
    def sheet(hours):
        rows = (f"A1;V;{h}:{m:02};5;0" for h in hours for m in range(0, 60, 15))
        return " / ".join(["unit;side;start;mw;price", *rows])

    assert offered(read(sheet([1, 2, 2, 3]), "--day 2027-10-31")) == "A1 sell 5-20 5@0"
    assert "comes twice" in problems(sheet([1, 2, 3]), "--day 2027-10-31")[0]


def timed(header="", cell=""):
    return f"unit;side;start;mw;price;{header} / A1;V;11:00;5;10;{cell}"


@pytest.mark.parametrize(
    ("sheet", "name", "advice"),
    [
        (timed(), "desk_GMT.csv", "start=start UTC"),
        (timed(), "horario canario.csv", "start=start Lisbon"),
        (timed("Huso", "Portugal"), "o.csv", "start=start Lisbon"),
        (timed("Ref", "Atlantic/Canary"), "o.csv", "start=start Lisbon"),
        (timed("Base", "UTC"), "o.csv", "start=start UTC"),
        (timed("TZ", "Z"), "o.csv", "start=start Lisbon"),
    ],
)
def test_a_clock_in_a_name_or_column_must_be_confirmed(read, sheet, name, advice):
    for flags in ("", "--ignore-names", "--column F=ignore" if sheet != timed() else ""):
        with pytest.raises(InvalidInput, match=advice):
            read(sheet, flags, name)
    assert offered(read(sheet, f"--column '{advice}'", name)) == PLAIN


def test_numbered_hours_are_not_read_past_another_clock(read, problems):
    sheet = "unit;side;hour;mw;price;tz / A1;V;13;5;10;UTC"
    assert "'hour=hour Madrid'" in problems(sheet, "--hourly")[0]
    assert offered(read(sheet, "--hourly --column 'hour=hour Madrid'")) == "A1 sell 49-52 5@10"


def test_a_clock_that_agrees_or_cannot_matter_passes(read):
    for sheet in (timed("tz", "CET"), timed("Country", "Portugal"), timed("Bidding zone", "PT")):
        assert offered(read(sheet, "", "Portugal.csv")) == "A1 sell 45 5@10"
    assert offered(read(beside("tz", "UTC"), "", "UTC.csv")) == PLAIN


@pytest.mark.parametrize("session", ["MD", "IDA1"])
def test_rows_that_were_pasted_twice_are_named(problems, session):
    (problem,) = problems(numbered([49, 50, 51, 50, 51]), f"--session {session}")
    assert "rows 5-6: the same step" in problem


def test_twin_intraday_offers_give_a_warning(read):
    reading = read(f"{HEADER};Número / {ROW};1 / {ROW};2", "--session IDA1")
    assert "Offers 1 and 2 of A1 are the same" in reading.warnings[0]


def test_a_bare_number_in_a_name_may_be_the_day(read, tmp_path):
    def tab(title, **options):
        book = openpyxl.Workbook()
        book.active.title = title
        for line in (HEADER, ROW):
            book.active.append(line.split(";"))
        book.save(tmp_path / "o.xlsx")
        return offered(read_sheets(tmp_path / "o.xlsx", day="2026-12-21", **options))

    for title in ("22", "7", "02", "Oferta 23"):
        with pytest.raises(InvalidInput, match="--ignore-names"):
            tab(title)
        assert tab(title, ignore_names=True) == PLAIN
    assert {tab(title) for title in ("21", "1", "2026", "Hoja 22", "Oferta 7")} == {PLAIN}
    with pytest.raises(InvalidInput, match="--ignore-names"):
        read(f"{HEADER} / {ROW}", "", "oferta_22.csv")


ACROSS, PAIR = "--side V --price 0", "A1 sell 49 1@0 50 2@0 51 4@0 B2 sell 49-51 3@0"


def units_and(header, cells):
    rows = (f"{49 + n};{2**n};3;{cell}" for n, cell in enumerate(cells.split()))
    return " / ".join([f"Periodo;A1;B2;{header}", *rows])


@pytest.mark.parametrize(
    ("header", "cells"),
    [("ZONA9", "4 5 7"), ("AGR", "4 5 7,1"), ("POOL", "60 70 80"), ("ESP1", "61,25 70 8,04")],
)
def test_a_sum_or_market_price_among_the_units_is_not_offered(read, problems, header, cells):
    sheet = units_and(header, cells)
    (problem,) = problems(sheet, ACROSS)
    assert (ignore := f"--column {header}=ignore") in problem
    assert offered(read(sheet, f"{ACROSS} {ignore}")) == PAIR
    assert "rows in a sheet of its own" in problem
    assert offered(read(f"{HEADER} / {header};V;49;4;0")) == f"{header} sell 49 4@0"


def test_a_header_unlike_the_other_units_gives_a_warning(read):
    assert "Unit IDX" in read(units_and("IDX", "60 70 80"), ACROSS).warnings[0]
    assert read(units_and("C3", "60 70 80"), ACROSS).warnings == ()


def test_rows_that_add_up_other_units_are_refused_unless_it_may_be_chance(read, problems):
    def sheet(**units):
        rows = (f"{u};V;{49 + n};{mw};0" for u, own in units.items() for n, mw in enumerate(own))
        return " / ".join([HEADER, *rows])

    (problem,) = problems(sheet(A1=[1, 2, 4], B2=[3, 3, 3], NORTE=[4, 5, 7], C3=[9, 1, 1]))
    assert "NORTE" in problem
    assert "sum of A1, B2" in problem
    assert "sum of A1, B2" in read(sheet(A1=[5, 5], B2=[5, 5], C3=[10, 10])).warnings[0]


def test_two_versions_of_a_period_are_refused_and_steps_saved_together_are_not(read, problems):
    def sheet(later):
        return f"{beside('Modificado', '20/12/2026 08:00:01')} / A1;V;49;7;20;20/12/2026 {later}"

    assert "versions" in problems(sheet("09:30:00"))[0]
    assert offered(read(sheet("09:30:00"), "--column Modificado=ignore")) == f"{PLAIN} 49 7@20"
    assert offered(read(sheet("08:00:02"))) == f"{PLAIN} 49 7@20"
    assert offered(read(day_with("Modificado", lambda n: f"20/12/2026 08:1{n}"))) == THREE


@pytest.mark.parametrize(
    ("sheet", "way_out"),
    [
        (beside("Acción", "Quitar"), "--column 'Acción=ignore'"),
        (beside("op", "REMOVE"), "--column op=ignore"),
        *(
            (under(title), "--ignore-notes")
            for title in ("Cumulative volumes", "Spread vs spot", "Desconto ao preço OMIE")
        ),
    ],
)
def test_words_that_withdraw_or_redefine_the_steps_are_refused(read, problems, sheet, way_out):
    assert way_out in problems(sheet)[0]
    assert offered(read(sheet, way_out)) == PLAIN


@pytest.mark.parametrize(
    "sheet", ["Demanda prevista / Periodo;MW;Precio / 49;5;10", "Periodo;Consumo;Precio / 49;5;10"]
)
def test_consumption_is_not_sold_on_an_options_word(read, problems, sheet):
    assert "buy" in problems(sheet, "--unit A1 --side sell")[0]
    assert offered(read(sheet, "--unit A1 --side buy")) == "A1 buy 49 5@10"


def test_a_comment_on_a_step_does_not_pass_as_a_name(tmp_path):
    def commented(text):
        book = openpyxl.Workbook()
        for line in (HEADER, ROW):
            book.active.append(line.split(";"))
        book.active["D2"].comment = Comment(text, "")
        book.save(tmp_path / "o.xlsx")
        return read_sheets(tmp_path / "o.xlsx")

    for text in ("Operador:\nDoble", "Media Carga"):
        with pytest.raises(InvalidInput, match="the comment on D2"):
            commented(text)
    assert "was not used. Check" in commented("Mesa Norte:\nvalores en MW").warnings[0]


def test_advice_on_a_text_that_varies_offers_the_unit_and_the_side(read, problems):
    def sheet(first, second):
        return f"Periodo;MW;Precio;Grupo / 49;5;10;{first} / 50;5;10;{second}"

    (problem,) = problems(sheet("A1", "B2"), "--unit A1 --side V")
    assert all(f"Grupo={meaning}" in problem for meaning in ("unit", "side", "ignore"))
    assert offered(read(sheet("A1", "B2"), "--side V --column Grupo=unit")).endswith(
        "B2 sell 50 5@10"
    )
    assert offered(read(sheet("V", "C"), "--unit A1 --column Grupo=side")).endswith("buy 50 5@10")


def test_cents_per_megawatt_hour_have_an_option(read, problems):
    sheet = under("Prices in cents")
    assert "'price cEUR/MWh'" in problems(sheet)[0]
    assert offered(read(sheet, "--column 'Precio=price cEUR/MWh'")) == "A1 sell 49 5@0.1"


@pytest.mark.parametrize(
    "sheet",
    [
        *map(under, ("Operador: Domingo", "Domingo Ruiz", "Premium Power", "Central de bombeo")),
        *map(under, ("Tfno: 91 000 23 12", "Lisboa, +351 21 000 00 00")),
        *map(over, ("Solo para uso interno", "Private and confidential. Do not distribute")),
        *map(over, ("Source: ECMWF forecast", "Todos los derechos reservados")),
        beside("Acción", "Nueva"),
        beside("Coste;Margen", "7,5;2,5"),
        beside("Beneficio;Coste (€/MWh)", "12,5;7,5"),
    ],
)
def test_letterheads_small_print_and_margins_are_only_reported(read, sheet):
    reading = read(sheet)
    assert offered(reading) == PLAIN
    assert reading.warnings


@pytest.mark.parametrize(
    "sheet",
    [
        *map(under, ("Oferta Domingo Tarde", "Tel. 91 000 00 00, tope 12")),
        *map(over, ("Uso interno, no enviar", "Fuente: previsión, solo 3 MW")),
        beside("Coste;Margen", "7,5;4"),
    ],
)
def test_what_only_resembles_them_is_still_refused(problems, sheet):
    assert problems(sheet)
