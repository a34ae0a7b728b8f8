"""A grid from a pandas or polars DataFrame, without importing either."""

import sys
from decimal import Decimal
from typing import Any

from omie_client.errors import InvalidInput
from omie_client.formats.sheets.grid import Cells, Grid, check_size, has_content

_NAME = "The DataFrame"


def read_frame(frame: Any) -> Grid:
    """Rows are numbered by position from 0, as both libraries number them."""
    pandas, polars = sys.modules.get("pandas"), sys.modules.get("polars")
    if pandas and isinstance(frame, pandas.DataFrame):
        check_size(_NAME, rows=len(frame), cells=frame.size)
        named = any(name is not None and name not in frame.columns for name in frame.index.names)
        if isinstance(frame.index, pandas.DatetimeIndex) and frame.index.name is None:
            frame = frame.reset_index(names="timestamp", allow_duplicates=True)
        elif named:
            frame = frame.reset_index(allow_duplicates=True)
        columns = [_from_pandas(series) for _, series in frame.items()]
    elif polars and isinstance(frame, polars.DataFrame):
        check_size(_NAME, rows=frame.height, cells=frame.height * frame.width)
        columns = [_from_polars(series) for series in frame.get_columns()]
    else:
        raise InvalidInput(
            "Offers are read from the path of a CSV file or a workbook, or from a pandas or polars "
            f"DataFrame, and this is a {type(frame).__name__}."
        )
    rows: list[tuple[int, Cells]] = [(-1, [str(name) for name in frame.columns])]
    rows += [row for row in enumerate(zip(*columns, strict=True)) if has_content(row[1])]
    return Grid(_NAME, rows)


def _from_pandas(series: Any) -> list[object]:
    # Made a Python float, a float32 of 0.1 would become 0.10000000149.
    is_float = series.dtype.kind == "f"
    cells = series.array if is_float else series.tolist()
    return [
        None if missing else Decimal(str(cell)) if is_float else cell
        for cell, missing in zip(cells, series.isna(), strict=True)
    ]


def _from_polars(series: Any) -> list[object]:
    if series.dtype.is_float():
        return [text and Decimal(text) for text in series.fill_nan(None).cast(str)]
    return list(series.to_list())
