"""Keeps text as text in a spreadsheet's cells and on a terminal."""

import re

_NUMBER = re.compile(r"[+-]?[0-9]+([.,][0-9]+)?")


def as_text_cell(text: str) -> str:
    """Puts an apostrophe before text that a spreadsheet would run as a formula."""
    is_formula = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return f"'{text}" if is_formula and not _NUMBER.fullmatch(text) else text


def without_controls(text: str) -> str:
    """Puts a space for each character that could steer a terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)
