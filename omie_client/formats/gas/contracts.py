"""The contracts that OMIClear clears, and their dated codes at both venues."""

import re
from dataclasses import dataclass
from datetime import date, timedelta
from enum import StrEnum
from typing import Self

from omie_client.errors import InvalidInput
from omie_client.formats.problems import quoted
from omie_client.market.calendar import parse_day


class Product(StrEnum):
    """PVB (GES), PVB indexed to TTF (GIT), TVB, and PVB indexed to the day-ahead price (GIM)."""

    GES = "GES"
    GIT = "GIT"
    TVB = "TVB"
    GIM = "GIM"


class Maturity(StrEnum):
    """The length of the delivery. Summer is April to September, and winter the rest."""

    DAY = "day"
    BALANCE_OF_MONTH = "balance_of_month"
    MONTH = "month"
    QUARTER = "quarter"
    SEASON = "season"
    YEAR = "year"


class TradeDateNeeded(InvalidInput):
    """The day of the trade decides what a code means, or which MIBGAS code a contract has."""


_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_LENGTHS = {Maturity.MONTH: 1, Maturity.QUARTER: 3, Maturity.SEASON: 6, Maturity.YEAR: 12}
_FIRST_MONTHS = {Maturity.QUARTER: (1, 4, 7, 10), Maturity.SEASON: (4, 10), Maturity.YEAR: (1,)}

_PREFIXES: dict[tuple[Product, Maturity], tuple[str, ...]] = {
    (Product.GES, Maturity.DAY): ("GDAES",),
    (Product.GES, Maturity.BALANCE_OF_MONTH): ("GBoMES",),
    (Product.GES, Maturity.MONTH): ("GMAES", "GMES", "GMES_OTC"),
    (Product.GES, Maturity.QUARTER): ("GQES",),
    (Product.GES, Maturity.SEASON): ("GSES",),
    (Product.GES, Maturity.YEAR): ("GYES",),
    (Product.TVB, Maturity.DAY): ("DA_TVB", "D_TVB"),
    (Product.TVB, Maturity.BALANCE_OF_MONTH): ("BoM_TVB",),
    (Product.TVB, Maturity.MONTH): ("M_TVB",),
    **{(Product.GIT, maturity): ("PVB_TTF",) for maturity in Maturity},
    **{(Product.GIM, maturity): ("PVB_LPI",) for maturity in Maturity},
}
# What follows the product in MIBGAS's code and in OMIClear's, for reading and for writing.
_ENDINGS = {
    Maturity.DAY: ("{weekday}{yy}{mm}{dd}", "D {weekday}{dd}{month}-{yy}"),
    Maturity.BALANCE_OF_MONTH: ("{yy}{mm}-{dd}", "BoM {weekday}{dd}{month}-{yy}"),
    Maturity.MONTH: ("{yy}{mm}", "M {month}-{yy}"),
    Maturity.QUARTER: ("{yy}Q{q}", "Q{q}-{yy}"),
    Maturity.SEASON: ("{yy}{s}", "{season}-{yy}"),
    Maturity.YEAR: ("{yy}", "YR-{yy}"),
}
_PARTS = {
    "weekday": f"(?P<weekday>{'|'.join(f'{name}?' for name in _WEEKDAYS)})",
    "month": f"(?P<month>{'|'.join(_MONTHS)})",
    "yy": "(?P<yy>[0-9]{2})",
    "mm": "(?P<mm>[0-9]{2})",
    "dd": "(?P<dd>[0-9]{2})",
    "q": "(?P<q>[1-4])",
    "s": "(?P<s>[SW])",
    "season": "(?P<s>Sum|Win)",
}
_PATTERNS = [
    (venue, product, maturity, re.compile(form.format(**_PARTS), re.IGNORECASE | re.ASCII))
    for (product, maturity), prefixes in _PREFIXES.items()
    for venue, form in (
        ("MIBGAS", f"(?:{'|'.join(prefixes)})_{_ENDINGS[maturity][0]}"),
        ("OMIClear", f"{product} {_ENDINGS[maturity][1]}"),
    )
]


@dataclass(frozen=True, slots=True)
class GasContract:
    """A product delivered on the gas days from `first_day` to `last_day`, both included."""

    product: Product
    maturity: Maturity
    first_day: date

    def __post_init__(self) -> None:
        if (self.product, self.maturity) not in _PREFIXES:
            raise InvalidInput(f"{self.product} has no contract of maturity {self.maturity}.")
        object.__setattr__(self, "product", Product(self.product))
        object.__setattr__(self, "maturity", Maturity(self.maturity))
        object.__setattr__(self, "first_day", day := parse_day(self.first_day))
        if not 2000 <= day.year <= 2099:
            raise InvalidInput(f"A code holds the years 2000 to 2099, and not {day.year}.")
        months = _FIRST_MONTHS.get(self.maturity, range(1, 13))
        if self.maturity in _LENGTHS and (day.day != 1 or day.month not in months):
            raise InvalidInput(f"No gas {self.maturity} starts on {day}.")

    @classmethod
    def parse(cls, code: str) -> Self:
        """The contract that either venue's dated code names. `GasDelivery` reads relative ones."""
        _, product, maturity, first_day = read_dated(code)
        return cls(product, maturity, first_day)

    @property
    def last_day(self) -> date:
        return last_day_of(self.maturity, self.first_day)

    def omiclear_code(self) -> str:
        return f"{self.product} {self._fill(_ENDINGS[self.maturity][1])}"

    def mibgas_code(self, *, trade_date: date | str | None = None) -> str:
        """GES months and TVB days are named by their distance from `trade_date`, and need it."""
        ending = self._fill(_ENDINGS[self.maturity][0])
        codes = [f"{prefix}_{ending}" for prefix in _PREFIXES[self.product, self.maturity]]
        traded = None if trade_date is None else parse_day(trade_date)
        if len(codes) == 1:
            return codes[0]
        if traded is None:
            raise TradeDateNeeded(
                f"{self.omiclear_code()} is {' or '.join(codes)} at MIBGAS, depending on the day "
                "of the trade. Give the trade date."
            )
        if self.maturity is Maturity.MONTH:
            ahead = _month_number(self.first_day) - _month_number(traded)
        else:
            ahead = (self.first_day - traded).days
        if ahead < 1:
            raise InvalidInput(
                f"{self.omiclear_code()} delivers from {self.first_day}, so it was not traded on "
                f"{traded}. Check the trade date."
            )
        if ahead > 3 and self.maturity is Maturity.DAY:
            raise InvalidInput(
                f"{self.omiclear_code()} is {ahead} days after {traded}, and TVB days have codes "
                "for up to 3 days ahead. Check the trade date."
            )
        return codes[0 if ahead == 1 else 1 if ahead <= 3 else 2]

    def _fill(self, form: str) -> str:
        day = self.first_day
        season = "Sum" if day.month == 4 else "Win"
        return form.format(
            weekday=_WEEKDAYS[day.weekday()][:2],
            month=_MONTHS[day.month - 1],
            yy=f"{day.year % 100:02}",
            mm=f"{day.month:02}",
            dd=f"{day.day:02}",
            q=(day.month + 2) // 3,
            s=season[0],
            season=season,
        )


def last_day_of(maturity: Maturity, first_day: date) -> date:
    if maturity is Maturity.DAY:
        return first_day
    return month_start(first_day, _LENGTHS.get(maturity, 1)) - timedelta(days=1)


def month_start(day: date, months_later: int) -> date:
    year, month = divmod(_month_number(day) + months_later, 12)
    return date(year, month + 1, 1)


def _month_number(day: date) -> int:
    return day.year * 12 + day.month - 1


def spelling(code: str) -> str:
    # OMIClear's rules spell TV_B for MIBGAS's TVB, and MIBGAS's trading sheets spell PVB-TTF.
    return " ".join(str(code).upper().split()).replace("TV_B", "TVB").replace("PVB-", "PVB_")


def read_dated(code: str) -> tuple[str, Product, Maturity, date]:
    """The venue whose code it is, and its contract."""
    text = spelling(code)
    for venue, product, maturity, pattern in _PATTERNS:
        if found := pattern.fullmatch(text):
            return venue, product, maturity, _first_day(code, found.groupdict())
    if re.search(r"[DMQY]\+[0-9]", text):
        raise InvalidInput(
            f"{quoted(code)} counts from the day of trading, and names no one contract. "
            "Use a dated code such as GQES_24Q1, or one like GQES_Q+1 with its trade date."
        )
    raise InvalidInput(
        f"{quoted(code)} is no code of a GES, GIT, TVB or GIM contract. MIBGAS's look like "
        "GDAES_We230913 or PVB_TTF_24Q1, and OMIClear's like 'GES D We13Sep-23' or 'GIT Q1-24'."
    )


def _first_day(code: str, parts: dict[str, str]) -> date:
    if "month" in parts:
        month = _MONTHS.index(parts["month"].title()) + 1
    elif "q" in parts:
        month = int(parts["q"]) * 3 - 2
    elif "s" in parts:
        month = 4 if parts["s"].startswith("S") else 10
    else:
        month = int(parts.get("mm", 1))
    try:
        day = date(2000 + int(parts["yy"]), month, int(parts.get("dd", 1)))
    except ValueError as error:
        raise InvalidInput(f"{quoted(code)} names a date that does not exist: {error}.") from None
    weekday = _WEEKDAYS[day.weekday()]
    if not weekday.upper().startswith(parts.get("weekday", "")):
        raise InvalidInput(
            f"{quoted(code)} says {parts['weekday'].title()}, and {day} is a {weekday[:2]}. "
            "Check the weekday and the date."
        )
    return day
