"""Auction sessions and the periods of a delivery day, on Madrid's wall clock."""

import re
from datetime import UTC, date, datetime, time, timedelta, timezone
from enum import StrEnum
from typing import NamedTuple
from zoneinfo import ZoneInfo

from omie_client.errors import InvalidInput

MADRID = ZoneInfo("Europe/Madrid")
QUARTER_HOUR = timedelta(minutes=15)
HOUR = timedelta(hours=1)

_DAY_AHEAD_QUARTERS_FROM = date(2025, 10, 1)
_INTRADAY_QUARTERS_FROM = date(2025, 3, 19)
# Well inside what `datetime` can hold, so that no sum of days or change of zone overflows.
_YEARS = range(1900, 3000)
_LABEL = re.compile(r"H([0-9]{1,2})\s*Q([1-4])", re.IGNORECASE)


class Session(StrEnum):
    """An auction: day-ahead (Mercado Diario) or one of the three intraday ones."""

    MD = "MD"
    IDA1 = "IDA1"
    IDA2 = "IDA2"
    IDA3 = "IDA3"

    @classmethod
    def parse(cls, value: "Session | str") -> "Session":
        try:
            return cls(str(value).strip().upper())
        except ValueError:
            raise InvalidInput(f"{value!r} is no session. Use MD, IDA1, IDA2 or IDA3.") from None

    @property
    def number(self) -> int | None:
        """OMIE's number for an intraday auction (Sesion); day-ahead has none."""
        return None if self is Session.MD else int(self[-1])


# Days before delivery, and the hour.
_GATES = {Session.MD: (1, 12), Session.IDA1: (1, 15), Session.IDA2: (1, 22), Session.IDA3: (0, 10)}


def parse_day(value: date | str) -> date:
    """A delivery day from a date or from YYYY-MM-DD."""
    if isinstance(value, datetime):
        raise InvalidInput(f"{value} is a moment, whose day depends on the zone. Pass a date.")
    try:
        day = value if isinstance(value, date) else date.fromisoformat(value.strip())
    except (ValueError, AttributeError):
        raise InvalidInput(f"{value!r} is no day. Write it as YYYY-MM-DD.") from None
    if day.year not in _YEARS:
        raise InvalidInput(
            f"{day} is outside the calendar, which has the years {_YEARS[0]} to {_YEARS[-1]}."
        )
    return day


def delivery_day(moment: datetime) -> date:
    """The market day in which an aware moment falls."""
    return moment.astimezone(MADRID).date()


def resolution(day: date, *, intraday: bool) -> timedelta:
    """The length of a period, which follows from the market and the delivery day alone."""
    since = _INTRADAY_QUARTERS_FROM if intraday else _DAY_AHEAD_QUARTERS_FROM
    return QUARTER_HOUR if day >= since else HOUR


def period_count(day: date, length: timedelta) -> int:
    """96 quarters or 24 hours, with one hour fewer or more when the clocks change."""
    return (_utc(day + timedelta(days=1), 0) - _utc(day, 0)) // length


def period_start(day: date, period: int, length: timedelta) -> datetime:
    """When a period begins, at Madrid's offset. Portugal uses the same numbering.

    The offset is fixed, because within one zone Python takes autumn's two 02:00 as equal.
    """
    count = period_count(day, length)
    if not 1 <= period <= count:
        raise InvalidInput(f"{day} has periods 1 to {count}, and no period {period}.")
    start = _utc(day, 0) + (period - 1) * length
    return start.astimezone(timezone(start.astimezone(MADRID).utcoffset() or timedelta()))


class Period(NamedTuple):
    """A period of a delivery day: its number, from 1, and its times at Madrid's offset."""

    number: int
    start: datetime
    end: datetime


def periods(day: date | str, session: Session | str | None = None) -> tuple[Period, ...]:
    """A day's periods: 96, or 92 or 100 when the clocks change, and hours in the years before.

    With a `session`, only those that it trades. Raises `InvalidInput` for a bad day or session.
    """
    day, session = parse_day(day), Session.parse(session or Session.IDA1)
    length = resolution(day, intraday=session is not Session.MD)
    starts = ((number, period_start(day, number, length)) for number in horizon(session, day))
    return tuple(Period(number, start, start + length) for number, start in starts)


def horizon(session: Session, day: date) -> range:
    """The periods that a session trades. IDA3 starts at noon."""
    length = resolution(day, intraday=session is not Session.MD)
    first = (_utc(day, 12) - _utc(day, 0)) // length + 1 if session is Session.IDA3 else 1
    return range(first, period_count(day, length) + 1)


def gate_closure(session: Session, day: date) -> datetime:
    """When a session is scheduled to close. OMIE may move it after an incident."""
    days_before, hour = _GATES[session]
    return datetime.combine(day - timedelta(days=days_before), time(hour), MADRID)


def coming_gates(moment: datetime) -> list[tuple[datetime, Session, date]]:
    """The next scheduled closure of each session, soonest first."""
    today = delivery_day(moment)
    days = [today + timedelta(days=ahead) for ahead in range(3)]
    gates = sorted(
        (gate_closure(session, day), session, day) for session in Session for day in days
    )
    return [gate for gate in gates if gate[0] > moment][: len(Session)]


def parse_period(text: str) -> int:
    """A period's number from `37` or from the label `H10Q1`."""
    text = text.strip()
    if (label := _LABEL.fullmatch(text)) and int(label[1]):
        return (int(label[1]) - 1) * 4 + int(label[2])
    if text.isascii() and text.isdigit() and len(text) <= 3:
        return int(text)
    raise InvalidInput(f"{text!r} is no period. Write a number such as 37, or a label like H10Q1.")


def _utc(day: date, hour: int) -> datetime:
    return datetime.combine(day, time(hour), MADRID).astimezone(UTC)
