"""A table on the terminal, as JSON or CSV, or in a file: the same way for every command.

A command calls `add_table_options` on its parser, `Output.of(args)` before it does any work, and
then `show` with its rows. `print_rows` prints a table for a command without those options.
"""

import argparse
import contextlib
import csv
import io
import os
import sys
from collections.abc import Iterable, Iterator, Sequence, Sized
from contextlib import contextmanager
from dataclasses import dataclass
from decimal import Decimal
from itertools import zip_longest
from pathlib import Path
from textwrap import wrap
from typing import Any, Self, TextIO

import msgspec

from omie_client.errors import InvalidInput
from omie_client.formats.atomic import atomic_write
from omie_client.formats.cells import as_text_cell, cell_text, without_controls
from omie_client.formats.excel import WriteRow, check_fits, excel_csv_writer, xlsx_writer

_ENCODER = msgspec.json.Encoder(decimal_format="number", enc_hook=str)
_SUFFIXES = {".xlsx": "xlsx", ".csv": "excel-csv", ".json": "json", ".txt": "table"}
# A terminal gets a table of up to this many rows whole, and else this many from each end.
_WHOLE, _ENDS = 500, 10
# Rows are aligned in batches, so that a journal of any length streams.
_BATCH = 10_000


def add_table_options(parser: argparse.ArgumentParser, *, out: bool = True) -> None:
    """Adds `--format`, `--json` and, unless the command words its own, `--out`."""
    parser.add_argument(
        "--format",
        choices=("table", "csv", "json", "excel-csv"),
        help="default: table, or what the name after --out implies",
    )
    parser.add_argument(
        "--json", dest="format", action="store_const", const="json", help="--format json"
    )
    if out:
        parser.add_argument(
            "--out",
            type=Path,
            metavar="FILE",
            help="write FILE.xlsx, FILE.json, or FILE.csv for a Spanish or Portuguese Excel",
        )


def implied_form(path: str | Path) -> str | None:
    return _SUFFIXES.get(Path(path).suffix.lower())


def print_json(value: Any) -> None:
    """Decimals are written as exact JSON numbers, and times in ISO 8601."""
    print(msgspec.json.format(_ENCODER.encode(value), indent=2).decode())


def print_rows(columns: Sequence[str], rows: Iterable[Sequence[Any]], form: str = "table") -> None:
    """Every row, on stdout."""
    Output(form).show(columns, rows)


def print_fitted(columns: Sequence[str], rows: Sequence[Sequence[Any]], width: int) -> None:
    """A table no wider than `width`. Text wraps, and a word is broken only as a last resort."""
    widths = [0] * len(columns)
    _aligned(columns, rows, widths)
    texts = {
        place: [without_controls(row[place]) for row in rows if isinstance(row[place], str)]
        for place in range(len(columns))
    }
    unbroken = {
        place: max(map(len, " ".join((columns[place], *cells)).split()))
        for place, cells in texts.items()
        if cells
    }
    for _ in range(sum(widths) + 2 * (len(widths) - 1) - width if unbroken else 0):
        place = max(unbroken, key=lambda at: (max(widths[at] - unbroken[at], 0), widths[at]))
        widths[place] = max(widths[place] - 1, len(columns[place]))
    lines: list[Sequence[Any]] = []
    for row in rows:
        cells = [
            wrap(without_controls(cell), room, break_on_hyphens=False) or [""]
            if isinstance(cell, str)
            else [cell]
            for cell, room in zip(row, widths, strict=True)
        ]
        lines += zip_longest(*cells)
    print_rows(columns, lines)


@dataclass(frozen=True)
class Output:
    """Where a table goes, and in what form. A file is written whole or not at all.

    With `abridge`, a terminal gets only the head and tail of a long table. A pipe gets every row.
    """

    form: str = "table"
    path: Path | None = None
    abridge: bool = False

    @classmethod
    def of(cls, args: argparse.Namespace) -> Self:
        """What the options of `add_table_options` ask for."""
        return cls.to(args.out, args.format)

    @classmethod
    def to(cls, out: str | Path | None, form: str | None = None) -> Self:
        """Raises `InvalidInput` for a file that cannot be written, or whose form is not clear."""
        if out is None:
            return cls(form or "table", abridge=form is None)
        path = Path(out)
        if path.is_dir():
            raise InvalidInput(f"{path} is a folder. Name a file, such as {path / 'table.xlsx'}.")
        if not path.absolute().parent.is_dir():
            raise InvalidInput(f"There is no folder {path.parent} to write into.")
        implied = implied_form(path)
        if form and implied == "xlsx":
            raise InvalidInput(f"{path.name} names a workbook, and {form} was asked for. Drop one.")
        if not (chosen := form or implied):
            raise InvalidInput(f"End {path.name} in .xlsx, .csv, .json or .txt, or give --format.")
        return cls(chosen, path)

    def show(self, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        if self.abridge and sys.stdout.isatty():
            rows = rows if isinstance(rows, Sequence) else list(rows)
            if len(rows) > _WHOLE:
                lines = _aligned(columns, [*rows[:_ENDS], *rows[-_ENDS:]], [0] * len(columns))
                lines.insert(-_ENDS, "...")
                print("\n".join(lines))
                print(f"{len(rows):,} rows. For all of them, add --out FILE or --format table.")
                return
        if self.form == "xlsx" and isinstance(rows, Sized):
            check_fits(len(rows))
        count = 0
        with self.writer(columns) as write:
            for row in rows:
                write(row)
                count += 1
        if self.path:
            print(f"Wrote {count:,} row{'s' * (count != 1)} to {self.path}.", file=sys.stderr)

    @contextmanager
    def writer(self, columns: Sequence[str]) -> Iterator[WriteRow]:
        """For rows that arrive one at a time."""
        with self.opened() as file:
            if self.form == "xlsx":
                writing = xlsx_writer(file.buffer, columns)
            else:
                writing = _TEXT_WRITERS[self.form](file, columns)
            with writing as write:
                yield write

    @contextmanager
    def opened(self) -> Iterator[TextIO]:
        if self.path is None:
            yield sys.stdout
        else:
            with atomic_write(self.path) as file:
                yield file


@contextmanager
def _json_writer(file: TextIO, columns: Sequence[str]) -> Iterator[WriteRow]:
    opening = "["

    def write(row: Sequence[Any]) -> None:
        nonlocal opening
        file.write(f"{opening}\n  {_json_object(columns, row)}")
        opening = ","

    yield write
    file.write("[]\n" if opening == "[" else "\n]\n")


@contextmanager
def _jsonl_writer(file: TextIO, columns: Sequence[str]) -> Iterator[WriteRow]:
    yield lambda row: file.write(f"{_json_object(columns, row)}\n")


def _json_object(columns: Sequence[str], row: Sequence[Any]) -> str:
    return _ENCODER.encode(dict(zip(columns, row, strict=True))).decode()


@contextmanager
def _csv_writer(file: TextIO, columns: Sequence[str]) -> Iterator[WriteRow]:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(as_text_cell, columns))
    yield lambda row: writer.writerow(
        as_text_cell(cell) if isinstance(cell, str) else cell_text(cell) for cell in row
    )


@contextmanager
def _table_writer(file: TextIO, columns: Sequence[str]) -> Iterator[WriteRow]:
    batch: list[Sequence[Any]] = []
    widths = [0] * len(columns)
    headed = False

    def flush() -> None:
        nonlocal headed
        lines = _aligned(columns, batch, widths)[2 * headed :]
        file.write("".join(f"{line}\n" for line in lines))
        batch.clear()
        headed = True

    def write(row: Sequence[Any]) -> None:
        batch.append(row)
        if len(batch) == _BATCH:
            flush()

    yield write
    flush()


def _aligned(columns: Sequence[str], rows: Sequence[Sequence[Any]], widths: list[int]) -> list[str]:
    """The heading, its rule and the rows. `widths` grows to what they need."""
    padded = []
    for place, name in enumerate(columns):
        values = [row[place] for row in rows]
        # A reader hands out one object for each distinct cell, so most are worded only once.
        distinct = {id(value): value for value in (name, *values)}
        texts = {key: without_controls(cell_text(value)) for key, value in distinct.items()}
        width = widths[place] = max(widths[place], *map(len, texts.values()))
        numeric = any(isinstance(value, int | float | Decimal) for value in distinct.values())
        pad = str.rjust if numeric else str.ljust
        texts = {key: pad(text, width) for key, text in texts.items()}
        padded.append([texts[id(name)], "-" * width, *map(texts.__getitem__, map(id, values))])
    return ["  ".join(cells).rstrip() for cells in zip(*padded, strict=True)]


_TEXT_WRITERS = {
    "table": _table_writer,
    "csv": _csv_writer,
    "excel-csv": excel_csv_writer,
    "json": _json_writer,
    "jsonl": _jsonl_writer,
}


@contextlib.contextmanager
def if_writable(name: str) -> Iterator[None]:
    """The exit code says what was done, whatever becomes of the output."""
    if getattr(sys, name) is None:
        setattr(sys, name, io.StringIO())
    try:
        yield
        getattr(sys, name).flush()
    except OSError:
        # Python flushes it again at exit, and would change the exit code.
        os.dup2(os.open(os.devnull, os.O_WRONLY), getattr(sys, name).fileno())
