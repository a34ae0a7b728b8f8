"""Rows on stdout as a table, CSV or JSON, the same way for every command."""

import argparse
import csv
import json
import sys
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, time
from decimal import Decimal
from enum import Enum
from typing import Any

import msgspec

from omie_client.formats.cells import as_text_cell, without_controls

_ENCODER = msgspec.json.Encoder(decimal_format="number", enc_hook=str)


def add_format_option(parser: argparse.ArgumentParser, *more: str) -> None:
    parser.add_argument("--format", choices=("table", "csv", "json", *more), default="table")


def print_json(value: Any) -> None:
    """Decimals are written as exact JSON numbers, and times in ISO 8601."""
    print(msgspec.json.format(_ENCODER.encode(value), indent=2).decode())


def print_rows(columns: Sequence[str], rows: Iterable[Sequence[Any]], form: str) -> None:
    if form == "json":
        opening = "["
        for row in rows:
            line = _ENCODER.encode(dict(zip(columns, row, strict=True))).decode()
            sys.stdout.write(f"{opening}\n  {line}")
            opening = ","
        print("[]" if opening == "[" else "\n]")
    elif form == "csv":
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(map(as_text_cell, columns))
        for row in rows:
            writer.writerow(
                as_text_cell(cell) if isinstance(cell, str) else _text(cell) for cell in row
            )
    else:
        _print_table(columns, list(rows))


def _print_table(columns: Sequence[str], rows: list[Sequence[Any]]) -> None:
    lines = [[without_controls(_text(cell)) for cell in row] for row in (columns, *rows)]
    places = range(len(columns))
    widths = [max(len(line[place]) for line in lines) for place in places]
    numeric = [any(isinstance(row[place], int | Decimal) for row in rows) for place in places]
    lines.insert(1, ["-" * width for width in widths])
    for line in lines:
        cells = zip(line, widths, numeric, strict=True)
        print("  ".join(c.rjust(w) if right else c.ljust(w) for c, w, right in cells).rstrip())


def _text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, Enum):
        return str(value.value)
    if isinstance(value, Decimal):
        return f"{value:f}"
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, Mapping | list | tuple):
        return json.dumps(value, default=_text, ensure_ascii=False)
    return str(value)
