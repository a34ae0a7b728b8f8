"""From a sheet's rows to offers."""

import os
import re
from collections import defaultdict
from collections.abc import Callable
from datetime import date
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from omie_client.errors import InvalidInput
from omie_client.formats.sheets import values
from omie_client.formats.sheets.body import Body
from omie_client.formats.sheets.delimited import read_delimited
from omie_client.formats.sheets.frames import read_frame
from omie_client.formats.sheets.grid import MAX_SHEET_BYTES, Grid, is_blank
from omie_client.formats.sheets.measures import power_of_ten
from omie_client.formats.sheets.numbers import MARKS, DecimalMark, proven_mark, read_number
from omie_client.formats.text import FilePath, decode, read_bytes
from omie_client.market.amounts import plain
from omie_client.market.calendar import HOUR, Session, parse_day, resolution
from omie_client.market.offers import Offer, Step

if TYPE_CHECKING:
    import pandas
    import polars

T = TypeVar("T")

_MAX_HOUR = 25
_MAX_NUMBER = 999
_SIGNS = {"quantity_mw": "MW", "price_eur_mwh": "(?:€|EUR)(?:/MWh)?"}
_NOTHING = re.compile(r"(?i)0*[.,]?0*|-|n|no|n[aã]o|false")


def read_offers(
    source: "FilePath | pandas.DataFrame | polars.DataFrame",
    *,
    session: Session | str | None = None,
    day: date | str | None = None,
    decimal: DecimalMark | None = None,
    sheet: str | None = None,
) -> list[Offer]:
    """The offers in a CSV, TSV or XLSX file or in a DataFrame, where each row is a step.

    `session` and `day` say what they are for: the sheet's own columns must agree, and periods
    are hours where that auction was hourly. `decimal` ("point" or "comma") settles numbers such
    as 1.500. `sheet` names the worksheet. Raises `InvalidInput`, whose `problems` lists every
    cell that cannot be read. Market rules, such as ticks, are checked when offers are submitted.
    """
    if decimal is not None and decimal not in MARKS:
        raise InvalidInput(f"decimal must be 'point' or 'comma', and is {decimal!r}.")
    session = None if session is None else Session.parse(session)
    day = None if day is None else parse_day(day)
    grid = _grid(source, sheet)
    body = Body(grid)
    if not body.rows:
        body.raise_any()
        raise InvalidInput(f"{grid.name} has a header and no offers under it.")
    session = _agreed(body, "session", values.read_session, session)
    hourly = _is_hourly(session, _agreed(body, "day", values.read_day, day))
    _refuse_conditions(body)
    columns: list[list[Any]] = [
        body.read(body.columns["unit"], values.read_unit),
        body.read(body.columns["side"], values.read_side),
        _numbers(body, session),
        _periods(body, hourly),
        _amounts(body, "quantity_mw", decimal, hourly),
        _amounts(body, "price_eur_mwh", decimal, hourly),
    ]
    body.raise_any()
    steps = defaultdict(list)
    for unit, side, number, period, quantity, price in zip(*columns, strict=True):
        steps[unit, side, number].append(Step(period, quantity_mw=quantity, price_eur_mwh=price))
    return [Offer(unit, side, own, number=number) for (unit, side, number), own in steps.items()]


def _grid(source: object, sheet: str | None) -> Grid:
    if not isinstance(source, str | os.PathLike):
        grid = read_frame(source)
    else:
        data, name = read_bytes(source, max_bytes=MAX_SHEET_BYTES), Path(source).name
        if data.startswith(b"PK\x03\x04"):
            # openpyxl is slow to import, and most sheets are CSV.
            from omie_client.formats.sheets.workbook import read_workbook

            return read_workbook(data, name, sheet)
        grid = read_delimited(decode(data, name), name)
    if sheet is not None:
        raise InvalidInput(f"{grid.name} is no workbook, so it has no sheet {sheet!r}.")
    return grid


def _agreed(body: Body, role: str, reader: Callable[[object], T], wanted: T | None) -> T | None:
    """The one day or session that the caller and every row agree on."""
    origin = f"the offers are for {wanted}"

    def same(cell: object) -> T:
        nonlocal wanted, origin
        value = reader(cell)
        if wanted is None:
            wanted, origin = value, f"the rows above are for {value}"
        if value != wanted:
            raise ValueError(f"it says {value}, and {origin}. A sheet holds one {role}.")
        return value

    if body.is_filled(role):
        body.read(body.columns[role], same)
    return wanted


def _is_hourly(session: Session | None, day: date | None) -> bool:
    if day is None:
        return False
    sessions = [session] if session else list(Session)
    answers = {resolution(day, intraday=one is not Session.MD) == HOUR for one in sessions}
    if len(answers) > 1:
        raise InvalidInput(f"On {day} the length of a period depends on the session. Pass it too.")
    return answers.pop()


def _refuse_conditions(body: Body) -> None:
    for column in body.conditions:
        cells = [values.text_of(cell) for cell in body.cells(column) if not is_blank(cell)]
        if not all(map(_NOTHING.fullmatch, cells)):
            body.refuse(
                column,
                "a sheet holds plain steps, and these would go without their condition. Send "
                "blocks and conditions as XML. If the column only numbers steps, call it step.",
            )


def _numbers(body: Body, session: Session | None) -> list[int | None]:
    if body.is_filled("number"):
        return body.read(body.columns["number"], partial(values.read_whole, highest=_MAX_NUMBER))
    if session is not Session.MD and body.is_filled("maybe_number"):
        body.refuse(
            body.columns["maybe_number"],
            "it may or may not tell a unit's offers apart. If it does, call it number; "
            "if not, remove it or add a column number.",
        )
    return [1] * len(body.rows)


def _periods(body: Body, hourly: bool) -> list[int | None]:
    columns = body.columns
    if "period" not in columns and "quarter" in columns:
        if hourly:
            body.refuse(columns["quarter"], "this auction trades whole hours on this day.")
        hours = body.read(columns["hour"], partial(values.read_whole, highest=_MAX_HOUR))
        quarters = body.read(columns["quarter"], partial(values.read_whole, highest=4))
        return [h and q and (h - 1) * 4 + q for h, q in zip(hours, quarters, strict=True)]
    column = columns.get("period") or columns["hour"]
    if re.search(r"utc|gmt|wet|lisbo|portug|^pt$", column.measure):
        body.refuse(column, "periods count from midnight in Madrid, for Portugal too.")
    periods = body.read(column, partial(values.read_period, hourly=hourly))
    highest = max(filter(None, periods), default=0)
    if hourly or not highest or any(map(values.is_label, body.cells(column))):
        return periods
    if column.role == "hour" and highest <= _MAX_HOUR:
        body.refuse(
            column,
            "these look like hours, and the auction trades quarter-hours. If they are "
            "quarter-hours, call the column period; if not, give each hour four rows.",
        )
    elif column.role == "period" and "hour" in columns and highest <= 4:
        hours_named = {values.text_of(cell) for cell in body.cells(columns["hour"])}
        if any(hour.isdecimal() and hour.lstrip("0") not in ("", "1") for hour in hours_named):
            body.refuse(column, "it seems to count within each hour. If so, call it quarter.")
    elif "quarter" in columns and body.is_filled("quarter") and highest <= _MAX_HOUR:
        body.refuse(
            column,
            f"beside {columns['quarter']} it may count hours. If it does, call it hour; "
            "if not, remove the other column.",
        )
    return periods


def _amounts(
    body: Body, role: str, decimal: DecimalMark | None, hourly: bool
) -> list[Decimal | None]:
    column = body.columns[role]
    shift = 0
    try:
        shift = power_of_ten(column, body.measure(column), body.title, hourly=hourly)
    except ValueError as error:
        body.refuse(column, error)
    mark = decimal or proven_mark(body.cells(column))

    def amount(cell: object) -> Decimal:
        number = read_number(cell, mark, sign="" if shift else _SIGNS[role])
        # Not a multiplication, which the caller's decimal context could round.
        return Decimal(plain(Decimal(f"{number:f}E{shift}"))) if shift else number

    return body.read(column, amount)
