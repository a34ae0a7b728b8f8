"""What the three kinds of workbook have in common."""

import bisect
import re
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from typing import Any

from lxml import etree

from omie_client.errors import InvalidInput
from omie_client.formats.sheets.grid import Grid, Measured, Row, Unusable, cell_at, check_size

MAX_UNPACKED_BYTES = 100_000_000
LAST_COLUMN = 16_384
NO_RESULT = Unusable(
    "it has a formula whose result was never saved. Open the workbook in a spreadsheet, "
    "recalculate it and save it."
)

_LITERAL = re.compile(r'"([^"]*)"|\\(.)|\[\$([^-\]]*)[^\]]*\]|([€$£¥/]|[kMG]W\w*)|\[[^\]]*\]|[_*].')


@dataclass(frozen=True, slots=True)
class Worksheet:
    """`rows` yields the filled rows, and notes what is hidden or merged in the grid it is given."""

    title: str
    is_visible: bool
    is_active: bool
    rows: Callable[[Grid], Iterator[Row]]


def check_archive(archive: zipfile.ZipFile, name: str) -> None:
    # zipfile never unpacks more than a member declares, so the declared sizes can be trusted.
    if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
        raise InvalidInput(
            f"{name} unpacks to more than the limit of {MAX_UNPACKED_BYTES / 1e6:g} MB. "
            "Save the offers in a workbook of their own."
        )
    for member in archive.infolist():
        if member.filename.endswith((".xml", ".rels")):
            with archive.open(member) as part:
                if b"<!DOCTYPE" in part.read(4096).replace(b"\0", b""):
                    raise InvalidInput(
                        f"{name} has a DTD, which no spreadsheet writes. Save it again as XLSX."
                    )


def parse_xml(markup: bytes) -> Any:
    return etree.fromstring(markup, etree.XMLParser(resolve_entities=False, no_network=True))


def error_cell(shown: object) -> Unusable:
    return Unusable(f"it shows the error {shown}. Correct its formula.")


def number_cell(value: float, number_format: str) -> object:
    # A spreadsheet works to 15 digits, and shows 0.1 + 0.2 as 0.3 at any precision.
    number = Decimal(f"{value:.15g}") if isinstance(value, float) else value
    measure, is_scaled = _shown_as(number_format)
    if is_scaled:
        return Unusable(
            "its format shows it as a percentage or in thousands, and not as it is stored. "
            "Store the number itself, in a plain format."
        )
    return Measured(number, measure) if measure else number


def fill_merges(grid: Grid) -> None:
    """A cell that is merged downwards holds for each of its rows that has anything else."""
    numbers, work = [number for number, _ in grid.rows], 0
    for merge in grid.merges:
        first, last = (bisect.bisect_left(numbers, n) for n in (merge.rows.start, merge.rows.stop))
        if first == last or numbers[first] != merge.rows.start:
            continue
        value = cell_at(grid.rows[first][1], merge.places.start)
        is_amount = isinstance(value, int | Decimal | Measured)
        places = merge.places if is_amount else merge.places[:1]
        work += (last - first) * places.stop
        check_size(grid.name, cells=work // 10)
        beside = Unusable(f"it is merged ({merge}). Unmerge it, and fill in each cell.")
        for index in range(first, last):
            number, cells = grid.rows[index]
            filled = [*cells, *[None] * (places.stop - len(cells))]
            filled[places.start : places.stop] = [value, *[beside] * (len(places) - 1)]
            grid.rows[index] = number, filled


@lru_cache(maxsize=256)
def _shown_as(number_format: str) -> tuple[str, bool]:
    first = number_format.partition(";")[0]
    text = "".join("".join(groups) for groups in _LITERAL.findall(first)).strip()
    is_scaled = bool(re.search(r"%|[0#],+(?![0#?,])", _LITERAL.sub(" ", first)))
    return text if re.search(r"[^\W\d_]|[€$£¥]", text) else "", is_scaled
