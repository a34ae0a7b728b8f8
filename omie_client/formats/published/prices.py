"""Puts an auction's prices in order, and makes sure that each period has exactly one."""

import itertools
from collections import Counter
from collections.abc import Sequence
from datetime import date
from typing import Any

from omie_client.formats.problems import Problems
from omie_client.formats.published.fields import Reader
from omie_client.log import get_logger
from omie_client.market.calendar import Session, horizon, period_count, resolution
from omie_client.market.table import Table

log = get_logger(__name__)

# Before it there were six regional sessions, with other horizons.
_FIRST_IDA_DAY = date(2024, 6, 14)
_WAY_OUT = (
    "Look for a later version of the file, or read the rest with --allow-gaps "
    "(allow_gaps=True in Python)."
)


def price_reader(number: Reader, allow_gaps: bool) -> Reader:
    def read(text: str) -> Any:
        if text:
            return number(text)
        if not allow_gaps:
            raise ValueError(f"it is empty. {_WAY_OUT}")
        return None

    return read


def price_table(
    columns: Sequence[str],
    rows: Sequence[tuple[Any, ...]],
    meta: dict[str, Any],
    problems: Problems,
    *,
    intraday: bool,
    gaps: bool,
) -> Table:
    """Each row has its period and start, and then `columns`, which begin with the two prices."""
    days = [row[1].date() for row in rows]
    listed = sorted(set(days))
    if len(listed) > (2 if intraday and listed and listed[0] < _FIRST_IDA_DAY else 1):
        problems.add(f"it mixes the days {', '.join(map(str, listed[:5]))}. Download it again.")
        problems.raise_any()
    for day in listed:
        counts = Counter(row[0] for row, own in zip(rows, days, strict=True) if own == day)
        if twice := sorted(period for period, count in counts.items() if count > 1):
            problems.add(f"{day} has more than one row for period {_spans(twice)}.")
        expected = _expected(day, min(counts), meta["session"], intraday=intraday)
        if missing := [period for period in expected if period not in counts]:
            if gaps:
                log.warning("prices are missing", file=problems.name, periods=_spans(missing))
            else:
                problems.add(
                    f"{day} has periods {expected[0]} to {expected[-1]} here, and the row for "
                    f"period {_spans(missing)} is missing. {_WAY_OUT}"
                )
    problems.raise_any()
    ordered = sorted(rows, key=lambda row: row[1])
    # Before Portugal joined the market, a report had one price.
    zones = slice(2, 4 if "price_pt" in meta.get("labels", columns) else 3)
    if empty := [row[0] for row in ordered if None in row[zones]]:
        log.warning("prices are empty", file=problems.name, periods=_spans(empty))
    return Table(("period", "start", *columns), ordered, meta=meta)


def _expected(day: date, first: int, session: int | None, *, intraday: bool) -> range:
    if not intraday:
        return horizon(Session.MD, day)
    if day < _FIRST_IDA_DAY:
        return range(first, period_count(day, resolution(day, intraday=True)) + 1)
    afternoon = horizon(Session.IDA3, day)
    is_third = first >= afternoon[0] if session is None else session == Session.IDA3.number
    return afternoon if is_third else horizon(Session.IDA1, day)


def _spans(periods: list[int]) -> str:
    """3, 4, 5 and 9 give `3-5, 9`."""
    groups = itertools.groupby(enumerate(periods), key=lambda pair: pair[1] - pair[0])
    runs = [[period for _, period in run] for _, run in groups]
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
