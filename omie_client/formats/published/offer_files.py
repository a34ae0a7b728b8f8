"""The two fixed-width files with every day-ahead offer: headers (CAB) and details (DET)."""

import re
from datetime import datetime

from omie_client.errors import InvalidInput
from omie_client.formats.fixed_width import Field, Layout
from omie_client.formats.problems import Problems, quoted
from omie_client.formats.published.fields import minutes
from omie_client.formats.published.names import parse_name
from omie_client.market.calendar import MADRID, resolution
from omie_client.market.side import Side
from omie_client.market.table import Table

CAB = Layout(
    94,
    [
        Field("offer", 1, 10, "int"),
        Field("version", 11, 15, "int"),
        Field("unit", 16, 22),
        Field("description", 23, 52),
        Field("side", 53, 53, choices=("C", "V")),
        Field("forward", 54, 54, choices=("O", "P")),
        Field("fixed_term_eur", 55, 71, "decimal", decimals=3),
        Field("max_power_mw", 72, 78, "decimal", decimals=1),
        Field("interconnection", 79, 80, "int"),
        Field("entered_at", 81, 94, "int"),
    ],
)
DET = Layout(
    60,
    [
        Field("offer", 1, 10, "int"),
        Field("version", 11, 15, "int"),
        Field("period", 16, 18, "int"),
        Field("block", 19, 20, "int"),
        Field("step", 21, 22, "int"),
        Field("exclusive_group", 23, 24, "int"),
        Field("price_eur_mwh", 25, 41, "decimal", decimals=3),
        Field("quantity_mw", 42, 48, "decimal", decimals=1),
        Field("minimum_volume_mw", 49, 55, "decimal", decimals=1),
        Field("minimum_ratio", 56, 60, "decimal", decimals=3),
    ],
)

# The intraday files ICAB and IDET have the same widths, so the width alone proves nothing.
_SHAPES = {
    "cab": re.compile(r"[ 0-9]{14}[0-9].{37}[CV][OP][-. 0-9]{26}[0-9]{14}\s*"),
    "det": re.compile(r"[ 0-9]{23}[0-9][- 0-9]{13}\.[0-9]{3}[-. 0-9]{19}\s*"),
}
_SIDES = {side.code: side.value for side in Side}
_EARLIER_WIDTHS = {"cab": 169, "det": 57}


def offer_family(lines: list[tuple[int, str]], name: str) -> str | None:
    """The family, cab or det, by the first lines or else by the name."""
    for family, shape in _SHAPES.items():
        if any(shape.fullmatch(line) for _, line in lines[:5]):
            return family
    named = parse_name(name).family
    if named not in _SHAPES:
        return None
    if len(lines[0][1]) == _EARLIER_WIDTHS[named]:
        raise InvalidInput(
            f"{name} has the layout from before 2025-03-19. Only the present one is read."
        )
    return named


def read_offer_file(family: str, lines: list[tuple[int, str]], name: str) -> Table:
    problems = Problems(name)
    layout = CAB if family == "cab" else DET
    rows = layout.read(lines, problems)
    problems.raise_any()
    if layout is CAB:
        headers = []
        for (number, _), row in zip(lines, rows, strict=True):
            *first, side, forward, term, power, border, stamp = row
            entered = _moment(stamp, number, problems)
            headers.append((*first, _SIDES[side], forward == "P", term, power, border, entered))
        problems.raise_any()
        rows = headers
    hint = parse_name(name)
    meta = {"family": family, "version": hint.version, "day": hint.day}
    length = [resolution(hint.day, intraday=False)] if hint.day else []
    return Table(layout.columns, rows, meta=meta | {"period_minutes": minutes(length)})


def _moment(stamp: int, number: int, problems: Problems) -> datetime | None:
    text = f"{stamp:014}"
    try:
        return datetime.fromisoformat(f"{text[:8]}T{text[8:]}").replace(tzinfo=MADRID)
    except ValueError:
        problems.add(
            f"line {number}, {CAB.fields[-1].where}: {quoted(stamp)} is not YYYYMMDDhhmmss."
        )
        return None
