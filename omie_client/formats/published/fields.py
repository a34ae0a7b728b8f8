"""What the semicolon-separated families share: cells, periods and their start times."""

import re
from collections.abc import Callable, Sequence
from datetime import date, datetime, timedelta
from typing import Any

from omie_client.formats.problems import Problems, quoted
from omie_client.market.calendar import HOUR, parse_period, period_count, period_start

Reader = Callable[[str], Any]

# Until this delivery day, OMIE published prices in c€/kWh.
LAST_DAY_IN_CENTS = date(2010, 6, 1)

_YEARS = range(1998, 2200)


def split(line: str) -> list[str]:
    """A line's cells without the empty ones at its end, whose number varies."""
    cells = line.split(";")
    if " " in line or '"' in line or not line.isprintable():
        cells = [cell.strip().strip('"').strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def read_cells(
    number: int,
    cells: Sequence[str],
    plan: Sequence[tuple[int, str, Reader]],
    problems: Problems,
) -> list[Any] | None:
    """The value of each (place, name, reader), or None once the line's faults are noted."""
    values = []
    for place, name, reader in plan:
        try:
            values.append(reader(cells[place] if place < len(cells) else ""))
        except ValueError as error:
            problems.add(f"line {number}, column {place + 1} ({name}): {error}")
    return values if len(values) == len(plan) else None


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


def calendar_day(year: int, month: int, day: int) -> date:
    try:
        if year in _YEARS:
            return date(year, month, day)
    except (ValueError, OverflowError):
        pass
    raise ValueError(f"year {year}, month {month}, day {day} is no delivery day.")


def locate(day: date, text: str, length: timedelta) -> tuple[int, datetime]:
    """A period's number and start."""
    period, count = parse_period(text[:20]), period_count(day, length)
    if length == HOUR and not text.isdigit():
        raise ValueError(f"{quoted(text)} is a quarter-hour, and this market was hourly on {day}.")
    if not 1 <= period <= count:
        kind = "hours" if length == HOUR else "quarter-hours"
        raise ValueError(f"{day} has {count} {kind} in this market, and no period {period}.")
    return period, period_start(day, period, length)
