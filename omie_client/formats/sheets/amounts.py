"""Quantities and prices, and the exact way from their units of measure to MW and EUR/MWh."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cache, partial
from typing import NamedTuple

from omie_client.formats.problems import quoted
from omie_client.formats.sheets.body import Body
from omie_client.formats.sheets.grid import Cells, Measured, cell_at, is_blank
from omie_client.formats.sheets.header import Column
from omie_client.formats.sheets.numbers import DecimalMark, proven_mark, read_number
from omie_client.formats.sheets.options import Request
from omie_client.formats.sheets.vocabulary import is_measure, is_price_measure
from omie_client.formats.words import key
from omie_client.market.amounts import plain

_POWER = {"mw": 0, "kw": -3, "gw": 3}
_PRICE = {"eurmwh": 0, "mwh": 0, "eurkwh": 3, "ceurkwh": 1, "ceurmwh": -2}
_MEANINGS = {
    "quantity": "quantity_mw, quantity_kw, energy_mwh or energy_kwh",
    "price": "'price EUR/MWh', 'price EUR/kWh', 'price cEUR/MWh' or 'price cEUR/kWh'",
}
_NOTHING = re.compile(r"\s*([-\u2013\u2014]+\s*€?|0+([.,]0*)?)\s*")
_LEADING = re.compile(r"(?i)([-(]?) *(€|EUR) *(.*)")
_TRAILING = re.compile(r"(?i)(.*[0-9-])\s*([a-z€][a-z€/ ]*)(\)?)")


class Amount(NamedTuple):
    """MW, EUR/MWh, or MWh if it `is_energy`."""

    value: Decimal
    is_energy: bool = False


def is_nothing(cell: object) -> bool:
    """Empty, zero, or the dash that accounting formats show for zero."""
    return is_blank(cell) or bool(_NOTHING.fullmatch(str(cell)))


@dataclass
class AmountReader:
    """Gathers every statement of an amount's unit, and refuses any that contradict each other.

    `under` is the row of units under the header, `beside` the columns of units, and `hints` what
    the text around the table says and where, by role.
    """

    body: Body
    request: Request
    hourly: bool
    under: Cells
    beside: list[Column]
    hints: dict[str, dict[str, str]]

    def figures(self, column: Column) -> list[float]:
        """Each value as power or price, or 0. They are for comparing columns, and never sent."""
        factor = 1 if self.hourly else 4
        amounts = self.read(column, [False] * len(self.body.rows))
        return [float(a.value) * (factor if a.is_energy else 1) if a else 0.0 for a in amounts]

    def numbers(
        self, column: Column, wanted: Sequence[bool] = ()
    ) -> list[tuple[Decimal, str] | None]:
        """Each number as it is written, with the unit of measure in its cell."""
        body = self.body
        mark = self.request.decimal or proven_mark(
            cell for cell in body.distinct(column) if not isinstance(cell, str) or cell.strip("- ")
        )
        reader = partial(_number_and_measure, mark=mark)
        return body.read(column, reader, wanted or [False] * len(body.rows))

    def read(self, column: Column, wanted: Sequence[bool]) -> list[Amount | None]:
        body, numbers = self.body, self.numbers(column, wanted)
        beside = [self._measures_in(other, column.role) for other in self.beside]

        @cache
        def conversion(*measures: str) -> tuple[int, bool] | ValueError:
            try:
                return self._conversion(column, set(measures), strict=any(wanted))
            except ValueError as error:
                return error

        amounts: list[Amount | None] = []
        for index, found in enumerate(numbers):
            way = found and conversion(found[1], *(measures[index] for measures in beside))
            if isinstance(way, ValueError) and wanted[index]:
                body.fault(index, column, str(way))
            if found and isinstance(way, tuple):
                amounts.append(Amount(_shifted(found[0], way[0]), way[1]))
            else:
                amounts.append(None)
        return amounts

    def _measures_in(self, column: Column, role: str) -> list[str]:
        """A unit that is written once holds for the whole column."""
        found = self.body.peek(column, lambda cell: key(str(cell)))
        if len(distinct := set(filter(None, found))) == 1:
            found = [*distinct] * len(found)
        for_price = column.role == "price_measure" or all(map(is_price_measure, distinct))
        return [(measure or "?") * (for_price == (role == "price")) for measure in found]

    def _conversion(self, column: Column, stated: set[str], strict: bool) -> tuple[int, bool]:
        """The power of ten that the numbers need, and whether they are energy."""
        named, hints = self.request.columns.get(column.named), self.hints[column.role]
        if (named and named.measure) or column.title.startswith("--"):
            stated, hints = {named.measure} if named else stated, {}
        else:
            under = cell_at(self.under, column.place) if column.place >= 0 else None
            stated = stated | {column.meaning.measure, key(str(under or ""))}
        stated = {re.sub("hh$", "", measure) for measure in stated} - {""}
        advice = (
            f"Convert the numbers, or say what they are in with {_flag(column, 'MEANING')}: "
            f"{_MEANINGS[column.role]}."
        )
        if not stated and column.role == "quantity" and {*map(key, hints)} == {"mwh"}:
            stated = {"mwh"}
        for hint, where in hints.items() if strict else ():
            usual = {"mw", "mwh"} if stated else {"mw"}
            if key(hint) not in usual and not any(key(hint)[:4] in each for each in stated):
                raise ValueError(f"{where} speaks of {quoted(hint)}. {advice}")
        if column.role == "price":
            # A bare euro sign says nothing of the energy that it pays for.
            shifts = {_PRICE.get(_in_euros(each)) for each in stated if _in_euros(each) != "eur"}
            if len(shifts) > 1 or (shift := next(iter(shifts), 0)) is None:
                raise ValueError(f"prices must be in euros, and it says {_said(stated)}. {advice}")
            return shift, False
        is_energy = column.meaning.energy or self.request.energy
        measure = min(stated, default="mwh" if is_energy else "mw")
        if len(stated) > 1 or measure.removesuffix("h") not in _POWER:
            raise ValueError(
                f"quantities must be in MW, kW or GW, and it says {_said(stated)}. {advice}"
            )
        is_energy = measure.endswith("h")
        if strict and self.request.energy and not is_energy:
            raise ValueError(
                "--energy was passed, and the sheet says that this is power. Drop the option, or "
                f"pass {_flag(column, 'energy_mwh')} too."
            )
        if strict and is_energy and not (self.hourly or self.request.energy):
            raise ValueError(
                "this is energy, and offers are power: in a quarter-hour, 1 MWh is 4 MW. Pass "
                "--energy (energy=True) to convert it, or if the numbers are MW already, "
                f"{_flag(column, 'quantity_mw')}."
            )
        return _POWER[measure.removesuffix("h")], is_energy


def _in_euros(measure: str) -> str:
    return re.sub(r"^(centimos|cents?|cts?)(eur)?", "ceur", re.sub(r"euros?", "eur", measure))


def _number_and_measure(cell: object, mark: DecimalMark | None) -> tuple[Decimal, str]:
    if isinstance(cell, Measured):
        return read_number(cell.number, mark), key(cell.measure) or cell.measure
    if isinstance(cell, str) and len(text := cell.strip()) <= 60:
        if (match := _TRAILING.fullmatch(text)) and is_measure(match[2]):
            return read_number(match[1] + match[3], mark), key(match[2])
        if match := _LEADING.fullmatch(text):
            number, measure = _number_and_measure(match[1] + match[3].removesuffix("/MWh"), mark)
            return number, measure or "eur"
    return read_number(cell, mark), ""


def _shifted(number: Decimal, shift: int) -> Decimal:
    # Not a multiplication, which the caller's decimal context could round.
    return Decimal(plain(Decimal(f"{number:f}E{shift}"))) if shift else number


def _said(measures: set[str]) -> str:
    return " and ".join("nothing in some rows" if m == "?" else quoted(m) for m in sorted(measures))


def _flag(column: Column, meaning: str) -> str:
    if column.place < 0 or column.period is not None:
        return f"a label that says {meaning}"
    return column.flag(meaning)
