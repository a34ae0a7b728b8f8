"""The rows of a sheet's table, read a column at a time, and all that is said about them."""

import re
from bisect import bisect
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

from omie_client.formats.problems import Problems
from omie_client.formats.sheets.grid import Row, Unusable, is_blank
from omie_client.formats.sheets.header import Column
from omie_client.market.summary import ranges

T = TypeVar("T")

_PARTICULARS = re.compile(r"""'[^']*'|"[^"]*"|-?[0-9][-0-9.:]*""")


class Findings:
    """Faults refuse the sheet, warnings ask for a look, and notes say how it was read."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.warnings: list[str] = []
        self.notes: list[str] = []
        self._refusals: list[str] = []
        self._faults: dict[tuple[str, str], list[tuple[int, Column | None, str]]] = {}

    def refuse(self, where: object, reason: object) -> None:
        if (text := f"{where}: {reason}") not in self._refusals:
            self._refusals.append(text)

    def fault(self, number: int, column: Column | None, reason: str) -> None:
        """Faults of one column that differ only in their values make one message."""
        where = "across" if column and column.period is not None else str(column)
        cause = _PARTICULARS.sub("", reason)
        self._faults.setdefault((where, cause), []).append((number, column, reason))

    def raise_any(self) -> None:
        problems = Problems(self.name)
        for text in self._refusals:
            problems.add(text)
        groups = self._faults.values()
        for group in sorted(groups, key=lambda g: (g[0][0], g[0][1].place if g[0][1] else 0)):
            first, column, reason = group[0]
            last, rows = group[-1][1], rows_named(number for number, _, _ in group)
            where = f", {column}" if column else ""
            if last and column and last.place != column.place:
                where += f" to {last}"
            if group[-1][0] != first and any(other != reason for _, _, other in group):
                reason = f"in row {first}, for one, {reason}"
            problems.add(f"{rows}{where}: {reason}")
        problems.raise_any()


class Body:
    """Knows where each cell is, so that every fault is reported with its row and column."""

    def __init__(self, rows: list[Row], findings: Findings) -> None:
        self.rows, self.findings = rows, findings
        self.partners: dict[int, int] = {}
        """The number of the row of prices that was joined to each row of quantities."""
        self._distinct: dict[int, list[object]] = {}

    def replace_rows(self, rows: list[Row]) -> None:
        self.rows, self._distinct = rows, {}

    def fault(self, index: int, column: Column, reason: str) -> None:
        number = self.rows[index][0]
        if column.place < 0:
            self.findings.refuse(column, reason)
        else:
            self.findings.fault(self.partners[number] if column.offset else number, column, reason)

    def cells(self, column: Column) -> list[object]:
        if column.sections:
            starts, stated = zip((-1, None), *column.sections, strict=True)
            return [stated[bisect(starts, number) - 1] for number, _ in self.rows]
        if column.place < 0:
            return [column.constant] * len(self.rows)
        place = column.place + column.offset
        return [cells[place] if place < len(cells) else None for _, cells in self.rows]

    def distinct(self, column: Column) -> list[object]:
        """The different cells that are not empty."""
        if column.place < 0:
            return [column.constant]
        if (place := column.place + column.offset) not in self._distinct:
            found = {c if isinstance(c, str) else repr(c): c for c in self.cells(column)}
            self._distinct[place] = [cell for cell in found.values() if not is_blank(cell)]
        return self._distinct[place]

    def read(
        self,
        column: Column,
        reader: Callable[[object], T],
        wanted: Sequence[bool] | None = None,
        advice: str = "",
    ) -> list[T | None]:
        """A value for each row, or None. Faults are noted in the rows that are `wanted`."""
        known: dict[str, T | ValueError] = {}
        values: list[T | None] = []
        for index, cell in enumerate(self.cells(column)):
            value = known.get(cell) if isinstance(cell, str) else None
            if value is None:
                try:
                    value = reader(_usable(cell))
                except ValueError as error:
                    value = ValueError(str(error))
                if isinstance(cell, str):
                    known[cell] = value
            if isinstance(value, ValueError):
                if wanted is None or wanted[index]:
                    self.fault(index, column, f"{value}{advice}")
                value = None
            values.append(value)
        return values

    def peek(self, column: Column, reader: Callable[[object], T]) -> list[T | None]:
        """A value for each row that has one, without a fault for the others."""
        return self.read(column, reader, [False] * len(self.rows))


def rows_named(numbers: Iterable[int]) -> str:
    distinct = set(numbers)
    return f"row{'s' * (len(distinct) > 1)} {ranges(distinct, most=8)}"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _usable(cell: object) -> object:
    if isinstance(cell, Unusable):
        raise ValueError(cell.reason)
    if is_blank(cell):
        raise ValueError("it is empty. Fill it in, or remove the row.")
    return cell
