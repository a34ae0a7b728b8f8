"""An offer in a few figures, for a person to check against what was meant."""

import itertools
import operator
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Context, Decimal, localcontext
from functools import lru_cache

from omie_client.market import calendar
from omie_client.market.amounts import plain
from omie_client.market.calendar import Session
from omie_client.market.offers import Step

_EXACT = Context(prec=120)


@dataclass(frozen=True, slots=True)
class OfferSummary:
    """An offer's steps in figures.

    Attributes:
        periods: The periods that have steps, such as `1-56, 58-96`.
        period_count: How many they are.
        clock: The same on Madrid's clock, such as `00:00-14:00, 14:15-24:00`.
        energy_mwh: The energy of all steps together.
        min_mw, max_mw: The lowest and highest power of a period, with its steps added up.
        min_price_eur_mwh, max_price_eur_mwh: The lowest and highest price of a step.
    """

    periods: str
    period_count: int
    clock: str
    energy_mwh: Decimal
    min_mw: Decimal
    max_mw: Decimal
    min_price_eur_mwh: Decimal
    max_price_eur_mwh: Decimal


def summarise(steps: Sequence[Step], session: Session, day: date) -> OfferSummary | None:
    if not steps:
        return None
    power: dict[int, Decimal] = {}
    with localcontext(_EXACT):
        for step in steps:
            power[step.period] = power.get(step.period, 0) + step.quantity_mw
        length = calendar.resolution(day, intraday=session is not Session.MD)
        energy = sum(power.values(), Decimal(0)) * length.seconds / 3600
    prices = [step.price_eur_mwh for step in steps]
    figures = (energy, min(power.values()), max(power.values()), min(prices), max(prices))
    clock = ", ".join(clock_span(session, day, run) for run in runs(power))
    return OfferSummary(ranges(power), len(power), clock, *(Decimal(plain(f)) for f in figures))


def describe_change(before: Sequence[Step], after: Sequence[Step]) -> str:
    """Which periods were added, were removed, or have another power or price."""
    old, new = _by_period(before), _by_period(after)
    shared = old.keys() & new.keys()
    parts = {
        "added periods": new.keys() - shared,
        "removed periods": old.keys() - shared,
        "other MW in periods": {p for p in shared if old[p][0] != new[p][0]},
        "other prices in periods": {p for p in shared if old[p][1] != new[p][1]},
    }
    return "; ".join(f"{what} {ranges(found)}" for what, found in parts.items() if found)


def clock_span(session: Session, day: date, periods: range) -> str:
    """From the start of the first period to the end of the last, on Madrid's clock."""
    times = _boundaries(day, session is not Session.MD)
    if not 1 <= periods.start < periods.stop <= len(times):
        return "outside the day"
    return f"{times[periods.start - 1]}-{times[periods.stop - 1]}"


def runs(numbers: Iterable[int]) -> list[range]:
    found: list[range] = []
    for number in sorted(numbers):
        start = found.pop().start if found and found[-1].stop == number else number
        found.append(range(start, number + 1))
    return found


def ranges(numbers: Iterable[int], *, most: int | None = None) -> str:
    """`1-3, 7` for different numbers in any order. Past `most` ranges, the rest is counted."""
    found = runs(numbers)
    text = ", ".join(f"{r[0]}-{r[-1]}" if len(r) > 1 else str(r[0]) for r in found[:most])
    more = sum(map(len, found[most:])) if most else 0
    return f"{text} and {more} more" if more else text


@lru_cache(maxsize=16)
def _boundaries(day: date, intraday: bool) -> list[str]:
    length = calendar.resolution(day, intraday=intraday)
    periods = range(1, calendar.period_count(day, length) + 1)
    return [*(f"{calendar.period_start(day, p, length):%H:%M}" for p in periods), "24:00"]


def _by_period(steps: Sequence[Step]) -> dict[int, tuple[list[Decimal], list[Decimal]]]:
    found = {}
    for period, group in itertools.groupby(steps, operator.attrgetter("period")):
        own = list(group)
        found[period] = [s.quantity_mw for s in own], [s.price_eur_mwh for s in own]
    return found
