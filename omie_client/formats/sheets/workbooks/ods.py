"""The worksheets of an ODS workbook."""

import re
import zipfile
from collections.abc import Iterator
from datetime import datetime, timedelta
from functools import partial
from typing import Any

from lxml import etree

from omie_client.formats.sheets.grid import Grid, Merge, Row, Unusable, check_size
from omie_client.formats.sheets.workbooks.book import Worksheet, error_cell, number_cell

_TABLE, _OFFICE, _TEXT, _STYLE, _CONFIG = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}"
    for name in ("table", "office", "text", "style", "config")
)
_ERROR = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"
_DURATION = re.compile(r"PT([0-9]+)H([0-9]+)M([0-9.]+)S")
_LAST_COLUMN = 16_384
_NO_RESULT = Unusable("it has a formula whose result was never saved. Recalculate it and save it.")


def read_ods(archive: zipfile.ZipFile, name: str) -> list[Worksheet]:
    markup = archive.read("content.xml")
    # A tree takes far more memory than a grid, so every element counts as a cell.
    check_size(name, cells=markup.count(b"<") - markup.count(b"</"))
    content, active = _parse(markup), None
    if "settings.xml" in archive.namelist():
        items = _parse(archive.read("settings.xml")).iter(f"{_CONFIG}config-item")
        active = next((i.text for i in items if i.get(f"{_CONFIG}name") == "ActiveTable"), None)
    hidden = {
        properties.getparent().get(f"{_STYLE}name")
        for properties in content.iter(f"{_STYLE}table-properties")
        if properties.get(f"{_TABLE}display") == "false"
    }
    return [
        Worksheet(
            title := table.get(f"{_TABLE}name", ""),
            table.get(f"{_TABLE}style-name") not in hidden,
            title == active,
            partial(_rows, table),
        )
        for table in content.iter(f"{_TABLE}table")
    ]


def _parse(markup: bytes) -> Any:
    return etree.fromstring(markup, etree.XMLParser(resolve_entities=False, no_network=True))


def _count(element: Any, what: str) -> int:
    return max(1, int(element.get(f"{_TABLE}number-{what}", 1)))


def _is_hidden(element: Any) -> bool:
    return bool(element.get(f"{_TABLE}visibility", "visible") != "visible")


def _rows(table: Any, grid: Grid) -> Iterator[Row]:
    place = 0
    for column in table.iter(f"{_TABLE}table-column"):
        start, place = place, min(place + _count(column, "columns-repeated"), _LAST_COLUMN)
        grid.hidden_places.update(range(start, place) if _is_hidden(column) else ())
    number, seen = 1, 0
    for row in table.iter(f"{_TABLE}table-row"):
        repeats = _count(row, "rows-repeated")
        if cells := _cells(row, number, grid):
            seen += len(cells) * repeats
            check_size(grid.file, rows=repeats, cells=seen)
            numbers = range(number, number + repeats)
            grid.hidden_rows.update(numbers if _is_hidden(row) else ())
            yield from ((each, cells) for each in numbers)
        number += repeats


def _cells(row: Any, number: int, grid: Grid) -> list[object]:
    cells: list[object] = []
    place = 0
    for cell in row.iterchildren(f"{_TABLE}table-cell", f"{_TABLE}covered-table-cell"):
        repeats = _count(cell, "columns-repeated")
        if cell.tag == f"{_TABLE}table-cell" and (value := _value(cell)) != "":
            check_size(grid.file, cells=place + repeats)
            cells += [None] * (place - len(cells)) + [value] * repeats
            down, across = _count(cell, "rows-spanned"), _count(cell, "columns-spanned")
            if down > 1 or across > 1:
                grid.merges.append(
                    Merge(range(number, number + down), range(place, place + across))
                )
        place += repeats
    return cells


def _value(cell: Any) -> object:
    for space in cell.iter(f"{_TEXT}s"):
        space.text = " "
    text = "\n".join("".join(line.itertext()) for line in cell.iterchildren(f"{_TEXT}p")).strip()
    kind = cell.get(f"{_OFFICE}value-type")
    if cell.get(_ERROR) == "error":
        return error_cell(text)
    if kind in ("float", "currency", "percentage"):
        # The text is the number as its format shows it, with any unit of measure.
        shown = "0%" if kind == "percentage" else '0"{}"'.format(re.sub(r'[-0-9.,()"\s]', "", text))
        return number_cell(float(cell.get(f"{_OFFICE}value")), shown)
    if kind == "date":
        return datetime.fromisoformat(cell.get(f"{_OFFICE}date-value"))
    if kind == "time" and (parts := _DURATION.fullmatch(cell.get(f"{_OFFICE}time-value"))):
        return timedelta(hours=int(parts[1]), minutes=int(parts[2]), seconds=float(parts[3]))
    if kind == "boolean":
        return bool(cell.get(f"{_OFFICE}boolean-value") == "true")
    if kind is None and not len(cell) and cell.get(f"{_TABLE}formula"):
        return _NO_RESULT
    return text
