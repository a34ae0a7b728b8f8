"""Files that open with their family's name and end with `*`: prices and programmes."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from decimal import Decimal
from functools import partial
from typing import Any

from omie_client.errors import InvalidInput
from omie_client.formats.problems import Problems, quoted
from omie_client.formats.published import fields
from omie_client.formats.published.fields import Reader, optional, required, whole
from omie_client.formats.published.names import Name, parse_name
from omie_client.formats.published.prices import price_reader, price_table
from omie_client.formats.published.rows import Column, Lines, RowReader, period_columns
from omie_client.market.calendar import MADRID, resolution
from omie_client.market.table import Table

_NUMBER = re.compile(r"[+-]?([0-9]{1,15}\.?[0-9]{0,15}|\.[0-9]{1,15})")
# No price or quantity has three decimals, so 1,500 may be a thousand and a half, and is refused.
_COMMA_NUMBER = re.compile(r"-?[0-9.]*,[0-9]{1,2}|-?[0-9]+")
_STAR = re.compile(r'^[ \t\xa0"]*\*[ \t\xa0";]*$', re.MULTILINE)
_FILLED = re.compile(r'[^\s;"]')
_DAY_PLACES, _PERIOD_PLACE = (0, 1, 2), 3
# While a day had 24 rounds, those from the 18th also traded the whole of the next day.
_EVENING_ROUNDS = range(18, 26)
_QUARTER_HOUR_ROUNDS_FROM = date(2026, 9, 1)


def _decimal(text: str) -> Decimal:
    if not _NUMBER.fullmatch(required(text)):
        raise ValueError(f"{quoted(text)} is no number with a decimal point, as OMIE writes here.")
    return Decimal(text)


def _resaved_decimal(text: str) -> Decimal:
    if not _COMMA_NUMBER.fullmatch(required(text)):
        raise ValueError(f"{quoted(text)} is not clear in a file saved with decimal commas.")
    return fields.comma_decimal(text)


@dataclass(frozen=True, slots=True)
class _Family:
    """`columns` are those after year, month, day and period.

    `intraday` says that it went to quarter-hours with the intraday markets, before day-ahead did.
    """

    intraday: bool
    columns: dict[str, Reader]


_PRICES: dict[str, Reader] = {"price_pt": _decimal, "price_es": _decimal}
_POWER: dict[str, Reader] = {"unit": required, "quantity_mw": _decimal}
_OFFER: dict[str, Reader] = {"offer_type": whole, "offer_number": optional(whole)}
_AUCTION = _Family(True, {"session": whole, **_POWER, "redispatch": whole, "offer_type": whole})
# The manual shows seven columns, and real files have these two more.
_CONTINUOUS = _Family(
    True, {"round": whole, **_POWER, "redispatch": optional(whole), "offer_type": optional(whole)}
)
_FAMILIES = {
    "marginalpdbc": _Family(False, _PRICES),
    "marginalpdbcpt": _Family(False, _PRICES),
    "marginalpibc": _Family(True, _PRICES),
    "pdbc": _Family(False, {**_POWER, "unused": str, **_OFFER}),
    "pdbce": _Family(False, {**_POWER, "group": optional(str), **_OFFER}),
    "pdbf": _Family(True, {**_POWER, "bilateral_contract": optional(str), **_OFFER}),
    "pdvd": _Family(True, {**_POWER, "offer_type": whole}),
    "pibci": _AUCTION,
    "pibca": _AUCTION,
    "phf": _AUCTION,
    "pibcic": _CONTINUOUS,
    "pibcac": _CONTINUOUS,
    "phfc": _CONTINUOUS,
}
FAMILIES = tuple(_FAMILIES)


def tag_of(line: str) -> str | None:
    cells = fields.split(line)
    return cells[0].lower() if len(cells) == 1 and cells[0].lower() in _FAMILIES else None


def read_tagged(tag: str, lines: Lines, name: str, *, allow_gaps: bool) -> Table:
    """`lines` are those after the tag."""
    family, body, problems = _FAMILIES[tag], _until_the_star(lines, name), Problems(name)
    hint = parse_name(name) if parse_name(name).family == tag else Name()
    meta: dict[str, Any] = {"family": tag, "version": hint.version}
    if tag == "pdvd" and (filled := _FILLED.search(body.text)):
        number = body.first + body.text.count("\n", 0, filled.start())
        stamp, _, rest = body.text[filled.start() :].partition("\n")
        meta["issued_at"], body = _stamp(number, stamp, problems), Lines(rest, number + 1)
    own = _columns(family, body.text, allow_gaps)
    length = partial(resolution, intraday=family.intraday)

    def columns(day: date) -> Iterator[Column]:
        yield from period_columns(_PERIOD_PLACE, partial(fields.locate, day, length(day)))
        yield from own

    width = _PERIOD_PLACE + 1 + len(family.columns)
    reader = RowReader(width, _DAY_PLACES, fields.day_of, columns, problems)
    names = ("period", "start", *(column.name for column in own))
    cells, days = reader.read(body, names), reader.days
    meta["day"] = max(days, default=hint.day)
    meta["period_minutes"] = fields.minutes(map(length, days or filter(None, [hint.day])))
    if family is _CONTINUOUS:
        rounds = set(cells[2]) or {hint.session}
        meta["round"] = rounds.pop() if len(rounds) == 1 else None
        if days:
            meta["day"] = _day_of_round(meta["round"], min(set(cells[1])), hint.day)
    if family.columns is not _PRICES:
        return Table.from_columns(names, cells, meta=meta)
    if days and min(days) <= fields.LAST_DAY_IN_CENTS:
        problems.add(
            f"prices of {min(days)} may be in c€/kWh, and the file does not say. "
            f"This family is read from the day after {fields.LAST_DAY_IN_CENTS}."
        )
    meta["session"] = hint.session if hint.day == meta["day"] else None
    rows = list(zip(*cells, strict=True))
    return price_table(names[2:], rows, meta, problems, intraday=family.intraday, gaps=allow_gaps)


def _columns(family: _Family, text: str, allow_gaps: bool) -> list[Column]:
    # A Spanish or Portuguese Excel saves every number with a comma. A mix of both is an error.
    resaved = "," in text and not re.search(r"\.[0-9]{1,2}(?![0-9])", text)
    number: Reader = _resaved_decimal if resaved else _decimal
    if family.columns is _PRICES:
        number = price_reader(number, allow_gaps)
    columns = [
        Column(column, place, number if read is _decimal else read)
        for place, (column, read) in enumerate(family.columns.items(), _PERIOD_PLACE + 1)
        if column != "unused"
    ]
    # Portugal comes first in the file, and Spain in every table.
    return columns[::-1] if family.columns is _PRICES else columns


def _day_of_round(number: int | None, first: datetime, named: date | None) -> date:
    """An evening round belongs to its own day, though a unit may have rows only in the next."""
    day, before = first.date(), first.date() - timedelta(days=1)
    if named and named in (day, before):
        return named
    if number and number in _EVENING_ROUNDS and day < _QUARTER_HOUR_ROUNDS_FROM:
        # Round R starts with period R, which on the longest day begins at R - 2 o'clock.
        return before if first.hour < number - 2 else day
    return day


def _until_the_star(lines: Lines, name: str) -> Lines:
    text = lines.text
    if not (star := _STAR.search(text, text.rfind("\n", 0, max(text.find("*"), 0)) + 1)):
        raise InvalidInput(f"{name} is cut off: its closing * is missing. Download it again.")
    if _FILLED.search(text, star.end()):
        number = lines.first + text.count("\n", 0, star.start())
        raise InvalidInput(
            f"{name} goes on after the * that closes it on line {number}. "
            "If several files were joined, read each on its own."
        )
    return Lines(text[: star.start()], lines.first)


def _stamp(number: int, line: str, problems: Problems) -> datetime | None:
    try:
        year, month, day, hour, minute, _version = map(whole, fields.split(line))
        return datetime(year, month, day, hour, minute, tzinfo=MADRID)
    except (ValueError, OverflowError):
        problems.add(f"line {number}: it must be the stamp year;month;day;hour;minute;version.")
        return None
