"""An offer as it travels, with a digest of what it offers."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property

from omie_client.market import calendar
from omie_client.market.amounts import plain
from omie_client.market.calendar import Session
from omie_client.market.offers import Offer, Step
from omie_client.market.side import Side

NAMESPACE = "http://www.omel.es/Schemas"
FREE_NEED = {Side.SELL: "120", Side.BUY: "130"}
"""TipoNecesidad of a free sale and of a free purchase."""


@dataclass(frozen=True, kw_only=True, eq=False)
class WireOffer:
    """One `Oferta`. Day-ahead offers have no `number`, and a default offer no `day`."""

    id: str
    session: Session
    day: date | None
    unit: str
    side: Side
    number: int | None
    steps: Sequence[Step] = field(repr=False)
    has_conditions: bool = False
    """Whether it holds more than plain steps: blocks, complex conditions, anything unknown."""
    extras: str = field(default="", repr=False)
    """A canonical spelling of all that sets it apart from a plain offer with these steps."""
    xml: str = field(default="", repr=False)
    """The agent's own element, if it came as XML."""

    @property
    def is_default(self) -> bool:
        return self.day is None

    @cached_property
    def steps_json(self) -> str:
        """Rows of period, MW and EUR/MWh, with one spelling for each value."""
        rows = (
            f'[{step.period},"{plain(step.quantity_mw)}","{plain(step.price_eur_mwh)}"]'
            for step in self.steps
        )
        return f"[{','.join(rows)}]"

    @cached_property
    def digest(self) -> str:
        """Equal for equal content, whatever the ids, comments, row order and trailing zeros."""
        content = f"{self.side}{self.steps_json}{self.extras}"
        return hashlib.sha256(content.encode()).hexdigest()[:32]


@dataclass(frozen=True, slots=True)
class Frame:
    """What an agent's own message holds beside its header and offers. Each file repeats it."""

    attributes: str = ""
    before: str = ""
    after: str = ""


def from_offer(offer: Offer, session: Session, day: date) -> WireOffer:
    number = None if session is Session.MD else offer.number
    return WireOffer(
        id=offer.unit if number is None else f"{offer.unit}-{number}",
        session=session,
        day=day,
        unit=offer.unit,
        side=offer.side,
        number=number,
        steps=offer.steps,
    )


def market_code(session: Session) -> str:
    """TipoMercado, which also ends the names of messages and operations."""
    return "MD" if session is Session.MD else "MI"


def resolution_code(session: Session, day: date) -> str:
    hourly = calendar.resolution(day, intraday=session is not Session.MD) == calendar.HOUR
    return "PT60M" if hourly else "PT15M"
