"""Numbers as people write them, with a decimal point or a decimal comma."""

import numbers
import re
from collections.abc import Iterable
from decimal import Decimal
from typing import Literal

from omie_client.formats.problems import quoted
from omie_client.market.amounts import plain, to_decimal

DecimalMark = Literal["point", "comma"]

MARKS: dict[DecimalMark, str] = {"point": ".", "comma": ","}

_FORMS = {
    name: re.compile(
        rf"[+-]?(?=[{mark}]?[0-9])"
        rf"(?:[0-9]*|[1-9][0-9]{{0,2}}(?P<group>[{other} '])[0-9]{{3}}(?:(?P=group)[0-9]{{3}})*)"
        rf"(?:[{mark}][0-9]*)?(?:[eE][+-]?[0-9]{{1,2}})?"
    )
    for (name, mark), other in zip(MARKS.items(), ",.", strict=True)
}
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u2019", "--   '", "\u200b\ufeff")
_LONGEST = 60


def read_number(cell: object, decimal: DecimalMark | None) -> Decimal:
    """The one number that a cell can mean."""
    if not isinstance(cell, str):
        if isinstance(cell, bool) or not isinstance(cell, Decimal | numbers.Real):
            raise ValueError(f"{quoted(cell)} is no number.")
        return to_decimal(str(cell), "it")
    readings = _readings(cell)
    if not readings:
        raise ValueError(f"{quoted(cell)} is no number.")
    if decimal:
        if decimal not in readings:
            raise ValueError(f"{quoted(cell)} is no number with a decimal {decimal}.")
        return to_decimal(readings[decimal], "it")
    if len(values := set(readings.values())) > 1:
        raise ValueError(
            f"{quoted(cell)} is ambiguous: it is {plain(readings['point'])} with a decimal point "
            f"and {plain(readings['comma'])} with a decimal comma. Write it without a thousands "
            "mark or a third decimal, or pass --decimal point or comma (decimal= in Python)."
        )
    return to_decimal(values.pop(), "it")


def proven_mark(cells: Iterable[object]) -> DecimalMark | None:
    """The mark of a column that a program printed with three decimals throughout.

    Every cell must have that form, and one must allow no other reading, as 0.500 does. Less is
    no proof: someone who types 45.5 in one row may type 1.500 for 1500 in the next.
    """
    texts = {cell.strip() if isinstance(cell, str) else "" for cell in cells}
    for name, mark in MARKS.items():
        form = re.compile(rf"-?[0-9]+[{mark}][0-9]{{3}}")
        if all(map(form.fullmatch, texts)) and any(len(_readings(t)) == 1 for t in texts):
            return name
    return None


def _readings(cell: str) -> dict[DecimalMark, Decimal]:
    text = cell.translate(_TYPOGRAPHY).strip()
    if len(text) > _LONGEST:
        return {}
    # Accounting formats put a negative number in brackets, or its minus last.
    text = re.sub(r"^\(([^-+]+)\)$|^([^-+]+)-$", r"-\1\2", text)
    readings = {}
    for name, form in _FORMS.items():
        # No program writes thousands marks with an exponent.
        if (match := form.fullmatch(text)) and not (match["group"] and "e" in text.lower()):
            digits = text.replace(match["group"] or " ", "")
            readings[name] = Decimal(digits.replace(",", "."))
    return readings
