import re
from collections import defaultdict
from decimal import Decimal

import pytest

from omie_client.errors import InvalidInput
from omie_client.formats.published import read_file

TITLE = "OMIE - Mercado de electricidad;Fecha Emisión :01/01/2025 - 13:51;;{};{};;;;"
TRADES = (
    "Fecha;Contrato;Agente compra;Unidad compra;Zona compra;Agente venta;Unidad venta;Zona venta;"
    "Precio;Cantidad;Momento casación;"
)
CAPACITIES = (
    "Periodo;Fecha;Frontera;Capacidad importación;Ocupación Importación;"
    "Capacidad libre de importación;Capacidad exportación;Ocupación exportación;"
    "Capacidad libre de exportación;"
)


@pytest.fixture
def real(shared):
    """A real file's table, and its section of the right values that come with it."""
    folder = shared / "data/reports"
    sections = (folder / "EXPECTED.md").read_text(encoding="utf-8").split("\n## ")

    def real(name, **options):
        [section] = [each for each in sections if each.startswith(f"{name}\n")]
        table = read_file(folder / name, **options)
        facts = dict(re.findall(r"(?m)^- (\w+)[^:\n]*: (.*)$", section))
        assert len(table) == int(facts["rows"])
        found = {
            "day": str(table.meta["day"]),
            "round": str(table.meta.get("round")),
            "first_start": table[0]["start"].isoformat(),
            "last_start": table[-1]["start"].isoformat(),
        }
        assert all(facts[key] == found[key] for key in found.keys() & facts.keys()), found
        return table, section

    return real


@pytest.fixture
def read(tmp_path):
    def read(*lines, day="01/02/2026", title="", end=";;;;", **options):
        text = "\r\n".join((TITLE.format(day, title), "", *lines, end))
        (tmp_path / "renamed").write_bytes(text.encode("latin-1"))
        return read_file(tmp_path / "renamed", **options)

    return read


def total(cells):
    filled = [cell for cell in cells if cell is not None]
    return sum(filled) if filled else None


def series(count, last="1,00"):
    return (
        ";" + "".join(f"H{n // 4 + 1}Q{n % 4 + 1};" for n in range(count)),
        "Precio marginal en el sistema portugués (EUR/MWh);" + "  2,00;" * count,
        "Precio marginal en el sistema español (EUR/MWh);" + "1,00;" * (count - 1) + f"{last};",
        "Otra serie (MW);" + "3,0;" * count,
    )


@pytest.mark.parametrize(
    "name",
    [
        "PrecioMD_OMIE_20200329.txt",
        "PrecioMD_OMIE_20223010.txt",
        "INT_PBC_EV_H_1_01_10_2025_01_10_2025.TXT",
        "PMD_20060101.txt",
        "PrecioIntra_2_20090102.txt",
    ],
)
def test_every_series_of_a_real_price_report_is_right(real, name):
    table, expected = real(name)
    right = re.findall(r"  - (.+): first (\S+), last (\S+), sum (\S+)", expected)
    assert table.columns[:4] == ("period", "start", "price_es", "price_pt")
    assert {
        label: (cells[0], cells[-1], sum(cells))
        for column, label in table.meta["labels"].items()
        for cells in [table.column(column)]
    } == {label: tuple(map(Decimal, figures)) for label, *figures in right}
    assert "portug" not in table.meta["labels"]["price_es"]
    assert not [column for column in table.columns if "energia" in column or "potencia" in column]


def test_real_technologies_keep_their_empty_cells(real):
    table, expected = real("EnergyByTechnology_9_20201113.TXT")
    sums = [f"{label} {total(table.column(c))}" for c, label in table.meta["labels"].items()]
    assert f": {', '.join(sums)}\n" in expected
    assert table[0]["ciclo_combinado_mwh"] == Decimal("3191.6")


def test_real_capacities_add_up_by_border(real):
    table, expected = real("capacidad_inter_pbc_20250621.1")
    sums = defaultdict(Decimal)
    for row in table:
        for column in table.columns[3:]:
            sums[row["border"], column] += row[column]
    assert sums == {
        (int(border), f"{name}_mw"): Decimal(figure)
        for border, figures in re.findall(r"  - (\d): (.*)", expected)
        for name, figure in map(str.split, figures.split(", "))
    }
    assert table.meta["period_minutes"] == 60


def test_real_trades_keep_twins_and_blank_sides(real):
    table, expected = real("trades_20251001.1")
    first = table[0]
    for fact in (
        f"sum_quantity_mw: {sum(table.column('quantity_mw'))}",
        f"sum_price: {sum(table.column('price_eur_mwh'))}",
        f"rows_without_seller: {table.column('sell_unit').count(None)}",
        f"rows_without_buyer: {table.column('buy_unit').count(None)}",
        f"first: start {first['start'].isoformat()}, buy_unit {first['buy_unit']}, sell_unit "
        f"{first['sell_unit']}, price {first['price_eur_mwh']}, quantity_mw "
        f"{first['quantity_mw']}, matched_at {first['matched_at'].isoformat()}",
    ):
        assert f"- {fact}\n" in expected


@pytest.mark.parametrize(
    ("name", "column", "fact"),
    [
        ("phfc_2022020124.1", "quantity_mw", "sum_mw"),
        ("marginalpibc_2023010302.1", "price_es", "sum_es"),
        ("marginalpibc_2023010302.1", "price_pt", "sum_pt"),
        ("curva_pbc_uof_20251001.1", "quantity_mw", "sum_mw"),
    ],
)
def test_other_real_files_add_up(real, name, column, fact):
    table, expected = real(name)
    assert f"- {fact}: {sum(table.column(column))}\n" in expected


@pytest.mark.parametrize("name", ["pdbf", "pdbf_AGENT", "pdvd_AGENT"])
def test_programmes_of_mid_2025_are_in_quarter_hours(real, name):
    assert real(f"made-up/{name}_20250621.1")[0].meta["period_minutes"] == 15


def test_an_empty_price_is_read_only_on_request(real, caplog):
    with pytest.raises(InvalidInput, match="--allow-gaps"):
        real("made-up/marginalpibc_2023010306.1")
    table, _ = real("made-up/marginalpibc_2023010306.1", allow_gaps=True)
    assert table.tuples[2][2:] == (Decimal("82.77"), None)
    assert "prices are empty" in caplog.text


def test_series_go_by_label_and_an_unknown_one_is_kept(read):
    table = read(*series(100), day="25/10/2026", title="Precio del mercado diario")
    assert table[-1]["start"].isoformat() == "2026-10-25T23:45:00+01:00"
    assert list(table[0].items())[2:] == [("price_es", 1), ("price_pt", 2), ("otra_serie_mw", 3)]


def test_an_evening_session_starts_on_the_day_before(read):
    header = ";" + "".join(f"{hour};" for hour in (22, 23, 24, *range(1, 25)))
    title = "Precio del mercado intradiario (EUR/MWh) - Sesión - Nº 1"
    table = read(header, "Precio marginal (EUR/MWh);" + "1,0;" * 27, day="02/01/2012", title=title)
    assert table[0]["start"].isoformat() == "2012-01-01T21:00:00+01:00"
    assert (len(table), table.meta["session"]) == (27, 1)


def test_a_price_report_saved_by_excel_reads_the_same(read):
    resaved = [line.removesuffix(";") for line in series(96)]
    assert read(*resaved, title="diario", end="") == read(*series(96), title="diario")


@pytest.mark.parametrize(
    ("lines", "options", "cause"),
    [
        (series(96), {"end": ""}, "cut off"),
        (series(95), {}, "period 96 is missing"),
        (series(97), {}, "no period 97"),
        (series(96, ""), {}, r"line 5, column 97 \(price_es\): it is empty"),
        (series(96, "6.694"), {}, "decimal comma"),
        (series(96, "1,0;2,0"), {}, "97 values for 96 periods"),
        (series(96)[::2], {}, "no marginal price"),
        (series(96) + series(96)[1:], {}, "second series"),
        (series(96), {"day": ""}, "does not give the day"),
    ],
)
def test_a_bad_price_report_is_refused(read, lines, options, cause):
    with pytest.raises(InvalidInput, match=cause):
        read(*lines, title="Precio del mercado diario", **options)


@pytest.mark.parametrize(
    ("contract", "period", "start", "minutes"),
    [
        ("20251026 02:00A-20251026 02:15A", 9, "02:00:00+02:00", 15),
        ("20251026 02:45A-20251026 02:00B", 12, "02:45:00+02:00", 15),
        ("20251026 02:45B-20251026 03:00", 16, "02:45:00+01:00", 15),
        ("20260329 01:45-20260329 03:00", 8, "01:45:00+01:00", 15),
        ("20240602 23:00-20240603 00:00", 24, "23:00:00+02:00", 60),
    ],
)
def test_the_contract_gives_a_trades_delivery(read, contract, period, start, minutes):
    table = read(TRADES, f"01/02/2026;{contract};;;;A;U;Z;-9.999,00;0,1;01/02/2026;", end="*")
    (row,) = table
    assert (row["period"], row["start"].isoformat()[11:]) == (period, start)
    assert (row["price_eur_mwh"], table.meta["period_minutes"]) == (-9999, minutes)
    assert row["matched_at"].isoformat() == "2026-02-01T00:00:00+01:00"


def test_a_contract_of_the_repeated_hour_is_never_guessed(read):
    with pytest.raises(InvalidInput, match="no A or B"):
        read(TRADES, "26/10/2025;20251026 02:00-20251026 02:15;;;;A;U;Z;1,00;0,1;25/10/2025;")


def test_orders_have_their_columns(read):
    (row,) = read(
        "Fecha;Contrato;Zona;Agente;Unidad;Precio;Cantidad;Tipo oferta;Condiciones a la ejecución;"
        "Condiciones a la validez;Cantidad reducida;PPD;Momento de envío;",
        "01/02/2026;20260202 04:00-20260202 04:15;Z;A;U;50,1;9,0;V;NON;GFS;2,0;;1/2/2026 16:00:01;",
    ).tuples
    assert row[3:-1] == ("Z", "A", "U", "sell", Decimal("50.1"), 9, "NON", "GFS", 2, None)
    assert (row[0], row[1].day, row[-1].isoformat()) == (17, 2, "2026-02-01T16:00:01+01:00")


def test_continuous_prices_lead_with_the_means(read):
    names = "".join(f"{m}{z};" for m in ("Máximo", "Mínimo", "Medio") for z in ("ES", "PT", "MO"))
    (row,) = read(f"Año;Mes;Día;Periodo;{names}", "2025;06;21;5;9,5;8;0;1;2;0;5;6;0;")
    assert list(row.values())[2:] == [5, 6, 0, Decimal("9.5"), 8, 0, 1, 2, 0]
    assert row["start"].hour == 1
    (row,) = read("Fecha;Ronda;Periodo;MedioES;MedioPT;MedioMO;", "21/06/24;3;5;7,0;6,0;;")
    assert (row["start"].isoformat(), row["round"]) == ("2024-06-21T04:00:00+02:00", 3)


@pytest.mark.parametrize(("labels", "minutes"), [(["H2Q1"], 15), ([5, 96], 15), ([5, 24], 60)])
def test_labels_decide_the_length_of_a_capacitys_period(read, labels, minutes):
    table = read(CAPACITIES, *(f"{label};09/07/2025;2;0;0;0;0;0;0;" for label in labels))
    assert (table.meta["period_minutes"], table[0]["start"].hour) == (minutes, minutes // 15)
