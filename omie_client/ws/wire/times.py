"""XML's dates and times. A moment without an offset is on OMIE's wall clock."""

from datetime import date, datetime, time, timezone, tzinfo


def day(text: str) -> date:
    text = text.strip()
    if text[10:11] not in ("", "Z", "+", "-", "T"):
        raise ValueError(text)
    return date.fromisoformat(text[:10])


def moment(zone: tzinfo, text: str) -> datetime:
    read = datetime.fromisoformat(text.strip())
    return read if read.tzinfo else read.replace(tzinfo=zone)


def moment_near(zone: tzinfo, near: datetime, text: str) -> datetime:
    """In October's repeated hour, a time without an offset is two moments. This is the nearer."""
    read = moment(zone, text)
    offsets = {read.replace(fold=fold).utcoffset() for fold in (0, 1)}
    both = [read.replace(tzinfo=timezone(each)) for each in offsets if each is not None]
    return min(both, key=lambda each: abs(each - near)) if len(both) > 1 else read


def time_of_day(text: str) -> time:
    text = text.strip()
    return time(23, 59, 59) if text.startswith("24:00") else time.fromisoformat(text)
