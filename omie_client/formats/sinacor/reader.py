"""Reads a SINACOR file, and holds its header, records and trailer against each other."""

import re
import unicodedata
from pathlib import Path
from typing import Any

from omie_client.errors import InvalidInput
from omie_client.formats.fixed_width import Layout
from omie_client.formats.problems import Problems, quoted
from omie_client.formats.sinacor.layouts import (
    CURRENT_MARK,
    DETAIL,
    FAMILIES,
    HEADER,
    MARK,
    TRAILER,
    Family,
)
from omie_client.formats.text import FilePath, numbered_lines, read_text
from omie_client.market.table import Table

_FRAME = re.compile(rf"^(?:{HEADER}|{TRAILER})({'|'.join(FAMILIES)})", re.MULTILINE)

Line = tuple[int, str]


def detect(text: str) -> bool:
    """Whether the text has a header or a trailer, so that a damaged file gets the right error."""
    return bool(_FRAME.search(text))


def read_sinacor(path: FilePath) -> Table:
    """A row for each detail record. `meta` holds the header."""
    return read_table(read_text(path), Path(path).name)


def read_table(text: str, name: str) -> Table:
    # An accent stored apart from its letter would take a column of its own.
    lines = numbered_lines(unicodedata.normalize("NFC", text).replace("\xa0", " "))
    family = _family(lines, name)
    problems = Problems(name)
    header = _record(family.header, lines[0], problems)

    closed = lines[-1][1].startswith(TRAILER)
    details = []
    for number, line in lines[1 : -1 if closed else None]:
        if not line.startswith(DETAIL):
            problems.add(
                f"line {number}, columns 1-2 (record type): it is {quoted(line[:2])}, and only "
                f"{DETAIL} belongs between the header and the trailer."
            )
        elif _slid(line, family.detail):
            problems.add(
                f"line {number}, column {len(line.rstrip())}: the record ends inside its closing "
                "reserve. A character was lost or added, and the fields after it have moved."
            )
        else:
            details.append((number, line))
    rows = family.detail.read(details, problems)

    if closed:
        expected = {**header, "records": len(lines)}
        _check_trailer(family.trailer, lines[-1], expected, problems)
    else:
        problems.add(
            f"line {lines[-1][0]}, columns 1-2 (record type): the last record is no trailer "
            f"({TRAILER}). The file is cut off or was added to. Get it again."
        )
    problems.raise_any()
    meta = {key: value for key, value in header.items() if key not in ("origin", MARK.name)}
    return Table(family.detail.columns, rows, meta=meta)


def _family(lines: list[Line], name: str) -> Family:
    if not lines:
        raise InvalidInput(f"{name} is empty. A SINACOR file has at least a header and a trailer.")
    number, line = lines[0]
    if not line.startswith(HEADER) or line[2:6] not in FAMILIES:
        raise InvalidInput(
            f"{name}, line {number}, columns 1-6: the file starts with {quoted(line[:6])}. "
            f"A SINACOR file starts with its header: {HEADER}, then one of {', '.join(FAMILIES)}."
        )
    family = FAMILIES[line[2:6]]
    mark = line[MARK.first - 1 : MARK.last]
    # In another layout every record would be wrong, or worse, be misread.
    if MARK in family.header.fields and mark != CURRENT_MARK:
        raise InvalidInput(
            f"{name}, line {number}, {MARK.where}: it is {quoted(mark)}, and SINACOR 24.1 marks "
            f"its layout with {CURRENT_MARK!r}. Earlier layouts keep the price and the trade "
            "number elsewhere, and are not read. Export the file in the average-price layout."
        )
    return family


def _slid(line: str, layout: Layout) -> bool:
    """Whether the closing reserve is partly filled, as when a character was lost or added.

    The numbers before it would still read as numbers, ten times too large or too small.
    """
    return layout.fields[-1].last < len(line.rstrip()) < layout.width


def _record(layout: Layout, line: Line, problems: Problems) -> dict[str, Any]:
    """One record by field name; empty if it has a fault."""
    rows = layout.read([line], problems)
    return dict(zip(layout.columns, rows[0], strict=True)) if rows else {}


def _check_trailer(
    layout: Layout, line: Line, expected: dict[str, Any], problems: Problems
) -> None:
    trailer = _record(layout, line, problems)
    for field in layout.fields:
        found, wanted = trailer.get(field.name), expected.get(field.name)
        if found in (None, wanted) or wanted is None or (field.name, found) == ("origin", ""):
            continue
        if field.name == "records":
            fault = (
                f"the trailer counts {found} records, and the file has {wanted} with its header "
                "and trailer. Records were lost or added. Get the file again."
            )
        else:
            fault = f"the trailer has {quoted(found)}, and the header {quoted(wanted)}."
        problems.add(f"line {line[0]}, {field.where}: {fault}")
