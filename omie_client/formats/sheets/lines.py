"""The lines around a table: what they state is used, checked or reported."""

import re
from dataclasses import dataclass, field
from datetime import date

from omie_client.formats.problems import quoted
from omie_client.formats.sheets import mentions, values
from omie_client.formats.sheets.body import Findings, rows_named
from omie_client.formats.sheets.grid import Cells, Measured, Row, is_blank
from omie_client.formats.sheets.header import Column
from omie_client.formats.sheets.vocabulary import (
    Meaning,
    Rank,
    is_measure,
    is_stamp,
    meaning_of,
)
from omie_client.market.calendar import Session
from omie_client.market.checks import is_unit_code

_PARTS = re.compile(r"\s[-\u2013\u2014·]\s|[;|=]|(?<![0-9]):|:(?![0-9])")
_READERS = {
    "side": values.read_side,
    "day": values.read_day,
    "session": values.read_session,
    "number": values.read_number_of_offer,
}
_SHOWN = 3


@dataclass
class Lines:
    """`stated` has the labelled values, such as `Unidad: GEN1`, and `texts` all the rest."""

    stated: list[Column] = field(default_factory=list)
    texts: list[tuple[int, str]] = field(default_factory=list)

    def of(self, role: str) -> list[Column]:
        return [column for column in self.stated if column.role == role]

    def measures(self, role: str) -> list[str]:
        """A total in MWh says nothing of the unit of the rows."""
        return [
            found
            for _, text in self.texts
            for found in mentions.measures(text, role)
            if found.lower() != "mwh" or "total" not in text.lower()
        ]

    @property
    def zone(self) -> str:
        return next(filter(None, (mentions.zone(text) for _, text in self.texts)), "")

    @property
    def say_hourly(self) -> bool:
        return any(mentions.hours(text) for _, text in self.texts)


def read_lines(rows: list[Row]) -> Lines:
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
    return lines


def check_lines(
    lines: Lines, session: Session | None, day: date | None, findings: Findings
) -> None:
    """Refuse a sheet whose free text is about another auction or a condition; report the rest."""
    dated = [
        (number, text)
        for number, text in lines.texts
        if any(not is_stamp(text.partition(found.text)[0]) for found in mentions.days(text))
    ]
    if day and not any(mentions.has_day(t, day) for _, t in dated):
        for number, text in dated[:1]:
            findings.refuse(
                f"row {number}",
                f"it says {quoted(mentions.days(text)[0].text)}, and the offers are for {day}. "
                "Pass that day, or correct or remove the line.",
            )
    named = [(n, text) for n, text in lines.texts if mentions.sessions(text) is not None]
    agreed = any(session in (mentions.sessions(text) or ()) for _, text in named)
    if session and not agreed:
        for number, text in named[:1]:
            findings.refuse(
                f"row {number}",
                f"{quoted(text)} names another session than {session}. Pass that session, or "
                "correct or remove the line.",
            )
    for number, text in lines.texts:
        if mentions.condition(text):
            findings.refuse(
                f"row {number}",
                f"{quoted(text)} speaks of a condition, and a sheet holds plain steps. Send "
                "blocks and conditions as XML, or remove the line.",
            )
    if lines.texts:
        shown = ", ".join(quoted(text) for _, text in lines.texts[:_SHOWN])
        findings.warnings.append(
            f"Text in {rows_named(number for number, _ in lines.texts)} is no part of the offers: "
            f"{shown}{' and more' * (len(lines.texts) > _SHOWN)}."
        )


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
    known = meaning.role in ("unit", "price", *_READERS) and meaning.rank <= Rank.LOOSE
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
    else:
        try:
            _READERS[meaning.role](value)
        except ValueError:
            return None
    title = f"row {number} ({pieces[0]})"
    del pieces[:taken]
    return Column(-1, title, meaning, constant=value)
