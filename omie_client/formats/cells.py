"""Values as text, and text kept as text in a spreadsheet's cells and on a terminal."""

import json
import re
from collections.abc import Mapping
from datetime import date, time
from decimal import Decimal
from enum import Enum
from typing import Any

_NUMBER = re.compile(r"[+-]?[0-9]+([.,][0-9]+)?")


def cell_text(value: Any) -> str:
    """Numbers without an exponent, times in ISO 8601, and nothing for None."""
    if value is None:
        return ""
    if isinstance(value, Enum):
        return str(value.value)
    if isinstance(value, Decimal):
        return f"{value:f}"
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, Mapping | list | tuple):
        return json.dumps(value, default=cell_text, ensure_ascii=False)
    return str(value)


def as_text_cell(text: str) -> str:
    """Puts an apostrophe before text that a spreadsheet would run as a formula."""
    is_formula = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return f"'{text}" if is_formula and not _NUMBER.fullmatch(text) else text


def without_controls(text: str) -> str:
    """Puts a space for each character that could steer a terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)
