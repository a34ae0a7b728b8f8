"""The arithmetic of RUC and RAD, from Instruction 2/2026, Annex I, B.II.

A violation is strictly above the threshold, so everything here is exact.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

import msgspec


class Tally(msgspec.Struct, array_like=True):
    """Orders on one contract, of one unit (RUC) or of the whole agent (RAD)."""

    sent: int = 0
    """Ids that the server gave, those of rejected orders included."""
    rejected: int = 0
    matched: int = 0
    pending: int = 0
    """In flight or in doubt: each may or may not come to count."""


@dataclass(frozen=True, slots=True)
class Budget:
    """RUC of a unit on a contract and RAD of its day, with the orders that each still allows."""

    ruc: Decimal
    rad: Decimal
    ruc_orders_left: int
    rad_orders_left: int

    @property
    def orders_left(self) -> int:
        return min(self.ruc_orders_left, self.rad_orders_left)


def terms(tallies: Iterable[Tally]) -> tuple[int, int]:
    """The counts above and below the line. A contract with orders and no match adds 1 below."""
    used = [tally for tally in tallies if tally.sent]
    return sum(tally.sent for tally in used), sum(tally.matched or 1 for tally in used)


def ratio(tallies: Iterable[Tally]) -> Fraction:
    sent, matched = terms(tallies)
    return Fraction(sent, matched or 1)


def shown(value: Fraction) -> Decimal:
    """Two decimals, rounded up so that a violation never looks like the threshold itself."""
    return Decimal(-(-value.numerator * 100 // value.denominator)).scaleb(-2)


def orders_left(own: Tally, others: Sequence[Tally], limit: int) -> int:
    """How many more orders `own` may take, whatever becomes of those pending.

    A contract lends its spare orders to the others only once an order has been accepted on it.
    Were its only order refused after all, the denominator would fall and take the ratio across
    the limit with no new order at all. A contract with none accepted may always use its own
    share, as that cannot carry the ratio across.
    """
    lent = 0
    for other in others:
        spare = limit * (other.matched or 1) - other.sent - other.pending
        if spare < 0 or other.sent > other.rejected:
            lent += spare
    spare = limit * (own.matched or 1) - own.sent - own.pending
    return max(0, spare + (lent if own.sent > own.rejected else max(0, lent)))
