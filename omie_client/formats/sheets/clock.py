"""Clock times and timestamps, and the periods that they stand for."""

import contextlib
import re
from collections import defaultdict
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo

from omie_client.formats.problems import quoted
from omie_client.formats.sheets.values import read_day, succeeds, text_of
from omie_client.market import calendar

_DAY_MINUTES = 1440
_TIME = r"([0-9]{1,2})(?:[:h]([0-9]{2})(?::([0-9]{2})(?:\.0+)?)?h?|h)(?: ?([ap])\.? ?m\.?)?"
_MOMENT = re.compile(rf"(?i)(?:(.{{6,}}?),?[T ]+)?{_TIME}(?: h)?")
_DASH = re.compile(r"(?i)\s*(?:[-\u2013\u2014/]|\s(?:a|to|às|as|até)\s)\s*")
_WITH_OFFSET = re.compile(r"[-0-9]{10}(T[0-9:.]+| [0-9:]{8})-[0-9]{2}:[0-9]{2}")
_HAS_TIME = re.compile(r"(?i)[0-9]:[0-9]{2}|[0-9]h")


class Moment(NamedTuple):
    """Minutes since midnight, up to 24:00, with the day and zone if the cell gives them."""

    minutes: int
    day: date | None = None
    zone: tzinfo | None = None

    def instant(self, minutes_later: int = 0) -> datetime:
        """Of a moment with a day. It is naive unless the moment has a zone."""
        midnight = datetime.combine(self.day or date.min, time(), self.zone)
        return midnight + timedelta(minutes=self.minutes + minutes_later)

    def __str__(self) -> str:
        return f"{self.minutes // 60:02}:{self.minutes % 60:02}"


class Times(NamedTuple):
    start: Moment | None
    end: Moment | None = None


def read_times(cell: object) -> Times:
    """One time, or the two of a range such as 12:00-12:15."""
    if isinstance(cell, timedelta) and timedelta() <= cell <= timedelta(days=1):
        return Times(Moment(_minutes(cell.total_seconds(), cell)))
    if isinstance(cell, datetime | time):
        seconds = cell.hour * 3600 + cell.minute * 60 + cell.second + cell.microsecond / 1e6
        if isinstance(cell, time):
            return Times(Moment(_minutes(seconds, cell)))
        if cell.year <= 1900:  # How a spreadsheet keeps 24:00.
            return Times(Moment(_minutes(seconds, cell) or _DAY_MINUTES))
        read_day(cell)
        if cell.tzinfo:
            utc = read_times(cell.astimezone(UTC).replace(tzinfo=None)).start
            return Times(utc and utc._replace(zone=UTC))
        return Times(Moment(_minutes(seconds, cell), cell.date()))
    text = text_of(cell)
    if len(text) <= 80 and _HAS_TIME.search(text):
        for dash in _DASH.finditer(text):
            start, end = _moment(text[: dash.start()]), _moment(text[dash.end() :])
            # In 2026-12-21T12:00-03:00 what follows the dash is an offset.
            is_offset = dash[0] == "-" and _WITH_OFFSET.fullmatch(text)
            if start and end and not is_offset:
                return Times(start, end)
        if start := _moment(text):
            return Times(start)
    raise ValueError(f"{quoted(cell)} is no clock time. Write 12:00 or 12:00-12:15.")


is_clock = succeeds(read_times)


class DayClock:
    """The instants between a day's periods: boundary 0 is midnight, and period n ends at n."""

    def __init__(self, day: date, length: timedelta, zone: str) -> None:
        self.day, self.count = day, calendar.period_count(day, length)
        self._length, self._zone = length, ZoneInfo(zone) if zone else calendar.MADRID
        first = calendar.period_start(day, 1, length)
        self._instants = [first + index * length for index in range(self.count + 1)]
        self._by_minutes: dict[int, list[int]] = defaultdict(list)
        for index in range(self.count + 1):
            local = self.local(index)
            self._by_minutes[local.hour * 60 + local.minute].append(index)

    def local(self, index: int) -> datetime:
        return self._instants[index].astimezone(self._zone)

    def spans(self, times: Times, width: int) -> list[range]:
        """The periods that the times can mean: two readings in autumn's repeated hour.

        A time on its own starts, or ends, `width` periods.
        """
        start, end = times
        if start is None:
            return [range(i - width + 1, i + 1) for i in self._boundaries(end) if i >= width]
        if start.minutes == _DAY_MINUTES:
            return []
        starts = [index for index in self._boundaries(start) if index < self.count]
        if end is None:
            return [range(i + 1, i + width + 1) for i in starts if i + width <= self.count]
        found = []
        for index in starts:
            later = [each for each in self._boundaries(end) if each > index]
            # When the clocks change, the end may be named by the clock that ran at the start.
            steps, rest = divmod(timedelta(minutes=end.minutes - start.minutes), self._length)
            if not rest and 0 < steps <= width and index + steps <= self.count and not end.zone:
                later = [index + steps]
            if later:
                found.append(range(index + 1, later[0] + 1))
        shortest = min(map(len, found), default=0)
        return [span for span in found if len(span) == shortest]

    def _boundaries(self, moment: Moment | None) -> list[int]:
        if moment is None:
            return []
        if moment.day is None:
            return self._by_minutes.get(moment.minutes % _DAY_MINUTES, [])
        wall = moment.instant()
        if moment.zone:
            index, rest = divmod(wall - self._instants[0], self._length)
            return [index] if not rest and 0 <= index <= self.count else []
        found = self._by_minutes.get(moment.minutes % _DAY_MINUTES, [])
        return [index for index in found if self.local(index).date() == wall.date()]


def _moment(text: str) -> Moment | None:
    with contextlib.suppress(ValueError, OverflowError):
        if match := _MOMENT.fullmatch(text):
            hour, minute, second = (int(part or 0) for part in match.group(2, 3, 4))
            if match[5]:
                hour = hour % 12 + 12 * (match[5].lower() == "p")
            if second or minute > 59 or hour * 60 + minute > _DAY_MINUTES:
                return None
            if match[1] and _HAS_TIME.search(match[1]):
                return None
            return Moment(hour * 60 + minute, read_day(match[1]) if match[1] else None)
        if ":" in text:
            return read_times(datetime.fromisoformat(text)).start
    return None


def _minutes(seconds: float, cell: object) -> int:
    """A spreadsheet that adds quarter-hours drifts by less than a second."""
    minutes, rest = divmod(round(seconds), 60)
    if rest:
        raise ValueError(f"{quoted(cell)} is not on a whole minute.")
    return minutes
