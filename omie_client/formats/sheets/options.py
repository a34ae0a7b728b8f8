"""What a caller says about a sheet that the sheet does not say itself."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from typing import Literal, TypedDict

from omie_client.errors import InvalidInput
from omie_client.formats.sheets.numbers import MARKS, DecimalMark, read_number
from omie_client.formats.sheets.values import read_side, read_unit
from omie_client.formats.sheets.vocabulary import AMOUNTS, TIMES, Meaning, Rank, meaning_of
from omie_client.market.amounts import Number
from omie_client.market.calendar import Session, parse_day
from omie_client.market.side import Side

MEANINGS = (
    "unit, side, period, hour, quarter, start, end, quantity, price, number, day, session or ignore"
)
_SWITCHES = ("energy", "round", "ignore_notes", "ignore_names")
_ROLES = (*AMOUNTS, *TIMES, "unit", "side", "number", "day", "month", "year", "session", "minute")


class SheetOptions(TypedDict, total=False):
    """Keyword arguments of `read_offers`, `read_sheets` and `submit_offers`.

    Attributes:
        unit: The unit, for a sheet that names none.
        side: The side, for a sheet that names none.
        price_eur_mwh: The price of every step, for a sheet that has none.
        positive: The side of positive quantities. Negative ones are on the other side.
        hourly: True if each row is an hour, which becomes its four quarter-hours. False if rows
            that look like hours are quarter-hours. Without it, such rows are refused.
        energy: The quantities are energy per row, and are converted to MW.
        round: Round to 0.1 MW and 0.01 EUR/MWh, halves away from zero, and report the changes.
        columns: Meanings by a column's header or letter, as in `{"Previsión": "quantity_kw"}`.
            A meaning is written like a header, or is `ignore`.
        ignore_notes: The titles, footers and comments change nothing, whatever they say.
        ignore_names: Nor does a day, session, unit or side in the file's or worksheet's name.
        hidden: Whether to "read" or "skip" what is hidden or struck through.
    """

    unit: str | None
    side: Side | str | None
    price_eur_mwh: Number | None
    positive: Side | str | None
    hourly: bool | None
    energy: bool
    round: bool
    columns: Mapping[str, str] | None
    ignore_notes: bool
    ignore_names: bool
    hidden: Literal["read", "skip"] | None


@dataclass(frozen=True, kw_only=True)
class Request:
    """The options, checked. `columns` has None for a column to ignore."""

    session: Session | None = None
    day: date | None = None
    decimal: DecimalMark | None = None
    unit: str | None = None
    side: Side | None = None
    price: Decimal | None = None
    positive: Side | None = None
    hourly: bool | None = None
    energy: bool = False
    round: bool = False
    columns: Mapping[str, Meaning | None] = field(default_factory=dict)
    ignore_notes: bool = False
    ignore_names: bool = False
    hidden: str | None = None


def make_request(
    session: Session | str | None,
    day: date | str | None,
    decimal: DecimalMark | None,
    options: SheetOptions,
) -> Request:
    check_names(options)
    if decimal is not None and decimal not in MARKS:
        raise InvalidInput(f"decimal must be 'point' or 'comma', and is {decimal!r}.")
    unit, side, price = options.get("unit"), options.get("side"), options.get("price_eur_mwh")
    positive, hourly = options.get("positive"), options.get("hourly")
    columns = options.get("columns") or {}
    if side is not None and positive is not None:
        raise InvalidInput("Pass --side or --positive (side= or positive=), and not both.")
    if (hidden := options.get("hidden")) not in (None, "read", "skip"):
        raise InvalidInput(f"hidden must be 'read' or 'skip', and is {hidden!r}.")
    try:
        return Request(
            session=None if session is None else Session.parse(session),
            day=None if day is None else parse_day(day),
            decimal=decimal,
            unit=None if unit is None else read_unit(unit),
            side=None if side is None else read_side(side),
            price=None if price is None else read_number(price, decimal),
            positive=None if positive is None else read_side(positive),
            hourly=None if hourly is None else bool(hourly),
            hidden=hidden,
            **{name: bool(options.get(name)) for name in _SWITCHES},
            columns={str(name): _meaning(text) for name, text in columns.items()},
        )
    except ValueError as error:
        raise InvalidInput(str(error)) from None


def check_names(options: SheetOptions) -> None:
    if unknown := options.keys() - SheetOptions.__optional_keys__:
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")


def _meaning(text: str) -> Meaning | None:
    if text.strip().lower() in ("ignore", "ignorar"):
        return None
    meaning = meaning_of(text)
    if meaning.rank > Rank.LOOSE or meaning.role not in _ROLES:
        raise ValueError(f"{text!r} is no meaning for a column. Use {MEANINGS}.")
    return meaning
