"""What any code delivers, MIBGAS's relative ones included, which count from the trading day."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Self

from omie_client.errors import InvalidInput
from omie_client.formats.gas.contracts import (
    GasContract,
    Maturity,
    Product,
    TradeDateNeeded,
    last_day_of,
    month_start,
    read_dated,
    spelling,
)
from omie_client.formats.problems import quoted
from omie_client.market.calendar import parse_day

_AHEAD = r"\+[1-9][0-9]?"
_TERM = rf"WD|WE|DA|BOM|[SW]|[DMQY]{_AHEAD}"
_RELATIVE = tuple(
    re.compile(form)
    for form in (
        r"G(?P<term>WD|WE|BOM|MA)(?P<product>ES|PT)",
        rf"GDA(?P<product>ES|PT)_(?P<term>D{_AHEAD})",
        rf"GMA?(?P<product>ES|PT)(?:_OTC)?_(?P<term>M{_AHEAD})",
        rf"G(?P<letter>[QY])(?P<product>ES|PT)_(?P<term>(?P=letter){_AHEAD})",
        r"GS(?P<product>ES|PT)_(?P<term>[SW])",
        rf"(?P<product>PVB_TTF|PVB_LPI|TVB|AVB)_(?P<term>{_TERM})",
        r"(?P<term>WD|DA|BOM|M)_(?P<product>TVB|AVB)",
    )
)
_PRODUCTS = {"ES": "GES", "PT": "VTP", "PVB_TTF": "GIT", "PVB_LPI": "GIM"}
_SYNONYMS = {"DA": "D+1", "MA": "M+1", "M": "M+1"}
_MONTHS = {"M": (Maturity.MONTH, 1), "Q": (Maturity.QUARTER, 3), "Y": (Maturity.YEAR, 12)}
_SEASONS_LISTED = 3
_SATURDAY = 5


@dataclass(frozen=True, slots=True)
class GasDelivery:
    """The gas days that a code names, from `first_day` to `last_day`, both included.

    `product` is a `Product`, or VTP (Portugal) or AVB (storage). `maturity` is a `Maturity`, or
    `within_day` or `weekend`. OMIClear's rules have no code for those four.
    """

    product: str
    maturity: str
    first_day: date
    last_day: date

    @classmethod
    def parse(
        cls, code: str, *, trade_date: date | str | None = None, first_day: date | str | None = None
    ) -> Self:
        """What a dated or relative code of either venue delivers.

        - `trade_date`: a relative code, such as `GMAES`, raises `TradeDateNeeded` without it.
        - `first_day`: of delivery. It chooses between two seasons that are listed under one code.

        Raises `InvalidInput` for an unknown or ambiguous code, or one that contradicts `first_day`.
        """
        if (relative := _relative(code)) is None:
            contract = GasContract.parse(code)
            found = [
                cls(contract.product, contract.maturity, contract.first_day, contract.last_day)
            ]
        elif trade_date is None:
            raise TradeDateNeeded(f"{quoted(code)} counts from the day of trading. Give that day.")
        else:
            found = [cls(relative[0], *each) for each in _spans(relative[1], parse_day(trade_date))]
        wanted = None if first_day is None else parse_day(first_day)
        fitting = [each for each in found if wanted in (None, each.first_day)]
        if len(fitting) == 1:
            return fitting[0]
        named = " or ".join(map(str, found))
        if fitting:
            raise InvalidInput(
                f"{quoted(code)} is ambiguous on {trade_date}: it is {named}. Give the first day "
                "of delivery with --first-day (first_day= in Python)."
            )
        raise InvalidInput(f"{quoted(code)} is {named}, and does not start on {wanted}.")

    @property
    def contract(self) -> GasContract | None:
        """The contract that OMIClear lists for it, if its rules have one."""
        with suppress(ValueError):
            return GasContract(Product(self.product), Maturity(self.maturity), self.first_day)
        return None

    def __str__(self) -> str:
        contract = self.contract
        name = contract.omiclear_code() if contract else f"{self.product} {self.maturity}"
        return f"{name} ({self.first_day} to {self.last_day})"


def translate(
    code: str, *, trade_date: date | str | None = None, first_day: date | str | None = None
) -> str:
    """The other venue's code for the same contract. The options are those of `GasDelivery.parse`.

    Raises `InvalidInput` for a product that OMIClear's rules do not list.
    """
    delivery = GasDelivery.parse(code, trade_date=trade_date, first_day=first_day)
    if (contract := delivery.contract) is None:
        raise InvalidInput(
            f"{quoted(code)} is {delivery}, for which OMIClear's rules have no code. "
            "--json (GasDelivery.parse in Python) gives its days."
        )
    if _relative(code) or read_dated(code)[0] == "MIBGAS":
        return contract.omiclear_code()
    return contract.mibgas_code(trade_date=trade_date)


def _relative(code: str) -> tuple[str, str] | None:
    """The product, and the term counted from the trading day."""
    text = spelling(code)
    for pattern in _RELATIVE:
        if found := pattern.fullmatch(text):
            product, term = found.group("product", "term")
            return _PRODUCTS.get(product, product), _SYNONYMS.get(term, term)
    return None


def _spans(term: str, traded: date) -> list[tuple[str, date, date]]:
    """The maturity, first day and last day of all that is listed under the term."""
    letter, _, ahead = term.partition("+")
    if term == "WD":
        return [("within_day", traded, traded)]
    if term == "WE":
        if traded.weekday() >= _SATURDAY:
            raise InvalidInput(f"{traded} is in a weekend, so which one is meant is not known.")
        saturday = traded + timedelta(days=_SATURDAY - traded.weekday())
        return [("weekend", saturday, saturday + timedelta(days=1))]
    if term == "BOM":
        maturity, firsts = Maturity.BALANCE_OF_MONTH, [traded + timedelta(days=1)]
        if firsts[0].day == 1:
            raise InvalidInput(f"{traded} ends its month, which then has no balance to trade.")
    elif letter == "D":
        maturity, firsts = Maturity.DAY, [traded + timedelta(days=int(ahead))]
    elif letter in _MONTHS:
        maturity, months = _MONTHS[letter]
        firsts = [month_start(traded, int(ahead) * months - (traded.month - 1) % months)]
    else:
        maturity, into = Maturity.SEASON, (traded.month - 4) % 6
        coming = (month_start(traded, 6 * n - into) for n in range(1, _SEASONS_LISTED + 1))
        firsts = [first for first in coming if (first.month == 4) == (letter == "S")]
    return [(maturity, first, last_day_of(maturity, first)) for first in firsts]
