"""A grid from the worksheet of an XLSX workbook that holds the offers."""

import contextlib
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

import openpyxl

from omie_client.errors import InvalidInput
from omie_client.formats.sheets.grid import Cells, Grid, Unusable, has_content
from omie_client.formats.sheets.header import REQUIRED, TOP_ROWS, likeness

MAX_UNPACKED_BYTES = 100_000_000
MAX_CELLS = 5_000_000

_NEVER_CALCULATED = re.compile(rb'fullCalcOnLoad="(1|true)"')
_NO_RESULT = Unusable(
    "it has a formula whose result was never saved. Open the workbook in a spreadsheet, "
    "recalculate it and save it."
)


def read_workbook(data: bytes, name: str, sheet: str | None) -> Grid:
    try:
        with warnings.catch_warnings():
            # They are about styles and extensions, which a reader of values does not need.
            warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
            return _read(data, name, sheet)
    except InvalidInput:
        raise
    except Exception as error:
        # openpyxl has no error of its own: damage surfaces as whatever it happens to break.
        raise InvalidInput(
            f"{name} is damaged or is no XLSX workbook ({error}). Save it again as XLSX or CSV."
        ) from error


def _read(data: bytes, name: str, sheet: str | None) -> Grid:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        _check_archive(archive, name)
        # Libraries that cannot calculate save 0 for each formula, and set this flag.
        doubt_zeros = bool(_NEVER_CALCULATED.search(archive.read("xl/workbook.xml")))
    with _opened(data, results=True) as results, _opened(data, results=False) as formulas:

        def rows(title: str) -> Iterator[tuple[int, Cells]]:
            return _rows(results[title], formulas[title], name, doubt_zeros)

        titles = [page.title for page in results.worksheets]
        if sheet is None:
            scores = {
                title: max(
                    (likeness(cells) for _, cells in itertools.islice(rows(title), TOP_ROWS)),
                    default=0,
                )
                for title in titles
                if results[title].sheet_state == "visible"
            }
            # A sheet with one misspelt header still holds offers, and must not be passed over.
            likely = [title for title, score in scores.items() if score >= len(REQUIRED) - 1]
            if len(likely) > 1:
                raise InvalidInput(
                    f"{name} has offers on several sheets: {', '.join(map(repr, likely))}. "
                    "Name one with --sheet (sheet= in Python)."
                )
            sheet = max(scores, key=scores.__getitem__)
        elif sheet not in titles:
            raise InvalidInput(
                f"{name} has no sheet {sheet!r}. It has {', '.join(map(repr, titles))}."
            )
        return Grid(f"{name} (sheet {sheet!r})", list(rows(sheet)))


def _check_archive(archive: zipfile.ZipFile, name: str) -> None:
    # zipfile never unpacks more than a member declares, so the declared sizes can be trusted.
    if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
        raise InvalidInput(
            f"{name} unpacks to more than the limit of {MAX_UNPACKED_BYTES / 1e6:g} MB. "
            "Save the offers in a workbook of their own."
        )
    if "xl/workbook.xml" not in archive.namelist():
        raise InvalidInput(f"{name} is a zip archive but no XLSX workbook. Save it as XLSX or CSV.")
    for member in archive.infolist():
        if member.filename.endswith((".xml", ".rels")):
            with archive.open(member) as part:
                if b"<!DOCTYPE" in part.read(4096).replace(b"\0", b""):
                    raise InvalidInput(
                        f"{name} has a DTD, which no spreadsheet writes. Save it again as XLSX."
                    )


def _opened(data: bytes, *, results: bool) -> contextlib.closing[Any]:
    return contextlib.closing(
        openpyxl.load_workbook(
            io.BytesIO(data), read_only=True, data_only=results, keep_links=False
        )
    )


def _rows(results: Any, formulas: Any, name: str, doubt_zeros: bool) -> Iterator[tuple[int, Cells]]:
    # Some programs declare a smaller range than they fill, which would drop the last rows.
    results.reset_dimensions()
    formulas.reset_dimensions()
    seen = 0
    for number, (row, written) in enumerate(zip(results.rows, formulas.rows, strict=True), 1):
        seen += len(row) or 1
        if seen > MAX_CELLS:
            raise InvalidInput(
                f"{name} has more than the limit of {MAX_CELLS:,} cells on a sheet. "
                "Save the offers in a workbook of their own."
            )
        cells = [
            _value(cell, source.data_type == "f", doubt_zeros)
            for cell, source in zip(row, written, strict=True)
        ]
        if has_content(cells):
            yield number, cells


def _value(cell: Any, is_formula: bool, doubt_zeros: bool) -> object:
    value = cell.value
    if cell.data_type == "e":
        return Unusable(f"it shows the error {value}.")
    if is_formula and cell.data_type != "str" and (value is None or (doubt_zeros and value == 0)):
        return _NO_RESULT
    if isinstance(value, float):
        # A spreadsheet works to 15 digits, and shows 0.1 + 0.2 as 0.3 at any precision.
        return Decimal(f"{value:.15g}")
    return value
