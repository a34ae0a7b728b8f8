"""Reads and writes fixed-width records from a table of their fields."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from datetime import date
from decimal import Decimal
from typing import Any, Literal

from omie_client.formats.problems import Problems, quoted
from omie_client.market.amounts import on_tick, to_decimal
from omie_client.market.calendar import parse_day

Kind = Literal["text", "int", "decimal", "implied", "date"]

_WHOLE = re.compile(r"-?[0-9]+")
_DECIMAL = re.compile(r"-?([0-9]+\.?[0-9]*|\.[0-9]+)")
_DATE = re.compile(r"[0-9]{8}")


@dataclass(frozen=True, slots=True)
class Field:
    """The characters from `first` to `last`, counted from 1 and both included.

    A `decimal` has its point in the file, and an `implied` one has none; both are written with
    `decimals` places. A `date` is YYYYMMDD. Blank text is "". Another blank field, or a date of
    zeros, is None where it is `optional` and an error elsewhere. `choices` lists the values that
    a text may have.
    """

    name: str
    first: int
    last: int
    kind: Kind = "text"
    _: KW_ONLY
    decimals: int = 0
    optional: bool = False
    choices: tuple[str, ...] = ()

    @property
    def where(self) -> str:
        if self.first == self.last:
            return f"column {self.first} ({self.name})"
        return f"columns {self.first}-{self.last} ({self.name})"

    def read(self, raw: str) -> Any:
        text = raw.strip()
        if self.kind == "text":
            return self._chosen(text)
        if not text or (self.kind == "date" and not text.strip("0")):
            if self.optional:
                return None
            raise ValueError("it is empty, and needs a value.")
        if self.kind == "date":
            try:
                return date.fromisoformat(text if _DATE.fullmatch(text) else "")
            except ValueError:
                raise ValueError(f"{quoted(text)} is no date in the form YYYYMMDD.") from None
        if raw[-1] == " " and self.kind == "implied":
            raise ValueError(f"{quoted(raw)} stops short, so its decimals cannot be placed.")
        if self.kind == "decimal":
            if _DECIMAL.fullmatch(text):
                return Decimal(text)
            raise ValueError(f"{quoted(text)} is no number.")
        if not _WHOLE.fullmatch(text):
            raise ValueError(f"{quoted(text)} must be digits only.")
        return int(text) if self.kind == "int" else Decimal(f"{text}E-{self.decimals}")

    def write(self, value: Any, *, zero_fill: bool) -> str:
        width = self.last - self.first + 1
        if self.kind == "text":
            text = self._chosen("" if value is None else str(value)).ljust(width)
            if not text.isprintable():
                raise ValueError(f"{quoted(value)} has a line break or a control character.")
        elif value is None:
            if not self.optional:
                raise ValueError("it needs a value.")
            text = " " * width
        elif self.kind == "date":
            # Any date that was read can be written, also one outside the market's calendar.
            day = value if type(value) is date else parse_day(value)
            text = day.isoformat().replace("-", "").ljust(width)
        else:
            text = self._digits(value)
            text = text.zfill(width) if zero_fill else text.rjust(width)
        if len(text) > width:
            raise ValueError(f"{quoted(value)} does not fit in {width} characters.")
        return text

    def _digits(self, value: Any) -> str:
        number = to_decimal(value, "it")
        if not on_tick(number, Decimal(f"1E-{self.decimals}")):
            raise ValueError(f"{number} has more than {self.decimals} decimals. Round it first.")
        text = f"{number:.{self.decimals}f}"
        return text if self.kind == "decimal" else str(int(text.replace(".", "")))

    def _chosen(self, text: str) -> str:
        if self.choices and text not in self.choices:
            raise ValueError(f"{quoted(text)} must be {' or '.join(map(repr, self.choices))}.")
        return text


class Layout:
    """One kind of record. Positions that no field covers are skipped, and written as blanks.

    Numbers are written to the right, after blanks or, with `zero_fill`, after zeros.
    """

    def __init__(self, width: int, fields: Iterable[Field], *, zero_fill: bool = False) -> None:
        self.width = width
        self.fields = tuple(fields)
        self.columns = tuple(field.name for field in self.fields)
        self._zero_fill = zero_fill
        end = 0
        for field in sorted(self.fields, key=lambda field: field.first):
            if not end < field.first <= field.last <= width:
                raise ValueError(f"{field.where} overlaps another field or the record's end.")
            end = field.last
        # Editors strip trailing blanks, so a line may end before the fields that can be blank.
        self._shortest = max(
            (
                field.first if field.kind == "text" else field.last
                for field in self.fields
                if (field.choices and "" not in field.choices)
                or (field.kind != "text" and not field.optional)
            ),
            default=0,
        )

    def read(self, lines: Iterable[tuple[int, str]], problems: Problems) -> list[tuple[Any, ...]]:
        """A tuple for each sound (number, line). The faults of the others go to `problems`."""
        # Values repeat so much that remembering them saves most of the time and the memory.
        plan = [(_Values(field), slice(field.first - 1, field.last)) for field in self.fields]
        rows = []
        for number, line in lines:
            if len(line) != self.width:
                if not self._shortest <= len(line.rstrip()) <= self.width:
                    problems.add(
                        f"line {number}: it has {len(line)} characters, and a record has "
                        f"{self.width}. The file is cut off, edited or of another layout."
                    )
                    continue
                line = line.ljust(self.width)
            try:
                rows.append(tuple([values[line[span]] for values, span in plan]))
            except ValueError:
                for values, span in plan:
                    try:
                        values[line[span]]
                    except ValueError as error:
                        problems.add(f"line {number}, {values.field.where}: {error}")
        return rows

    def write(self, record: Mapping[str, Any], problems: Problems, *, number: int) -> str:
        """Line `number`, without its end. Nothing is cut or rounded: that goes to `problems`."""
        if unknown := [name for name in record if name not in self.columns]:
            problems.add(f"line {number}: the record has no field {', '.join(unknown)}.")
        line = [" "] * self.width
        for field in self.fields:
            try:
                text = field.write(record.get(field.name), zero_fill=self._zero_fill)
            except ValueError as error:
                problems.add(f"line {number}, {field.where}: {error}")
            else:
                line[field.first - 1 : field.last] = text
        return "".join(line)


class _Values(dict[str, Any]):
    def __init__(self, field: Field) -> None:
        self.field = field

    def __missing__(self, raw: str) -> Any:
        value = self[raw] = self.field.read(raw)
        return value
