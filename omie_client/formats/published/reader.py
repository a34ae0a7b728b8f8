"""Tells from a file's content which family it is of, and hands it to that family's reader."""

import re
from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import Path

from omie_client.errors import InvalidInput
from omie_client.formats.problems import quoted
from omie_client.formats.published import reports, tagged
from omie_client.formats.published.archive import is_zip, read_archive
from omie_client.formats.published.names import parse_name
from omie_client.formats.published.offer_files import offer_family, read_offer_file
from omie_client.formats.published.price_report import is_price_report_header, read_price_report
from omie_client.formats.published.rows import Lines
from omie_client.formats.published.title import read_title
from omie_client.formats.text import FilePath, decode, numbered_lines, read_bytes
from omie_client.log import get_logger
from omie_client.market.table import Table

log = get_logger(__name__)

_TOP_LINES = 10
_LONGEST_HEADER = 10_000
_DELIMITERS = ";\t,"


def read_file(path: FilePath, *, allow_gaps: bool = False, member: str | None = None) -> Table:
    """A file that OMIE publishes, a zip of them, or a file of SINACOR's, under whatever name.

    - `allow_gaps`: read prices that lack a period or have an empty cell, and log a warning.
    - `member`: of a zip, read only the files whose names fit this pattern, such as `*_20250621.*`.

    The table's `meta` has the `family`, and for OMIE's files the `day`, `version` and
    `period_minutes`. A zip gives one table, from the highest version of each of its files.
    Raises `InvalidInput` for a file that is cut off, has a bad cell or is past a limit of size.
    """
    data, name = read_bytes(path), Path(path).name
    read = partial(_read_checked, allow_gaps=allow_gaps)
    if is_zip(data):
        return read_archive(data, name, member, read)
    if member is not None:
        raise InvalidInput(f"{name} is no zip, so it has no member to choose.")
    return read(decode(data, name), name)


def _read_checked(text: str, name: str, *, allow_gaps: bool) -> Table:
    table = _read(text, name, allow_gaps)
    named, held = parse_name(name).day, table.meta.get("day")
    # A file of the continuous market or of an old evening session may reach into the next day.
    slack = 1 if {"round", "session"}.intersection(table.columns) else 0
    if named and held and abs((named - held).days) > slack:
        log.warning("the file holds another day than its name says", file=name, day=str(held))
    return table


def _read(text: str, name: str, allow_gaps: bool) -> Table:
    top = list(islice(_filled_lines(text), _TOP_LINES))
    if not top:
        raise InvalidInput(f"{name} is empty. Download it again.")
    if top[0][0].lstrip().startswith("<"):
        raise InvalidInput(
            f"{name} is a web page or XML, and no data file. If it was downloaded, "
            "the file may not be published yet."
        )
    for delimiter in _DELIMITERS:
        above = ""
        for place, (written, end) in enumerate(top):
            line = _with_semicolons(written, delimiter)
            if tag := tagged.tag_of(line):
                # The tag may stand alone, so it is the rows that show their delimiter.
                below = top[place + 1][0] if place + 1 < len(top) else ""
                body = _after(text, end, max(_DELIMITERS, key=below.count))
                return tagged.read_tagged(tag, body, name, allow_gaps=allow_gaps)
            if layout := reports.layout_of(line):
                body = _after(text, end, delimiter)
                return reports.read_report(layout, read_title(above), line, body, name)
            if is_price_report_header(line):
                body = _after(text, end, delimiter)
                return read_price_report(read_title(above), line, body, name, allow_gaps=allow_gaps)
            if line[:1].isdigit():
                break
            above += f"{line};"
    lines = numbered_lines(text)
    if family := offer_family(lines, name):
        return read_offer_file(family, lines, name)
    # Imported here so that the trading path never loads a back-office format.
    from omie_client.formats.sinacor import reader as sinacor

    if sinacor.detect(text):
        return sinacor.read_table(text, name)
    raise InvalidInput(
        f"{name} is of no known family: it starts with {quoted(top[0][0])}. These are read: "
        f"{', '.join((*tagged.FAMILIES, *reports.FAMILIES))}, the price reports INT_PBC_EV_H and "
        "INT_PIB_EV_H, CAB, DET, and SINACOR's NEGR, PESC and NATP."
    )


def _filled_lines(text: str) -> Iterator[tuple[str, int]]:
    """Each line that is not blank, and where the next one starts."""
    for found in re.finditer(r"[^\n]+", text):
        if not found[0].isspace():
            yield found[0][:_LONGEST_HEADER], found.end() + 1


def _after(text: str, start: int, delimiter: str) -> Lines:
    return Lines(_with_semicolons(text[start:], delimiter), text.count("\n", 0, start) + 1)


def _with_semicolons(text: str, delimiter: str) -> str:
    """The text as OMIE wrote it, where a spreadsheet saved it with tabs or commas."""
    if delimiter == ";":
        return text
    return re.sub(rf'("[^"\n]*")|{delimiter}', lambda found: found[1] or ";", text)
