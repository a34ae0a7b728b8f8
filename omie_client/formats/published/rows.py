"""Turns lines of semicolon-separated cells into typed columns, and notes each bad cell.

A day's curves have half a million lines and few distinct cells. So each distinct cell is read
once, and a run of regular lines is read by column, with no Python code run for each line.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import date
from itertools import filterfalse
from operator import itemgetter
from typing import Any, NamedTuple

from omie_client.formats.problems import Problems
from omie_client.formats.published.fields import Reader, bare, split

# Small enough for its cells to stay in the processor's cache.
_RUN_CHARACTERS = 16_000
_OPENING_CELLS = 3


class Lines(NamedTuple):
    """Whole lines of a file, and the number that an editor shows for the first."""

    text: str
    first: int

    def numbered(self) -> Iterator[tuple[int, str]]:
        return enumerate(self.text.split("\n"), self.first)


class Column(NamedTuple):
    """`place` counts from 0, and is None for a column that this file does not have."""

    name: str
    place: int | None
    read: Reader


class _Values:
    """A column's distinct cells so far, each with its value."""

    def __init__(self, column: Column) -> None:
        self.name, self.place, self._read = column
        self._known: dict[str, Any] = {}

    def __getitem__(self, cell: str) -> Any:
        if cell not in self._known:
            self._known[cell] = self._read(bare(cell))
        return self._known[cell]

    def of_run(self, columns: Sequence[list[str]], count: int) -> Iterable[Any]:
        if self.place is None:
            return [None] * count
        if len(cells := columns[self.place]) == 1:
            return [self[cells[0]]] * count
        known, look_up = self._known, itemgetter(*cells)
        try:
            values: tuple[Any, ...] = look_up(known)
        except KeyError:
            for cell in filterfalse(known.__contains__, cells):
                known[cell] = self._read(bare(cell))
            values = look_up(known)
        return values


def _split_run(run: str, count: int, width: int) -> list[list[str]]:
    """Each column's cells, or its one cell if all are alike. Nothing, if a line is irregular."""
    opening = run[: run.find("\n")].split(";")[: min(_OPENING_CELLS, width - 1)]
    # Most lines open alike, with their period and day, and that part need not be split.
    for shared in (opening, opening[:-1], []):
        prefix = "".join(f"{cell};" for cell in shared)
        # Each line end becomes a cell of its own, which shows whether the lines are in step.
        marked = f"\n{run}".replace(f"\n{prefix}", "\n;")
        if shared and len(marked) != len(run) + 1 - count * (len(prefix) - 1):
            continue
        step = width - len(shared) + 1
        cells = marked.split(";")
        if cells[::step].count("\n") == count + 1 and len(cells) == count * step + 1 + (not shared):
            rest = (cells[place : count * step : step] for place in range(1, step))
            return [[cell] for cell in shared] + [_folded(column) for column in rest]
    return []


def _folded(cells: list[str]) -> list[str]:
    return cells[:1] if cells[0] == cells[-1] and cells.count(cells[0]) == len(cells) else cells


class RowReader:
    """Reads lines of up to `width` cells, of which those at `day_places` give the day.

    How a cell is read may depend on that day, so `columns` gives the columns for each.
    """

    def __init__(
        self,
        width: int,
        day_places: Sequence[int],
        read_day: Callable[..., date],
        columns: Callable[[date], Iterable[Column]],
        problems: Problems,
    ) -> None:
        self.days: set[date] = set()
        self._width = width
        self._day_places = day_places
        self._read_day = read_day
        self._columns = columns
        self._problems = problems
        self._plans: dict[tuple[str, ...], list[_Values]] = {}

    def read(self, lines: Lines, names: Sequence[str]) -> list[list[Any]]:
        """The cells of each column. Raises `InvalidInput` with every problem."""
        text, number = lines
        table: list[list[Any]] = [[] for _ in names]
        start = 0
        while start < len(text):
            end = text.find("\n", start + _RUN_CHARACTERS) + 1 or len(text)
            run = text[start:end]
            count = run.count("\n")
            columns = self._by_column(run, count)
            if columns := columns or list(zip(*self._by_line(Lines(run, number)), strict=True)):
                for cells, more in zip(table, columns, strict=True):
                    cells += more
            start, number = end, number + count
        self._problems.raise_any()
        return table

    def _by_column(self, run: str, count: int) -> Sequence[Iterable[Any]]:
        """Nothing, unless every line is sound, of one day, and ends in `;` after its last cell."""
        columns = _split_run(run, count, self._width) if run.endswith("\n") else []
        if not columns or any(len(columns[place]) > 1 for place in self._day_places):
            return ()
        try:
            plan = self._plan([cells[0] for cells in columns])
            return [values.of_run(columns, count) for values in plan]
        except ValueError:
            return ()

    def _by_line(self, lines: Lines) -> Iterator[tuple[Any, ...]]:
        for number, line in lines.numbered():
            cells = split(line)
            if len(cells) > self._width:
                self._problems.add(
                    f"line {number}: it has {len(cells)} columns, and should have {self._width}."
                )
            elif cells:
                cells += [""] * (self._width - len(cells))
                try:
                    plan = self._plan(cells)
                    yield tuple([None if v.place is None else v[cells[v.place]] for v in plan])
                except ValueError:
                    for fault in self._faults(cells):
                        self._problems.add(f"line {number}, {fault}")

    def _faults(self, cells: list[str]) -> Iterable[str]:
        try:
            plan = self._plan(cells)
        except ValueError as error:
            return [f"column {self._day_places[0] + 1} (day): {error}"]
        faults: dict[int, str] = {}
        for values in plan:
            if (place := values.place) is not None:
                try:
                    values[cells[place]]
                except ValueError as error:
                    faults.setdefault(place, f"column {place + 1} ({values.name}): {error}")
        return faults.values()

    def _plan(self, cells: list[str]) -> list[_Values]:
        written = tuple([cells[place] for place in self._day_places])
        if written not in self._plans:
            day = self._read_day(*map(bare, written))
            self._plans[written] = [_Values(column) for column in self._columns(day)]
            self.days.add(day)
        return self._plans[written]


def period_columns(place: int, locate: Callable[[str], tuple[int, Any]]) -> tuple[Column, Column]:
    """`period` and `start`, which both come from one cell."""
    return (
        Column("period", place, lambda text: locate(text)[0]),
        Column("start", place, lambda text: locate(text)[1]),
    )
