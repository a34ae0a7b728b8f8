"""Writes rows for Excel: a workbook, or CSV for its Spanish and Portuguese editions."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date, datetime, time
from decimal import Decimal
from typing import Any, BinaryIO, TextIO

from omie_client.errors import InvalidInput
from omie_client.formats.cells import as_text_cell, cell_text

WriteRow = Callable[[Sequence[Any]], object]

MAX_ROWS = 1_048_575
_MAX_CHARACTERS = 32_767
_EXACT_DIGITS = 15
# What XML cannot hold, and an underscore that Excel would take for the start of such an escape.
_NEEDS_ESCAPE = re.compile("[\0-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


@contextmanager
def excel_csv_writer(file: TextIO, columns: Sequence[str]) -> Iterator[WriteRow]:
    """Semicolons and decimal commas. The byte-order mark makes Excel read it as UTF-8."""
    file.write("\ufeff")
    writer = csv.writer(file, delimiter=";", lineterminator="\r\n")
    writer.writerow(map(as_text_cell, columns))
    yield lambda row: writer.writerow(map(_csv_cell, row))


def _csv_cell(value: Any) -> str:
    text = cell_text(value)
    return text.replace(".", ",") if isinstance(value, Decimal | float) else as_text_cell(text)


@contextmanager
def xlsx_writer(file: BinaryIO, columns: Sequence[str]) -> Iterator[WriteRow]:
    """One worksheet, in which numbers and times are typed and text is never a formula.

    Raises `InvalidInput` past Excel's limits of rows, and of characters in a cell.
    """
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    book = Workbook(write_only=True)
    sheet = book.create_sheet("omie")
    sheet.freeze_panes = "A2"
    count = 0

    def cell(value: Any) -> Any:
        if value is None or _is_exact_number(value):
            return value
        if isinstance(value, datetime) and value.tzinfo:
            # Excel has no zones, so the cell holds the wall time and its format shows the offset.
            made = WriteOnlyCell(sheet, value.replace(tzinfo=None))
            made.number_format = f'yyyy-mm-dd hh:mm:ss "{value.isoformat()[-6:]}"'
            return made
        if isinstance(value, date) or (isinstance(value, time) and not value.tzinfo):
            return value
        made = WriteOnlyCell(sheet, _escaped(cell_text(value)))
        made.data_type = "s"
        return made

    def begin(first: Sequence[Any]) -> None:
        for place, texts in enumerate(zip(columns, map(cell_text, first), strict=True), 1):
            width = min(60, max(10, *map(len, texts)) + 2)
            sheet.column_dimensions[get_column_letter(place)].width = width
        sheet.append([cell(name) for name in columns])

    def write(row: Sequence[Any]) -> None:
        nonlocal count
        if not count:
            begin(row)
        count += 1
        check_fits(count)
        sheet.append([cell(value) for value in row])

    try:
        yield write
    finally:
        # Only saving makes openpyxl delete its temporary file.
        if not count:
            begin(columns)
        book.save(file)


def check_fits(rows: int) -> None:
    if rows > MAX_ROWS:
        raise InvalidInput(f"A worksheet holds {MAX_ROWS:,} rows, and there are more. Write CSV.")


def _is_exact_number(value: Any) -> bool:
    """Excel rounds a longer number, such as an id, so that one is written as text."""
    if isinstance(value, Decimal):
        return value.is_finite() and len(value.normalize().as_tuple().digits) <= _EXACT_DIGITS
    return isinstance(value, float) or (isinstance(value, int) and abs(value) < 10**_EXACT_DIGITS)


def _escaped(text: str) -> str:
    text = _NEEDS_ESCAPE.sub(lambda found: f"_x{ord(found[0]):04X}_", text)
    if len(text) > _MAX_CHARACTERS:
        raise InvalidInput(
            f"A cell has {len(text):,} characters, and Excel holds {_MAX_CHARACTERS:,}. Write CSV."
        )
    return text
