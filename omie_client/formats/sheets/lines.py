"""The lines around a table: the values that they state, and their free text."""

import re
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Literal, NamedTuple

from omie_client.formats.sheets import values
from omie_client.formats.sheets.grid import Cells, Measured, Row, is_blank
from omie_client.formats.sheets.header import Column
from omie_client.formats.sheets.vocabulary import Meaning, Rank, is_measure, meaning_of
from omie_client.market.checks import is_unit_code

_PARTS = re.compile(r"\s[-\u2013\u2014·]\s|[;|=]|(?<![0-9]):|:(?![0-9])")


class Note(NamedTuple):
    """A comment is on a step. Any other, or a footer, is a remark.

    A section is a line among rows that name no owner.
    """

    where: str
    text: str
    kind: Literal["name", "title", "remark", "comment", "section"]


@dataclass
class Lines:
    """`stated` has the labelled values, such as `Unidad: GEN1`, and `texts` all the rest."""

    stated: list[Column] = field(default_factory=list)
    texts: list[tuple[int, str]] = field(default_factory=list)

    def of(self, role: str) -> list[Column]:
        return [column for column in self.stated if column.role == role]


def read_lines(rows: list[Row], table: range) -> Lines:
    """A unit or side that is stated among the rows of `table` holds for those below it."""
    lines = Lines()
    waiting = [(number, _pieces(cells)) for number, cells in reversed(rows)]
    while waiting:
        number, pieces = waiting.pop()
        if pieces == ["sep"]:
            continue
        labels = len(pieces) > 1 and all(map(_label, pieces))
        if labels and waiting and len(waiting[-1][1]) == len(pieces):
            number, under = waiting.pop()
            pieces = [piece for pair in zip(pieces, under, strict=True) for piece in pair]
        rest = []
        while pieces:
            if stated := _stated(number, pieces):
                lines.stated.append(stated)
            else:
                rest.append(_text(pieces.pop(0)))
        if rest:
            lines.texts.append((number, " ".join(rest)))
    for role in ("unit", "side"):
        parts = [(column.row, column.constant) for column in lines.of(role)]
        if any(number in table for number, _ in parts):
            first = replace(lines.of(role)[0], sections=tuple(parts))
            lines.stated = [first, *(column for column in lines.stated if column.role != role)]
    return lines


def _pieces(cells: Cells) -> list[object]:
    pieces: list[object] = []
    for cell in cells:
        parts = map(str.strip, _PARTS.split(cell[:2000])) if isinstance(cell, str) else [cell]
        pieces += [part for part in parts if not is_blank(part)]
    return pieces


def _text(piece: object) -> str:
    if isinstance(piece, Measured):
        return f"{piece} {piece.measure}"
    return f"{piece:%Y-%m-%d}" if isinstance(piece, date) else values.text_of(piece)


def _label(piece: object) -> Meaning | None:
    meaning = meaning_of(piece) if isinstance(piece, str) else Meaning()
    known = meaning.role in ("price", *values.READERS) and meaning.rank <= Rank.LOOSE
    if meaning.role == "number" and not re.search("(?i)ofer|offer", str(piece)):
        return None  # On its own it may number the document.
    return meaning if known and not is_measure(str(piece)) else None


def _stated(number: int, pieces: list[object]) -> Column | None:
    """Takes a label and its value from the front of `pieces`."""
    if len(pieces) < 2 or not (meaning := _label(pieces[0])):
        return None
    value, taken = pieces[1], 2
    if meaning.role == "unit":
        text = values.text_of(value)
        if not is_unit_code(text) or is_measure(text) or _label(text):
            return None
    elif meaning.role == "price":
        if not values.is_number(value):
            return None
        if len(pieces) > 2 and is_measure(str(pieces[2])):
            value, taken = f"{value} {pieces[2]}", 3
    elif not values.succeeds(values.READERS[meaning.role])(value):
        return None
    title = f"row {number} ({pieces[0]})"
    del pieces[:taken]
    return Column(-1, title, meaning, constant=value, row=number)
