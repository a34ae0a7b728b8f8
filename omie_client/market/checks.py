"""Checks that keep an auction offer at home when it is sure to be invalid.

Instruction 2/2026, B.I. Where a rule is uncertain, the offer goes and OMIE decides.
"""

import itertools
import operator
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from decimal import Context, Decimal, localcontext
from typing import NamedTuple, Protocol

from omie_client.market import calendar
from omie_client.market.amounts import PRICE_TICK, QUANTITY_TICK, plain
from omie_client.market.calendar import Session
from omie_client.market.offers import Step
from omie_client.market.side import Side

# By first delivery day: the lowest and the highest price, in EUR/MWh.
_DAY_AHEAD_PRICES = ((date.min, -500, 4000), (date(2026, 5, 29), -600, 4000))
_INTRADAY_PRICES = ((date.min, -9999, 9999),)
_MAX_QUANTITY_MW = Decimal("99999.9")
_ZERO, _ABOVE_ZERO = Decimal(0), Decimal("1e-30")
_MAX_NUMBER = 999
_UNIT = re.compile(r"[\w /-]{1,14}")
_SHOWN = 5
# The caller's own decimal context must not round a sum.
_EXACT = Context(prec=120)


class Candidate(Protocol):
    """An offer about to be sent, with its steps by period and then as they are numbered."""

    @property
    def unit(self) -> str: ...
    @property
    def side(self) -> Side: ...
    @property
    def number(self) -> int | None: ...
    @property
    def steps(self) -> Sequence[Step]: ...
    @property
    def has_conditions(self) -> bool: ...
    @property
    def is_default(self) -> bool: ...


class Problem(NamedTuple):
    position: int
    """The offer's place among those checked."""
    check: str
    text: str


@dataclass(frozen=True, kw_only=True)
class Limits:
    """What the offers to one auction must respect. A price left out follows the delivery day."""

    session: Session
    day: date
    max_steps: int
    min_price_eur_mwh: Decimal | None = None
    max_price_eur_mwh: Decimal | None = None
    unit_power_mw: Mapping[str, Decimal] = field(default_factory=dict)
    collateral_eur: Decimal | None = None

    @property
    def setting_prefix(self) -> str:
        return "OMIE_DAY_AHEAD" if self.session is Session.MD else "OMIE_IDA"


def price_limits(session: Session, day: date) -> tuple[Decimal, Decimal]:
    table = _DAY_AHEAD_PRICES if session is Session.MD else _INTRADAY_PRICES
    _, low, high = [row for row in table if row[0] <= day][-1]
    return Decimal(low), Decimal(high)


def find_problems(
    offers: Sequence[Candidate], limits: Limits, override: Collection[str] = ()
) -> list[Problem]:
    """Everything that is wrong with every offer, apart from the checks named in `override`."""
    with localcontext(_EXACT):
        problems = [
            Problem(position, name, text)
            for position, offer in enumerate(offers)
            for name, check in _CHECKS.items()
            if name not in override
            for text in check(offer, limits)
        ]
        if "collateral" not in override:
            problems += _collateral(offers, limits, {problem.position for problem in problems})
    return sorted(problems, key=operator.attrgetter("position"))


def gate_warning(session: Session, day: date, now: datetime) -> str | None:
    """Never a refusal: OMIE moves its times after incidents."""
    closure = calendar.gate_closure(session, day)
    if now >= closure:
        event, moment = "close", closure
    elif session is not Session.MD and now < closure - calendar.HOUR:
        event, moment = "open", closure - calendar.HOUR
    else:
        return None
    return (
        f"{session} of {day} {'was' if event == 'close' else 'is'} scheduled to {event} at "
        f"{moment:%Y-%m-%d %H:%M %Z}. OMIE may have moved it, so its answer decides."
    )


def is_unit_code(text: str) -> bool:
    return bool(_UNIT.fullmatch(text)) and text == text.upper()


def _identity(offer: Candidate, limits: Limits) -> Iterator[str]:
    if not is_unit_code(offer.unit):
        yield "a unit's code has 1 to 14 capitals, digits, spaces or the signs - _ /."
    if offer.number is not None and not 0 <= offer.number <= _MAX_NUMBER:
        yield f"an offer's number is at most {_MAX_NUMBER}, and not negative."


def _horizon(offer: Candidate, limits: Limits) -> Iterator[str]:
    if offer.is_default:
        return
    periods = calendar.horizon(limits.session, limits.day)
    if outside := sorted({step.period for step in offer.steps}.difference(periods)):
        yield (
            f"{limits.session} of {limits.day} trades periods {periods[0]} to {periods[-1]}, "
            f"and not {_some(map(str, outside))}."
        )


def _ticks(offer: Candidate, limits: Limits) -> Iterator[str]:
    for name, tick, measure in (
        ("quantity_mw", QUANTITY_TICK, "MW"),
        ("price_eur_mwh", PRICE_TICK, "EUR/MWh"),
    ):
        if found := _where(offer, name, tick.__rmod__):
            yield (
                f"{name} goes in steps of {tick} {measure}, and is {found}. Round it; for a "
                "sheet, --round (round=True) does."
            )


def _quantity(offer: Candidate, limits: Limits) -> Iterator[str]:
    least = _ZERO if limits.session is Session.MD or offer.has_conditions else _ABOVE_ZERO
    if found := _outside(offer, "quantity_mw", least, _MAX_QUANTITY_MW):
        yield (
            f"quantity_mw must be above 0 and at most {_MAX_QUANTITY_MW}, for a purchase too, "
            f"and is {found}."
        )


def _price_limits(offer: Candidate, limits: Limits) -> Iterator[str]:
    dated = price_limits(limits.session, date.max if offer.is_default else limits.day)
    low = dated[0] if limits.min_price_eur_mwh is None else limits.min_price_eur_mwh
    high = dated[1] if limits.max_price_eur_mwh is None else limits.max_price_eur_mwh
    if found := _outside(offer, "price_eur_mwh", low, high):
        prefix = limits.setting_prefix
        yield (
            f"price_eur_mwh must be from {plain(low)} to {plain(high)}, and is {found}. If the "
            f"limits changed, set {prefix}_MIN_PRICE_EUR_MWH or {prefix}_MAX_PRICE_EUR_MWH."
        )


def _steps(offer: Candidate, limits: Limits) -> Iterator[str]:
    if offer.has_conditions:
        return
    if not offer.steps:
        yield "it has no steps. To withdraw an offer, cancel it."
    beyond = zip(offer.steps, offer.steps[limits.max_steps :], strict=False)
    if crowded := [str(first.period) for first, last in beyond if first.period == last.period]:
        yield (
            f"a period takes at most {limits.max_steps} steps, and there are more in period "
            f"{_some(crowded)}. If the limit changed, set {limits.setting_prefix}_MAX_STEPS."
        )


def _price_order(offer: Candidate, limits: Limits) -> Iterator[str]:
    if offer.has_conditions:
        return
    follows, trend = (operator.lt, "rise") if offer.side is Side.SELL else (operator.gt, "fall")
    if wrong := [
        str(after.period)
        for before, after in itertools.pairwise(offer.steps)
        if before.period == after.period and not follows(before.price_eur_mwh, after.price_eur_mwh)
    ]:
        yield (
            f"prices must {trend} from step to step, and do not in period {_some(wrong)}. "
            "Remove a step that is there twice; add different steps at one price into one."
        )


def _unit_power(offer: Candidate, limits: Limits) -> Iterator[str]:
    power = limits.unit_power_mw.get(offer.unit)
    if power is None or offer.has_conditions:
        return
    totals = ((period, sum(s.quantity_mw for s in steps)) for period, steps in _by_period(offer))
    if over := [f"{total} in period {period}" for period, total in totals if total > power]:
        yield (
            f"the unit has {plain(power)} MW (OMIE_UNIT_POWER_MW), and its steps add up to "
            f"{_some(over)}."
        )


def _collateral(offers: Sequence[Candidate], limits: Limits, invalid: set[int]) -> list[Problem]:
    """Purchases use up the collateral in their order, each at the most that it could cost."""
    if (left := limits.collateral_eur) is None:
        return []
    length = calendar.resolution(limits.day, intraday=limits.session is not Session.MD)
    hours = Decimal(length.seconds) / 3600
    problems = []
    for position, offer in enumerate(offers):
        if offer.side is Side.SELL or offer.has_conditions or offer.is_default:
            continue
        cost = hours * sum(_highest_payment(steps) for _, steps in _by_period(offer))
        if cost > left:
            text = (
                f"it could cost {cost:.2f} EUR, and {left:.2f} EUR of the collateral "
                "(collateral_eur, --collateral-eur) is left for it."
            )
            problems.append(Problem(position, "collateral", text))
        elif position not in invalid:
            left -= cost
    return problems


def _highest_payment(steps: Iterable[Step]) -> Decimal:
    """Per hour. All that is matched pays the marginal price, which is at most the last step's."""
    highest = bought = Decimal(0)
    for step in steps:
        bought += step.quantity_mw
        highest = max(highest, bought * step.price_eur_mwh)
    return highest


def _by_period(offer: Candidate) -> Iterator[tuple[int, Iterator[Step]]]:
    return itertools.groupby(offer.steps, operator.attrgetter("period"))


def _outside(offer: Candidate, name: str, low: Decimal, high: Decimal) -> str:
    values = list(map(operator.attrgetter(name), offer.steps))
    if not values or low <= min(values) <= max(values) <= high:
        return ""
    return _where(offer, name, lambda value: not low <= value <= high)


def _where(offer: Candidate, name: str, wrong: Callable[[Decimal], object]) -> str:
    value_of = operator.attrgetter(name)
    if not any(map(wrong, map(value_of, offer.steps))):
        return ""
    found = (step for step in offer.steps if wrong(value_of(step)))
    return _some(f"{value_of(step):f} in period {step.period}" for step in found)


def _some(items: Iterable[str]) -> str:
    listed = list(dict.fromkeys(items))
    more = f" and {len(listed) - _SHOWN} more" if len(listed) > _SHOWN else ""
    return ", ".join(listed[:_SHOWN]) + more


_CHECKS = {
    "identity": _identity,
    "horizon": _horizon,
    "tick": _ticks,
    "quantity": _quantity,
    "price-limits": _price_limits,
    "steps": _steps,
    "price-order": _price_order,
    "unit-power": _unit_power,
}
NAMES = (*_CHECKS, "collateral")
