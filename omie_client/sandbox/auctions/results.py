"""Invented prices, and the programmes that the standing offers would get at them."""

import math
import random
from collections.abc import Callable
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from omie_client.market import calendar
from omie_client.market.calendar import Session, parse_day
from omie_client.sandbox.auctions.offer_reader import StandingOffer
from omie_client.sandbox.context import Context
from omie_client.sandbox.markup import not_available


class Price(NamedTuple):
    period: int
    price_es: Decimal
    price_pt: Decimal
    energy_mwh: Decimal


class Results:
    """Every session has results unless they are withheld. Offers do not move the prices."""

    def __init__(
        self, context: Context, offers: Callable[[Session, date], list[StandingOffer]], seed: int
    ) -> None:
        self._referee = context.referee
        self._offers = offers
        self._seed = seed
        self._withheld: set[tuple[Session, date]] = set()

    def withhold(self, session: Session | str, day: date | str) -> None:
        """Answer NO-DISPONIBLE to queries about this session's results."""
        session, day = Session.parse(session), parse_day(day)
        self._withheld.add((session, day))
        self._referee.note("results-withheld", session, day=day)

    def publish(self, session: Session | str, day: date | str) -> None:
        session, day = Session.parse(session), parse_day(day)
        self._withheld.discard((session, day))
        self._referee.note("results-published", session, day=day)

    def require(self, session: Session, day: date) -> None:
        if (session, day) in self._withheld:
            raise not_available(f"Los resultados de {session} del {day} aún no están disponibles.")

    def prices(self, session: Session | str, day: date | str) -> list[Price]:
        """A day with a morning peak, a solar dip and an evening peak. The seed fixes it."""
        session, day = Session.parse(session), parse_day(day)
        length = calendar.resolution(day, intraday=session is not Session.MD)
        level = random.Random(f"{self._seed} {day}").uniform(65, 90)
        noise = random.Random(f"{self._seed} {day} {session}")
        volume_mw = 24000 if session is Session.MD else 1500
        prices = []
        for period in calendar.horizon(session, day):
            start = calendar.period_start(day, period, length)
            hour = start.hour + start.minute / 60
            shape = 25 * _bump(hour, 8, 1.5) - 65 * _bump(hour, 14, 3) + 55 * _bump(hour, 20.5, 2)
            spain = level + shape + noise.uniform(-4, 4)
            portugal = spain + (noise.uniform(0.5, 6) if noise.random() < 0.15 else 0)
            energy = volume_mw * noise.uniform(0.85, 1.15) * (length / calendar.HOUR)
            amounts = (f"{spain:.2f}", f"{portugal:.2f}", f"{energy:.1f}")
            prices.append(Price(period, *map(Decimal, amounts)))
        return prices

    def cleared(self, session: Session | str, day: date | str) -> dict[str, dict[int, Decimal]]:
        """MW by unit and period: the steps in the money at Spain's price, purchases negative."""
        session, day = Session.parse(session), parse_day(day)
        prices = {price.period: price.price_es for price in self.prices(session, day)}
        units: dict[str, dict[int, Decimal]] = {}
        for offer in self._offers(session, day):
            powers = units.setdefault(offer.unit, dict.fromkeys(prices, Decimal("0.0")))
            sign = 1 if offer.side == "sell" else -1
            for period, _, quantity, price in offer.steps:
                if period in prices and (prices[period] - price) * sign >= 0:
                    powers[period] += sign * quantity
        return units

    def cumulative(self, session: Session, day: date) -> dict[str, dict[int, Decimal]]:
        """MW in the intraday market's periods, after every published session up to this one."""
        length = calendar.resolution(day, intraday=True)
        periods = range(1, calendar.period_count(day, length) + 1)
        units: dict[str, dict[int, Decimal]] = {}
        for each in list(Session)[: (session.number or 0) + 1]:
            if (each, day) in self._withheld:
                continue
            split = calendar.resolution(day, intraday=each is not Session.MD) // length
            for unit, powers in self.cleared(each, day).items():
                total = units.setdefault(unit, dict.fromkeys(periods, Decimal("0.0")))
                for period in periods:
                    total[period] += powers.get((period - 1) // split + 1, 0)
        return units


def _bump(hour: float, centre: float, width: float) -> float:
    return math.exp(-(((hour - centre) / width) ** 2))
