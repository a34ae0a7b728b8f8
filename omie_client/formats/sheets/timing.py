"""What reading periods and checking them have in common."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from omie_client.formats.problems import quoted
from omie_client.formats.sheets.body import Body
from omie_client.formats.sheets.clock import DayClock, Times, read_times
from omie_client.formats.sheets.header import Column
from omie_client.market.calendar import HOUR, QUARTER_HOUR, delivery_day

MAX_HOUR = 25
_ORDINARY_DAY = date(2026, 1, 15)

Spans = list[range | None]


@dataclass(frozen=True, slots=True)
class Timing:
    """`hourly_auction` is a fact of the calendar, and `hourly` is what the caller says of rows."""

    day: date | None
    hourly_auction: bool
    hourly: bool | None
    zone: str = ""
    titled_hourly: bool = False

    @property
    def width(self) -> int:
        """How many of the auction's periods a numbered row stands for."""
        return 4 if self.hourly and not self.hourly_auction else 1

    @property
    def per_hour(self) -> int:
        return 1 if self.hourly_auction else 4

    @property
    def rows_are_hours(self) -> bool:
        return self.hourly_auction or bool(self.hourly)

    @property
    def in_doubt(self) -> bool:
        return self.hourly is None and not self.hourly_auction

    def clock(self, zone: str = "") -> DayClock:
        length = HOUR if self.hourly_auction else QUARTER_HOUR
        return DayClock(self.day or _ORDINARY_DAY, length, zone)


def read_spans(
    body: Body, start: Column | None, end: Column | None, wanted: Sequence[bool]
) -> list[Times | None]:
    starts, ends = (body.read(c, read_times, wanted) if c else None for c in (start, end))
    if ends is None:
        return starts or []
    if starts is None:
        return [e and (e if e.end else Times(None, e.start)) for e in ends]
    return [s and e and Times(s.start, e.end or e.start) for s, e in zip(starts, ends, strict=True)]


def why_no_period(times: Times, found: list[range], clock: DayClock) -> str:
    said = quoted("-".join(str(moment) for moment in times if moment))
    if found:
        return (
            f"{said} comes twice on {clock.day}, when the clocks go back. Number the periods, "
            "or write timestamps with their offset."
        )
    if (moment := times.start or times.end) and moment.day:
        day = delivery_day(moment.instant()) if moment.zone else moment.day
        if day != clock.day:
            return f"it says {day}, and the offers are for {clock.day}. A sheet holds one day."
    return f"{said} is not where one of the day's periods starts or ends."
