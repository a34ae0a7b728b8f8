"""Checks every other column about time against the one that gave the periods."""

import re
from collections.abc import Callable
from functools import cache

from omie_client.formats.sheets import values
from omie_client.formats.sheets.body import Body
from omie_client.formats.sheets.clock import DayClock, Times, is_clock
from omie_client.formats.sheets.columns import Columns, most
from omie_client.formats.sheets.header import Column
from omie_client.formats.sheets.timing import MAX_HOUR, Spans, Timing, read_spans, why_no_period
from omie_client.formats.sheets.vocabulary import LISBON, Rank
from omie_client.formats.words import key

_ARE_HOURS = "these look like hours. If they are, pass --hourly (hourly=True); if not, correct one."
_AN_HOUR = re.compile(
    r"60(m|min[a-z]*)?|pt60m|pt1h|1(h|hora|hour)?|h|hor[a-z]+|hour(ly)?|0?100(00)?"
)


class Agreement:
    """`are_bare` stays true while only a number vouches for the periods."""

    def __init__(
        self, body: Body, columns: Columns, timing: Timing, spans: Spans, *, are_bare: bool
    ) -> None:
        self._body, self._columns, self._timing, self._spans = body, columns, timing, spans
        self._findings, self.are_bare = body.findings, are_bare

    def check(self, others: list[Column], source: Column) -> None:
        for column in others:
            cells = self._body.distinct(column)
            if column.role == "length":
                self._check_length(column)
            elif most(cells, is_clock):
                self._check_clock(column, source)
            elif most(cells, values.is_count):
                self._check_count(column, source)
            else:
                self._columns.pass_over(column)

    def _check_length(self, column: Column) -> None:
        hours = self._body.peek(column, lambda cell: bool(_AN_HOUR.fullmatch(key(str(cell)))))
        pairs = zip(hours, self._spans, strict=True)
        if any(is_hour and span and len(span) != self._timing.per_hour for is_hour, span in pairs):
            self._findings.refuse(
                column,
                "it says that rows are hours, and the auction trades quarter-hours. Pass --hourly "
                f"(hourly=True), or {column.flag('ignore')}.",
            )
        elif all(hours) or all(re.search("15|25", str(c)) for c in self._body.distinct(column)):
            self._columns.use(column, "checked against the period")
        else:
            self._columns.pass_over(column)

    def _check_clock(self, column: Column, source: Column) -> None:
        timing, is_end = self._timing, column.role == "end"
        start, end = (None, column) if is_end else (column, None)
        times = read_spans(self._body, start, end, [False] * len(self._spans))
        pairs = enumerate(zip(times, self._spans, strict=True))
        rows = [(index, each, span) for index, (each, span) in pairs if each and span]
        zone = column.meaning.zone or timing.zone
        clock = timing.clock(zone)

        def misfits(
            clock: DayClock, *, as_end: bool = False, whole_hour: bool = False
        ) -> list[int]:
            @cache
            def fits(each: Times, span: range) -> bool:
                if whole_hour:
                    first = (span[0] - 1) // timing.per_hour * timing.per_hour + 1
                    span = range(first, first + timing.per_hour)
                if as_end and not each.end:
                    each = Times(None, each.start)
                return span in clock.spans(each, len(span))

            return [index for index, each, span in rows if not fits(each, span)]

        if not (wrong := misfits(clock)):
            self.are_bare = False
        elif column.role == "clock" and not misfits(clock, as_end=True):
            said = f"The times of {column} fit {source} only as the ends of the periods."
            self._findings.warnings.append(f"{said} {column.flag('end')} confirms that.")
        elif not is_end and not misfits(clock, whole_hour=True):
            said = f"The times of {column} name whole hours, and each row is one quarter-hour"
            self._findings.warnings.append(f"{said}, which {source} gives.")
        else:
            flags = " ".join(c.flag("ignore") for c, use in self._columns.used if use == "period")
            advice = f" Correct one. To go by the periods, pass {column.flag('ignore')}; "
            advice += f"to go by the times, pass {flags}."
            on_the_hour = all(each.start and not each.start.minutes % 60 for _, each, _ in rows)
            firsts = {span[0] for *_, span in rows}
            if self.are_bare and on_the_hour and len(firsts) > 1 and max(firsts) <= MAX_HOUR:
                self._findings.refuse(source, f"beside {column}, {_ARE_HOURS}")
                wrong = []
            elif not zone and not misfits(timing.clock(LISBON)):
                meaning = f"{'end' if is_end else 'start'} Lisbon"
                advice = f" If these are Lisbon's times, pass {column.flag(meaning)}."
            self.are_bare = False
            for index in wrong:
                each, span = times[index], self._spans[index]
                assert each and span
                reason = self._contradiction(each, span, clock, source)
                self._body.fault(index, column, reason + advice * ("one day" not in reason))
        self._columns.use(column, "checked against the period")

    def _contradiction(self, times: Times, span: range, clock: DayClock, source: Column) -> str:
        found = clock.spans(times, len(span))
        if not found:
            return why_no_period(times, found, clock)
        said = "-".join(str(moment) for moment in times if moment)
        starts = (
            f", which starts at {clock.local(span[0] - 1):%H:%M}" if span[0] <= clock.count else ""
        )
        return f"{said} is period {found[0][0]}, and {source} gives period {span[0]}{starts}."

    def _check_count(self, column: Column, source: Column) -> None:
        timing = self._timing
        counts = self._body.peek(column, _label_or_count)
        pairs = {
            (n, span) for n, span in zip(counts, self._spans, strict=True) if span and n is not None
        }
        clock = timing.clock(column.meaning.zone)

        def hour(span: range) -> int:
            return (span[0] - 1) // timing.per_hour + 1

        def on_clock(span: range) -> int:
            return clock.local(min(span[0] - 1, clock.count)).hour

        hours: list[Callable[[range], int]] = [hour, lambda span: hour(span) - 1]
        hours += [on_clock, lambda span: on_clock(span) + 1]
        readings: dict[str, list[Callable[[range], int]]] = {
            "period": [lambda span: span[0]] + [hour] * (timing.width > 1),
            "hour": hours,
            "quarter": [lambda span: (span[0] - 1) % 4 + (0 not in counts), lambda span: span[0]],
            "minute": [lambda span: (span[0] - 1) % 4 * 15],
            "end": [lambda span: span[-1], *hours],
        }
        highest = max(span[-1] for _, span in pairs) if pairs else 0
        possible = readings.get(column.role, [*hours, lambda span: span[0]])
        if column.role == "hour" and highest > MAX_HOUR:
            possible.append(lambda span: span[0])
        if any(all(n == read(span) for n, span in pairs) for read in possible):
            self._columns.use(column, "checked against the period")
            return
        if column.meaning.rank > Rank.EXACT and column.role in ("period", "quarter", "clock"):
            self._columns.pass_over(column)
            return
        way_out = f"if not, pass {column.flag('ignore')}."
        self.are_bare = False
        if column.role == "hour" and highest <= 4:
            reason = f"it seems to count within each hour. If so, pass {source.flag('quarter')}"
            self._findings.refuse(source, f"{reason}; {way_out}")
        elif column.role == "quarter" and highest <= MAX_HOUR:
            reason = f"beside {column} it may count hours. If so, pass {source.flag('hour')}"
            self._findings.refuse(source, f"{reason}; {way_out}")
        elif timing.in_doubt and highest <= MAX_HOUR and column.role != "end":
            self._findings.refuse(source, f"beside {column}, {_ARE_HOURS}")
        else:
            reason = f"it does not fit the periods of {source}, and a row is for one period."
            self._findings.refuse(column, f"{reason} Correct it, or pass {column.flag('ignore')}.")


def _label_or_count(cell: object) -> int:
    is_label = values.is_label(cell)
    return values.read_period(cell, hourly=False) if is_label else values.read_count(cell)
