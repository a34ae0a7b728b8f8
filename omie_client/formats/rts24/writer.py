"""Streams order records to CSV or JSON Lines."""

import csv
import os
from collections.abc import Mapping
from contextlib import ExitStack
from decimal import Decimal
from types import TracebackType
from typing import Any, Literal, Self, TextIO

import msgspec

from omie_client.errors import InvalidInput
from omie_client.formats.atomic import atomic_stream, atomic_write
from omie_client.formats.cells import as_text_cell
from omie_client.formats.problems import Problems, quoted
from omie_client.formats.rts24.events import Entry, describe, is_recordable
from omie_client.formats.rts24.fields import COLUMNS, FIELDS
from omie_client.formats.rts24.values import Value
from omie_client.formats.text import FilePath
from omie_client.log import get_logger

_log = get_logger(__name__)
_JSON = msgspec.json.Encoder()
_WORDS = {"en": ("false", "true"), "pt": ("falso", "verdadeiro")}


class RecordWriter:
    """Turns journal entries, given in order inside a `with` block, into RTS 24 records.

    Records wait on disk, and reach `target` only if the block ends without an error and all of
    them are sound. Otherwise `InvalidInput` lists the faults. `conventions="pt"` follows the
    Portuguese text. `parties` (from `Settings.parties()`) serves orders that were journalled
    without any. `count` is the number of records so far.
    """

    def __init__(
        self,
        target: FilePath | TextIO,
        *,
        format: Literal["csv", "jsonl"] = "csv",
        conventions: Literal["en", "pt"] = "en",
        parties: Mapping[str, str] | None = None,
    ) -> None:
        if format not in ("csv", "jsonl"):
            raise InvalidInput(f"{quoted(format)} is no format of records. Use csv or jsonl.")
        if conventions not in _WORDS:
            raise InvalidInput(f"{quoted(conventions)} names no conventions. Use en or pt.")
        self.count = 0
        self._target = target
        self._format = format
        self._conventions = conventions
        self._parties = parties or {}
        self._problems = Problems("Nothing was written: the RTS 24 export")
        self._file: TextIO | None = None
        self._sequence = 0
        self._without_lei = 0

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            if isinstance(self._target, str | os.PathLike):
                self._file = stack.enter_context(atomic_write(self._target))
            else:
                self._file = stack.enter_context(atomic_stream(self._target))
            delimiter = ";" if self._conventions == "pt" else ","
            self._csv = csv.writer(self._file, delimiter=delimiter, lineterminator="\n")
            if self._format == "csv":
                self._csv.writerow(COLUMNS)
            self._draft = stack.pop_all()
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self._file = None
        if error is not None:
            self._draft.__exit__(kind, error, traceback)
            return
        with self._draft:
            self._problems.raise_any()
        if self._without_lei:
            _log.warning("records lack the agent's LEI; set OMIE_LEI", records=self._without_lei)

    def write(self, entry: Entry) -> None:
        """Add the entry's record. Entries that are no event at the venue are skipped."""
        if self._file is None:
            raise RuntimeError("A RecordWriter writes only inside its `with` block.")
        if not is_recordable(entry) or (record := self._record(entry)) is None:
            return
        if self._format == "csv":
            self._csv.writerow(map(self._cell, record.values()))
        else:
            line = _JSON.encode({name: self._member(value) for name, value in record.items()})
            self._file.write(f"{line.decode()}\n")
        self.count += 1
        self._without_lei += record["submitting_entity"] is None

    def _record(self, entry: Entry) -> dict[str, Value | None] | None:
        where = f"entry {entry.sequence}"
        previous, self._sequence = self._sequence, entry.sequence
        if entry.sequence <= previous:
            self._problems.add(f"{where}: it follows entry {previous}. Numbers must rise.")
        try:
            given = describe(entry, self._parties)
        except ValueError as error:
            self._problems.add(f"{where}: {error}")
            return None
        record: dict[str, Value | None] = dict.fromkeys(COLUMNS)
        for name, value in given.items():
            try:
                record[name] = None if value is None else FIELDS[name](value)
            except ValueError as error:
                self._problems.add(f"{where}, field {COLUMNS.index(name) + 1} ({name}): {error}")
        return record

    def _cell(self, value: Value | None) -> str:
        if value is None:
            return ""
        if isinstance(value, bool):
            return _WORDS[self._conventions][value]
        if isinstance(value, Decimal):
            return f"{value:f}".replace(".", "," if self._conventions == "pt" else ".")
        return as_text_cell(str(value))

    def _member(self, value: Value | None) -> Any:
        if self._conventions == "pt" and isinstance(value, bool | Decimal):
            return self._cell(value)
        return msgspec.Raw(f"{value:f}") if isinstance(value, Decimal) else value
