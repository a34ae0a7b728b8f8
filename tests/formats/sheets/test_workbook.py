import zipfile
from datetime import date

import openpyxl
import pytest

from omie_client.errors import InvalidInput
from omie_client.formats.sheets import read_offers, workbook
from omie_client.market.offers import Offer, Step

HEADER = ["Unidad", "Sentido", "Periodo", "Potencia (MW)", "Precio (€/MWh)"]
ROW = ["GEN1", "V", 37, 0.3, 1.5]
OFFERS = [Offer("GEN1", "sell", [Step(37, quantity_mw="0.3", price_eur_mwh="1.5")])]
PAGE = "xl/worksheets/sheet1.xml"


@pytest.fixture
def save(tmp_path):
    def save(hidden=(), **sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            page = book.create_sheet(title)
            page.sheet_state = "hidden" if title in hidden else "visible"
            for row in rows:
                page.append(row)
        book.save(path := tmp_path / "offers.xlsx")
        return path

    return save


def edit(path, member, old, new):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert old in parts[member]
    parts[member] = parts[member].replace(old, new, 1)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in parts.items():
            archive.writestr(name, data)


def test_a_workbook_reads_as_its_owner_sees_it(save):
    row = [None, "GEN1", "V", 37.0, 0.1 + 0.2 + 1e-16, "1,5", date(2026, 12, 2)]
    path = save(Notas=[["nada"]], Ofertas=[["Mesa"], [], [None, *HEADER, "Fecha"], [], row])
    assert read_offers(path, day="2026-12-02") == OFFERS


def test_a_workbook_is_known_by_content(save, tmp_path):
    assert read_offers(save(A=[HEADER, ROW]).rename(tmp_path / "offers.csv")) == OFFERS


def test_of_several_sheets_with_offers_one_must_be_named(save):
    path = save(Hoy=[HEADER, ROW], Ayer=[[*HEADER[:4], "Prezio"], ROW])
    with pytest.raises(InvalidInput, match="several sheets: 'Hoy', 'Ayer'"):
        read_offers(path)
    with pytest.raises(InvalidInput, match="no sheet 'hoy'"):
        read_offers(path, sheet="hoy")
    assert read_offers(path, sheet="Hoy") == OFFERS


def test_a_hidden_sheet_is_not_chosen(save):
    path = save(Hoy=[HEADER, ROW], Old=[HEADER, ["X", "C", 1, 1, 1]], hidden=["Old"])
    assert read_offers(path) == OFFERS


def test_a_formula_counts_only_with_a_result_that_a_spreadsheet_saved(save):
    path = save(A=[HEADER, [*ROW[:4], "=3/2"]])
    with pytest.raises(InvalidInput, match=r"row 2, column E .* never saved"):
        read_offers(path)
    edit(path, PAGE, b"<v></v>", b"<v>0</v>")
    with pytest.raises(InvalidInput, match="never saved"):
        read_offers(path)
    edit(path, "xl/workbook.xml", b'fullCalcOnLoad="1"', b"")
    assert read_offers(path)[0].steps[0].price_eur_mwh == 0


def test_a_row_of_formulas_that_show_nothing_is_empty(save):
    path = save(A=[HEADER, ROW, ['=""']])
    edit(path, PAGE, b'<c r="A3">', b'<c r="A3" t="str">')
    assert read_offers(path) == OFFERS


@pytest.mark.parametrize("cell", ["#DIV/0!", date(2026, 5, 1), True])
def test_a_cell_that_a_spreadsheet_mangled_is_no_price(save, cell):
    with pytest.raises(InvalidInput, match="row 2, column E"):
        read_offers(save(A=[HEADER, [*ROW[:4], cell]]))


def test_rows_beyond_a_wrongly_declared_range_are_read(save):
    path = save(A=[HEADER, ROW, ["GEN2", *ROW[1:]]])
    edit(path, PAGE, b"A1:E3", b"A1:E2")
    assert [offer.unit for offer in read_offers(path)] == ["GEN1", "GEN2"]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b"<sheetData>", b"<sheetData>" + b" " * 200_000, "unpacks to more than"),
        (b'<row r="2"', b'<row r="2000000000"', "limit of 1,000 cells"),
        (b"<worksheet", b"<!DOCTYPE worksheet []><worksheet", "DTD"),
        (b"</sheetData>", b"", "damaged"),
    ],
    ids=["size", "cells", "dtd", "damage"],
)
def test_a_workbook_past_a_limit_or_damaged_is_refused(save, monkeypatch, old, new, cause):
    monkeypatch.setattr(workbook, "MAX_UNPACKED_BYTES", 100_000)
    monkeypatch.setattr(workbook, "MAX_CELLS", 1000)
    edit(path := save(A=[HEADER, ROW]), PAGE, old, new)
    with pytest.raises(InvalidInput, match=cause):
        read_offers(path)


def test_a_cut_off_workbook_is_refused(save):
    path = save(A=[HEADER, ROW])
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(InvalidInput, match="damaged"):
        read_offers(path)
