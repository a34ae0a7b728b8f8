"""Step offers for the day-ahead and intraday auctions."""

import operator
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal

from omie_client.errors import InvalidInput
from omie_client.market.amounts import Number, to_decimal
from omie_client.market.side import Side


@dataclass(frozen=True, slots=True, init=False)
class Step:
    """A quantity at a price in one period (tramo; `Blq` on the wire)."""

    period: int
    quantity_mw: Decimal
    price_eur_mwh: Decimal

    def __init__(self, period: int, *, quantity_mw: Number, price_eur_mwh: Number) -> None:
        object.__setattr__(self, "period", _whole(period, "period"))
        object.__setattr__(self, "quantity_mw", to_decimal(quantity_mw, "quantity_mw"))
        object.__setattr__(self, "price_eur_mwh", to_decimal(price_eur_mwh, "price_eur_mwh"))


@dataclass(frozen=True, slots=True, init=False)
class Offer:
    """A unit's offer to an auction (oferta).

    Steps may come in any order. They are kept by period and then by price, rising for a sale
    and falling for a purchase, which is how OMIE numbers them. `number` (NumOferta) tells a
    unit's offers in one intraday auction apart; day-ahead has one offer per unit.
    """

    unit: str
    side: Side
    steps: tuple[Step, ...]
    number: int

    def __init__(
        self, unit: str, side: Side | str, steps: Iterable[Step], *, number: int = 1
    ) -> None:
        if not isinstance(unit, str):
            raise InvalidInput(f"unit must be the unit's code as text, and is {unit!r}.")
        side = Side.parse(side)
        listed = list(steps)
        if not all(isinstance(step, Step) for step in listed):
            raise InvalidInput(f"The steps of {unit}'s offer must be Step objects.")
        listed.sort(key=operator.attrgetter("price_eur_mwh"), reverse=side is Side.BUY)
        listed.sort(key=operator.attrgetter("period"))
        object.__setattr__(self, "unit", unit.strip())
        object.__setattr__(self, "side", side)
        object.__setattr__(self, "steps", tuple(listed))
        object.__setattr__(self, "number", _whole(number, "number"))


def _whole(value: int, name: str) -> int:
    try:
        return operator.index(value)
    except TypeError:
        raise InvalidInput(f"{name} must be a whole number, and is {value!r}.") from None
