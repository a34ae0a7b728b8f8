"""The worksheets of an XLSX workbook."""

import contextlib
import io
import re
import zipfile
from collections.abc import Iterator
from functools import cache, partial
from typing import Any

import openpyxl
from openpyxl.packaging.relationship import get_dependents
from openpyxl.utils import range_boundaries

from omie_client.formats.sheets.grid import Grid, Merge, Row, check_size, has_content
from omie_client.formats.sheets.workbooks import book as common
from omie_client.formats.sheets.workbooks.book import Worksheet, error_cell, number_cell, parse_xml

_NEVER_CALCULATED = re.compile(rb'fullCalcOnLoad="(1|true)"')
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_HIDDEN = re.compile(rb"""<(?:\w+:)?(row|col)\s([^>]*\bhidden=["'](?:1|true)["'][^>]*)>""")
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s[^>]*ref=["']([A-Z]+[0-9]+:[A-Z]+[0-9]+)""")
_ATTRIBUTE = re.compile(rb"""\b(r|min|max)=["']([0-9]+)""")


@contextlib.contextmanager
def open_xlsx(data: bytes, archive: zipfile.ZipFile) -> Iterator[list[Worksheet]]:
    # Libraries that cannot calculate save 0 for each formula, and set this flag.
    doubt_zeros = bool(_NEVER_CALCULATED.search(archive.read("xl/workbook.xml")))
    with contextlib.ExitStack() as stack:

        @cache
        def book(*, results: bool) -> Any:
            opened = openpyxl.load_workbook(
                io.BytesIO(data), read_only=True, data_only=results, keep_links=False
            )
            return stack.enter_context(contextlib.closing(opened))

        def rows(page: Any, grid: Grid) -> Iterator[Row]:
            # openpyxl's streaming mode tells nothing of hidden or merged cells.
            markup = archive.read(page._worksheet_path)
            _note_layout(markup, grid)
            grid.comments = dict(_comments(archive, page._worksheet_path))
            formulas = book(results=False)[page.title] if _FORMULA.search(markup) else None
            return _rows(page, formulas, grid, doubt_zeros)

        active = book(results=True).active
        yield [
            Worksheet(
                page.title, page.sheet_state == "visible", page is active, partial(rows, page)
            )
            for page in book(results=True).worksheets
        ]


def _note_layout(markup: bytes, grid: Grid) -> None:
    for kind, attributes in _HIDDEN.findall(markup) if b"hidden=" in markup else ():
        found = {name: int(value) for name, value in _ATTRIBUTE.findall(attributes)}
        if kind == b"row":
            grid.hidden_rows.add(found.get(b"r", 0))
        else:
            grid.hidden_places.update(
                range(found[b"min"] - 1, min(found[b"max"], common.LAST_COLUMN))
            )
    for cells in _MERGED.findall(markup) if b"mergeCell" in markup else ():
        left, top, right, bottom = (bound or 0 for bound in range_boundaries(cells.decode()))
        grid.merges.append(Merge(range(top, bottom + 1), range(left - 1, right)))


def _comments(archive: zipfile.ZipFile, path: str) -> Iterator[tuple[str, str]]:
    """Comments by their cells, and text boxes. A threaded comment is also saved as a plain one."""
    links = "{}/_rels/{}.rels".format(*path.rsplit("/", 1))
    for link in get_dependents(archive, links) if links in archive.namelist() else ():
        if link.Type.endswith(("/comments", "/drawing")):
            found = parse_xml(archive.read(link.target)).iter("{*}comment", "{*}txBody")
            for count, each in enumerate(found, 1):
                where = (
                    f"the comment on {cell}" if (cell := each.get("ref")) else f"text box {count}"
                )
                yield where, " ".join(part.text or "" for part in each.iter("{*}t"))


def _rows(results: Any, formulas: Any, grid: Grid, doubt_zeros: bool) -> Iterator[Row]:
    # Some programs declare a smaller range than they fill, which would drop the last rows.
    for page in filter(None, (results, formulas)):
        page.reset_dimensions()
    sources = formulas.rows if formulas else None
    seen = 0
    for number, row in enumerate(results.rows, 1):
        seen += len(row) or 1
        check_size(grid.file, cells=seen)
        cells = [
            _value(cell, bool(sources) and source.data_type == "f", doubt_zeros)
            for cell, source in zip(row, next(sources) if sources else row, strict=True)
        ]
        if has_content(cells):
            struck = (c for c in row if c.value is not None and c.font and c.font.strike)
            grid.struck.update((number, cell.column - 1) for cell in struck)
            yield number, cells


def _value(cell: Any, is_formula: bool, doubt_zeros: bool) -> object:
    value = cell.value
    if cell.data_type == "e":
        return error_cell(value)
    if is_formula and cell.data_type != "str" and (value is None or (doubt_zeros and value == 0)):
        return common.NO_RESULT
    if type(value) in (int, float):
        return number_cell(value, cell.number_format or "")
    return value
