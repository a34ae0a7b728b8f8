"""What the semicolon-separated families share: cells, periods and their start times."""

import re
from collections.abc import Callable, Iterable
from datetime import date, datetime, timedelta
from decimal import Decimal
from typing import Any

from omie_client.formats.problems import quoted
from omie_client.market.calendar import HOUR, parse_period, period_count, period_start

Reader = Callable[[str], Any]

# Until this delivery day, OMIE published prices in c€/kWh.
LAST_DAY_IN_CENTS = date(2010, 6, 1)

_YEARS = range(1998, 2200)
# OMIE always writes the comma. Without one, 18.030 may be a re-saved 18,030.
_COMMA_NUMBER = re.compile(
    r"-?(?:(?:[0-9]{0,15}|[0-9]{1,3}(?:\.[0-9]{3}){1,4}),[0-9]{1,9}|[0-9]{1,15})"
)
_DAY = re.compile(r"([0-9]{1,2})/([0-9]{1,2})/([0-9]{4})")


def bare(cell: str) -> str:
    return cell.strip().strip('"').strip()


def split(line: str) -> list[str]:
    """A line's cells without the empty ones at its end, whose number varies."""
    cells = line.split(";")
    if " " in line or '"' in line or not line.isprintable():
        cells = list(map(bare, cells))
    while cells and not cells[-1]:
        cells.pop()
    return cells


def comma_decimal(text: str) -> Decimal:
    if not _COMMA_NUMBER.fullmatch(text):
        required(text)
        raise ValueError(f"{quoted(text)} is no number with a decimal comma, as OMIE writes here.")
    return Decimal(text.replace(".", "").replace(",", "."))


def cents_to_euros(price: Decimal) -> Decimal:
    """From c€/kWh to EUR/MWh, exactly."""
    sign, digits, exponent = price.as_tuple()
    return Decimal((sign, digits, int(exponent) + 1))


def whole(text: str) -> int:
    if not re.fullmatch(r"-?[0-9]{1,18}", required(text)):
        raise ValueError(f"{quoted(text)} is no whole number.")
    return int(text)


def required(text: str) -> str:
    if not text:
        raise ValueError("it is empty, and needs a value.")
    return text


def optional(reader: Reader) -> Reader:
    return lambda text: reader(text) if text else None


def day_first(text: str) -> date:
    if not (match := _DAY.fullmatch(text)):
        raise ValueError(f"{quoted(text)} is no day in the form DD/MM/YYYY.")
    return day_of(match[3], match[2], match[1])


def day_of(*cells: str) -> date:
    year, month, day = map(whole, cells)
    try:
        if year in _YEARS:
            return date(year, month, day)
    except (ValueError, OverflowError):
        pass
    raise ValueError(f"year {year}, month {month}, day {day} is no delivery day.")


def minutes(lengths: Iterable[timedelta]) -> int | None:
    """The length that all periods have, or None if they differ or there are none."""
    distinct = set(lengths)
    return distinct.pop() // timedelta(minutes=1) if len(distinct) == 1 else None


def locate(day: date, length: timedelta, text: str) -> tuple[int, datetime]:
    """A period's number and start."""
    period, count = parse_period(text[:20]), period_count(day, length)
    if length == HOUR and not text.isdigit():
        raise ValueError(f"{quoted(text)} is a quarter-hour, and this market was hourly on {day}.")
    if not 1 <= period <= count:
        kind = "hours" if length == HOUR else "quarter-hours"
        raise ValueError(f"{day} has {count} {kind} in this market, and no period {period}.")
    return period, period_start(day, period, length)
