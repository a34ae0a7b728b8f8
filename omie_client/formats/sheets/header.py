"""Finds a sheet's header, and what it calls each column."""

import re
import shlex
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace

from omie_client.errors import InvalidInput
from omie_client.formats.cells import without_controls
from omie_client.formats.sheets.clock import is_clock
from omie_client.formats.sheets.grid import Cells, Grid, cell_at, check_size, is_blank, letters
from omie_client.formats.sheets.values import is_label, is_number, text_of
from omie_client.formats.sheets.vocabulary import AMOUNTS, TIMES, Meaning, Rank, meaning_of
from omie_client.formats.words import key
from omie_client.market.checks import is_unit_code

TOP_ROWS = 50
REQUIRED = ("unit", "side", "period", "quantity", "price")

Named = Mapping[str, Meaning | None]

_NUMBERED = re.compile(r"(?i)(p|per[ií]odo|period|mtu|qh?|h|hora|hour)?[ _.]*([0-9]{1,3})")


@dataclass(frozen=True, slots=True)
class Column:
    """A column of the table, or a value that stands for one.

    `named` is the caller's name for it, if the caller gave its meaning. Where periods run across,
    `period` is the header's cell and `across` its kind, and `offset` is where the column's cells
    are in a pair of joined rows. A value from an option or a line has `constant`, and no place.
    A line has its `row`. Lines that each head some rows have their rows and values in `sections`.
    """

    place: int
    title: str
    meaning: Meaning
    named: str = ""
    period: object = None
    across: Meaning | None = None
    constant: object = None
    row: int = 0
    sections: tuple[tuple[int, object], ...] = ()
    offset: int = 0
    label: str = ""
    ambiguous_title: bool = False

    @property
    def role(self) -> str:
        return self.meaning.role

    def __str__(self) -> str:
        if self.label or self.place < 0:
            return self.label or self.title
        return f"column {letters(self.place)}" + (f" ({self.title})" if self.title else "")

    def flag(self, meaning: str) -> str:
        """The option that gives this column a meaning."""
        name = letters(self.place) if self.ambiguous_title or not self.title else self.title
        return f"--column {shlex.quote(f'{name}={meaning}')}"


@dataclass(frozen=True, slots=True)
class Header:
    """`rows` are its places among the grid's rows: two where a row above groups the columns."""

    rows: range
    columns: list[Column]


def likeness(cells: Cells, named: Named) -> int:
    """How many of the required columns a row names."""
    return len(_roles(_columns(cells, named)))


def heads_a_table(cells: Cells, named: Named) -> bool:
    return _score(_columns(cells, named))[0]


def find_header(grid: Grid, named: Named) -> Header:
    top = [cells for _, cells in grid.rows[:TOP_ROWS]]
    scores: list[tuple[bool, int]] = []
    for cells in top:
        columns = _columns(cells, named)
        # Under a header, a row of rising numbers is data.
        is_data = any(heads for heads, _ in scores) and any(c.period for c in columns)
        scores.append((False, 0) if is_data else _score(columns))
    best = max(scores, default=(False, 0))
    if not best[0] and best[1] < 2:
        found = "has no header that can be recognised" if scores else "is empty"
        raise InvalidInput(
            f"{grid.name} {found}. An offer sheet has the columns unit, side, period, quantity_mw "
            "and price_eur_mwh, in English, Spanish or Portuguese, and in CSV a comma, semicolon "
            "or tab between them. For other headers, pass --column HEADER=MEANING (columns=)."
        )
    index = scores.index(best)
    rows, cells = range(index, index + 1), top[index]
    for upper in (index - 1, index):
        if 0 <= upper < len(top) - 1 and (joined := _joined(top[upper], top[upper + 1], cells)):
            rows, cells = range(upper, upper + 2), joined
            break
    width = 0
    for _, row in grid.rows[rows.start :]:
        filled = (place for place in range(len(row), width, -1) if not is_blank(row[place - 1]))
        width = next(filled, width)
    check_size(grid.name, cells=width * len(grid.rows))
    columns = _columns([*cells[:width], *[None] * (width - len(cells))], named)
    titles = Counter(key(column.title) for column in columns)
    by_letter = {name.upper(): name for name in named if not titles[key(name)]}
    for place, column in enumerate(columns):
        if name := by_letter.get(letters(place)):
            column = _renamed(column, name, named[name])
        columns[place] = replace(column, ambiguous_title=titles[key(column.title)] > 1)
    return Header(rows, columns)


def could_be_unit(column: Column) -> bool:
    title = column.title
    return not (column.role or column.named) and is_unit_code(title) and title[0].isalpha()


def _columns(cells: Cells, named: Named) -> list[Column]:
    names = {key(name): name for name in named}
    columns = []
    for place, cell in enumerate(cells):
        title = "" if is_blank(cell) else " ".join(without_controls(text_of(cell)[:200]).split())
        column = Column(place, title, meaning_of(title) if isinstance(cell, str) else Meaning())
        if names and title and (name := names.get(key(title))):
            column = _renamed(column, name, named[name])
        columns.append(column)
    return _with_periods_across(columns, cells)


def _renamed(column: Column, name: str, meaning: Meaning | None) -> Column:
    own = column.meaning
    if meaning is None:
        return replace(column, meaning=Meaning(), named=name, period=None)
    if meaning.role in AMOUNTS and not meaning.measure:
        meaning = replace(meaning, measure=own.measure, energy=own.energy or meaning.energy)
    meaning = replace(meaning, rank=Rank.EXACT, zone=meaning.zone or own.zone)
    return replace(column, meaning=meaning, named=name, period=None)


def _with_periods_across(columns: list[Column], cells: Cells) -> list[Column]:
    """Headers such as 1, 2, 3, H1Q1 or 00:15 are periods, unless a column has the period."""
    found: dict[int, tuple[str, object]] = {}
    for column, cell in zip(columns, cells, strict=True):
        if not column.title or column.named:
            continue
        if numbered := _NUMBERED.fullmatch(column.title):
            is_hour = (numbered[1] or "").lower().startswith("h")
            found[column.place] = ("hour" if is_hour else "period", numbered[2])
        elif is_label(cell) or is_clock(cell):
            found[column.place] = ("period" if is_label(cell) else "clock", cell)
    numbers = [int(str(cell)) for _, cell in found.values() if str(cell).isdecimal()]
    times = [c.place for c in columns if c.role in TIMES and c.place not in found]
    # `Periodo` right before them is their caption, over a column that names the rows.
    is_caption = len(found) > 4 and times == [min(found) - 1]
    if (
        len(found) < 2
        or max(numbers, default=0) > 100
        or numbers != sorted(set(numbers))
        or (times and not is_caption)
    ):
        return columns
    for place, (role, cell) in found.items():
        zone = columns[times[0]].meaning.zone if times else ""
        if times and role == "period" and columns[times[0]].role == "hour":
            role = "hour"
        meaning = Meaning(role, Rank.EXACT, zone=zone)
        columns[place] = replace(columns[place], meaning=meaning, period=cell)
    for place in times:
        columns[place] = replace(columns[place], meaning=Meaning())
    return columns


def _roles(columns: list[Column]) -> set[str]:
    roles = {
        "period" if column.role in TIMES else column.role
        for column in columns
        if column.meaning.rank <= Rank.LOOSE
    }
    if any(column.period is not None for column in columns):
        roles.add("quantity")
    return roles.intersection(REQUIRED)


def _score(columns: list[Column]) -> tuple[bool, int]:
    """Whether the row could head a table at all, and how much of one it names."""
    roles = _roles(columns)
    if across := sum(column.period is not None for column in columns):
        # A row of data has numbers too, so a few of them prove nothing.
        names = _roles([column for column in columns if column.period is None])
        return across > 4 or bool(names - {"quantity"}), len(names) + 2 * (across > 4)
    if any(is_number(column.title) for column in columns) and len(roles) < 3:
        return False, 0
    amounts = any(column.role == "quantity" or could_be_unit(column) for column in columns)
    return "period" in roles and (amounts or len(roles) > 2), len(roles)


def _joined(upper: Cells, lower: Cells, alone: Cells) -> list[object] | None:
    """Two rows as one header, where `Tramo 2` or `Venta` stands over `MW` and `Precio`."""
    below = [meaning_of(cell) if isinstance(cell, str) else Meaning() for cell in lower]
    amounts = Counter(m.role for m in below if m.role in AMOUNTS and m.rank <= Rank.LOOSE)
    if not amounts or any(map(is_number, lower)):
        return None
    joined: list[object] = []
    group = ""
    for place in range(max(len(upper), len(lower))):
        top, own = (cell_at(row, place) for row in (upper, lower))
        group = group if is_blank(top) else text_of(top)
        if is_blank(own):
            joined.append(top)
        elif below[place].role in AMOUNTS and group != own:
            joined.append(f"{group} {own}")
        else:
            joined.append(own)
    kinds = [
        {
            (c.role, c.meaning.step, c.meaning.side, c.meaning.unit)
            for c in _columns(cells, {})
            if c.role in AMOUNTS and c.meaning.rank <= Rank.LOOSE
        }
        for cells in (alone, joined)
    ]
    grouped = len(kinds[1]) > len(kinds[0]) and len(kinds[1]) == sum(amounts.values())
    return joined if grouped and likeness(joined, {}) >= likeness(alone, {}) else None
