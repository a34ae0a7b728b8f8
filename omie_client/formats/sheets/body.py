"""The rows under a sheet's header, read a column at a time."""

from collections.abc import Callable
from typing import TypeVar

from omie_client.formats.problems import Problems
from omie_client.formats.sheets.grid import Cells, Grid, Unusable, has_content, is_blank
from omie_client.formats.sheets.header import REQUIRED, Column, find_header, is_measure
from omie_client.formats.words import key

T = TypeVar("T")

_TOTALS = frozenset({"total", "totals", "totales", "totais", "totalgeneral", "suma", "soma"})


class Body:
    """Knows where each cell is, so that every fault is reported with its row and column."""

    def __init__(self, grid: Grid) -> None:
        self._problems = Problems(grid.name)
        self._faults: list[tuple[int, int, str]] = []
        header = find_header(grid, self._problems)
        self.columns = header.columns
        self.conditions = header.conditions
        above = grid.rows[: header.index]
        self.title = " ".join(str(cell) for _, cells in above for cell in cells if cell)
        names = grid.rows[header.index][1]
        below = grid.rows[header.index + 1 :]
        self._measures: Cells = ()
        if below and all(is_measure(cell) or not _key(cell) for cell in below[0][1]):
            self._measures = below.pop(0)[1]
        self._places = [c.place for c in self.columns.values() if c.role in (*REQUIRED, "hour")]
        self.rows = [row for row in below if row[1] != names and self._is_step(row[1])]
        if grid.delimiter:
            self._drop_shifted_rows(names, grid.delimiter)

    def measure(self, column: Column) -> str:
        """The unit in the column's header, or in a row of units under the header."""
        under = _key(_cell(self._measures, column.place))
        shorter, longer = sorted((column.measure, under), key=len)
        # Units that contradict each other are joined into one that nothing accepts.
        return longer if longer.startswith(shorter) else f"{shorter} {longer}"

    def cells(self, column: Column) -> list[object]:
        return [_cell(cells, column.place) for _, cells in self.rows]

    def is_filled(self, role: str) -> bool:
        return role in self.columns and has_content(self.cells(self.columns[role]))

    def read(self, column: Column, reader: Callable[[object], T]) -> list[T | None]:
        """A value for each row, and None where a fault was noted."""
        known: dict[str, T] = {}
        values: list[T | None] = []
        for (number, _), cell in zip(self.rows, self.cells(column), strict=True):
            value = known.get(cell) if isinstance(cell, str) else None
            if value is None:
                try:
                    value = reader(_usable(cell))
                except ValueError as error:
                    self._faults.append((number, column.place, f"row {number}, {column}: {error}"))
                else:
                    if isinstance(cell, str):
                        known[cell] = value
            values.append(value)
        return values

    def refuse(self, column: Column, reason: object) -> None:
        self._faults.append((-1, column.place, f"{column}: {reason}"))

    def raise_any(self) -> None:
        for _, _, fault in sorted(self._faults):
            self._problems.add(fault)
        self._problems.raise_any()

    def _is_step(self, cells: Cells) -> bool:
        """False for a row of totals, and for one that only has notes beside the table."""
        if not is_blank(_cell(cells, self.columns["side"].place)):
            return True
        first = next(cell for cell in cells if not is_blank(cell))
        own = [_cell(cells, place) for place in self._places]
        return has_content(own) and _key(first) not in _TOTALS

    def _drop_shifted_rows(self, names: Cells, delimiter: str) -> None:
        """An unquoted 10,5 between commas makes two cells, and moves those after it."""
        width = len(names)
        while is_blank(names[width - 1]):
            width -= 1
        last_required = any(
            column.place == width - 1 and role in REQUIRED for role, column in self.columns.items()
        )
        kept = []
        for number, cells in self.rows:
            spills = has_content(cells[width if delimiter == "," else len(names) :])
            # If the last column may be empty, a shift pushes only that emptiness over the edge.
            if spills or (delimiter == "," and len(cells) > len(names) and not last_required):
                self._faults.append((number, 0, _too_wide(number, len(cells), width, delimiter)))
            else:
                kept.append((number, cells))
        self.rows = kept


def _too_wide(number: int, cells: int, width: int, delimiter: str) -> str:
    advice = "Quote numbers that have a comma, or part the cells with semicolons."
    return f"row {number}: it has {cells} cells, and the header names {width}. " + (
        advice if delimiter == "," else "Remove the others, or give their columns a header."
    )


def _cell(cells: Cells, place: int) -> object:
    return cells[place] if place < len(cells) else None


def _key(cell: object) -> str:
    return "" if cell is None else key(str(cell))


def _usable(cell: object) -> object:
    if isinstance(cell, Unusable):
        raise ValueError(cell.reason)
    if is_blank(cell):
        raise ValueError("it is empty. Fill it in, or remove the row.")
    return cell
