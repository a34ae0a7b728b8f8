"""Reads the cells that are not amounts. Each function raises ValueError with the reason."""

import contextlib
import re
from datetime import date, datetime, timedelta
from decimal import Decimal

from omie_client.formats.problems import quoted
from omie_client.formats.words import words
from omie_client.market.calendar import Session, delivery_day, parse_period
from omie_client.market.side import Side

_MAX_PERIOD = 100
_SIDES = {
    **dict.fromkeys(("buy", "b", "purchase", "c", "compra", "comprar"), Side.BUY),
    **dict.fromkeys(("sell", "s", "sale", "v", "venta", "venda", "vender"), Side.SELL),
}
_DAY_AHEAD = re.compile(r"md|da|dam|dayahead|(mercado)?diario")
_INTRADAY = re.compile(r"(?:ida|mi|(?:mercado)?intradiario|intraday)?0?([1-3])")
_TIME = r"(?:[T ].*)?"
_YEAR_FIRST = re.compile(r"([0-9]{4})(?:[-/.]([0-9]{1,2})[-/.]([0-9]{1,2})|([0-9]{2})([0-9]{2}))")
_YEAR_LAST = re.compile(rf"([0-9]{{1,2}})[-/.]([0-9]{{1,2}})[-/.]([0-9]{{4}}|[0-9]{{2}}){_TIME}")
_NAMED_MONTH = re.compile(r"([0-9]{1,2}) (?:de )?([a-z]{3})[a-z]* (?:de )?([0-9]{4}|[0-9]{2})")
_MONTHS = {
    name: month
    for names in (
        "jan feb mar apr may jun jul aug sep oct nov dec",
        "ene feb mar abr may jun jul ago sep oct nov dic",
        "jan fev mar abr mai jun jul ago set out nov dez",
    )
    for month, name in enumerate(names.split(), 1)
}
# A date that has lost its format is a count of days, of five digits in our time.
_SERIAL = re.compile(r"[3-9][0-9]{4}")
_SERIAL_ZERO = date(1899, 12, 30)


def text_of(cell: object) -> str:
    """A cell as text. A whole number that was stored as 7.0 is 7."""
    if isinstance(cell, float | Decimal):
        return re.sub(r"\.0+$", "", str(cell))
    return str(cell).replace("\u200b", "").replace("\ufeff", "").strip()


def read_unit(cell: object) -> str:
    text = text_of(cell)
    if isinstance(cell, date | bool) or not text.isprintable() or not text[:1].isalnum():
        raise ValueError(f"{quoted(cell)} is no unit's code.")
    return text


def read_side(cell: object) -> Side:
    try:
        return _SIDES["".join(words(str(cell)))]
    except KeyError:
        raise ValueError(
            f"{quoted(cell)} is no side. Write buy or sell, C or V, compra, venta or venda."
        ) from None


def read_whole(cell: object, *, highest: int) -> int:
    match = re.fullmatch(r"0*([0-9]{1,9})(?:[.,]00?)?", text_of(cell))
    if not match or not 1 <= int(match[1]) <= highest:
        raise ValueError(f"{quoted(cell)} must be a whole number from 1 to {highest}.")
    return int(match[1])


def is_label(cell: object) -> bool:
    return isinstance(cell, str) and text_of(cell).startswith(("H", "h"))


def read_period(cell: object, *, hourly: bool) -> int:
    try:
        period = parse_period(text_of(cell)) if is_label(cell) else read_whole(cell, highest=999)
    except ValueError:
        period = 0
    if not 1 <= period <= _MAX_PERIOD:
        raise ValueError(
            f"{quoted(cell)} is no period. Write a number from 1 to {_MAX_PERIOD}, "
            "or a label from H1Q1 to H25Q4."
        )
    if hourly and is_label(cell):
        raise ValueError(
            f"{quoted(cell)} is a quarter-hour, and this auction trades whole hours on this day."
        )
    return period


def read_session(cell: object) -> Session:
    name = "".join(words(text_of(cell)))
    if _DAY_AHEAD.fullmatch(name):
        return Session.MD
    if match := _INTRADAY.fullmatch(name):
        return Session(f"IDA{match[1]}")
    raise ValueError(f"{quoted(cell)} is no session. Write MD, IDA1, IDA2 or IDA3.")


def read_day(cell: object) -> date:
    """The day comes before the month, as in Spain and Portugal, unless that gives no date."""
    if isinstance(cell, datetime):
        return delivery_day(cell) if cell.tzinfo else cell.date()
    if isinstance(cell, date):
        return cell
    text = text_of(cell)
    if _SERIAL.fullmatch(text):
        return _SERIAL_ZERO + timedelta(days=int(text))
    if (named := _NAMED_MONTH.fullmatch(" ".join(words(text)))) and named[2] in _MONTHS:
        text = f"{named[1]}/{_MONTHS[named[2]]}/{named[3]}"
    with contextlib.suppress(ValueError, OverflowError):
        return read_day(datetime.fromisoformat(text))
    orders = []
    if match := _YEAR_FIRST.fullmatch(text):
        orders = [[int(part) for part in match.groups() if part]]
    elif match := _YEAR_LAST.fullmatch(text):
        first, second, year = map(int, match.groups())
        year += 2000 if year < 100 else 0
        orders = [[year, second, first], [year, first, second]]
    for order in orders:
        with contextlib.suppress(ValueError):
            return date(*order)
    raise ValueError(f"{quoted(cell)} is no day. Write it as YYYY-MM-DD or DD/MM/YYYY.")
