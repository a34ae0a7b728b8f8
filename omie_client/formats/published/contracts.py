"""Times in the continuous market's reports, which are on Madrid's wall clock."""

import re
from datetime import date, datetime, time, timedelta, timezone
from functools import lru_cache
from typing import NamedTuple

from omie_client.formats.problems import quoted
from omie_client.formats.published import fields
from omie_client.market.calendar import HOUR, MADRID, QUARTER_HOUR, period_start

_END = r"([0-9]{4})([0-9]{2})([0-9]{2}) ([0-9]{2}):([0-5][0-9])([AB]?)"
_CONTRACT = re.compile(f"{_END} ?- ?{_END}")
_MOMENT = re.compile(r"(\S+)(?: +([01]?[0-9]|2[0-3]):([0-5][0-9])(?::([0-5][0-9]))? ?([AB]?))?")
# Autumn's repeated hour is A in summer time, and then B.
_ZONES = {"A": timezone(2 * HOUR), "B": timezone(HOUR)}


class Delivery(NamedTuple):
    """`period` counts in the contract's own length, and is None for a block of several."""

    period: int | None
    start: datetime
    end: datetime


@lru_cache(maxsize=1024)
def delivery(text: str) -> Delivery:
    """Of a contract such as `20250602 04:00-20250602 04:15`."""
    if not (match := _CONTRACT.fullmatch(text)):
        raise ValueError(f"{quoted(text)} is no contract like 20250602 04:00-20250602 04:15.")
    starts, ends = (
        _readings(fields.day_of(year, month, day), int(hour), int(minute), 0, mark)
        for year, month, day, hour, minute, mark in (match.groups()[:6], match.groups()[6:])
    )
    if len(starts) > 1:
        raise ValueError(f"{quoted(text)} starts in the repeated hour, and has no A or B.")
    start = starts[0]
    if (end := next((end for end in ends if end > start), None)) is None:
        raise ValueError(f"{quoted(text)} does not end after it starts.")
    length = end - start
    before, rest = divmod(start - period_start(start.date(), 1, HOUR), length)
    return Delivery(before + 1 if length in (HOUR, QUARTER_HOUR) and not rest else None, start, end)


def moment(text: str) -> datetime:
    """A date alone is midnight. An unmarked time in the repeated hour is taken as the first."""
    if not (match := _MOMENT.fullmatch(fields.required(text))):
        raise ValueError(f"{quoted(text)} is no time in the form DD/MM/YYYY hh:mm:ss.")
    hour, minute, second = (int(part or 0) for part in match.group(2, 3, 4))
    return _readings(fields.day_first(match[1]), hour, minute, second, match[5])[0]


def _readings(day: date, hour: int, minute: int, second: int, mark: str | None) -> list[datetime]:
    """Each moment that the wall time can mean, at Madrid's offset."""
    wall = datetime.combine(day, time()) + timedelta(hours=hour, minutes=minute, seconds=second)
    first, last = (wall.replace(tzinfo=MADRID, fold=fold).utcoffset() or HOUR for fold in (0, 1))
    zones = [_ZONES[mark]] if mark else map(timezone, (first, last) if first > last else (first,))
    local = [wall.replace(tzinfo=zone).astimezone(MADRID) for zone in zones]
    return [each.astimezone(timezone(each.utcoffset() or HOUR)) for each in local]
