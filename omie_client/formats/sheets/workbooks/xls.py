"""The worksheets of an XLS workbook."""

import io
from collections.abc import Iterator
from datetime import timedelta
from functools import partial
from typing import Any

import xlrd  # type: ignore[import-untyped]

from omie_client.formats.sheets.grid import Grid, Merge, Row, check_size, has_content, letters
from omie_client.formats.sheets.workbooks.book import Worksheet, error_cell, number_cell


def read_xls(data: bytes) -> list[Worksheet]:
    book = xlrd.open_workbook(
        file_contents=data, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )
    # xlrd's `sheet_visible` is the flag of the worksheet that the window shows.
    return [
        Worksheet(page.name, not page.visibility, bool(page.sheet_visible), partial(_rows, page))
        for page in book.sheets()
    ]


def _rows(page: Any, grid: Grid) -> Iterator[Row]:
    grid.hidden_rows = {index + 1 for index, info in page.rowinfo_map.items() if info.hidden}
    grid.hidden_places = {index for index, info in page.colinfo_map.items() if info.hidden}
    grid.merges = [
        Merge(range(top + 1, bottom + 1), range(left, right))
        for top, bottom, left, right in page.merged_cells
    ]
    for (index, place), note in page.cell_note_map.items():
        grid.comments[f"the comment on {letters(place)}{index + 1}"] = note.text
    book, seen = page.book, 0
    for number, row in enumerate(page.get_rows(), 1):
        seen += len(row)
        check_size(grid.file, cells=seen)
        if has_content(cells := [_value(cell, book) for cell in row]):
            fonts = enumerate(book.font_list[book.xf_list[c.xf_index].font_index] for c in row)
            grid.struck.update((number, place) for place, font in fonts if font.struck_out)
            yield number, cells


def _value(cell: Any, book: Any) -> object:
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return error_cell(xlrd.error_text_from_code.get(cell.value, "#"))
    if cell.ctype == xlrd.XL_CELL_BOOLEAN:
        return bool(cell.value)
    if cell.ctype == xlrd.XL_CELL_DATE:
        if cell.value <= 1:
            return timedelta(days=cell.value)
        return xlrd.xldate_as_datetime(cell.value, book.datemode)
    if cell.ctype == xlrd.XL_CELL_NUMBER:
        shown = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        return number_cell(cell.value, (shown and shown.format_str) or "")
    return cell.value
