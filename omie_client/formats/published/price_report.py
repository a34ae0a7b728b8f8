"""An auction's price report (INT_PBC_EV_H, INT_PIB_EV_H): a row a series, a column a period."""

import re
from datetime import date, datetime, timedelta
from decimal import Decimal
from typing import Any

from omie_client.errors import InvalidInput
from omie_client.formats.problems import Problems, quoted
from omie_client.formats.published import fields
from omie_client.formats.published.fields import Reader
from omie_client.formats.published.prices import price_reader, price_table
from omie_client.formats.published.rows import Lines
from omie_client.formats.published.title import Title, column_name, unit_of, until_closing_row
from omie_client.formats.words import key, words
from omie_client.market.calendar import resolution
from omie_client.market.table import Table

_PERIOD = re.compile(r"[0-9]{1,3}|H[0-9]{1,2}Q[1-4]", re.IGNORECASE)
_PRICES = ("price_es", "price_pt")
# Labels have changed over the years, so each series is known by a few words. The first fit wins.
_SERIES = {
    "buy_es": "compra.*espa",
    "sell_es": "venta.*espa",
    "buy_pt": "compra.*portug",
    "sell_pt": "venta.*portug",
    "total_with_bilaterals": "conbilaterales",
    "total": "totalmercadoib|programaresultante",
    "import_es_from_pt": "^importaci.*desdeportugal",
    "export_es_to_pt": "^exportaci.*aportugal",
}


def is_price_report_header(line: str) -> bool:
    cells = fields.split(line)
    return len(cells) > 1 and not cells[0] and all(map(_PERIOD.fullmatch, cells[1:]))


def read_price_report(
    title: Title, header: str, body: Lines, name: str, *, allow_gaps: bool
) -> Table:
    if title.day is None or title.intraday is None:
        raise InvalidInput(
            f"{name} looks like a price report, and its title does not give the day and the "
            "market. Keep OMIE's first row."
        )
    # Excel drops the closing row, and the semicolon that ends each of OMIE's lines.
    if header.rstrip().endswith(";") or not body.text.endswith("\n"):
        body = until_closing_row(body, name)
    problems = Problems(name)
    periods = _periods(
        fields.split(header)[1:], title.day, title.intraday, body.first - 1, problems
    )
    lines = [(n, cells) for n, line in body.numbered() if (cells := fields.split(line))]
    # An intraday report also lists hours outside its session, and leaves them empty.
    filled = sorted({at for _, cells in lines for at, cell in enumerate(cells[1:]) if cell})
    labels: dict[str, str] = {}
    series: dict[str, list[Any]] = {}
    for number, (label, *cells) in lines:
        column, read = _meaning(label, allow_gaps)
        if column in series:
            problems.add(f"line {number}: {quoted(label)} is a second series for {column}.")
        elif len(cells) > len(periods):
            problems.add(f"line {number}: it has {len(cells)} values for {len(periods)} periods.")
        else:
            cells += [""] * (filled[-1] + 1 - len(cells) if filled else 0)
            labels[column], series[column] = label, []
            for place in filled:
                try:
                    series[column].append(read(cells[place]))
                except ValueError as error:
                    problems.add(f"line {number}, column {place + 2} ({column}): {error}")
    problems.raise_any()
    if "price_es" not in series or ("price_pt" not in series and "espa" in key(labels["price_es"])):
        raise InvalidInput(f"{name} is a report by period with no marginal price for each zone.")
    series.setdefault("price_pt", [None] * len(filled))
    columns = [*_PRICES, *(column for column in series if column not in _PRICES)]
    rows = [
        (*periods[place], *(series[column][row] for column in columns))
        for row, place in enumerate(filled)
    ]
    meta = {
        "family": "int_pib_ev_h" if title.intraday else "int_pbc_ev_h",
        "version": None,
        "day": title.day,
        "session": title.session if title.intraday else None,
        "period_minutes": fields.minutes([resolution(title.day, intraday=title.intraday)]),
        "labels": labels,
    }
    return price_table(columns, rows, meta, problems, intraday=title.intraday, gaps=allow_gaps)


def _periods(
    labels: list[str], day: date, intraday: bool, line: int, problems: Problems
) -> list[tuple[int, datetime]]:
    """Where the numbers start again at 1, those before belong to the evening before."""
    evening = labels.index("1") if intraday and "1" in labels else 0
    periods = []
    for place, label in enumerate(labels):
        own = day - timedelta(days=place < evening)
        try:
            periods.append(fields.locate(own, resolution(own, intraday=intraday), label))
        except ValueError as error:
            problems.add(f"line {line}, column {place + 2} (period): {error}")
    problems.raise_any()
    return periods


def _meaning(label: str, allow_gaps: bool) -> tuple[str, Reader]:
    said, joined, unit = words(label), key(label), unit_of(label)
    in_cents = "kwh" in said and bool({"cent", "c"}.intersection(said))
    if joined.startswith("preciomarginal") and (in_cents or {"eur", "mwh"} <= set(said)):
        read = _in_cents if in_cents else fields.comma_decimal
        return "price_pt" if "portug" in joined else "price_es", price_reader(read, allow_gaps)
    known = next((name for name, mark in _SERIES.items() if re.search(mark, joined)), None)
    column = f"{known}_{unit}" if known and unit else column_name(label, None)
    return column or "unlabelled", fields.optional(_quantity)


def _in_cents(text: str) -> Decimal:
    return fields.cents_to_euros(fields.comma_decimal(text))


def _quantity(text: str) -> Decimal:
    """Old reports give whole MWh with a thousands dot."""
    grouped = re.fullmatch(r"-?[1-9][0-9]{0,2}(\.[0-9]{3})+", text)
    return fields.comma_decimal(text.replace(".", "") if grouped else text)
