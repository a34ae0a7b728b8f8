"""A grid from CSV, whichever of the usual delimiters it has."""

import contextlib
import csv
import io
import itertools
import re

from omie_client.errors import InvalidInput
from omie_client.formats.sheets.grid import Cells, Grid, check_size, has_content
from omie_client.formats.sheets.header import REQUIRED, TOP_ROWS, Named, likeness

_DELIMITERS = ";\t,|"
# Spreadsheets save formatted rows that hold nothing as lines of delimiters.
_FILLED_LINE = re.compile(r"[^\s;,|].*")


def read_delimited(text: str, name: str, named: Named) -> Grid:
    delimiter = max(_DELIMITERS, key=lambda delimiter: _best_likeness(text, delimiter, named))
    cells_seen = 0
    for count, line in enumerate(_FILLED_LINE.finditer(text), 1):
        cells_seen += line[0].rstrip(delimiter).count(delimiter) + 1
        check_size(name, rows=count, cells=cells_seen)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    rows: list[tuple[int, Cells]] = []
    number = lines_read = 0
    try:
        for number, cells in enumerate(reader, 1):
            if reader.line_num > lines_read + 1 and _swallows_rows(cells, delimiter):
                raise _bad_quotes(name, number, "a quoted cell runs over the rows below it")
            lines_read = reader.line_num
            if has_content(cells):
                rows.append((number, cells))
    except csv.Error as error:
        raise _bad_quotes(name, number + 1, str(error)) from None
    return Grid(name, rows, delimiter)


def _best_likeness(text: str, delimiter: str, named: Named) -> tuple[int, bool]:
    """Counting delimiters is misled by titles and decimal commas. The header is not."""
    best = 0, False
    rows = csv.reader(io.StringIO(text[:200_000]), delimiter=delimiter, skipinitialspace=True)
    with contextlib.suppress(csv.Error):
        for cells in itertools.islice(filter(has_content, rows), TOP_ROWS):
            best = max(best, (score := likeness(cells, named), score > 0 and len(cells) > 1))
            if best[0] == len(REQUIRED):
                break
    return best


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    return any("\n" in cell and cell.count(delimiter) >= len(REQUIRED) - 1 for cell in cells)


def _bad_quotes(name: str, number: int, reason: str) -> InvalidInput:
    return InvalidInput(
        f"{name}, row {number} is not valid CSV ({reason}). Look for a stray quotation mark."
    )
