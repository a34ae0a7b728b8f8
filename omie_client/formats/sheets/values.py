"""Reads the cells that are not amounts. Each function raises ValueError with the reason."""

import contextlib
import re
from collections.abc import Callable
from datetime import date, datetime, timedelta
from decimal import Decimal
from numbers import Real

from omie_client.formats.problems import quoted
from omie_client.formats.sheets.grid import Measured
from omie_client.formats.sheets.vocabulary import is_measure
from omie_client.formats.words import words
from omie_client.market.calendar import Session, delivery_day, parse_day, parse_period
from omie_client.market.side import Side

_MAX_PERIOD = 100
_MAX_NUMBER = 999
_SIDES = {
    **dict.fromkeys(("buy", "b", "purchase", "c", "compra", "compras", "comprar"), Side.BUY),
    **dict.fromkeys(("sell", "s", "sale", "v", "venta", "ventas", "venda", "vender"), Side.SELL),
}
_DAY_AHEAD = re.compile(r"md|da|dam|dayahead|(mercado)?diario")
_INTRADAY = re.compile(r"(?:ida|mi|(?:mercado)?intradiario|intraday)?0?([1-3])")
_TIME = r"(?:[T ].*)?"
_YEAR_FIRST = re.compile(r"([0-9]{4})(?:[-/.]([0-9]{1,2})[-/.]([0-9]{1,2})|([0-9]{2})([0-9]{2}))")
_YEAR_LAST = re.compile(rf"([0-9]{{1,2}})[-/.]([0-9]{{1,2}})[-/.]([0-9]{{4}}|[0-9]{{2}}){_TIME}")
_NAMED_MONTH = re.compile(
    r"(?:[a-z]+ ){0,2}([0-9]{1,2}) (?:de )?([a-z]{3})[a-z]* (?:de )?([0-9]{4}|[0-9]{2})"
)
_LABEL = re.compile(r"(?i)H([0-9]{1,2})[ _-]*Q([1-4])")
_NUMBER = re.compile(r"[-+(\u2212€ ]*[0-9.,][0-9.,' \u00a0\u202f]*([eE][-+]?[0-9]+)?[-) ]*(.*)")
MONTHS = {
    name[:length]: month
    for names in (
        "january february march april may june july august september october november december",
        "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
        "janeiro fevereiro marco abril maio junho julho agosto setembro outubro novembro dezembro",
    )
    for month, name in enumerate(names.split(), 1)
    for length in (3, 4, len(name))
}
# A date that has lost its format is a count of days, of five digits in our time.
_SERIAL = re.compile(r"[3-9][0-9]{4}")
_SERIAL_ZERO = date(1899, 12, 30)


def text_of(cell: object) -> str:
    """A cell as text. A whole number that was stored as 7.0 is 7."""
    if isinstance(cell, float | Decimal | Measured):
        return re.sub(r"\.0+$", "", str(cell))
    return str(cell).replace("\u200b", "").replace("\ufeff", "").strip()


def is_number(cell: object) -> bool:
    """Whether it looks like an amount, with or without a unit of measure."""
    if not isinstance(cell, str):
        return isinstance(cell, Real | Decimal | Measured) and not isinstance(cell, bool)
    match = _NUMBER.fullmatch(cell.strip()) if len(cell) <= 60 else None
    return bool(match and re.search("[0-9]", cell) and (not match[2] or is_measure(match[2])))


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


def read_number_of_offer(cell: object) -> int:
    return read_whole(cell, highest=_MAX_NUMBER)


def read_count(cell: object) -> int:
    """An hour, a minute or a quarter, which may count from 0 and be written H7 or Q2."""
    if match := re.fullmatch(r"(?i)(?:h|qh?)? ?([0-9]{1,4})(?:[.,]00?)?", text_of(cell)):
        return int(match[1])
    raise ValueError(f"{quoted(cell)} must be a whole number.")


def is_label(cell: object) -> bool:
    return isinstance(cell, str) and bool(_LABEL.fullmatch(text_of(cell)))


def is_count(cell: object) -> bool:
    return is_label(cell) or succeeds(read_count)(cell)


def read_period(cell: object, *, hourly: bool) -> int:
    try:
        label = _LABEL.fullmatch(text_of(cell))
        period = parse_period(f"H{label[1]}Q{label[2]}") if label else read_count(cell)
    except ValueError:
        period = 0
    if not 1 <= period <= _MAX_PERIOD:
        raise ValueError(
            f"{quoted(cell)} is no period. Write a number from 1 to {_MAX_PERIOD}, "
            "or a label from H1Q1 to H25Q4."
        )
    if hourly and is_label(cell):
        raise ValueError(
            f"{quoted(cell)} is a quarter-hour, and the rows are read as hours: this auction "
            "trades whole hours on this day, or --hourly was passed."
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
    if isinstance(cell, date):
        parse_day(cell.date() if isinstance(cell, datetime) else cell)  # 9999-12-31 is no day.
    if isinstance(cell, datetime):
        return delivery_day(cell) if cell.tzinfo else cell.date()
    if isinstance(cell, date):
        return cell
    text = text_of(cell)
    if _SERIAL.fullmatch(text):
        return _SERIAL_ZERO + timedelta(days=int(text))
    if (named := _NAMED_MONTH.fullmatch(" ".join(words(text)))) and named[2] in MONTHS:
        text = f"{named[1]}/{MONTHS[named[2]]}/{named[3]}"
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
            return parse_day(date(*order))
    raise ValueError(f"{quoted(cell)} is no day. Write it as YYYY-MM-DD or DD/MM/YYYY.")


def succeeds(reader: Callable[[object], object]) -> Callable[[object], bool]:
    def test(cell: object) -> bool:
        try:
            reader(cell)
        except ValueError:
            return False
        return True

    return test


READERS: dict[str, Callable[[object], object]] = {
    "unit": read_unit,
    "side": read_side,
    "number": read_number_of_offer,
    "day": read_day,
    "session": read_session,
}
