"""The formats of the annex's table 1. Each takes a value, and returns it fit to be written."""

import re
from collections.abc import Callable
from datetime import UTC, datetime
from decimal import ROUND_HALF_UP, Context, Decimal
from typing import Any

from stdnum import isin as stdnum_isin
from stdnum import lei as stdnum_lei

from omie_client.formats.problems import quoted
from omie_client.market.amounts import plain, to_decimal

Value = str | bool | int | Decimal
Format = Callable[[Any], Value]

_LEI = re.compile("[A-Z0-9]{18}[0-9]{2}")
_NATIONAL_ID = re.compile("[A-Z]{2}[A-Z0-9#+-]{1,33}")
_ROUNDING = Context(prec=60, rounding=ROUND_HALF_UP)


def alphanum(length: int) -> Format:
    """Free text, despite its name."""

    def check(value: Any) -> str:
        text = str(value)
        if len(text) > length or not text.isprintable():
            raise ValueError(f"{quoted(text)} must be at most {length} printable characters.")
        return text

    return check


def shaped(pattern: str, wanted: str) -> Format:
    form = re.compile(pattern)

    def check(value: Any) -> str:
        if not form.fullmatch(text := str(value)):
            raise ValueError(f"{quoted(text)} must be {wanted}.")
        return text

    return check


def one_of(codes: str) -> Format:
    return shaped("|".join(codes.split()), f"one of {', '.join(codes.split())}")


def decimal(digits: int, places: int) -> Format:
    """At most `digits` in all. The fraction gets those that the whole part leaves."""

    def check(value: Any) -> Decimal:
        number = to_decimal(value, "it")
        room = max(0, min(places, digits - max(number.adjusted() + 1, 1)))
        rounded = number.quantize(Decimal(f"1E-{room}"), context=_ROUNDING)
        if rounded.adjusted() >= digits:
            raise ValueError(f"{number} has more than {digits} digits before its point.")
        return Decimal(plain(rounded))

    return check


def positive_integer(digits: int) -> Format:
    def check(value: Any) -> int:
        if type(value) is not int or not 0 < value < 10**digits:
            raise ValueError(
                f"{quoted(value)} must be a positive integer of {digits} digits at most."
            )
        return value

    return check


def boolean(value: Any) -> bool:
    if value not in ("true", "false"):
        raise ValueError(f"{quoted(value)} must be 'true' or 'false'.")
    return bool(value == "true")


def date_time(value: Any) -> str:
    return f"{_utc(value):%Y-%m-%dT%H:%M:%S.%f}Z"


def utc_date(value: Any) -> str:
    return _utc(value).date().isoformat()


def lei(value: Any) -> str:
    # stdnum checks the digits, and lets any length, case and spacing pass.
    if not (_LEI.fullmatch(text := str(value)) and stdnum_lei.is_valid(text)):
        raise ValueError(f"{quoted(text)} is no LEI: its form or its check digits are wrong.")
    return text


def isin(value: Any) -> str:
    if not (stdnum_isin.is_valid(text := str(value)) and stdnum_isin.compact(text) == text):
        raise ValueError(f"{quoted(text)} is no ISIN: its form or its check digit is wrong.")
    return text


def client(value: Any) -> str:
    """A LEI, or else a national id, whose form AGGR and PNAL share."""
    if _LEI.fullmatch(text := str(value)):
        return lei(text)
    if not _NATIONAL_ID.fullmatch(text):
        raise ValueError("it must be a LEI, a national id with its country's code, AGGR or PNAL.")
    return text


def _utc(value: Any) -> datetime:
    moment = value if isinstance(value, datetime) else datetime.fromisoformat(str(value))
    if moment.utcoffset() is None:
        raise ValueError(f"{quoted(value)} has no time zone.")
    return moment.astimezone(UTC)
