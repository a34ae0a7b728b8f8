"""Keeps account of the filled columns, and tells what a vague one is by its cells."""

import re
from collections.abc import Callable
from dataclasses import replace

from omie_client.formats.sheets import values
from omie_client.formats.sheets.body import Body
from omie_client.formats.sheets.clock import is_clock, read_times
from omie_client.formats.sheets.header import Column
from omie_client.formats.sheets.vocabulary import TIMES, is_measure
from omie_client.market.calendar import delivery_day

_SAMPLE = 200
_HAS_SECONDS = re.compile(r"[ T][0-9]{2}:[0-9]{2}:(?!00|59)[0-9]{2}")


class Columns:
    """`left` has the filled columns that nothing has used or ignored yet."""

    def __init__(self, body: Body, columns: list[Column]) -> None:
        self._body = body
        self.empty = [c for c in columns if c.period is None and not body.distinct(c)]
        self.left = [c for c in columns if c.period is not None or body.distinct(c)]
        self.used: list[tuple[Column, str]] = []
        self.ignored = self.take(lambda column: bool(column.named) and not column.role)

    def take(self, wanted: Callable[[Column], bool]) -> list[Column]:
        """Takes these columns out, surest first. Whoever takes one must account for it."""
        taken = [column for column in self.left if wanted(column)]
        places = {column.place for column in taken}
        self.left = [column for column in self.left if column.place not in places]
        return sorted(taken, key=lambda column: (not column.named, column.meaning.rank))

    def use(self, column: Column, purpose: str) -> None:
        if (column, purpose) not in self.used:
            self.used.append((column, purpose))

    def pass_over(self, column: Column) -> None:
        """Leaves it to be judged, unless it is empty, or a value and no column."""
        if column.place >= 0 and self._body.distinct(column):
            self.left.append(column)

    def ignore(self, column: Column, warning: str) -> None:
        self.ignored.append(column)
        self._body.findings.warnings.append(f"Ignored {column}: {warning}")

    def look_inside(self) -> None:
        """Cells say what a column is where its header is vague, strange or missing."""
        self.left = [self._by_content(column) for column in self.left]

    def _by_content(self, column: Column) -> Column:
        role, cells = column.role, self._body.distinct(column)[:_SAMPLE]
        if column.period is not None or role == "stamp":
            return column

        def now(role: str) -> Column:
            return replace(column, meaning=replace(column.meaning, role=role))

        if not column.named and most(cells, lambda c: isinstance(c, str) and is_measure(c)):
            return now("price_measure" if role == "price" else "measure")
        if role == "maybe_number" and any(re.search(r"\d[.,]0*[1-9]", str(c)) for c in cells):
            return now("")
        if role not in ("", "day", "step", "switch", *TIMES):
            return column
        if role in ("", "clock") and len(cells) == 1 and _HAS_SECONDS.search(str(cells[0])):
            return column if column.named else now("stamp")
        if most(cells, values.is_label):
            return now("period")
        if most(cells, is_clock) and role not in ("start", "end"):
            is_alone = not any(c.role in TIMES and c is not column for c in self.left)
            is_constant = len(cells) == 1 and len(self._body.rows) > 1
            if all(map(_is_midnight_of_a_day, cells)):
                return now("clock") if role in TIMES and is_alone else column
            if role in TIMES or is_alone or not is_constant:
                return now("clock")
        elif role == "day" and all(re.fullmatch("[0-3]?[0-9]", values.text_of(c)) for c in cells):
            return now("day_of_month")
        return column


def most(cells: list[object], test: Callable[[object], bool]) -> bool:
    sample = cells[:_SAMPLE]
    return sum(map(test, sample)) * 2 > len(sample)


def _is_midnight_of_a_day(cell: object) -> bool:
    start, end = read_times(cell) if is_clock(cell) else (None, None)
    if not start or end or not start.day:
        return False
    if start.zone:
        return delivery_day(start.instant()) != delivery_day(start.instant(-1))
    return not start.minutes
