"""PORAS, RUC and RAD against their thresholds, and each month's violations."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from fractions import Fraction
from typing import Literal

from omie_client.governor.offers import poras
from omie_client.governor.orders.indicators import TradedDay
from omie_client.market import kpi
from omie_client.market.calendar import Session, delivery_day, gate_closure
from omie_client.settings import Settings
from omie_client.store import Transaction

State = Literal["ok", "warning", "violation", "no-limit"]


@dataclass(frozen=True, slots=True, kw_only=True)
class Indicator:
    """PORAS of an auction, RUC of a unit on a contract, or RAD of a traded day."""

    name: Literal["PORAS", "RUC", "RAD"]
    day: date
    subject: str = ""
    """The session, the contract's name, or the represented agent whose RAD it is."""
    unit: str = ""
    value: Decimal
    numerator: int
    denominator: int
    threshold: Decimal | None
    state: State
    final: bool
    """Its trading is over. Until then, a violation can still be worked off."""
    orders_left: int | None = None
    """For RAD, on the contracts already used: each new one brings its own share."""


@dataclass(frozen=True, slots=True)
class Month:
    """One indicator's violations in a calendar month. PORAS's allowance is None until it is set."""

    month: str
    name: str
    violations: int
    provisional: int
    """Above the threshold now, but not final."""
    allowance: int | None

    @property
    def exceeded(self) -> bool:
        return self.allowance is not None and self.violations > self.allowance


def of_auctions(
    tx: Transaction, settings: Settings, first: date, last: date, now: datetime
) -> list[Indicator]:
    return [_poras(count, settings, now) for count in poras.counts(tx, first) if count.day <= last]


def of_units(
    tx: Transaction, settings: Settings, auctions: Iterable[Indicator], now: datetime
) -> list[Indicator]:
    """The PORAS of each unit that has repeated an offer in these auctions, highest first."""
    found = [
        _poras(count, settings, now, unit)
        for each in auctions
        if each.name == "PORAS" and each.numerator
        for unit, count in poras.by_unit(tx, Session(each.subject), each.day).items()
        if count.repeated
    ]
    return sorted(found, key=lambda each: -each.value)


def of_orders(
    days: Iterable[TradedDay], settings: Settings, now: datetime, in_full_from: date = date.min
) -> Iterator[Indicator]:
    """Of the many RUCs before `in_full_from`, only violations are given."""
    for day, contracts in days:
        for agent in sorted({""}.union(*(each.owners.values() for each in contracts.values()))):
            totals = [account.total(agent) for account in contracts.values()]
            if any(total.sent for total in totals):
                yield _ratio("RAD", day, totals, settings, day < delivery_day(now), agent)
        for account in contracts.values():
            for unit, tally in account.tallies.items():
                wanted = day >= in_full_from or tally.sent > settings.ruc_limit * (
                    tally.matched or 1
                )
                if wanted and tally.sent and (facts := account.facts):
                    final = facts.trading_end <= now
                    yield _ratio("RUC", day, [tally], settings, final, facts.name, unit)


def months(indicators: Iterable[Indicator], settings: Settings, wanted: list[str]) -> list[Month]:
    """`wanted` holds months as YYYY-MM."""
    above = [each for each in indicators if each.state == "violation"]
    return [
        Month(month, name, finals.count(True), finals.count(False), allowance)
        for month in wanted
        for name, allowance in (
            ("PORAS", settings.poras_monthly_allowance),
            ("RUC", settings.kpi_monthly_allowance),
            ("RAD", settings.kpi_monthly_allowance),
        )
        for finals in [[e.final for e in above if e.name == name and f"{e.day:%Y-%m}" == month]]
    ]


def _poras(count: poras.Poras, settings: Settings, now: datetime, unit: str = "") -> Indicator:
    limit = settings.poras_limit_percent
    return Indicator(
        name="PORAS",
        day=count.day,
        subject=count.session.value,
        unit=unit,
        value=count.percent,
        numerator=count.repeated,
        denominator=count.sent,
        threshold=limit,
        state=_state(Fraction(100 * count.repeated, count.sent), limit, settings),
        final=gate_closure(count.session, count.day) <= now,
    )


def _ratio(
    name: Literal["RUC", "RAD"],
    day: date,
    tallies: list[kpi.Tally],
    settings: Settings,
    final: bool,
    subject: str = "",
    unit: str = "",
) -> Indicator:
    limit = settings.ruc_limit if name == "RUC" else settings.rad_limit
    sent, matched = kpi.terms(tallies)
    value = Fraction(sent, matched)
    own, *others = sorted(tallies, key=lambda tally: tally.sent <= tally.rejected)
    return Indicator(
        name=name,
        day=day,
        subject=subject,
        unit=unit,
        value=kpi.shown(value),
        numerator=sent,
        denominator=matched,
        threshold=Decimal(limit),
        state=_state(value, limit, settings),
        final=final,
        orders_left=None if final else kpi.orders_left(own, others, limit),
    )


def _state(value: Fraction, limit: Decimal | int | None, settings: Settings) -> State:
    if not value:
        return "ok"
    if limit is None:
        return "no-limit"
    above, below = limit.as_integer_ratio()
    used, allowed = value.numerator * below, value.denominator * above
    if used > allowed:
        return "violation"
    return "warning" if used * 100 >= allowed * settings.kpi_warning_percent else "ok"
