"""The aggregated supply and demand curves of an auction (curva_pbc, curva_pibc)."""

import re
from collections.abc import Mapping
from datetime import date, datetime
from decimal import Decimal
from functools import cache
from typing import Any

from omie_client.errors import InvalidInput
from omie_client.formats.problems import Problems, quoted
from omie_client.formats.published import fields
from omie_client.formats.published.fields import LAST_DAY_IN_CENTS, Reader, optional, required
from omie_client.formats.published.names import parse_name
from omie_client.formats.words import key, words
from omie_client.market.calendar import resolution
from omie_client.market.side import Side
from omie_client.market.table import Table

# OMIE always writes the comma. Without one, 18.030 may be a re-saved 18,030.
_NUMBER = re.compile(r"-?(([0-9]{1,3}(\.[0-9]{3}){1,4}|[0-9]{0,15}),[0-9]{1,9}|[0-9]{1,15})")
_DAY = re.compile(r"([0-9]{1,2})/([0-9]{1,2})/([0-9]{4})")


def _decimal(text: str) -> Decimal:
    if not _NUMBER.fullmatch(required(text)):
        raise ValueError(f"{quoted(text)} is no number with a decimal comma, as OMIE writes here.")
    return Decimal(text.replace(".", "").replace(",", "."))


def _day(text: str) -> date:
    if not (match := _DAY.fullmatch(text)):
        raise ValueError(f"{quoted(text)} is no day in the form DD/MM/YYYY.")
    return fields.calendar_day(int(match[3]), int(match[2]), int(match[1]))


def _coded(meanings: Mapping[str, object]) -> Reader:
    def read(text: str) -> object:
        if text.upper() not in meanings:
            raise ValueError(f"{quoted(text)} must be {' or '.join(meanings)}.")
        return meanings[text.upper()]

    return read


# Each column, how its header begins, and its reader. The last two are not in every file, and
# stay apart because S is "simple" in one and "yes, a block" in the other.
_COLUMNS: dict[str, tuple[str, Reader]] = {
    "period": ("hora|periodo", required),
    "day": ("fecha", _day),
    "zone": ("pais", required),
    "unit": ("unidad", optional(str)),
    "side": ("tipooferta", _coded({side.code: side.value for side in Side})),
    "quantity_mw": ("energia|potencia", _decimal),
    "price_eur_mwh": ("precio", _decimal),
    "status": ("ofertada", _coded({"O": "offered", "C": "matched"})),
    "offer_type": ("tipologia", optional(str)),
    "block": (".*(block|bloque)", optional(_coded({"S": True, "N": False}))),
}
_MAY_BE_ABSENT = ("unit", "offer_type", "block")


def is_curve_header(line: str) -> bool:
    return {"period", "side", "status"} <= _places(line[:1000]).keys()


def read_curves(title: str, lines: list[tuple[int, str]], name: str) -> Table:
    """`lines` begin with the column names, and `title` is the text above them."""
    (_, header), *body = lines
    if not body or fields.split(body[-1][1]) not in ([], ["*"]):
        raise InvalidInput(
            f"{name} is cut off: its closing row of semicolons is missing. Download it again."
        )
    places, width = _places(header), len(fields.split(header))
    if absent := [column for column in _COLUMNS if column not in (*places, *_MAY_BE_ABSENT)]:
        raise InvalidInput(f"{name} is a curve file with no column for {', '.join(absent)}.")
    family = _family(title, name)
    plan = [(places.get(column, width), column, cache(how[1])) for column, how in _COLUMNS.items()]

    @cache
    def when(day: date, period: str) -> tuple[int, datetime]:
        return fields.locate(day, period, resolution(day, intraday=family == "curva_pibc"))

    problems = Problems(name)
    rows: list[tuple[Any, ...]] = []
    days = set()
    for number, line in body[:-1]:
        cells = fields.split(line)
        if len(cells) > width:
            problems.add(f"line {number}: it has {len(cells)} columns, and the header has {width}.")
        elif cells and (values := fields.read_cells(number, cells, plan, problems)):
            period, day, zone, unit, side, quantity, price, *rest = values
            if day <= LAST_DAY_IN_CENTS:
                price = _from_cents(price, day)
            try:
                rows.append((*when(day, period), zone, unit, side, quantity, price, *rest))
            except ValueError as error:
                problems.add(f"line {number}, column {places['period'] + 1} (period): {error}")
            days.add(day)
    problems.raise_any()
    hint = parse_name(name)
    meta = {"family": family, "version": hint.version, "day": max(days, default=hint.day)}
    return Table(("period", "start", *list(_COLUMNS)[2:]), rows, meta=meta)


def _places(header: str) -> dict[str, int]:
    names = [key(cell) for cell in fields.split(header)]
    return {
        column: place
        for column, (opening, _) in _COLUMNS.items()
        for place, name in reversed(list(enumerate(names)))
        if re.match(opening, name)
    }


def _family(title: str, name: str) -> str:
    said = " ".join(words(title))
    if re.search(r"\b(intradiario|ida ?[0-9]?)\b", said):
        return "curva_pibc"
    if re.search(r"\bdiario\b", said):
        return "curva_pbc"
    if (family := parse_name(name).family) in ("curva_pbc", "curva_pibc"):
        return str(family)
    raise InvalidInput(
        f"Neither the title nor the name of {name} says which market its curves are from, and the "
        "length of a period depends on it. Give it back OMIE's name, curva_pbc_… or curva_pibc_…."
    )


def _from_cents(price: Decimal, day: date) -> Decimal:
    sign, digits, exponent = price.as_tuple()
    # On the day of the change itself, the third decimal tells c€/kWh from EUR/MWh.
    in_cents = day < LAST_DAY_IN_CENTS or exponent == -3
    return Decimal((sign, digits, int(exponent) + 1)) if in_cents else price
