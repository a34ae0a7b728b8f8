import re
from decimal import Decimal, localcontext

import pytest
from hypothesis import given
from hypothesis import strategies as st

from omie_client.errors import InvalidInput
from omie_client.formats.sheets import read_offers
from omie_client.formats.sheets.numbers import read_number
from omie_client.market.offers import Offer, Step

HEADER = "unit;side;period;quantity_mw;price_eur_mwh"
ROW = "GEN1;sell;37;10.5;45.25"
OFFERS = [Offer("GEN1", "sell", [Step(37, quantity_mw="10.5", price_eur_mwh="45.25")])]
QUARTERS = {"session": "MD", "day": "2026-12-02"}
HOURS = {"session": "MD", "day": "2025-06-21"}


@pytest.fixture
def read(tmp_path):
    def read(*lines, encoding="utf-8", **options):
        (path := tmp_path / "offers.csv").write_bytes("\r\n".join(lines).encode(encoding))
        return read_offers(path, **options)

    return read


@pytest.fixture
def problems(read):
    def problems(*lines, **options):
        with pytest.raises(InvalidInput) as caught:
            read(*lines, **options)
        return caught.value.problems

    return problems


def test_rows_in_any_order_make_one_offer_per_unit_side_and_number(read):
    rows = ["A;sell;2;1;9;1", "A;buy;1;2;5;2", "A;sell;1;3;8;1", "A;sell;1;4;7;1", "A;sell;1;5;6;3"]
    assert [
        (offer.side, offer.number, [step.quantity_mw for step in offer.steps])
        for offer in read(f"{HEADER};Nº de oferta", *rows)
    ] == [("sell", 1, [4, 3, 1]), ("buy", 2, [2]), ("sell", 3, [5])]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(
    "lines",
    [
        ["Unidad;Sentido;Período;Potencia (MW);Precio (€/MWh)", "GEN1;Venta;H10Q1;10,5;45,25"],
        ["UNIDADE\tC/V\tPERÍODO\tQUANTIDADE [MW]\tPREÇO €/MWh", "GEN1\tVENDA\th10q1\t10,5\t45,25"],
    ],
)
def test_a_desks_sheet_reads_like_a_clean_one(read, lines, encoding):
    assert read(*lines, encoding=encoding, **QUARTERS) == OFFERS


@pytest.mark.parametrize(
    "lines",
    [
        ["Ofertas, mesa; diciembre", ";;;;", "", HEADER, "", ROW, ";;;;", "  "],
        ["sep=;", HEADER, ROW],
        [HEADER, ";-;-;MW;€/MWh", ROW, "Total;;;10.5;"],
        [HEADER, ";;;-;€", ROW],
        [HEADER, HEADER, ROW],
        [f"{HEADER};notas", f'{ROW};"two\nlines"', ";;;;;a note beside the table"],
        ["Price, Quantity, Period, Side, Unit,", '"45,25", 10.5, 37.0, V, GEN1,'],
        ['Unidad de oferta;Tipo;Periodo;Cantidad;"Precio\n(€/MWh)"', "GEN1;v;37;10,5 MW;45,25 €"],
        ["Unidad;Tipo;Compra/Venta;Hora;Cuarto;MW;€/MWh", "GEN1;eólica;V;10;1;10,5;45,25"],
        ["unit;side;Hora;Energía (MW);price", "GEN1;V;H10Q1;10,5;45,25"],
        [f"{HEADER};Hora;Bloque;Tramo", f"{ROW};09:00;0;1"],
        ["unit;side;period;Potencia (kW);Precio (c€/kWh)", "GEN1;V;37;10500;4,5250"],
        ["unit;side;period;quantity;price", ";;;kW;EUR/kWh", "GEN1;V;37;10 500;0.04525"],
    ],
)
def test_ordinary_layouts_give_the_same_offer(read, lines):
    assert read(*lines, **QUARTERS) == OFFERS


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1.500,5", "1500.5"),
        ("1,500.5", "1500.5"),
        ("1\u00a0500,5", "1500.5"),
        ("1.500.000", "1500000"),
        ("0,500", "0.5"),
        ("1500.000", "1500"),
        ("-.81", "-0.81"),
        ("\u22125,1", "-5.1"),
        ("(5,10)", "-5.1"),
        ("5,1-", "-5.1"),
        ("-€5.10", "-5.1"),
        ("1.5E+02", "150"),
        ("1.200E+03", "1200"),
    ],
)
def test_a_number_with_one_reading_is_read(read, text, value):
    assert read(HEADER, f"A;buy;1;1;{text}")[0].steps[0].price_eur_mwh == Decimal(value)


@pytest.mark.parametrize(
    "text",
    ["NaN", "inf", "1_0", "1,2,3", "1.50,5", "10 5", "--1", "(-1)", "-", "5 $", "5%", "1e99"],
)
def test_what_is_no_number_is_refused(problems, text):
    assert problems(HEADER, f"A;buy;1;1;{text}")[0].startswith("row 2, column E (price_eur_mwh)")


@given(st.decimals(-99999, 99999, places=2), st.booleans(), st.booleans())
def test_two_decimals_are_never_ambiguous(number, grouped, comma):
    text = f"{number:,f}" if grouped else f"{number:f}"
    assert read_number(text.translate(str.maketrans(".,", ",.")) if comma else text, None) == number


@pytest.mark.parametrize("neighbour", ["45,5", "45.5", "2.500"])
def test_an_ambiguous_number_is_never_guessed_from_its_neighbours(problems, neighbour):
    found = problems("Title", HEADER, "A;buy;1;1.500;7", f"A;buy;2;{neighbour};7")
    assert re.match(r"rows? 3(-4)?, column D \(quantity_mw\): .*'1.500' is ambiguous", found[0])


def test_the_decimal_option_settles_ambiguity_and_then_binds(read, problems):
    lines = (HEADER, "A;buy;1;1.500;7")
    assert read(*lines, decimal="comma")[0].steps[0].quantity_mw == 1500
    assert read(*lines, decimal="point")[0].steps[0].quantity_mw == Decimal("1.5")
    assert "no number with a decimal comma" in problems(HEADER, ROW, decimal="comma")[0]


def test_a_column_printed_with_three_decimals_proves_its_mark(read):
    steps = read(HEADER, "A;buy;1;1;1.500", "A;buy;2;1;0.000")[0].steps
    assert [step.price_eur_mwh for step in steps] == [Decimal("1.5"), 0]


def test_the_callers_decimal_context_rounds_nothing(read):
    with localcontext(prec=2):
        assert read("unit;side;period;power (kW);price", "GEN1;V;37;10500;45.25") == OFFERS


def test_all_problems_come_at_once_in_the_sheets_order(problems):
    found = problems(HEADER, ";hold;0;1;1", "", ROW, "#N/A;buy;;y;x")
    assert [problem.split(" (")[0] for problem in found] == [
        *(f"row 2, column {letter}" for letter in "ABC"),
        *(f"row 5, column {letter}" for letter in "ACDE"),
    ]


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ([""], "is empty"),
        ([HEADER], "no offers"),
        ([HEADER, ";;;kW;", ROW], "quantities must be in"),
        ([ROW], "no header"),
        (["unit;side;period;quantity;cost", ROW], "no column is price_eur_mwh"),
        ([f"{HEADER};Precio 2", f"{ROW};50"], "could be MW, prices"),
        ([HEADER.replace(";", ","), "A,buy,1,10,5,45"], "row 2: it has 6 cells"),
        ([HEADER.replace(";", ",") + ",note", "A,buy,1,10,5,45,"], "row 2: it has 7 cells"),
        ([HEADER, "A;buy;1;10"], "row 2, column E (price_eur_mwh): it is empty"),
        ([f"{HEADER};note", f'{ROW};"open', ROW], "stray quotation mark"),
        ([f"{HEADER};note", f'{ROW};"open', f'{ROW};shut"'], "stray quotation mark"),
        (["unit;side;period;quantity;price (USD/MWh)", ROW], "prices must be in"),
        (["unit;side;period;quantity (%);price", ROW], "quantities must be in"),
        (["Cantidades en kW", "unit;side;period;quantity;price", ROW], "row 1 speaks of 'kW'"),
        (["unit;side;period (UTC);quantity;price", ROW], "midnight in Madrid"),
        ([f"{HEADER};MAV (MW)", f"{ROW};5"], "without their condition"),
        ([f"{HEADER};Oferta", f"{ROW};2"], "call it number"),
        ([f"{HEADER};number", f"{ROW};2", f"{ROW};"], "row 3, column F (number): it is empty"),
        ([f"{HEADER};Hora", "A;buy;1;1;1;7"], "within each hour"),
        ([f"{HEADER};Cuarto", "A;buy;7;1;1;2"], "may count hours"),
    ],
)
def test_a_sheet_that_could_be_misread_is_refused(problems, lines, cause):
    assert cause in problems(*lines)[0]


@pytest.mark.parametrize("header", ["Cantidad (MWh)", "Energía", "quantity_mwh"])
def test_energy_is_power_only_on_an_hourly_day(read, problems, header):
    lines = (f"unit;side;period;{header};price", "A;buy;1;10;5")
    assert read(*lines, **HOURS)[0].steps[0].quantity_mw == 10
    assert "1 MWh is 4 MW" in problems(*lines, **QUARTERS)[0]
    assert "1 MWh is 4 MW" in problems(*lines)[0]


def test_hours_are_not_taken_for_quarter_hours(read, problems):
    lines = ("unit;side;Hora;quantity;price", "A;buy;24;10;5")
    assert read(*lines, **HOURS)[0].steps[0].period == 24
    assert "look like hours" in problems(*lines, **QUARTERS)[0]


def test_quarter_hours_are_not_taken_for_hours(read, problems):
    lines = (HEADER, "A;buy;H2Q1;10;5")
    assert "trades whole hours" in problems(*lines, **HOURS)[0]
    assert read(*lines, session="IDA1", day=HOURS["day"])[0].steps[0].period == 5
    assert "depends on the session" in problems(*lines, day=HOURS["day"])[0]
    own = (f"{HEADER};Fecha;Sesión", "A;buy;H2Q1;10;5;21/06/2025;Diario")
    assert "trades whole hours" in problems(*own)[0]


@pytest.mark.parametrize(
    "day",
    [
        *("2026-12-02", "02/12/2026", "2.12.26", "2026/12/2", "20261202", "46358"),
        *("2 Dec 2026", "02-dic-26", "2 de dezembro de 2026", "2026-12-01T23:00:00Z"),
    ],
)
def test_a_sheets_own_day_may_be_written_in_any_usual_way(read, day):
    assert read(f"{HEADER};Fecha", f"{ROW};{day}", **QUARTERS) == OFFERS


def test_a_sheet_for_another_day_or_session_is_refused(problems):
    lines = (f"{HEADER};Data;Sessão", f"{ROW};01/12/2026;IDA 2")
    day, session = problems(*lines, **QUARTERS)
    assert "it says 2026-12-01, and the offers are for 2026-12-02" in day
    assert "it says IDA2, and the offers are for MD" in session


def test_two_days_in_one_sheet_are_never_merged(problems):
    (found,) = problems(f"{HEADER};day", f"{ROW};2026-12-01", f"{ROW};2026-12-02")
    assert found.startswith("row 3, column F")
