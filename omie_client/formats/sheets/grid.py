"""Cells as they stand in a sheet, before any is given a meaning."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from omie_client.errors import InvalidInput

MAX_SHEET_BYTES = 50_000_000
MAX_ROWS = 500_000
MAX_CELLS = 5_000_000

Cells = Sequence[object]
Row = tuple[int, Cells]


@dataclass(frozen=True, slots=True)
class Unusable:
    """A cell that holds something, but no value."""

    reason: str

    def __str__(self) -> str:
        return "#"


@dataclass(frozen=True, slots=True)
class Measured:
    """A number that its cell's format shows with a unit of measure, such as 900 kW."""

    number: object
    measure: str

    def __str__(self) -> str:
        return str(self.number)


@dataclass(frozen=True, slots=True)
class Merge:
    """Merged cells, by the numbers of their rows and the places of their columns."""

    rows: range
    places: range

    def __str__(self) -> str:
        return f"{letters(self.places[0])}{self.rows[0]}:{letters(self.places[-1])}{self.rows[-1]}"


@dataclass(slots=True)
class Grid:
    """The rows that are not empty, each with the number under which its owner sees it."""

    file: str
    rows: list[Row] = field(default_factory=list)
    delimiter: str = ""
    worksheet: str | None = None
    hidden_rows: set[int] = field(default_factory=set)
    struck: set[tuple[int, int]] = field(default_factory=set)
    """The row number and the place of each cell that is struck through."""
    comments: dict[str, str] = field(default_factory=dict)
    hidden_places: set[int] = field(default_factory=set)
    merges: list[Merge] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.file if self.worksheet is None else f"{self.file} (sheet {self.worksheet!r})"


def check_size(name: str, *, rows: int = 0, cells: int = 0) -> None:
    for count, limit, what in ((rows, MAX_ROWS, "rows"), (cells, MAX_CELLS, "cells")):
        if count > limit:
            raise InvalidInput(
                f"{name} has more than the limit of {limit:,} {what}. Save the offers in a "
                "file of their own, or split them by unit and submit each part."
            )


def cell_at(cells: Cells, place: int) -> object:
    return cells[place] if place < len(cells) else None


def is_blank(cell: object) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def has_content(cells: Cells) -> bool:
    return not all(map(is_blank, cells))


def letters(place: int) -> str:
    """A spreadsheet's name for the column at this place: 0 is A, and 26 is AA."""
    ahead, last = divmod(place, 26)
    return (letters(ahead - 1) if ahead else "") + chr(ord("A") + last)
