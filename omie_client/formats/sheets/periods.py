"""The periods of each row. One column gives them, and all others about time must agree."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial

from omie_client.formats.sheets import values
from omie_client.formats.sheets.agreement import Agreement
from omie_client.formats.sheets.body import Body
from omie_client.formats.sheets.clock import DayClock, Times, is_clock, read_times
from omie_client.formats.sheets.columns import Columns, most
from omie_client.formats.sheets.header import Column
from omie_client.formats.sheets.timing import MAX_HOUR, Spans, Timing, read_spans, why_no_period
from omie_client.formats.sheets.values import succeeds
from omie_client.formats.sheets.vocabulary import TIMES, Rank
from omie_client.market.calendar import MADRID

CLOCKS = ("clock", "start", "end")
HOURS_ADVICE = (
    "these look like hours, and the auction trades quarter-hours. If they are hours, pass "
    "--hourly (hourly=True), which gives each its four quarter-hours. If they are quarter-hours, "
    "pass --quarter-hourly (hourly=False)."
)
QUARTERS_ADVICE = (
    "these look like hours, each in four rows that nothing tells apart. Add a column cuarto "
    "(quarter) with 1 to 4."
)


class _UnclearError(Exception):
    """A column, and why no period can be taken from it."""


class Periods:
    """`spans` has each row's periods. `are_bare` says that only a number vouches for them.

    `needs_clock` says that they depend on a time zone which their own column does not name.
    """

    def __init__(
        self, body: Body, columns: Columns, timing: Timing, wanted: Sequence[bool]
    ) -> None:
        self._body, self._columns, self._timing, self._wanted = body, columns, timing, wanted
        self._findings = body.findings
        self._peeked: dict[int, list[int | None]] = {}
        self._found = columns.take(self._is_readable)
        self.source: Column | None = None
        self.are_bare = self.assumes_madrid = self.needs_clock = False
        try:
            self.spans: Spans = self._read()
        except _UnclearError as error:
            self._findings.refuse(*error.args)
            self.spans = [None] * len(body.rows)
        if self.source and any(self.spans):
            agreement = Agreement(body, columns, timing, self.spans, are_bare=self.are_bare)
            agreement.check(self._found, self.source)
            self.are_bare = agreement.are_bare
        else:
            columns.ignored += self._found

    def _is_readable(self, column: Column) -> bool:
        if column.role not in (*TIMES, "minute", "length"):
            return False
        cells = self._body.distinct(column)
        if column.role in CLOCKS:
            return bool(column.named) or most(cells, is_clock) or most(cells, values.is_count)
        return column.meaning.rank is Rank.EXACT or most(cells, values.is_count)

    def _first(self, *roles: str, worst: Rank = Rank.LOOSE) -> Column | None:
        return next((c for c in self._found if c.role in roles and c.meaning.rank <= worst), None)

    def _use(self, *used: Column) -> None:
        self.source = self.source or used[0]
        for column in used:
            self._found.remove(column)
            self._columns.use(column, "period")

    def _counts(self, column: Column) -> list[int | None]:
        if column.place not in self._peeked:
            self._peeked[column.place] = self._body.peek(column, values.read_count)
        return self._peeked[column.place]

    def _highest(self, column: Column) -> int:
        return max(filter(None, self._counts(column)), default=0)

    def _read(self) -> Spans:
        period, hour, quarter = map(self._first, ("period", "hour", "quarter"))
        clocks = [
            column
            for column in self._found
            if column.role in CLOCKS
            and (column.meaning.rank <= Rank.LOOSE or column.meaning.zone)
            and (most(self._body.distinct(column), is_clock) or column.named)
        ]
        if period and quarter and self._highest(period) <= MAX_HOUR:
            pairs = set(zip(self._counts(period), self._counts(quarter), strict=True))
            if len(pairs) > len({number for number, _ in pairs}):
                return self._hours_and_parts(period, quarter)
        if period:
            return self._numbered(period)
        part = quarter if quarter and self._highest(quarter) <= 4 else self._first("minute")
        if hour and part:
            return self._hours_and_parts(hour, part)
        if quarter and self._highest(quarter) > 4:
            return self._numbered(quarter)
        if clocks:
            start = next((column for column in clocks if column.role != "end"), None)
            end = next((column for column in clocks if column.role == "end"), None)
            return self._by_clock(start, end, quarter)
        if alone := hour or quarter:
            return self._numbered(alone)
        return [None] * len(self._body.rows)

    def _refuse_other_zone(self, column: Column) -> None:
        are_hours = column.role == "hour" or self._timing.hourly
        zone = column.meaning.zone or (self._timing.zone if are_hours else "")
        self.needs_clock = bool(are_hours) and not column.meaning.zone
        if zone not in ("", MADRID.key):
            self._findings.refuse(
                column,
                "periods count from midnight in Madrid, for Portugal too. Number them so and "
                "drop the mention of the zone, or give clock times such as 12:00-12:15.",
            )

    def _numbered(self, column: Column) -> Spans:
        self._use(column)
        self._refuse_other_zone(column)
        timing, cells = self._timing, self._body.distinct(column)
        reader = partial(values.read_period, hourly=timing.rows_are_hours)
        highest, counts = self._highest(column), self._counts(column)
        are_hours = column.role == "hour" or any(str(c)[:1] in "Hh" for c in cells)
        are_hours &= 0 < highest <= MAX_HOUR
        if timing.in_doubt and (are_hours or (0 in counts and highest < MAX_HOUR)):
            raise _UnclearError(column, _hours_advice(counts))
        if timing.hourly and highest > MAX_HOUR:
            reason = f"it runs to {highest}, so these are no hours. Drop --hourly (hourly=True)."
            raise _UnclearError(column, reason)
        if timing.hourly and 0 in counts:
            return self._clock_hours(column, [0] * len(counts), timing.width)
        if timing.width > 1:
            self._findings.notes.append(
                "Each hour became four quarter-hours; hour 1 is 00:00-01:00."
            )
        self.are_bare = timing.in_doubt and not any(map(values.is_label, cells))
        span = cache(lambda n: range((n - 1) * timing.width + 1, n * timing.width + 1))
        return [span(n) if n else None for n in self._body.read(column, reader, self._wanted)]

    def _hours_and_parts(self, hour: Column, part: Column) -> Spans:
        self._use(hour, part)
        self._refuse_other_zone(hour)
        if self._timing.rows_are_hours:
            reason = "this auction trades whole hours on this day."
            raise _UnclearError(
                part,
                "the rows are quarter-hours. Drop --hourly." if self._timing.width > 1 else reason,
            )
        if part.role == "minute":
            minutes = self._body.read(part, values.read_count, self._wanted)
            return self._clock_hours(hour, minutes, 1)
        quarters = self._body.read(part, partial(_count_to, 4), self._wanted)
        if 0 in self._counts(hour):
            return self._clock_hours(hour, [q and (q - 1) * 15 for q in quarters], 1)
        hours = self._body.read(hour, partial(_count_to, MAX_HOUR), self._wanted)
        self._findings.notes.append("Hour 1 is 00:00-01:00.")
        return [
            range(h * 4 - 4 + q, h * 4 - 3 + q) if h and q else None
            for h, q in zip(hours, quarters, strict=True)
        ]

    def _clock_hours(self, hour: Column, minutes: Sequence[int | None], width: int) -> Spans:
        self._findings.notes.append("Hours are the clock's: hour 0 is 00:00-01:00.")
        hours = self._body.read(hour, values.read_count, self._wanted)
        texts = [f"{h}:{m or 0:02}" for h, m in zip(hours, minutes, strict=True)]
        times = [
            None if None in (h, m) else read_times(text if is_clock(text) else "24:00")
            for h, m, text in zip(hours, minutes, texts, strict=True)
        ]
        return self._placed(hour, times, self._timing.clock(), width)

    def _by_clock(self, start: Column | None, end: Column | None, quarter: Column | None) -> Spans:
        self._use(*filter(None, (start, end)))
        column, timing = start or end, self._timing
        assert column
        times = read_spans(self._body, start, end, self._wanted)
        zone = column.meaning.zone or timing.zone
        moments = [moment for each in times if each for moment in each if moment]
        lone = [each.start or each.end for each in times if each and not all(each)]
        minutes = [moment.minutes for moment in lone if moment]
        on_the_hour = bool(minutes) and not any(minute % 60 for minute in minutes)
        if on_the_hour and quarter and start:
            self._use(quarter)
            parts = self._body.read(quarter, partial(_count_to, 4), self._wanted)
            times = [
                Times(t.start._replace(minutes=t.start.minutes + 15 * q - 15))
                if t and t.start and q
                else None
                for t, q in zip(times, parts, strict=True)
            ]
        elif (
            on_the_hour
            and timing.in_doubt
            and (len(set(minutes)) > 1 or self._first("hour") or timing.titled_hourly)
        ):
            raise _UnclearError(column, _hours_advice(minutes))
        elif timing.in_doubt and len(set(minutes)) > 2 and not any(m % 30 for m in minutes):
            raise _UnclearError(
                column,
                "these look like half-hours. If they are, write each as a range such as "
                "12:00-12:30. If they are quarter-hours, pass --quarter-hourly (hourly=False).",
            )
        elif timing.hourly and minutes and not on_the_hour:
            raise _UnclearError(column, "these are no whole hours. Drop --hourly (hourly=True).")
        if column.role == "clock" and _look_like_ends(minutes):
            raise _UnclearError(
                column,
                "the times run up to midnight or a whole hour, and may end their periods. If so, "
                f"pass {column.flag('end')}; if they start them, {column.flag('start')}.",
            )
        if any(not moment.zone for moment in moments):
            edge = f", each as the {'start' if start else 'end'} of its period" * bool(minutes)
            said = f"The times of {column} were read on the clock of {zone or MADRID.key}{edge}."
            self._findings.notes.append(said)
            self.assumes_madrid, self.needs_clock = not zone, not column.meaning.zone
        return self._placed(column, times, timing.clock(zone), timing.width)

    def _placed(
        self, column: Column, times: Sequence[Times | None], clock: DayClock, width: int
    ) -> Spans:
        find = cache(partial(clock.spans, width=width))
        spans: Spans = []
        for each in times:
            found, last = find(each) if each else [], spans[-1] if spans else None
            if len(found) > 1:
                found = [span for span in found if last and span.start == last.stop]
            spans.append(found[0] if found else None)
        # The order of the rows settles the repeated hour only if both of its passes are there.
        placed = set(spans)
        for index, each in enumerate(times):
            if each and not (spans[index] and placed.issuperset(find(each))):
                spans[index] = None
                if self._wanted[index]:
                    self._body.fault(index, column, why_no_period(each, find(each), clock))
        # West of Madrid the market's day begins the evening before, which a bare time cannot say.
        eve = [
            index
            for index, (span, each) in enumerate(zip(spans, times, strict=True))
            if span and each and not any(moment and moment.day for moment in each)
            if clock.local(span[0] - 1).date() < clock.day
        ]
        for index in eve if 0 not in eve or len(eve) == len(spans) else ():
            reason = (
                f"on this clock the market's day runs from {clock.local(0):%H:%M} of the day "
                "before. Write the date with the time, or move the row to the next day's sheet."
            )
            if self._wanted[index]:
                self._body.fault(index, column, reason)
        return spans


def header_as_column(across: list[Column], number: int, body: Body) -> tuple[Body, Columns]:
    """The header's periods as the rows of a table of their own, to be read like any others."""
    own = Body([(number, [column.period]) for column in across], body.findings)
    meaning = across[0].across
    assert meaning
    column = replace(across[0], place=0, meaning=meaning, period=None, label="the header's periods")
    return own, Columns(own, [column])


def _hours_advice(hours: Sequence[int | None]) -> str:
    return QUARTERS_ADVICE if set(Counter(hours).values()) == {4} else HOURS_ADVICE


def _look_like_ends(minutes: list[int]) -> bool:
    last_is_midnight = (
        len(minutes) > 2 and minutes[0] != 0 and minutes[-1] == 0 and minutes[-2] >= 1380
    )
    past_the_hour = len(set(minutes)) > 3 and (min(minutes) % 60, max(minutes) % 60) == (15, 0)
    return 1440 in minutes or last_is_midnight or past_the_hour


def _count_to(highest: int, cell: object) -> int:
    count = values.read_count(cell) if succeeds(values.read_count)(cell) else 0
    return count if 1 <= count <= highest else values.read_whole(cell, highest=highest)
