"""A query's table, which knows when its periods start."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date, datetime, timedelta
from functools import cache
from typing import TYPE_CHECKING, Any, overload

from omie_client.market import calendar
from omie_client.market.table import Row, Table
from omie_client.ws import names
from omie_client.ws.attachments import Attachment
from omie_client.ws.queries.cells import PERIODS

if TYPE_CHECKING:
    import pandas
    import polars

_DAYS = ("Dia", "fentrega", "Fecha")
_MOST_HOURS = 25


class QueryResult(Table):
    """OMIE's own columns. `meta` has the `code`, `parameters`, `totals` and `notes`.

    `raw` is the reply's envelope, and `attachment` the file of an ANEXO query.
    """

    def __init__(
        self,
        columns: Iterable[str],
        rows: Iterable[Sequence[Any]],
        *,
        meta: Mapping[str, Any],
        raw: bytes = b"",
        attachment: Attachment | None = None,
    ) -> None:
        super().__init__(columns, rows, meta=meta)
        self.raw = raw
        self.attachment = attachment

    @overload
    def __getitem__(self, index: int) -> Row: ...
    @overload
    def __getitem__(self, index: slice) -> Table: ...
    def __getitem__(self, index: int | slice) -> Row | Table:
        if isinstance(index, slice):
            return QueryResult(self.columns, self.tuples[index], meta=self.meta)
        return super().__getitem__(index)

    def to_pandas(self, *, floats: bool = False) -> "pandas.DataFrame":
        """As for any table, with an aware `start` column where rows have a day and a period."""
        return self._with_starts().to_pandas(floats=floats)

    def to_polars(self, *, floats: bool = False) -> "polars.DataFrame":
        """As for any table, with an aware `start` column where rows have a day and a period."""
        return self._with_starts().to_polars(floats=floats)

    def _with_starts(self) -> Table:
        period = names.match(self.columns, *PERIODS, "Per")
        day = names.match(self.columns, *_DAYS)
        days = self.column(day) if day else [self.meta.get("day")] * len(self)
        if not period or "start" in self.columns or not (day or self.meta.get("day")):
            return Table(self.columns, self.tuples)
        moments = starts(days, self.column(period), intraday=self.meta.get("intraday"))
        rows = ((*row, start) for row, start in zip(self.tuples, moments, strict=True))
        return Table((*self.columns, "start"), rows)


def starts(
    days: Sequence[Any], periods: Sequence[Any], *, intraday: bool | None
) -> list[datetime | None]:
    """None where the day has no such period, or where its length cannot be told."""
    seen: dict[date, set[int]] = {}
    for day, period in zip(days, periods, strict=True):
        if type(day) is date and isinstance(period, int):
            seen.setdefault(day, set()).add(period)
    lengths = {day: _length(day, numbers, intraday) for day, numbers in seen.items()}

    @cache
    def start(day: date, period: int) -> datetime | None:
        length = lengths.get(day)
        if length and isinstance(period, int) and 1 <= period <= calendar.period_count(day, length):
            return calendar.period_start(day, period, length)
        return None

    return list(map(start, days, periods))


def _length(day: date, periods: set[int], intraday: bool | None) -> timedelta | None:
    if max(periods) > _MOST_HOURS:
        return calendar.QUARTER_HOUR
    markets = (False, True) if intraday is None else (intraday,)
    lengths = {calendar.resolution(day, intraday=market) for market in markets}
    return lengths.pop() if len(lengths) == 1 else None
