"""Turns lines of semicolon-separated cells into typed columns, and notes each bad cell.

A day's curves have half a million lines and few distinct cells. So each distinct cell is read
once, and a run of regular lines is read by column, with no Python code run for each line.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import date
from itertools import chain, repeat
from operator import itemgetter
from typing import Any, NamedTuple

from omie_client.formats.problems import Problems
from omie_client.formats.published.fields import Reader, bare, split

# Small enough for its cells to stay in the processor's cache.
_RUN_CHARACTERS = 16_000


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


class _Values(dict[str, Any]):
    def __init__(self, column: Column) -> None:
        self.name, self.place, self._read = column

    def __missing__(self, cell: str) -> Any:
        value = self[cell] = self._read(bare(cell))
        return value

    def of_column(self, cells: list[str], width: int) -> Iterable[Any]:
        if self.place is None:
            return repeat(None, len(cells) // width)
        own = cells[self.place :: width]
        if own[0] == own[-1] and own.count(own[0]) == len(own):
            return repeat(self[own[0]], len(own))
        values: tuple[Any, ...] = itemgetter(*own)(self)
        return values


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

    def read(self, lines: Lines, names: Sequence[str]) -> list[tuple[Any, ...]]:
        """The cells of each column. Raises `InvalidInput` with every problem."""
        text, number = lines
        runs: list[Sequence[Iterable[Any]]] = []
        start = 0
        while start < len(text):
            end = text.find("\n", start + _RUN_CHARACTERS) + 1 or len(text)
            run = text[start:end]
            count = run.count("\n")
            columns = self._by_column(run, count)
            if columns := columns or list(zip(*self._by_line(Lines(run, number)), strict=True)):
                runs.append(columns)
            start, number = end, number + count
        self._problems.raise_any()
        return [tuple(chain.from_iterable(map(itemgetter(at), runs))) for at in range(len(names))]

    def _by_column(self, run: str, count: int) -> Sequence[Iterable[Any]]:
        """Nothing, unless every line is sound, of one day, and ends in `;` after its last cell."""
        cells, width = run.split(";"), self._width
        if len(cells) != count * width + 1 or cells[-1] != "\n":
            return ()
        if not all(cell.startswith("\n") for cell in set(cells[width::width])):
            return ()
        cells.pop()
        cells[0] = f"\n{cells[0]}"
        if any(cells[at::width].count(cells[at]) != count for at in self._day_places):
            return ()
        try:
            return [values.of_column(cells, width) for values in self._plan(cells)]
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
