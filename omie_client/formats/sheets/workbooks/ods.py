"""The worksheets of an ODS workbook."""

import re
import zipfile
from collections.abc import Iterator
from datetime import datetime, timedelta
from functools import partial
from itertools import product
from typing import Any

from omie_client.formats.sheets.grid import Grid, Merge, Row, check_size, letters
from omie_client.formats.sheets.workbooks import book as common
from omie_client.formats.sheets.workbooks.book import Worksheet, error_cell, number_cell, parse_xml

_TABLE, _OFFICE, _TEXT, _STYLE, _CONFIG = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}"
    for name in ("table", "office", "text", "style", "config")
)
_ERROR = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"
_DURATION = re.compile(r"PT([0-9]+)H([0-9]+)M([0-9.]+)S")


def read_ods(archive: zipfile.ZipFile, name: str) -> list[Worksheet]:
    markup = archive.read("content.xml")
    # A tree takes far more memory than a grid, so every element counts as a cell.
    check_size(name, cells=markup.count(b"<") - markup.count(b"</"))
    content, active = parse_xml(markup), None
    if "settings.xml" in archive.namelist():
        items = parse_xml(archive.read("settings.xml")).iter(f"{_CONFIG}config-item")
        active = next((i.text for i in items if i.get(f"{_CONFIG}name") == "ActiveTable"), None)
    hidden = _styles(content, "table", f"{_TABLE}display", "true")
    struck = _styles(content, "text", f"{_STYLE}text-line-through-style", "none")
    return [
        Worksheet(
            title := table.get(f"{_TABLE}name", ""),
            table.get(f"{_TABLE}style-name") not in hidden,
            title == active,
            partial(_rows, table, struck),
        )
        for table in content.iter(f"{_TABLE}table")
    ]


def _styles(content: Any, kind: str, attribute: str, usual: str) -> set[str]:
    every = content.iter(f"{_STYLE}{kind}-properties")
    return {e.getparent().get(f"{_STYLE}name") for e in every if e.get(attribute, usual) != usual}


def _count(element: Any, what: str) -> int:
    return max(1, int(element.get(f"{_TABLE}number-{what}", 1)))


def _is_hidden(element: Any) -> bool:
    return bool(element.get(f"{_TABLE}visibility", "visible") != "visible")


def _rows(table: Any, struck: set[str], grid: Grid) -> Iterator[Row]:
    place = 0
    for column in table.iter(f"{_TABLE}table-column"):
        start, place = place, min(place + _count(column, "columns-repeated"), common.LAST_COLUMN)
        grid.hidden_places.update(range(start, place) if _is_hidden(column) else ())
    number, seen = 1, 0
    for row in table.iter(f"{_TABLE}table-row"):
        repeats = _count(row, "rows-repeated")
        if cells := _cells(row, range(number, number + repeats), struck, grid):
            seen += len(cells) * repeats
            check_size(grid.file, rows=repeats, cells=seen)
            numbers = range(number, number + repeats)
            grid.hidden_rows.update(numbers if _is_hidden(row) else ())
            yield from ((each, cells) for each in numbers)
        number += repeats


def _cells(row: Any, numbers: range, struck: set[str], grid: Grid) -> list[object]:
    cells: list[object] = []
    place, number = 0, numbers[0]
    for cell in row.iterchildren(f"{_TABLE}table-cell", f"{_TABLE}covered-table-cell"):
        repeats = _count(cell, "columns-repeated")
        if said := cell.findall(f"{_OFFICE}annotation/{_TEXT}p"):
            text = " ".join("".join(line.itertext()) for line in said)
            grid.comments[f"the comment on {letters(place)}{number}"] = text
        if cell.tag == f"{_TABLE}table-cell" and (value := _value(cell)) != "":
            check_size(grid.file, cells=(place + repeats) * len(numbers))
            if cell.get(f"{_TABLE}style-name") in struck:
                grid.struck.update(product(numbers, range(place, place + repeats)))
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
        shown = (
            "0%"
            if kind == "percentage"
            else '0"{}"'.format(re.sub(r'E[-+]|[-0-9.,()"\s]', "", text))
        )
        return number_cell(float(cell.get(f"{_OFFICE}value")), shown)
    if kind == "date":
        return datetime.fromisoformat(cell.get(f"{_OFFICE}date-value"))
    if kind == "time" and (parts := _DURATION.fullmatch(cell.get(f"{_OFFICE}time-value"))):
        return timedelta(hours=int(parts[1]), minutes=int(parts[2]), seconds=float(parts[3]))
    if kind == "boolean":
        return bool(cell.get(f"{_OFFICE}boolean-value") == "true")
    if kind is None and not len(cell) and cell.get(f"{_TABLE}formula"):
        return common.NO_RESULT
    return text
