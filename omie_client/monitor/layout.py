"""The parts of a self-contained HTML report. Arguments are escaped unless named `*_html`."""

from collections.abc import Callable, Iterable, Sequence
from datetime import datetime
from decimal import Decimal
from html import escape
from importlib import resources

from omie_client.market.calendar import MADRID

MAX_ROWS = 200

_LONG_TEXT = 40


def document(
    title: str, header_html: str, body_html: str, footer: str, extra_style: str = ""
) -> str:
    style = resources.files(__package__).joinpath("report.css").read_text(encoding="utf-8")
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        '<meta http-equiv="Content-Security-Policy" '
        "content=\"default-src 'none'; style-src 'unsafe-inline'\">"
        f"<title>{escape(title)}</title><style>{style}{extra_style}</style></head>"
        f"<body><header>{header_html}</header>\n{body_html}"
        f"<footer>{escape(footer)}</footer></body></html>\n"
    )


def tiles(figures: Iterable[tuple[object, str, bool]]) -> str:
    """Each is a value, its label, and whether anything but zero is bad."""
    shown = "".join(
        f'<div class="tile{" bad" if bad and value else ""}">'
        f"<b>{cell(value)}</b>{escape(label)}</div>"
        for value, label, bad in figures
    )
    return f'<div class="tiles">{shown}</div>'


def table(
    title: str,
    head: str,
    rows: Sequence[Sequence[object]],
    *,
    total: int = 0,
    bad: Callable[[Sequence[object]], bool] = lambda _: False,
) -> str:
    names, total, rows = head.split("|"), max(total, len(rows)), rows[:MAX_ROWS]
    styles = [_style([row[place] for row in rows]) for place in range(len(names))]

    def line(tag: str, cells: Sequence[object]) -> str:
        pairs = zip(styles, cells, strict=True)
        return "".join(f"<{tag}{style}>{cell(value)}</{tag}>" for style, value in pairs)

    body = "".join(
        ('<tr class="bad">' if bad(row) else "<tr>") + f"{line('td', row)}</tr>\n" for row in rows
    )
    heading = f"<thead><tr>{line('th', names)}</tr></thead>"
    whole = f'<div class="scroll"><table>{heading}{body}</table></div>'
    rest = quiet(f"{len(rows):,} of {total:,} are listed.") if total > len(rows) else ""
    shown = whole + rest if rows else rest or quiet("None.")
    return f"<section><h3>{escape(title)}</h3>{shown}</section>"


def _style(column: list[object]) -> str:
    if any(isinstance(value, int | float | Decimal) for value in column):
        return ' class="number"'
    long = any(isinstance(value, str) and len(value) > _LONG_TEXT for value in column)
    return ' class="long"' if long else ""


def cell(value: object) -> str:
    if isinstance(value, datetime):
        return f"{value.astimezone(MADRID):%Y-%m-%d %H:%M:%S %Z}"
    if isinstance(value, int | Decimal):
        return f"{value:,}"
    if isinstance(value, float):
        return f"{value:g}"
    return "" if value is None else escape(str(value))


def quiet(text: str) -> str:
    return f'<p class="quiet">{escape(text)}</p>'
