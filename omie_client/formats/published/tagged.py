"""Files that open with their family's name and end with `*`: prices and programmes."""

import re
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from functools import cache
from typing import Any

from omie_client.errors import InvalidInput
from omie_client.formats.problems import Problems, quoted
from omie_client.formats.published import fields
from omie_client.formats.published.fields import Reader, optional, required, whole
from omie_client.formats.published.names import parse_name
from omie_client.formats.published.prices import price_table
from omie_client.market.calendar import MADRID, resolution
from omie_client.market.table import Table

_NUMBER = re.compile(r"[+-]?([0-9]{1,15}\.?[0-9]{0,15}|\.[0-9]{1,15})")
_LEADING = ("year", "month", "day", "period")
_MAX_HOUR = 25


def _decimal(text: str) -> Decimal:
    if not _NUMBER.fullmatch(required(text)):
        raise ValueError(f"{quoted(text)} is no number with a decimal point, as OMIE writes here.")
    return Decimal(text)


@dataclass(frozen=True, slots=True)
class _Family:
    """`columns` are those after year, month, day and period."""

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
    "pdbf": _Family(False, {**_POWER, "bilateral_contract": optional(str), **_OFFER}),
    "pdvd": _Family(False, {**_POWER, "offer_type": whole}),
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


def read_tagged(tag: str, lines: list[tuple[int, str]], name: str, *, allow_gaps: bool) -> Table:
    """`lines` are those after the tag."""
    body = _until_the_star(lines, name)
    problems = Problems(name)
    hint = parse_name(name)
    named = hint.family == tag
    meta: dict[str, Any] = {"family": tag, "version": hint.version if named else None}
    if tag == "pdvd" and body:
        meta["issued_at"] = _stamp(*body.pop(0), problems)
    days, rows = _rows(tag, body, problems)
    problems.raise_any()
    meta["day"] = max(days, default=hint.day if named else None)
    if _FAMILIES[tag].columns is _PRICES:
        session = hint.session if named and hint.day == meta["day"] else None
        meta["session"] = session
        return price_table(days, rows, meta, problems, allow_gaps=allow_gaps)
    columns = [column for column in _FAMILIES[tag].columns if column != "unused"]
    return Table(("period", "start", *columns), rows, meta=meta)


def _until_the_star(lines: list[tuple[int, str]], name: str) -> list[tuple[int, str]]:
    lines = [line for line in lines if line[1].strip('; \t"')]
    for place, (number, line) in enumerate(lines):
        if "*" in line and fields.split(line) == ["*"]:
            if place + 1 < len(lines):
                raise InvalidInput(
                    f"{name} goes on after the * that closes it on line {number}. "
                    "If several files were joined, read each on its own."
                )
            return lines[:place]
    raise InvalidInput(f"{name} is cut off: its closing * is missing. Download it again.")


def _stamp(number: int, line: str, problems: Problems) -> datetime | None:
    try:
        year, month, day, hour, minute, _version = map(whole, fields.split(line))
        return datetime(year, month, day, hour, minute, tzinfo=MADRID)
    except (ValueError, OverflowError):
        problems.add(f"line {number}: it must be the stamp year;month;day;hour;minute;version.")
        return None


def _rows(
    tag: str, body: list[tuple[int, str]], problems: Problems
) -> tuple[list[date], list[tuple[Any, ...]]]:
    family = _FAMILIES[tag]
    width = len(_LEADING) + len(family.columns)
    plan = [
        (place, column, cache(reader))
        for place, (column, reader) in enumerate(family.columns.items(), len(_LEADING))
        if column != "unused"
    ]
    intraday = family.intraday or (tag == "pdvd" and _has_quarters(body))

    @cache
    def when(year: str, month: str, day: str, period: str) -> tuple[date, int, datetime]:
        delivery = fields.calendar_day(whole(year), whole(month), whole(day))
        length = resolution(delivery, intraday=intraday)
        return delivery, *fields.locate(delivery, period, length)

    days, rows = [], []
    for number, line in body:
        cells = fields.split(line)
        if not len(_LEADING) <= len(cells) <= width:
            problems.add(f"line {number}: it has {len(cells)} columns, and {tag} has {width}.")
            continue
        values = fields.read_cells(number, cells, plan, problems)
        try:
            day, period, start = when(*cells[: len(_LEADING)])
        except ValueError as error:
            problems.add(f"line {number}, columns 1-4 (date and period): {error}")
            continue
        if values is not None:
            days.append(day)
            rows.append((period, start, *values))
    return days, rows


def _has_quarters(body: list[tuple[int, str]]) -> bool:
    """Whether a pdvd has periods that no hourly day has.

    It comes out of day-ahead and feeds the intraday markets. For the half year in which only
    those had quarter-hours, no source says which it followed, so there the rows must tell.
    """
    periods = {cells[3] for _, line in body if len(cells := fields.split(line)) > 3}
    return any(not re.fullmatch(r"[0-9]{1,2}", text) or int(text) > _MAX_HOUR for text in periods)
