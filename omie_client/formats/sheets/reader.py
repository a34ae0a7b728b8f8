"""From files and DataFrames to offers."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date
from decimal import Context, localcontext
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, Unpack

from omie_client.errors import InvalidInput
from omie_client.formats.sheets.delimited import read_delimited
from omie_client.formats.sheets.frames import read_frame
from omie_client.formats.sheets.grid import MAX_SHEET_BYTES, check_size
from omie_client.formats.sheets.numbers import DecimalMark
from omie_client.formats.sheets.options import Request, SheetOptions, make_request
from omie_client.formats.sheets.report import Reading
from omie_client.formats.sheets.sheet import Sheet
from omie_client.formats.sheets.workbooks import Selection, is_workbook, select_worksheets
from omie_client.formats.text import FilePath, decode, read_bytes
from omie_client.log import get_logger
from omie_client.market.calendar import Session
from omie_client.market.offers import Offer

if TYPE_CHECKING:
    import pandas
    import polars

Source: TypeAlias = "FilePath | Sequence[FilePath] | pandas.DataFrame | polars.DataFrame"

_log = get_logger(__name__)
# The caller's own decimal context must not round an amount.
_EXACT = Context(prec=120)


def read_offers(
    source: Source,
    *,
    session: Session | str | None = None,
    day: date | str | None = None,
    decimal: DecimalMark | None = None,
    sheet: str | Sequence[str] | None = None,
    **options: Unpack[SheetOptions],
) -> list[Offer]:
    """The offers that `read_sheets` finds, with the same arguments. Its warnings are logged."""
    reading = read_sheets(source, session=session, day=day, decimal=decimal, sheet=sheet, **options)
    for warning in reading.warnings:
        _log.warning(warning)
    return reading.offers


def read_sheets(
    source: Source,
    *,
    session: Session | str | None = None,
    day: date | str | None = None,
    decimal: DecimalMark | None = None,
    sheet: str | Sequence[str] | None = None,
    **options: Unpack[SheetOptions],
) -> Reading:
    """The offers in sheets, with a report of what was used, changed and ignored.

    Market rules, such as ticks and price limits, are checked when the offers are submitted.

    Args:
        source: A CSV, TSV, XLSX, XLS or ODS file, a list of them, or a DataFrame.
        session: The auction. Whatever the sheet says of one must agree.
        day: The delivery day, likewise. Periods are hours where that auction was hourly.
        decimal: "point" or "comma", which settles numbers such as 1.500.
        sheet: The worksheet or worksheets to read, of each workbook.
        options: What the sheet does not say itself. See `SheetOptions`.

    Raises:
        InvalidInput: A sheet cannot be read, or could be read in more than one way. `problems`
            has a message for each cause.
    """
    request = make_request(session, day, decimal, options)
    titles = [] if sheet is None else [sheet] if isinstance(sheet, str) else list(sheet)
    offers: dict[tuple[object, ...], tuple[Offer, str]] = {}
    reports, warnings, unmatched = [], [], set(request.columns)
    for selection in _selections(source, list(dict.fromkeys(titles)), request):
        warnings += selection.warnings
        for grid in selection.grids:
            one = Sheet(grid, request)
            with localcontext(_EXACT):
                found = one.read(chosen_by_name=bool(titles))
            # One call is for one auction, even where only the sheets name it.
            request = replace(request, session=one.request.session, day=one.request.day)
            _gather(offers, found, grid.name)
            unmatched -= one.named
            reports.append(replace(one.report(), skipped_worksheets=selection.skipped))
            warnings += [f"{grid.name}: {warning}" for warning in one.findings.warnings]
    if not reports:
        raise InvalidInput("No file was named.")
    if unmatched:
        raise InvalidInput(
            f"--column (columns=) names {min(unmatched)!r}, which is no column's header or letter."
        )
    return Reading([offer for offer, _ in offers.values()], tuple(reports), tuple(warnings))


def _selections(source: object, titles: list[str], request: Request) -> Iterator[Selection]:
    for one in source if isinstance(source, list | tuple) else [source]:
        if isinstance(one, str | os.PathLike):
            data, name = read_bytes(one, max_bytes=MAX_SHEET_BYTES), Path(one).name
            if is_workbook(data):
                yield select_worksheets(data, name, titles, request.columns)
                continue
            grid = read_delimited(decode(data, name), name, request.columns)
        else:
            grid = read_frame(one)
        if titles:
            raise InvalidInput(f"{grid.name} is no workbook, so it has no sheet {titles[0]!r}.")
        yield Selection([grid])


def _gather(
    offers: dict[tuple[object, ...], tuple[Offer, str]], found: list[Offer], name: str
) -> None:
    """Two sheets with one offer may be its halves or its versions, so they are never added up."""
    for offer in found:
        if earlier := offers.get(key := (offer.unit, offer.side, offer.number)):
            raise InvalidInput(
                f"{earlier[1]} and {name} both have the offer of {offer.unit} to {offer.side}. "
                "Put all of its rows in one sheet, or leave one sheet out."
            )
        offers[key] = offer, name
    check_size("The input", rows=sum(len(offer.steps) for offer, _ in offers.values()))
