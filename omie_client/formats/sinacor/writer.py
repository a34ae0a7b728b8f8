"""Writes a SINACOR file whole, or not at all."""

from collections.abc import Iterable, Mapping
from datetime import date
from pathlib import Path
from typing import Any

from omie_client.errors import InvalidInput
from omie_client.formats.atomic import atomic_write
from omie_client.formats.fixed_width import Layout
from omie_client.formats.problems import Problems, quoted
from omie_client.formats.sinacor.layouts import (
    CURRENT_MARK,
    DETAIL,
    FAMILIES,
    HEADER,
    MARK,
    ORIGIN,
    TRAILER,
)
from omie_client.formats.text import FilePath

# One byte a character keeps the columns in place for a reader that counts bytes.
_ENCODING = "cp1252"


def write_sinacor(
    path: FilePath,
    rows: Iterable[Mapping[str, Any]],
    *,
    family: str,
    user: int,
    session: date | str,
    created: date | str,
    destination: int | None = None,
) -> int:
    """Write `rows` between a header and a trailer, and return how many there were.

    The keywords are those of a read table's `meta`. `destination` defaults to `user`. A value
    that does not fit its field is an error, and is never cut or rounded.
    """
    if family not in FAMILIES:
        raise InvalidInput(f"{quoted(family)} is no SINACOR file. Use {', '.join(FAMILIES)}.")
    layouts = FAMILIES[family]
    problems = Problems(Path(path).name)
    frame = {
        "family": family,
        "user": user,
        "origin": ORIGIN,
        "destination": user if destination is None else destination,
        "created": created,
        "session": session,
        MARK.name: CURRENT_MARK,
    }

    def line(kind: str, layout: Layout, record: Mapping[str, Any], number: int) -> str:
        if kind != DETAIL:
            record = {name: record[name] for name in layout.columns}
        text = kind + layout.write(record, problems, number=number)[len(kind) :]
        for first, last in layouts.zeros.get(kind, ()):
            text = text[: first - 1] + "0" * (last - first + 1) + text[last:]
        return _encodable(text, layout, number, problems) + "\r\n"

    count = 0
    with atomic_write(path, encoding=_ENCODING) as file:
        file.write(line(HEADER, layouts.header, frame, 1))
        for count, row in enumerate(rows, 1):
            file.write(line(DETAIL, layouts.detail, row, count + 1))
        file.write(line(TRAILER, layouts.trailer, {**frame, "records": count + 2}, count + 2))
        problems.raise_any()
    return count


def _encodable(text: str, layout: Layout, number: int, problems: Problems) -> str:
    try:
        text.encode(_ENCODING)
    except UnicodeEncodeError as error:
        field = next(item for item in layout.fields if item.first <= error.start + 1 <= item.last)
        problems.add(f"line {number}, {field.where}: {text[error.start]!r} is not in {_ENCODING}.")
        return ""
    return text
