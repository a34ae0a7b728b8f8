"""Accounts for every filled column: each is used, or is judged and reported."""

import re
from collections.abc import Callable
from dataclasses import replace
from datetime import date

from omie_client.formats.problems import quoted
from omie_client.formats.sheets import mentions, values
from omie_client.formats.sheets.body import Body, rows_named
from omie_client.formats.sheets.clock import is_clock, read_times
from omie_client.formats.sheets.grid import is_blank, letters
from omie_client.formats.sheets.header import Column
from omie_client.formats.sheets.vocabulary import AMOUNTS, TIMES, Meaning, Rank, is_measure
from omie_client.formats.words import key
from omie_client.market.calendar import delivery_day

_SAMPLE = 200
_NOTHING = re.compile(
    r"0*(pct)?|n|no|nao|false|falso|none|ningun[oa]|nenhuma?|na|simples?|normal|divisi[bv][el]{2}"
)
_HAS_SECONDS = re.compile(r"[ T][0-9]{2}:[0-9]{2}:(?!00|59)[0-9]{2}")
_NO = re.compile(r"0+|n|no|nao|false|falso|off")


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
        """Leaves it to `judge_rest`, unless it is a value and no column."""
        if column.place >= 0:
            self.left.append(column)

    def ignore(self, column: Column, warning: str) -> None:
        self.ignored.append(column)
        self._body.findings.warnings.append(f"{_capital(str(column))} was ignored: {warning}")

    def look_inside(self) -> None:
        """Cells say what a column is where its header is vague, strange or missing."""
        self.left = [self._by_content(column) for column in self.left]

    def judge_rest(self) -> None:
        """Refuses a column that could change the offer, and warns of the others."""
        harmless = []
        for column in sorted(self.left, key=lambda column: column.place):
            if reason := self._danger(column):
                self._body.findings.refuse(column, reason)
            else:
                harmless.append(column)
        self.ignored += harmless
        # Steps are numbered by price, so a column that counts them adds nothing.
        harmless = [c for c in harmless if c.role != "step" or not self._counts(c)]
        if names := [f"{letters(c.place)} ({c.title or 'no header'})" for c in harmless]:
            self._body.findings.warnings.append(
                f"Filled columns were ignored: {', '.join(names)}. If one is part of the offer, "
                f"give its meaning; if not, {harmless[0].flag('ignore')} says so."
            )
        self.left = []

    def _counts(self, column: Column) -> bool:
        found = [values.text_of(cell) for cell in self._body.distinct(column)]
        return "1" in found and all(text.isdecimal() and len(text) < 3 for text in found)

    def _by_content(self, column: Column) -> Column:
        role, cells = column.role, self._body.distinct(column)[:_SAMPLE]
        if column.period is not None or role == "stamp":
            return column

        def now(role: str, rank: Rank = column.meaning.rank) -> Column:
            return replace(column, meaning=replace(column.meaning, role=role, rank=rank))

        if not column.named and most(cells, lambda c: isinstance(c, str) and is_measure(c)):
            return now("price_measure" if role == "price" else "measure")
        if role == "maybe_number" and any(map(has_fraction, cells)):
            return replace(column, meaning=Meaning("quantity", Rank.DOUBTFUL))
        if role not in ("", "day", "step", "switch", *TIMES):
            return column
        if role in ("", "clock") and len(cells) == 1 and _HAS_SECONDS.search(str(cells[0])):
            return column if column.named else now("stamp")
        if most(cells, values.is_label):
            return now("period")
        if most(cells, is_clock) and not all(map(_is_midnight_of_a_day, cells)):
            others = any(c.role in TIMES and c is not column for c in self.left)
            constant = len(cells) == 1 and len(self._body.rows) > 1 and others
            if role in TIMES or not constant:
                return column if role in ("start", "end") else now("clock")
        elif role in TIMES and most(cells, is_clock):
            if not any(c.role in TIMES and c is not column for c in self.left):
                return column if role in ("start", "end") else now("clock")
        elif role == "day" and all(re.fullmatch("[0-3]?[0-9]", values.text_of(c)) for c in cells):
            return now("day_of_month")
        if role != "day" and most(cells, _is_date):
            return now("day", Rank.DOUBTFUL)
        return column

    def _danger(self, column: Column) -> str:
        cells = self._body.distinct(column)
        keys = {key(values.text_of(cell)[:80]) for cell in cells[:10_000]}
        way_out = f"If it changes nothing, pass {column.flag('ignore')}."
        conditions = (
            "a sheet holds plain steps, and these would go without their condition. Send "
            f"blocks and conditions as XML, and remove rows that are not to go. {way_out}"
        )
        if column.role == "condition" and not all(map(_NOTHING.fullmatch, keys)):
            return conditions
        if column.role == "switch":
            off = [
                number
                for (number, _), cell in zip(self._body.rows, self._body.cells(column), strict=True)
                if is_blank(cell) or _NO.fullmatch(key(values.text_of(cell)))
            ]
            if off:
                return (
                    f"it does not say yes in {rows_named(off)}, and every row is sent as a plain "
                    f"step. Remove those rows. {way_out}"
                )
        for text in (cell[:200] for cell in cells[:10_000] if isinstance(cell, str)):
            if mentions.condition(text):
                return f"it says {quoted(text)}, and {conditions}"
            if mentions.withdrawal(text):
                return (
                    f"it says {quoted(text)}, and every row is sent. Remove those rows. {way_out}"
                )
            if _speaks_of_a_measure(text):
                return (
                    f"it says {quoted(text)}, which may be the unit of an amount. Put that in "
                    f"the amount's header. {way_out}"
                )
        return ""


def most(cells: list[object], test: Callable[[object], bool]) -> bool:
    sample = cells[:_SAMPLE]
    return sum(map(test, sample)) * 2 > len(sample)


def succeeds(reader: Callable[[object], object]) -> Callable[[object], bool]:
    def test(cell: object) -> bool:
        try:
            reader(cell)
        except ValueError:
            return False
        return True

    return test


def _speaks_of_a_measure(text: str) -> bool:
    found = {each.lower() for role in AMOUNTS for each in mentions.measures(text, role)} - {"mw"}
    is_brief = len(text.split()) <= 2 and not any(map(str.isdecimal, text))
    return bool(found) and (is_brief or bool(re.search(r"(?i)\b(en|em|in) ", text)))


def _is_date(cell: object) -> bool:
    """A bare number may be a date that lost its format, but only a header can say so."""
    return (isinstance(cell, date) or not values.is_number(cell) or str(cell).count(".") == 2) and (
        succeeds(values.read_day)(cell)
    )


def _is_midnight_of_a_day(cell: object) -> bool:
    if not is_clock(cell):
        return False
    start, end = read_times(cell)
    if not start or end or not start.day:
        return False
    if start.zone:
        return delivery_day(start.instant()) != delivery_day(start.instant(-1))
    return not start.minutes


def has_fraction(cell: object) -> bool:
    return values.is_number(cell) and bool(re.search(r"[.,][0-9]*[1-9]", values.text_of(cell)))


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:]
