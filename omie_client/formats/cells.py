"""Keeps text as text in files that a spreadsheet may open."""

import re

_NUMBER = re.compile(r"[+-]?[0-9]+([.,][0-9]+)?")


def as_text_cell(text: str) -> str:
    """Puts an apostrophe before text that a spreadsheet would run as a formula."""
    is_formula = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return f"'{text}" if is_formula and not _NUMBER.fullmatch(text) else text
