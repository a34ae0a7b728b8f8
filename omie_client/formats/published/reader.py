"""Tells from a file's content which family it is of, and hands it to that family's reader."""

import re
from pathlib import Path

from omie_client.errors import InvalidInput
from omie_client.formats.problems import quoted
from omie_client.formats.published.curves import is_curve_header, read_curves
from omie_client.formats.published.names import parse_name
from omie_client.formats.published.offer_files import offer_family, read_offer_file
from omie_client.formats.published.tagged import FAMILIES, read_tagged, tag_of
from omie_client.formats.text import FilePath, numbered_lines, read_text
from omie_client.log import get_logger
from omie_client.market.table import Table

log = get_logger(__name__)

_TOP_LINES = 10


def read_file(path: FilePath, *, allow_gaps: bool = False) -> Table:
    """A file that OMIE publishes, or one of SINACOR's, under whatever name.

    The table's `meta` has the `family`, and for OMIE's files the `day` and `version`. A file
    that is cut off or has a bad cell raises `InvalidInput`. So does a price file that lacks a
    period, unless `allow_gaps`.
    """
    text, name = read_text(path), Path(path).name
    table = _read(text, name, allow_gaps)
    named, held = parse_name(name).day, table.meta.get("day")
    # A file of the continuous market or of an old evening session may reach into the next day.
    slack = 1 if {"round", "session"}.intersection(table.columns) else 0
    if named and held and abs((named - held).days) > slack:
        log.warning("the file holds another day than its name says", file=name, day=str(held))
    return table


def _read(text: str, name: str, allow_gaps: bool) -> Table:
    # A curve saved with tabs closes with a row of them, which must not count as a blank line.
    lines = numbered_lines(re.sub(r"(?m)^\t{2,}$", ";", text) if "\t" in text else text)
    if not lines:
        raise InvalidInput(f"{name} is empty. Download it again.")
    if lines[0][1].lstrip().startswith("<"):
        raise InvalidInput(
            f"{name} is a web page or XML, and no data file. If it was downloaded, "
            "the file may not be published yet."
        )
    for delimiter in ";\t,":
        top = _with_semicolons(lines[:_TOP_LINES], delimiter)
        for place, (_, line) in enumerate(top):
            if tag := tag_of(line):
                body = lines[place + 1 :]
                # The tag may stand alone, so it is the rows that show their delimiter.
                used = max(";\t,", key=body[0][1].count) if body else ";"
                return read_tagged(tag, _with_semicolons(body, used), name, allow_gaps=allow_gaps)
            if is_curve_header(line):
                title = " ".join(line for _, line in top[:place])
                return read_curves(title, _with_semicolons(lines[place:], delimiter), name)
            if line[:1].isdigit():
                break
    if family := offer_family(lines, name):
        return read_offer_file(family, lines, name)
    # Imported here so that the trading path never loads a back-office format.
    from omie_client.formats.sinacor import reader as sinacor

    if sinacor.detect(text):
        return sinacor.read_table(text, name)
    raise InvalidInput(
        f"{name} is of no known family: it starts with {quoted(lines[0][1])}. These are read: "
        f"{', '.join(FAMILIES)}, curva_pbc, curva_pibc, CAB, DET, and SINACOR's NEGR, PESC and "
        "NATP."
    )


def _with_semicolons(lines: list[tuple[int, str]], delimiter: str) -> list[tuple[int, str]]:
    """The lines as OMIE wrote them, where a spreadsheet saved them with tabs or commas."""
    if delimiter == ";":
        return lines
    outside_quotes = re.compile(rf'("[^"]*")|{delimiter}')
    return [(n, outside_quotes.sub(lambda found: found[1] or ";", line)) for n, line in lines]
