"""The result of a query or of a file: named columns and read-only rows."""

import importlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from decimal import Decimal
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, overload

from omie_client.errors import InvalidInput
from omie_client.market.calendar import MADRID

if TYPE_CHECKING:
    import pandas
    import polars

_POLARS_DIGITS = 38


class Row(Mapping[str, Any]):
    """One row of a table, by column name."""

    __slots__ = ("_cells", "_places")

    def __init__(self, places: Mapping[str, int], cells: tuple[Any, ...]) -> None:
        self._places = places
        self._cells = cells

    def __getitem__(self, name: str) -> Any:
        return self._cells[_place(self._places, name)]

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._cells)

    def __repr__(self) -> str:
        return repr(dict(self))


class Table(Sequence[Row]):
    """Rows under named columns. `len` counts the rows, and an empty cell is None.

    `meta` holds what the source says about itself as a whole, such as a file's family and day.
    """

    def __init__(
        self,
        columns: Iterable[str],
        rows: Iterable[Sequence[Any]],
        *,
        meta: Mapping[str, Any] | None = None,
    ) -> None:
        self._columns = tuple(columns)
        self._places = {name: place for place, name in enumerate(self._columns)}
        self._rows = tuple(map(tuple, rows))
        self._cells: tuple[Sequence[Any], ...] = ()
        self._meta = dict(meta or {})
        if len(self._places) != len(self._columns):
            raise InvalidInput(f"Each column needs a name of its own: {', '.join(self._columns)}.")
        if widths := set(map(len, self._rows)) - {len(self._columns)}:
            raise InvalidInput(
                f"The table has {len(self._columns)} columns, and a row has {min(widths)} cells."
            )

    @staticmethod
    def from_columns(
        columns: Sequence[str], cells: Iterable[Sequence[Any]], *, meta: Mapping[str, Any]
    ) -> "Table":
        """A table from each column's `cells`, which are not copied. Rows are made on first use.

        Raises `InvalidInput` if the columns differ in length, or in number from their names.
        """
        table = Table(columns, (), meta=meta)
        table._cells = tuple(cells)
        if len(table._cells) != len(columns) or len(set(map(len, table._cells))) > 1:
            raise InvalidInput("A table needs a column for each name, and all of one length.")
        return table

    @property
    def columns(self) -> tuple[str, ...]:
        return self._columns

    @property
    def tuples(self) -> tuple[tuple[Any, ...], ...]:
        """The rows as plain tuples, in the order of `columns`. The fastest way through them."""
        if self._cells and not self._rows:
            self._rows = tuple(zip(*self._cells, strict=True))
        return self._rows

    @property
    def meta(self) -> Mapping[str, Any]:
        return MappingProxyType(self._meta)

    def column(self, name: str) -> list[Any]:
        place = _place(self._places, name)
        return list(self._cells[place]) if self._cells else [row[place] for row in self._rows]

    def __len__(self) -> int:
        return len(self._cells[0] if self._cells else self._rows)

    def __iter__(self) -> Iterator[Row]:
        return (Row(self._places, row) for row in self.tuples)

    @overload
    def __getitem__(self, index: int) -> Row: ...
    @overload
    def __getitem__(self, index: slice) -> "Table": ...
    def __getitem__(self, index: int | slice) -> "Row | Table":
        if isinstance(index, slice):
            return Table(self._columns, self.tuples[index], meta=self._meta)
        if isinstance(index, str):
            raise TypeError(f"A table is indexed by row. For a column, use .column({index!r}).")
        return Row(self._places, self.tuples[index])

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Table):
            return NotImplemented
        return self._columns == other._columns and self.tuples == other.tuples

    def __repr__(self) -> str:
        shown = self.tuples if len(self) <= 10 else self.tuples[:5] + self.tuples[-5:]
        cells = [[_brief(cell) for cell in row] for row in (self._columns, *shown)]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = ["  ".join(map(str.rjust, row, widths)) for row in cells]
        if len(shown) < len(self):
            lines.insert(6, "...")
        size = f"{len(self)} row{'' if len(self) == 1 else 's'}"
        return "\n".join([f"<{type(self).__name__}: {size}>", *lines])

    def to_pandas(self, *, floats: bool = False) -> "pandas.DataFrame":
        """A DataFrame with aware times in Madrid's zone. Decimals stay, unless `floats`."""
        pd = _extra("pandas")
        series = {}
        for name in self._columns:
            kind, cells = _prepared(self.column(name), floats)
            if kind is datetime:
                series[name] = pd.Series(pd.to_datetime(cells, utc=True)).dt.tz_convert(MADRID.key)
            elif kind is int and None in cells:
                # pandas would make floats of them, and long ids would lose digits.
                series[name] = pd.Series(cells, dtype="Int64" if _fits(cells) else object)
            else:
                series[name] = pd.Series(cells, dtype=object if kind is object else None)
        frame: pandas.DataFrame = pd.DataFrame(series)
        return frame

    def to_polars(self, *, floats: bool = False) -> "polars.DataFrame":
        """A DataFrame with aware times in Madrid's zone. Decimals stay, unless `floats`."""
        pl = _extra("polars")
        series = []
        for name in self._columns:
            kind, cells = _prepared(self.column(name), floats)
            if kind is datetime:
                moments = pl.Series(name, cells, pl.Datetime("us", "UTC"))
                series.append(moments.dt.convert_time_zone(MADRID.key))
            elif kind is Decimal:
                scale = _scale(cells)
                dtype = pl.Object if scale is None else pl.Decimal(_POLARS_DIGITS, scale)
                series.append(pl.Series(name, cells, dtype))
            elif kind is object or (kind is int and not _fits(cells)):
                series.append(pl.Series(name, cells, pl.Object))
            else:
                series.append(pl.Series(name, cells))
        frame: polars.DataFrame = pl.DataFrame(series)
        return frame


def _place(places: Mapping[str, int], name: str) -> int:
    try:
        return places[name]
    except KeyError:
        raise KeyError(f"No column {name!r}. There are: {', '.join(places)}.") from None


def _brief(cell: Any) -> str:
    text = "" if cell is None else " ".join(str(cell).split())
    return text if len(text) <= 30 else f"{text[:27]}..."


def _extra(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise ImportError(
            f"{name} is optional and is not installed. Run: pip install 'omie-client[{name}]'"
        ) from error


def _prepared(cells: list[Any], floats: bool) -> tuple[type | None, list[Any]]:
    """A column's one type, and its cells. `datetime` means aware, and None means leave it be."""
    kinds = set(map(type, cells)) - {type(None)}
    if Decimal in kinds and kinds <= {Decimal, int}:
        number = float if floats else Decimal
        return number, [None if cell is None else number(cell) for cell in cells]
    if kinds == {datetime}:
        aware = {cell.tzinfo is not None for cell in cells if cell is not None}
        if aware == {True}:
            # Through UTC, since a library may ignore `fold` in autumn's repeated hour.
            return datetime, [cell and cell.astimezone(UTC) for cell in cells]
        return (None if aware == {False} else object), cells
    if len(kinds) > 1:
        return object, cells
    return next(iter(kinds), None), cells


def _fits(cells: list[int | None]) -> bool:
    return all(cell is None or abs(cell) < 2**63 for cell in cells)


def _scale(cells: list[Decimal | None]) -> int | None:
    """The decimal places that hold every cell exactly, if polars has room for them."""
    numbers = [cell for cell in cells if cell is not None]
    if not all(number.is_finite() for number in numbers):
        return None
    scale = max(0, *(-int(number.as_tuple().exponent) for number in numbers))
    digits = max(0, *(number.adjusted() + 1 for number in numbers))
    return scale if scale + digits <= _POLARS_DIGITS else None
