"""The day-ahead prices around which the crowd trades, and the user's file of them."""

import csv
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from datetime import date, datetime
from decimal import Decimal
from functools import lru_cache
from pathlib import Path

from omie_client.errors import InvalidInput
from omie_client.formats.published import read_file
from omie_client.formats.text import FilePath, decode, numbered_lines, read_bytes
from omie_client.market import calendar
from omie_client.sandbox.mic.model import MAX_PRICE, SPAIN, Contract

Prices = list[tuple[Decimal, Decimal]]
"""Spain's and Portugal's, for each hour or each quarter-hour of a day."""
_Row = tuple[date | None, int, Decimal, Decimal]

_LENGTHS = (23, 24, 25, 92, 96, 100)
_MAX_BYTES = 20_000_000
_HEADER_LINES = 10
# Three digits after a lone mark could be thousands.
_PRICE = re.compile(
    r"[-+]?(\d{1,4}([.,](\d{1,2}|\d{4,20}))?|\d[.,]\d{1,20}[eE][-+]?\d\d?)", re.ASCII
)
_THOUSANDS = re.compile(r"(?<=\d)(,(?=\d{3}\.)|\.(?=\d{3},)|\s(?=\d{3}))")


class DayAhead:
    def __init__(self, prices_of: Callable[[date], Prices]) -> None:
        self._prices_of = prices_of
        self._quarters = lru_cache(maxsize=4)(self._fitted)

    def cents(self, contract: Contract, zone: str) -> int:
        return round(100 * self._quarters(contract.day)[contract.period - 1][zone != SPAIN])

    def _fitted(self, day: date) -> Prices:
        """By the time of day, where the prices are of a day with another number of hours."""
        prices = self._prices_of(day)
        if len(prices) < 92:
            prices = [price for price in prices for _ in range(4)]
        wanted = calendar.period_count(day, calendar.HOUR) * 4
        # Clocks change at 02:00, which is after the eighth quarter.
        while len(prices) < wanted:
            edge = 8 if len(prices) == 92 else 12
            prices = prices[:edge] + prices[edge - 4 :]
        while len(prices) > wanted:
            edge = 12 if len(prices) == 100 else 8
            prices = prices[:edge] + prices[edge + 4 :]
        return prices


def read_prices(path: FilePath) -> Callable[[date], Prices]:
    """A day that the file lacks takes one of the file's days, in rotation."""
    name = Path(path).name
    by_day: defaultdict[date | None, list[_Row]] = defaultdict(list)
    for row in _rows(path, name):
        by_day[row[0]].append(row)
    if not by_day:
        raise InvalidInput(f"{name} has no prices.")
    days: dict[date | None, Prices] = {}
    for day, rows in sorted(by_day.items()):
        rows.sort()
        if len(rows) not in _LENGTHS or [row[1] for row in rows] != [*range(1, len(rows) + 1)]:
            raise InvalidInput(
                f"{name} has {len(rows)} prices for {day or 'its day'}, from period {rows[0][1]} "
                f"to {rows[-1][1]}. Give one for each hour or each quarter-hour of a whole day."
            )
        days[day] = [row[2:] for row in rows]
        if any(abs(price) * 100 > MAX_PRICE for pair in days[day] for price in pair):
            raise InvalidInput(f"{name} has a price beyond {MAX_PRICE // 100} EUR/MWh.")
    rotation = list(days.values())
    return lambda day: days.get(day) or rotation[day.toordinal() % len(rotation)]


def _rows(path: FilePath, name: str) -> Iterator[_Row]:
    data = read_bytes(path, max_bytes=_MAX_BYTES)
    lines = [] if data.startswith(b"PK") else numbered_lines(decode(data, name))
    for place, (_, line) in enumerate(lines[:_HEADER_LINES]):
        for delimiter in ",;\t":
            header = [
                cell.strip(" \"'\xa0").lower().replace(" ", "_") for cell in line.split(delimiter)
            ]
            header = ["price_es" if cell == "price" else cell for cell in header]
            if {"period", "price_es"} <= set(header):
                return _own_rows(header, lines[place + 1 :], delimiter, name)
    return _published_rows(path, name)


def _published_rows(path: FilePath, name: str) -> Iterator[_Row]:
    try:
        table = read_file(path)
    except InvalidInput as error:
        raise InvalidInput(
            f"{error}\nThe crowd also takes a CSV with the columns period and price."
        ) from None
    wanted = ("start", "period", "price_es", "price_pt")
    if not set(wanted) <= set(table.columns):
        raise InvalidInput(f"{name} holds no auction prices. Give a file such as marginalpdbc.")
    for start, period, spain, portugal in zip(*map(table.column, wanted), strict=True):
        day = start.astimezone(calendar.MADRID).date()
        yield day, period, spain, spain if portugal is None else portugal


def _own_rows(
    header: list[str], lines: list[tuple[int, str]], delimiter: str, name: str
) -> Iterator[_Row]:
    if twice := [cell for cell in header if cell and header.count(cell) > 1]:
        raise InvalidInput(f"{name} has the column {twice[0]} twice. Keep one.")
    for number, line in lines:
        try:
            row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            cells = [cell.strip() for cell in row]
            if any(cells[len(header) :]):
                raise ValueError("it has more cells than the header. Quote a decimal comma")
            if any(cells):
                yield _own_row(dict(zip(header, cells + [""] * len(header), strict=False)))
        except (ValueError, csv.Error) as error:
            raise InvalidInput(f"{name}, line {number}: {error}.") from None


def _own_row(cells: dict[str, str]) -> _Row:
    period, day = cells["period"].removesuffix(".0"), None
    if not re.fullmatch(r"[0-9]{1,3}", period):
        raise ValueError(f"{period[:20]!r} is no period. Number them from 1")
    if "start" in cells:
        try:
            start = datetime.fromisoformat(cells["start"])
        except ValueError:
            raise ValueError("the start is not written as 2026-06-10T00:15+02:00") from None
        day = (start.astimezone(calendar.MADRID) if start.tzinfo else start).date()
    spain = cells["price_es"]
    return day, int(period), _price(spain), _price(cells.get("price_pt", spain))


def _price(text: str) -> Decimal:
    plain = _THOUSANDS.sub("", text.replace("\N{MINUS SIGN}", "-"))
    if not _PRICE.fullmatch(plain):
        raise ValueError(f"{text[:20]!r} is no price. Write it as 61.50 or 61,50")
    return Decimal(plain.replace(",", "."))
