"""Tells the rows of steps from the totals, repeated headers and remarks among them."""

import re
from dataclasses import dataclass, field
from functools import lru_cache

from omie_client.formats.sheets.amounts import is_nothing
from omie_client.formats.sheets.body import Findings, counted, rows_named
from omie_client.formats.sheets.grid import (
    Cells,
    Grid,
    Row,
    Unusable,
    cell_at,
    has_content,
    is_blank,
)
from omie_client.formats.sheets.header import REQUIRED, Header, could_be_unit, likeness
from omie_client.formats.sheets.values import is_number, text_of
from omie_client.formats.sheets.vocabulary import (
    AMOUNTS,
    CONDITION,
    TIMES,
    TOTALS,
    Rank,
    is_measure,
)
from omie_client.formats.words import key, words

_TIME_LIKE = re.compile(r"(?i)\s*(h|qh?|p)? ?[0-9][^a-z]*([a-z]{1,4}[^a-z]*){0,3}")


@dataclass
class Table:
    """`remarks` are the lines of text under the header, and `measures` its row of units."""

    steps: list[Row] = field(default_factory=list)
    remarks: list[Row] = field(default_factory=list)
    measures: Cells = ()


def in_sight(grid: Grid, header: Header, choice: str | None, findings: Findings) -> list[Row]:
    """The rows under the header. What is struck through needs a `choice`: read or skip."""
    rows, columns = grid.rows[header.rows.stop :], header.columns
    amounts = [c for c in columns if c.role in AMOUNTS or c.period or could_be_unit(c)]
    places = {c.place for c in amounts if c.meaning.rank <= Rank.FORECAST or not c.role}
    powers = places - {c.place for c in amounts if c.role == "price"}
    shown: list[Row] = []
    unseen = []
    for number, cells in rows if grid.struck or grid.hidden_rows or grid.hidden_places else ():
        gone = {p for p in range(len(cells)) if (number, p) in grid.struck}
        gone |= {*range(len(cells))} if number in grid.hidden_rows else places & grid.hidden_places
        shown.append((number, [None if p in gone else cell for p, cell in enumerate(cells)]))
        if all(any(not is_nothing(cell_at(cells, p)) for p in own) for own in (gone, powers)):
            unseen.append(number)
    said = f"Cells of {rows_named(unseen)} are hidden or struck through"
    way_out = "--hidden skip or --hidden read (hidden= in Python)"
    if unseen and choice:
        findings.warnings.append(f"{said}, and were {'read' if choice == 'read' else 'skipped'}.")
    elif {number for number, _ in grid.struck} & {*unseen}:
        findings.refuse(said, f"they may be withdrawn. Say which, with {way_out}.")
    elif unseen:
        hidden = f"Cells of {counted(len(unseen), 'hidden row')}"
        findings.warnings.append(
            f"{hidden if grid.hidden_rows & {*unseen} else 'Cells of a hidden column'} were read: "
            f"{rows_named(unseen)}. To leave them out, pass --hidden skip (hidden= in Python)."
        )
    return [row for row in shown if has_content(row[1])] if unseen and choice == "skip" else rows


def split_rows(grid: Grid, header: Header, findings: Findings) -> Table:
    table, totals = Table(), []
    names = [cells for _, cells in grid.rows[header.rows.start : header.rows.stop]]
    below = grid.rows[header.rows.stop :]
    if below and all(map(_is_measure_or_nothing, below[0][1])):
        table.measures = below.pop(0)[1]
    kinds = _RowKinds(header)
    for row in below:
        number, cells = row
        if cells in names or cells == table.measures:
            continue
        kind = kinds.of(cells)
        if kind == "total":
            totals.append(number)
        elif kind == "header":
            reason = "it is another header, unlike the first. Give each table a sheet of its own."
            findings.fault(number, None, reason)
        elif kind == "remark":
            table.remarks.append(row)
        elif not (grid.delimiter and _is_shifted(row, names[-1], header, grid, findings)):
            table.steps.append(row)
    if totals:
        findings.notes.append(f"Skipped {counted(len(totals), 'total')}: {rows_named(totals)}.")
    return table


class _RowKinds:
    def __init__(self, header: Header) -> None:
        known = [c for c in header.columns if c.meaning.rank <= Rank.LOOSE and c.period is None]

        def first(*roles: str) -> list[int]:
            found = sorted((c.meaning.rank, c.place) for c in known if c.role in roles)
            return [place for _, place in found[:1]]

        self._times = [column.place for column in known if column.role in TIMES]
        self._owners = first("unit") + first("side")
        self._keys = self._owners + first(*TIMES)
        self._amounts = [
            column.place
            for column in header.columns
            if (column.role in AMOUNTS and column.meaning.rank <= Rank.FORECAST)
            or column.period is not None
            or (not first("quantity") and could_be_unit(column))
        ]
        self._unit = first("unit")

    def of(self, cells: Cells) -> str:
        keys = [cell_at(cells, place) for place in self._keys]
        timed = any(_is_time(cell_at(cells, place)) for place in self._times)
        whole = not any(map(is_blank, keys))
        if timed and whole and len(keys) == 3:
            return "step"
        opening = next(cell for cell in cells if not is_blank(cell))
        if totals := [
            cell for cell in (opening, *keys) if isinstance(cell, str) and _is_total(cell)
        ]:
            # A unit may be called TOTAL1, and a remark beside a step may speak of a total.
            in_keys = [cell for cell in totals if cell in keys]
            is_code = all(text_of(cell).isupper() and len(keys) > 1 for cell in in_keys)
            in_unit = in_keys == [cell_at(cells, place) for place in self._unit] * len(in_keys)
            if not whole or not keys or (in_keys and not (is_code and in_unit)):
                return "total"
        amounts = [cell_at(cells, place) for place in self._amounts]
        if timed or any(is_number(cell) or isinstance(cell, Unusable) for cell in amounts):
            return "step"
        if likeness(cells, {}) >= min(3, len(self._keys) + 1) and has_content(amounts):
            return "header"
        owners = [cell_at(cells, place) for place in self._owners]
        return "step" if len(owners) == 2 and not any(map(is_blank, owners)) else "remark"


def _is_measure_or_nothing(cell: object) -> bool:
    return cell is None or (
        isinstance(cell, str) and (is_measure(cell) or key(cell) in ("", "hhmm"))
    )


def _is_time(cell: object) -> bool:
    if not isinstance(cell, str):
        return cell is not None
    return len(cell) <= 80 and bool(_TIME_LIKE.fullmatch(cell))


@lru_cache(maxsize=1024)
def _is_total(text: str) -> bool:
    found = words(text[:80])
    return bool(TOTALS & {*found[:1], *found[-1:]}) and not CONDITION.search(" ".join(found))


def _is_shifted(row: Row, names: Cells, header: Header, grid: Grid, findings: Findings) -> bool:
    """An unquoted 10,5 between commas makes two cells, and moves those after it."""
    (number, cells), commas = row, grid.delimiter == ","
    width = len(header.columns)
    while not header.columns[width - 1].title:
        width -= 1
    if len(cells) <= width:
        return False
    last = header.columns[width - 1]
    spills = has_content(cells[width if commas else max(width, len(names)) :])
    # If the last column may be empty, a shift pushes only that emptiness over the edge.
    required = last.role in REQUIRED and last.meaning.rank <= Rank.LOOSE
    if not spills and not (commas and len(cells) > len(names) and not required):
        return False
    advice = "Remove the others, or give their columns a header."
    if commas:
        advice = "Quote numbers that have a comma, or part the cells with semicolons."
    reason = f"it has {len(cells)} cells, and the header names {width}. {advice}"
    findings.fault(number, None, reason)
    return True
