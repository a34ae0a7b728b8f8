"""The usual forms of a time on the wire."""

from datetime import UTC, datetime, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

TIME_FORM = str | int | float
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_LAST_YEAR = 2200


class NoOffset(ValueError):
    """A time has no offset, and the profile names no zone."""


def read_time(value: str | int | float, zone: str, *, exact: bool = False) -> datetime:
    """ISO 8601, with or without Java's `[Europe/Madrid]`, or a count since 1970.

    `zone` is that of a time without an offset. In the hour that the clocks repeat, such a time is
    taken as the earlier one, unless it must be `exact`.
    """
    if not isinstance(value, str) or value.replace(".", "", 1).isdecimal():
        return _since_epoch(Decimal(str(value)))
    text, _, named = value.removesuffix("]").partition("[")
    if ":" not in text:
        raise ValueError(f"{value[:40]!r} is no date with a time")
    if (time := datetime.fromisoformat(text.upper())).tzinfo:
        return time
    if not (named or zone):
        raise NoOffset("it has no offset, and times.zone is not set")
    try:
        time = time.replace(tzinfo=ZoneInfo(named or zone))
    except (KeyError, OSError):
        raise ValueError(f"{named[:40]!r} is no time zone") from None
    if exact and time.utcoffset() != time.replace(fold=1).utcoffset():
        raise ValueError(f"{text} has no offset, and the clocks change in that hour")
    return time.astimezone(UTC)


def write_time(time: datetime, form: str, zone: str) -> str | int:
    if form == "no-offset":
        return time.astimezone(ZoneInfo(zone)).replace(tzinfo=None).isoformat()
    if form == "epoch-ms":
        return (time - _EPOCH) // timedelta(milliseconds=1)
    return time.isoformat()


def _since_epoch(count: Decimal) -> datetime:
    """Its size tells seconds, milliseconds, microseconds and nanoseconds apart."""
    for per_second in (1, 10**3, 10**6, 10**9):
        if 0 <= count < 10**11 * per_second:
            time = _EPOCH + timedelta(microseconds=int(count * 10**6 / per_second))
            if time.year <= _LAST_YEAR:
                return time
            break
    raise ValueError(f"{count} is no time since 1970")
