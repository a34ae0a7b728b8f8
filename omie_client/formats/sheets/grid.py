"""Cells as they stand in a sheet, before any is given a meaning."""

from collections.abc import Sequence
from dataclasses import dataclass

MAX_SHEET_BYTES = 50_000_000

Cells = Sequence[object]


@dataclass(frozen=True, slots=True)
class Unusable:
    """A cell that holds something, but no value."""

    reason: str


@dataclass(frozen=True, slots=True)
class Grid:
    """The rows that are not empty, each with the number under which its owner sees it."""

    name: str
    rows: list[tuple[int, Cells]]
    delimiter: str = ""


def is_blank(cell: object) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def has_content(cells: Cells) -> bool:
    return not all(map(is_blank, cells))


def letters(place: int) -> str:
    """A spreadsheet's name for the column at this place: 0 is A, and 26 is AA."""
    ahead, last = divmod(place, 26)
    return (letters(ahead - 1) if ahead else "") + chr(ord("A") + last)
