import csv
import re
from datetime import date, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from omie_client.errors import InvalidInput
from omie_client.formats.gas import (
    GasContract,
    GasDelivery,
    Maturity,
    Product,
    TradeDateNeeded,
    translate,
)

# MIBGAS's code, OMIClear's, the delivery period, and a trade date where one is needed.
EXAMPLES = [
    ("GDAES_We230913", "GES D We13Sep-23", "2023-09-13", "2023-09-13", None),
    ("GBoMES_2309-13", "GES BoM We13Sep-23", "2023-09-13", "2023-09-30", None),
    ("GMAES_2310", "GES M Oct-23", "2023-10-01", "2023-10-31", "2023-09-12"),
    ("GMES_2311", "GES M Nov-23", "2023-11-01", "2023-11-30", "2023-09-12"),
    ("GMES_OTC_2503", "GES M Mar-25", "2025-03-01", "2025-03-31", "2024-11-19"),
    ("GQES_24Q1", "GES Q1-24", "2024-01-01", "2024-03-31", None),
    ("GSES_24S", "GES Sum-24", "2024-04-01", "2024-09-30", None),
    ("GYES_24", "GES YR-24", "2024-01-01", "2024-12-31", None),
    ("PVB_TTF_We230913", "GIT D We13Sep-23", "2023-09-13", "2023-09-13", None),
    ("PVB_TTF_2309-13", "GIT BoM We13Sep-23", "2023-09-13", "2023-09-30", None),
    ("PVB_TTF_2310", "GIT M Oct-23", "2023-10-01", "2023-10-31", None),
    ("PVB_TTF_24Q1", "GIT Q1-24", "2024-01-01", "2024-03-31", None),
    ("PVB_TTF_24S", "GIT Sum-24", "2024-04-01", "2024-09-30", None),
    ("PVB_TTF_24", "GIT YR-24", "2024-01-01", "2024-12-31", None),
    ("DA_TV_B_We231025", "TVB D We25Oct-23", "2023-10-25", "2023-10-25", "2023-10-24"),
    ("D_TV_B_Fri231027", "TVB D Fr27Oct-23", "2023-10-27", "2023-10-27", "2023-10-24"),
    ("BoM_TV_B_2310-25", "TVB BoM We25Oct-23", "2023-10-25", "2023-10-31", None),
    ("M_TV_B_2311", "TVB M Nov-23", "2023-11-01", "2023-11-30", None),
    ("PVB_LPI_We240306", "GIM D We06Mar-24", "2024-03-06", "2024-03-06", None),
    ("PVB_LPI_2404-05", "GIM BoM Fr05Apr-24", "2024-04-05", "2024-04-30", None),
    ("PVB_LPI_2405", "GIM M May-24", "2024-05-01", "2024-05-31", None),
    ("PVB_LPI_24Q2", "GIM Q2-24", "2024-04-01", "2024-06-30", None),
    ("PVB_LPI_24W", "GIM Win-24", "2024-10-01", "2025-03-31", None),
    ("PVB_LPI_25", "GIM YR-25", "2025-01-01", "2025-12-31", None),
]


@pytest.mark.parametrize(("mibgas", "omiclear", "first", "last", "traded"), EXAMPLES)
def test_published_example_translates_both_ways(mibgas, omiclear, first, last, traded):
    assert translate(mibgas) == omiclear
    written = mibgas.replace("TV_B", "TVB").replace("Fri", "Fr")
    assert translate(omiclear, trade_date=traded) == written
    contract = GasContract.parse(mibgas)
    assert contract == GasContract.parse(omiclear) == GasContract.parse(written)
    assert contract.product == omiclear[:3]
    assert (str(contract.first_day), str(contract.last_day)) == (first, last)


def test_no_example_of_omiclears_rules_is_left_out(shared):
    text = (shared / "sources/mibgas-omiclear-codes.pt.txt").read_text(encoding="utf-8")
    rows = [line.split("\t") for line in text.splitlines() if re.search(r"\t\S+_\S*YY", line)]
    assert [row[2] for row in rows] == [example[0] for example in EXAMPLES]
    assert {row[4] for row in rows} - {""} <= {example[1] for example in EXAMPLES}


def test_every_row_of_a_real_trading_day_gives_its_delivery(shared):
    with (shared / "data/reports/MIBGAS_Data_2024.csv").open(encoding="utf-8") as file:
        _, *rows = csv.reader(file)
    ambiguous = []
    for traded, code, _, _, first, last in rows:
        try:
            delivery = GasDelivery.parse(code, trade_date=traded)
        except InvalidInput as error:
            assert f"({first} to {last})" in str(error)
            ambiguous.append(code)
            delivery = GasDelivery.parse(code, trade_date=traded, first_day=first)
        assert (str(delivery.first_day), str(delivery.last_day)) == (first, last), code
    assert len(rows) == 68
    assert ambiguous == ["GSES_S"] * 2 + ["PVB-TTF_S"] * 2 + ["PVB-LPI_S"] * 2


@pytest.mark.parametrize(
    ("code", "traded", "expected"),
    [
        ("GDAES_D+1", "2024-02-28", "GES D Th29Feb-24"),
        ("GMAES", "2024-01-31", "GES M Feb-24"),
        ("M_TVB", "2022-12-01", "TVB M Jan-23"),
        ("GQES_Q+1", "2024-04-01", "GES Q3-24"),
        ("pvb-lpi_q+4", "2024-03-31", "GIM Q1-25"),
        ("GSES_S", "2024-04-01", "GES Sum-25"),
        ("GSES_W", "2024-03-28", "GES Win-24"),
        ("PVB_TTF_Y+2", "2024-01-01", "GIT YR-26"),
    ],
)
def test_a_relative_code_counts_from_the_trade_date(code, traded, expected):
    assert translate(code, trade_date=traded) == expected
    with pytest.raises(TradeDateNeeded):
        translate(code)


@st.composite
def contracts(draw):
    product = draw(st.sampled_from(Product))
    maturity = draw(st.sampled_from(list(Maturity)[: 3 if product == "TVB" else None]))
    day = draw(st.dates(date(2000, 1, 1), date(2099, 12, 31)))
    months = {"month": [day.month], "quarter": [1, 4, 7, 10], "season": [4, 10], "year": [1]}
    if maturity in months:
        day = date(day.year, draw(st.sampled_from(months[maturity])), 1)
    return GasContract(product, maturity, day)


@given(contracts(), st.integers(1, 200))
def test_every_contract_survives_the_round_trip(contract, days_ahead):
    ahead = days_ahead % 3 + 1 if contract.maturity == "day" else days_ahead
    traded = contract.first_day - timedelta(days=ahead)
    mibgas, omiclear = contract.mibgas_code(trade_date=traded), contract.omiclear_code()
    assert GasContract.parse(mibgas) == GasContract.parse(omiclear) == contract
    assert translate(mibgas) == omiclear
    assert translate(omiclear, trade_date=traded) == mibgas


@pytest.mark.parametrize(
    ("code", "traded", "expected"),
    [
        ("GES M Jan-25", "2024-12-31", "GMAES_2501"),
        ("GES M Jan-25", "2024-12-01", "GMAES_2501"),
        ("GES M Jan-25", "2024-11-30", "GMES_2501"),
        ("GES M Jan-25", "2024-10-01", "GMES_2501"),
        ("GES M Jan-25", "2024-09-30", "GMES_OTC_2501"),
        ("TVB D We01Jan-25", "2024-12-31", "DA_TVB_We250101"),
        ("TVB D We01Jan-25", "2024-12-30", "D_TVB_We250101"),
    ],
)
def test_trade_date_chooses_among_mibgas_codes(code, traded, expected):
    assert translate(code, trade_date=traded) == expected
    with pytest.raises(TradeDateNeeded, match=expected):
        translate(code)


@pytest.mark.parametrize("code", [" ges  q1-24\n", "GES\u00a0Q1-24", "gqes_24q1"])
def test_code_reads_as_people_paste_it(code):
    assert GasContract.parse(code) == GasContract("GES", "quarter", "2024-01-01")


def test_hyphen_of_mibgas_trading_sheets_is_read():
    assert translate("PVB-TTF_2309-13") == "GIT BoM We13Sep-23"


@pytest.mark.parametrize(
    ("code", "traded", "cause"),
    [
        ("GDAES_Th230913", None, "says Th, and 2023-09-13 is a We"),
        ("GIM BoM Mo05Apr-24", None, "says Mo, and 2024-04-05 is a Fr"),
        ("GDAES_We230229", None, "does not exist"),
        ("GMAES_2313", None, "does not exist"),
        ("GQES_24Q5", None, "no code"),
        ("GQES_2401", None, "no code"),
        ("TVB Q1-24", None, "no code"),
        ("GDAPT_Su211031", None, "no code"),
        ("", None, "no code"),
        ("GMES_M+2", None, "counts from the day of trading"),
        ("GSES_W", "2024-04-01", "ambiguous.*Win-24.* or GES Win-25"),
        ("GBoMES", "2024-04-30", "no balance"),
        ("GWEES", "2024-12-21", "in a weekend"),
        ("GQES_M+1", "2024-12-16", "like GQES_Q"),
        ("GWDES", "2024-12-16", "2024-12-16 to 2024-12-16.*have no code"),
        ("GES M Oct-23", "2023-10-01", "was not traded on"),
        ("TVB D We25Oct-23", "2023-10-25", "was not traded on"),
        ("TVB D We25Oct-23", "2023-10-21", "up to 3 days"),
        ("GES M Oct-23", "12/09/2023", "YYYY-MM-DD"),
    ],
)
def test_bad_code_is_refused_with_its_cause(code, traded, cause):
    with pytest.raises(InvalidInput, match=cause):
        translate(code, trade_date=traded)


@pytest.mark.parametrize(
    "parts",
    [
        ("TVB", "year", "2024-01-01"),
        ("GES", "quarter", "2024-02-01"),
        ("GES", "month", "2024-02-02"),
        ("GES", "year", "2124-01-01"),
    ],
)
def test_contract_that_no_code_can_name_cannot_be_built(parts):
    with pytest.raises(InvalidInput):
        GasContract(*parts)
