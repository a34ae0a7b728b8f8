"""Quantities and prices, and the exact way from their units of measure to MW and EUR/MWh."""

import re
from collections.abc import Sequence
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
_PRICE = {"eurmwh": 0, "eur": 0, "mwh": 0, "eurkwh": 3, "ceurkwh": 1}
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


class AmountReader:
    """Gathers every statement of an amount's unit, and refuses any that contradict each other.

    `under` is the row of units under the header, `beside` the columns of units, and `hints` what
    the text around the table says, by role.
    """

    def __init__(
        self,
        body: Body,
        request: Request,
        *,
        hourly: bool,
        under: Cells,
        beside: list[Column],
        hints: dict[str, list[str]],
    ) -> None:
        self._body, self._request, self._hourly = body, request, hourly
        self._under, self._beside, self._hints = under, beside, hints

    def read(self, column: Column, wanted: Sequence[bool]) -> list[Amount | None]:
        return self._read(column, wanted, strict=True)

    def comparable(self, column: Column) -> list[tuple[Decimal, int] | None]:
        """Each value as power or price, with the factor that was applied to it."""
        factor = 1 if self._hourly else 4
        return [
            amount and ((amount.value * factor, factor) if amount.is_energy else (amount.value, 1))
            for amount in self._read(column, [False] * len(self._body.rows), strict=False)
        ]

    def _read(self, column: Column, wanted: Sequence[bool], *, strict: bool) -> list[Amount | None]:
        body = self._body
        mark = self._request.decimal or proven_mark(
            cell for cell in body.distinct(column) if not isinstance(cell, str) or cell.strip("- ")
        )
        numbers = body.read(column, partial(_number_and_measure, mark=mark), wanted)
        beside = [self._measures_in(other, column.role) for other in self._beside]

        @cache
        def conversion(*measures: str) -> tuple[int, bool] | ValueError:
            try:
                return self._conversion(column, set(measures), strict)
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
        found = self._body.peek(column, lambda cell: key(str(cell)))
        if len(distinct := set(filter(None, found))) == 1:
            found = [*distinct] * len(found)
        for_price = column.role == "price_measure" or all(map(is_price_measure, distinct))
        return [(measure or "?") * (for_price == (role == "price")) for measure in found]

    def _conversion(self, column: Column, stated: set[str], strict: bool) -> tuple[int, bool]:
        """The power of ten that the numbers need, and whether they are energy."""
        named = self._request.columns.get(column.named)
        if named and named.measure:
            stated = {named.measure}
        else:
            under = cell_at(self._under, column.place) if column.place >= 0 else None
            stated = stated | {column.meaning.measure, key(str(under or ""))}
        stated -= {""}
        if column.role == "price":
            return self._price_shift(column, stated), False
        stated = {re.sub("hh$", "", measure) for measure in stated}
        hints = {hint.lower(): hint for hint in self._hints["quantity"]}
        if not stated and (odd := hints.keys() - {"mw"}):
            if len(hints) > 1 or odd != {"mwh"}:
                raise ValueError(
                    _unclear(
                        column,
                        hints[min(odd)],
                        "quantity_mw",
                        "quantity_kw",
                        "energy_mwh",
                        "energy_kwh",
                    )
                )
            stated = odd
        is_energy = column.meaning.energy or self._request.energy
        measure = min(stated, default="mwh" if is_energy else "mw")
        if len(stated) > 1 or measure.removesuffix("h") not in _POWER:
            raise ValueError(
                f"quantities must be in one of MW, kW or GW, and the sheet says {_said(stated)}. "
                f"Correct it, or name the right unit, as in {_flag(column, 'quantity_mw')}."
            )
        is_energy = measure.endswith("h")
        if strict and self._request.energy and not is_energy:
            raise ValueError(
                "--energy was passed, and the sheet says that this is power. Drop the option, or "
                f"pass {_flag(column, 'energy_mwh')} too."
            )
        if strict and is_energy and not (self._hourly or self._request.energy):
            raise ValueError(
                "this is energy, and offers are power: in a quarter-hour, 1 MWh is 4 MW. Pass "
                "--energy (energy=True) to convert it, or if the numbers are MW already, "
                f"{_flag(column, 'quantity_mw')}."
            )
        return _POWER[measure.removesuffix("h")], is_energy

    def _price_shift(self, column: Column, stated: set[str]) -> int:
        stated = {re.sub(r"euros?", "eur", measure) for measure in stated}
        stated = {re.sub(r"^(centimos|cents?|cts?)(eur)?", "ceur", each) for each in stated}
        # A bare euro sign says nothing of the energy that it pays for.
        stated -= {"eur"}
        if not stated and (hints := self._hints["price"]) and not column.title.startswith("--"):
            raise ValueError(
                _unclear(column, hints[0], "price EUR/MWh", "price EUR/kWh", "price cEUR/kWh")
            )
        shifts = {_PRICE.get(measure) for measure in stated or {"eur"}}
        if len(shifts) > 1 or (shift := shifts.pop()) is None:
            raise ValueError(
                "prices must be in one of EUR/MWh, EUR/kWh or c€/kWh, and the sheet says "
                f"{_said(stated)}. Correct it, or name the right unit, as in "
                f"{_flag(column, 'price_eur_mwh')}."
            )
        return shift


def _number_and_measure(cell: object, mark: DecimalMark | None) -> tuple[Decimal, str]:
    if isinstance(cell, Measured):
        return read_number(cell.number, mark), key(cell.measure)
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


def _unclear(column: Column, hint: str, *meanings: str) -> str:
    return (
        f"it names no unit, and the title speaks of {quoted(hint)}. Put the column's unit in its "
        f"header, or name it: {' or '.join(_flag(column, each) for each in meanings)}."
    )
