import zipfile
from datetime import date, time

import openpyxl
import pytest
import xlwt

from omie_client.errors import InvalidInput
from omie_client.formats.sheets import grid, read_offers, read_sheets
from omie_client.formats.sheets.workbooks import book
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
    monkeypatch.setattr(book, "MAX_UNPACKED_BYTES", 100_000)
    monkeypatch.setattr(grid, "MAX_CELLS", 1000)
    edit(path := save(A=[HEADER, ROW]), PAGE, old, new)
    with pytest.raises(InvalidInput, match=cause):
        read_offers(path)


def test_a_cut_off_workbook_is_refused(save):
    path = save(A=[HEADER, ROW])
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(InvalidInput, match="damaged"):
        read_offers(path)


def change(path, work):
    opened = openpyxl.load_workbook(path)
    work(opened.worksheets[0])
    opened.save(path)
    return path


def test_an_open_worksheet_of_figures_is_not_passed_over(save):
    path = save(Nueva=[["Planta", "Valor", "Tope"], ["GEN1", 4, 9]], Vieja=[HEADER, ROW])
    with pytest.raises(InvalidInput, match="saved with sheet 'Nueva' open"):
        read_offers(path)
    assert read_sheets(path, sheet="Vieja").sheets[0].skipped_worksheets == ("Nueva",)


def test_a_named_worksheet_may_give_its_name_to_the_unit(save):
    path = save(GEN1=[HEADER[1:], ROW[1:]], GEN2=[HEADER[1:], ROW[1:]])
    reading = read_sheets(path, sheet=["GEN1", "GEN2"])
    assert [offer.unit for offer in reading.offers] == ["GEN1", "GEN2"]
    assert "GEN1, was taken from the worksheet's name" in reading.warnings[0]


def test_one_offer_in_two_sheets_is_never_added_up(save):
    with pytest.raises(InvalidInput, match="both have the offer of GEN1"):
        read_offers(save(A=[HEADER, ROW], B=[HEADER, ROW]), sheet=["A", "B"])


def test_a_side_for_all_worksheets_must_fit_their_names(save):
    rows = [[HEADER[0], *HEADER[2:]], [ROW[0], *ROW[2:]]]
    with pytest.raises(InvalidInput, match="the worksheet's name: it says buy"):
        read_offers(save(Compras=rows), side="sell")


@pytest.mark.parametrize(
    ("shown", "cause"),
    [('0.0 "kW"', "'kw' and 'mw'"), ("0%", "percentage"), ("#,##0,", "thousands")],
)
def test_a_format_that_shows_another_amount_is_refused(save, shown, cause):
    path = change(save(A=[HEADER, ROW]), lambda page: setattr(page["D2"], "number_format", shown))
    with pytest.raises(InvalidInput, match=cause):
        read_offers(path)


@pytest.mark.parametrize(
    "shown", ["#,##0.00 [$€-C0A]", '0.00 "€/MWh"', r'_-* #,##0.00\ "€"_-;\-* 0']
)
def test_a_format_in_euros_changes_no_price(save, shown):
    path = change(save(A=[HEADER, ROW]), lambda page: setattr(page["E2"], "number_format", shown))
    assert read_offers(path) == OFFERS


def test_a_quantity_merged_over_its_price_is_no_price(save):
    with pytest.raises(InvalidInput, match=r"column E .* merged \(D2:E2\)"):
        read_offers(change(save(A=[HEADER, ROW]), lambda page: page.merge_cells("D2:E2")))


def test_what_is_struck_or_hidden_is_read_or_skipped_only_by_choice(save):
    def mark(page):
        page["D3"].font = openpyxl.styles.Font(strike=True)
        page.column_dimensions["F"].hidden = page.column_dimensions["G"].hidden = True

    rows = [[*HEADER, "MW 2", "Precio 2"], [*ROW, 5, 80], ["GEN1", "V", 38, 1, 1]]
    with pytest.raises(InvalidInput, match="rows 2-3 are hidden or struck through"):
        read_offers(path := change(save(A=rows), mark))
    assert read_offers(path, hidden="skip") == OFFERS
    assert len(read_offers(path, hidden="read")[0].steps) == 3


def write_xls(path, error):
    opened = xlwt.Workbook()
    page = opened.add_sheet("Oferta")
    for place, title in enumerate(["Unidad", "Sentido", "Inicio", "Potencia", "Precio"]):
        page.write(0, place, title)
    page.write_merge(1, 2, 0, 0, "GEN1")
    for row, minute in ((1, 0), (2, 15)):
        page.write(row, 1, "V")
        page.write(row, 2, time(9, minute), xlwt.easyxf(num_format_str="hh:mm"))
        page.write(row, 4, 1.5)
        if error and row == 2:
            page.row(row).set_cell_error(3, "#N/A!")
        else:
            page.write(row, 3, 300, xlwt.easyxf(num_format_str='0 "kW"'))
    page.row(2).hidden = True
    opened.save(str(path))


def write_ods(path, error):
    def cell(text, attributes='office:value-type="string"'):
        return f"<table:table-cell {attributes}><text:p>{text}</text:p></table:table-cell>"

    def row(first, minute, power, attributes=""):
        start = cell("09:00", f'office:value-type="time" office:time-value="PT09H{minute}M00S"')
        price = cell("1,50 €", 'office:value-type="currency" office:value="1.5"')
        rest = '<table:table-cell table:number-columns-repeated="16379"/>'
        cells = first + cell("V") + start + power + price + rest
        return f"<table:table-row {attributes}>{cells}</table:table-row>"

    power = cell("300 kW", 'office:value-type="float" office:value="300"')
    failed = cell("#N/A", 'office:value-type="string" calcext:value-type="error"')
    header = "".join(map(cell, ["Unidad", "Sentido", "Inicio", "Potencia", "Precio"]))
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    content = (
        f"<office:document-content {spaces} xmlns:calcext="
        '"urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0">'
        '<office:body><office:spreadsheet><table:table table:name="Oferta">'
        f"<table:table-row>{header}</table:table-row>"
        + row(cell("GEN1", 'table:number-rows-spanned="2"'), "00", power)
        + row(
            "<table:covered-table-cell/>",
            15,
            failed if error else power,
            'table:visibility="collapse"',
        )
        + '<table:table-row table:number-rows-repeated="1048573">'
        "<table:table-cell/></table:table-row>"
        "</table:table></office:spreadsheet></office:body></office:document-content>"
    )
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("content.xml", content)


@pytest.mark.parametrize("write", [write_xls, write_ods])
def test_xls_and_ods_show_their_merges_formats_hidden_rows_and_errors(tmp_path, write):
    write(path := tmp_path / "offers", error=False)
    reading = read_sheets(path, hidden="read")
    steps = [Step(period, quantity_mw="0.3", price_eur_mwh="1.5") for period in (37, 38)]
    assert reading.offers == [Offer("GEN1", "sell", steps)]
    assert "row 3 are hidden or struck through, and were read" in reading.warnings[0]
    write(path, error=True)
    with pytest.raises(InvalidInput, match=r"row 3, column D .* the error #N/A"):
        read_offers(path, hidden="read")


@pytest.mark.parametrize("shown", ["[$£-809]#,##0.00", '"$"#,##0.00', "$0.00", '0.00 "CHF"', "¥0"])
def test_a_price_in_another_currency_is_refused(save, shown):
    path = change(save(A=[HEADER, ROW]), lambda page: setattr(page["E2"], "number_format", shown))
    with pytest.raises(InvalidInput, match="prices must be in euros"):
        read_offers(path)


def test_a_comment_is_refused_until_notes_are_ignored(save):
    comment = openpyxl.comments.Comment("avería", "")
    path = change(save(A=[HEADER, ROW]), lambda page: setattr(page["D2"], "comment", comment))
    with pytest.raises(InvalidInput, match="the comment on D2: 'avería'"):
        read_offers(path)
    assert read_offers(path, ignore_notes=True) == OFFERS


def test_ods_shows_its_comments_and_struck_cells(tmp_path):
    write_ods(path := tmp_path / "offers", error=False)
    comment = b"<office:annotation><text:p>en obras</text:p></office:annotation>"
    edit(path, "content.xml", b"<text:p>V<", comment + b"<text:p>V<")
    with pytest.raises(InvalidInput, match="the comment on B2: 'en obras'"):
        read_offers(path, hidden="read")
    style = (
        b'<s:style xmlns:s="urn:oasis:names:tc:opendocument:xmlns:style:1.0" s:name="x">'
        b'<s:text-properties s:text-line-through-style="solid"/></s:style>'
    )
    edit(path, "content.xml", b"<office:body>", style + b"<office:body>")
    edit(path, "content.xml", b'office:value="300"', b'office:value="300" table:style-name="x"')
    with pytest.raises(InvalidInput, match="rows 2-3 are hidden or struck"):
        read_offers(path)


@pytest.mark.parametrize("title", ["22-12", "IDA2", "GEN2", "Ejemplo", "NO ENVIAR"])
def test_a_worksheets_name_must_not_contradict_its_offers(save, title):
    path, auction = save(**{title: [HEADER, ROW]}), {"session": "MD", "day": "2026-12-21"}
    with pytest.raises(InvalidInput, match="the worksheet's name"):
        read_offers(path, **auction)
    assert read_offers(path, ignore_names=True, **auction) == OFFERS
