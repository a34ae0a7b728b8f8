from datetime import datetime
from decimal import Decimal

import pytest

from omie_client.errors import InvalidInput
from omie_client.formats.published import read_file

COMMON = {
    "period": 5,
    "start": datetime.fromisoformat("2026-02-01T01:00+01:00"),
    "unit": "GEN1",
    "quantity_mw": Decimal("-1500.5"),
}
OLD = "Hora;Fecha;Pais;Unidad;Tipo Oferta;Energía Compra/Venta;Precio Compra/Venta;Ofertada (O)/Casada (C);"  # noqa: E501
NEW = OLD.replace("Hora", "Periodo").replace("Energía", "Potencia") + "Tipología de Oferta;"


@pytest.fixture
def read(tmp_path):
    def read(*lines, name="renamed"):
        (tmp_path / name).write_bytes("\r\n".join(lines).encode("latin-1"))
        return read_file(tmp_path / name)

    return read


def curve(header, *rows, market="Mercado diario"):
    return (f"OMIE - Mercado de electricidad;;;;{market};;;;", "", header, *rows, ";;;;;;;;")


@pytest.mark.parametrize(
    ("tag", "cells", "own"),
    [
        ("PDBC", "GEN1;-1500.5;0;8;3", {"offer_type": 8, "offer_number": 3}),
        ("PDBCE", "GEN1;-1500.5;;8;3", {"group": None, "offer_type": 8, "offer_number": 3}),
        (
            "PDBF",
            "GEN1;-1500.5;0071;4;-1",
            {"bilateral_contract": "0071", "offer_type": 4, "offer_number": -1},
        ),
        *(
            (tag, "2;GEN1;-1500.5;0;8", {"session": 2, "redispatch": 0, "offer_type": 8})
            for tag in ("PIBCI", "PIBCA", "PHF")
        ),
        *(
            (tag, f"96;GEN1;-1500.5{more}", {"round": 96, "redispatch": flag, "offer_type": kind})
            for tag in ("PIBCIC", "PIBCAC", "PHFC")
            for more, flag, kind in (("", None, None), (";0;8", 0, 8))
        ),
    ],
)
@pytest.mark.parametrize("period", ["5", "H2Q1"])
def test_each_programme_has_its_columns(read, tag, cells, own, period):
    table = read(f"{tag};", f"2026;02;01;{period};{cells};", "*")
    assert (list(table), table.meta["family"]) == ([COMMON | own], tag.lower())


def test_the_stamp_of_a_pdvd_is_no_row(read):
    table = read("PDVD;", "2026;01;31;14;35;1;", "2026;02;01;5;GEN1;-1500.5;8;", "*")
    assert list(table) == [COMMON | {"offer_type": 8}]
    assert table.meta["issued_at"].isoformat() == "2026-01-31T14:35:00+01:00"
    with pytest.raises(InvalidInput, match="line 2: it must be the stamp"):
        read("PDVD;", "2026;02;01;5;GEN1;-1500.5;8;", "*")


@pytest.mark.parametrize(("day", "hour", "minutes"), [("03;18", 4, 60), ("03;19", 1, 15)])
def test_a_sparse_pdbf_or_pdvd_is_in_quarter_hours_from_march_2025(read, day, hour, minutes):
    for table in (
        read("PDVD;", "2025;03;17;14;35;1;", f"2025;{day};5;GEN1;1;8;", "*"),
        read("PDBF;", f"2025;{day};5;GEN1;1;;8;1;", "*"),
    ):
        assert (table[0]["start"].hour, table.meta["period_minutes"]) == (hour, minutes)


@pytest.mark.parametrize(
    ("name", "rows"),
    [
        ("renamed", ["01;20", "02;1"]),
        ("renamed", ["01;20"]),
        ("renamed", ["02;3"]),
        ("phfc_2022020120.1", ["02;22"]),
    ],
)
def test_an_evening_round_belongs_to_its_own_day(read, name, rows):
    table = read("PHFC;", *(f"2022;02;{row};20;GEN1;1;" for row in rows), "*", name=name)
    assert (str(table.meta["day"]), table.meta["round"]) == ("2022-02-01", 20)


def test_a_long_file_reads_the_same_by_column_as_by_line(read):
    rows = [f"{n % 96 + 1};01/02/2026;MI;U{n % 7};V;{n},5;1,00;O;S;" for n in range(3000)]
    table = read(*curve(NEW, *rows))
    assert table == read(*curve(NEW, *(row.removesuffix(";") for row in rows)))
    assert table.column("quantity_mw") == [n + Decimal("0.5") for n in range(3000)]
    alike = ["1;01/02/2026;MI;U;V;1,0;1,00;O;S;"] * 3
    with pytest.raises(InvalidInput, match="line 7"):
        read(*curve(NEW, *alike, ";U;V;1,0;1,00;O;S;", *alike)[:-1], "*")
    # A cell too many and a cell too few leave the count of cells right.
    rows[2000:2002] = [f"{rows[2000]}5;", rows[2001].partition(";")[2]]
    with pytest.raises(InvalidInput, match="line 2004: it has 10 columns"):
        read(*curve(NEW, *rows))


def test_early_quarter_hours_alone_are_not_taken_for_hours(read):
    assert read("PHFC;", "2025;06;21;5;1;GEN1;1;", "*")[0]["start"].hour == 1
    assert read("PHFC;", "2025;03;18;5;1;GEN1;1;", "*")[0]["start"].hour == 4


def test_a_real_curve_of_2009_comes_in_euros_per_mwh(shared):
    table = read_file(shared / "data/files/OfferAndDemandCurve_1_20090102.TXT")
    assert len(table) == 1940
    assert table.tuples[0][2:8] == ("MI", None, "buy", 3922, Decimal("180.30"), "offered")
    matched = [row for row in table if row["status"] == "matched"]
    bought, sold = (
        sum(row["quantity_mw"] for row in matched if row["side"] == side)
        for side in ("buy", "sell")
    )
    assert bought == sold > 20_000


@pytest.mark.parametrize(
    ("header", "market", "period", "day", "start"),
    [
        (OLD, "Mercado diario", "5", "21/06/2024", "04:00"),
        (NEW, "Mercado diario", "5", "21/06/2025", "04:00"),
        (NEW, "Mercado IDA 1 - 21/06/2025", "5", "21/06/2025", "01:00"),
        (NEW, "Mercado intradiario", "H2Q1", "21/06/2025", "01:00"),
        (NEW, "Mercado diario", "H25Q4", "25/10/2026", "23:45"),
    ],
)
def test_hora_or_periodo_says_nothing_of_the_resolution(read, header, market, period, day, start):
    (row,) = read(*curve(header, f"{period};{day};MI;;V;1.500,5;-9.999,00;C;", market=market))
    assert f"{row['start']:%H:%M}" == start
    assert (row["quantity_mw"], row["price_eur_mwh"]) == (Decimal("1500.5"), -9999)
    assert (row["side"], row["status"]) == ("sell", "matched")


def test_s_is_simple_in_one_layout_and_a_block_in_the_other(read):
    row = "1;21/06/2024;MI;;V;1,0;1,00;O;S;"
    assert read(*curve(NEW, row)).tuples[0][-2:] == ("S", None)
    assert read(*curve(f"{OLD}Simple Block Orders;", row)).tuples[0][-2:] == (None, True)


def test_a_curve_saved_with_tabs_or_commas_reads_the_same(read):
    lines = curve(NEW, '1;21/06/2025;MI;;V;"1.500,5";"1,00";O;S;')
    assert len(read(*lines)) == 1
    for delimiter in "\t,":
        assert read(*(line.replace(";", delimiter) for line in lines)) == read(*lines)


def test_a_curve_may_have_no_rows_but_must_be_closed(read):
    assert len(read(*curve(NEW))) == 0
    for lines in (curve(NEW), curve(NEW, "1;21/06/2025;MI;;V;1,0;1,00;O;S;")):
        with pytest.raises(InvalidInput, match="cut off"):
            read(*lines[:-1])


def test_a_curve_saved_with_decimal_points_is_not_read_as_thousands(read):
    with pytest.raises(InvalidInput, match=r"line 4, column 7 \(price_eur_mwh\)"):
        read(*curve(OLD, "1;02/01/2009;MI;;C;3922;18.030;O;"))


def test_a_curve_of_an_unknown_market_needs_its_name(read):
    assert (
        read(*curve(NEW, market=""), name="curva_pibc_202604092.1").meta["family"] == "curva_pibc"
    )
    with pytest.raises(InvalidInput, match="which market"):
        read(*curve(NEW, market=""))
