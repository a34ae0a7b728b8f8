"""What surrounds the data of every report: the title above it, and the row that closes it."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import date

from omie_client.errors import InvalidInput
from omie_client.formats.published import fields
from omie_client.formats.published.rows import Lines
from omie_client.formats.words import words


@dataclass(frozen=True, slots=True)
class Title:
    """`intraday` is None where the title names neither market. `unit` is mwh, mw or None."""

    day: date | None
    intraday: bool | None
    session: int | None
    unit: str | None


def read_title(text: str) -> Title:
    said = " ".join(words(text))
    day = None
    # The issue date comes first, and is not the day of the data.
    dates = re.findall(r"[0-9]{1,2}/[0-9]{1,2}/[0-9]{4}", re.sub(r"(?i)emisi[^;]*", "", text))
    with suppress(ValueError):
        day = fields.day_first(dates[0]) if dates else None
    intraday = None
    if re.search(r"\b(intradiario|ida ?[0-9]?)\b", said):
        intraday = True
    elif re.search(r"\bdiario\b", said):
        intraday = False
    session = re.search(r"\b(?:sesi\w+ (?:n\w* )?|ida ?)([1-7])\b", said)
    return Title(day, intraday, int(session[1]) if session else None, unit_of(text))


def unit_of(label: str) -> str | None:
    return next((word for word in reversed(words(label)) if word in ("mwh", "mw")), None)


def column_name(label: str, unit: str | None) -> str:
    """`CICLO COMBINADO` in MWh gives `ciclo_combinado_mwh`."""
    said = words(label)
    return "_".join(said if not unit or unit in said else [*said, unit])


def until_closing_row(body: Lines, name: str) -> Lines:
    """A closing row of semicolons may stay, since it holds no cell."""
    end = len(body.text)
    while end and body.text[end - 1] in " \n\xa0":
        end -= 1
    start = body.text.rfind("\n", 0, end) + 1
    if not end or fields.split(body.text[start:end]) not in ([], ["*"]):
        raise InvalidInput(
            f"{name} is cut off: its closing row of semicolons is missing. Download it again, "
            "and do not save it from Excel, which drops that row."
        )
    return Lines(body.text[:start], body.first) if "*" in body.text[start:] else body
