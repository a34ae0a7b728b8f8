"""PORAS: the share of an auction's offers that repeat one sent before.

Instruction 2/2026, Annex I, B.I. Its formula is per agent, and its violation is worded per bidding
unit, so both are counted. Rejected offers count, and so do those whose reply was lost. Only with
OMIE_PORAS_ACTION=hold is a repeat held back.
"""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import date, timedelta
from decimal import Context, Decimal
from fractions import Fraction
from functools import cached_property

from omie_client.errors import HeldBack
from omie_client.governor.offers import ledger
from omie_client.market.calendar import Session
from omie_client.store import Transaction

_KEEP_COUNTS = timedelta(days=400)
_KEEP_CONTENTS = timedelta(days=60)


@dataclass(frozen=True, slots=True)
class Poras:
    """The offers that the SDK sent to one auction, and how many of them were repeats."""

    session: Session
    day: date
    sent: int = 0
    repeated: int = 0

    @property
    def percent(self) -> Decimal:
        """Rounded to two decimals; `exceeds` is exact."""
        hundredths = round(Fraction(10_000 * self.repeated, self.sent or 1))
        return Decimal(hundredths).scaleb(-2, Context())

    def exceeds(self, limit_percent: Decimal | None) -> bool:
        if limit_percent is None:
            return False
        return 100 * self.repeated > Fraction(limit_percent) * self.sent


def of_auction(tx: Transaction, session: Session, day: date) -> Poras:
    return tx.get("poras", f"{day}/{session}", Poras) or Poras(session, day)


def counts(tx: Transaction, since: date | None = None) -> list[Poras]:
    """Each auction with offers sent, by delivery day."""
    return [c for c in tx.scan("poras", Poras).values() if c.sent and c.day >= (since or c.day)]


def by_unit(tx: Transaction, session: Session, day: date) -> dict[str, Poras]:
    found: dict[str, Poras] = {}
    for content, times in tx.scan("offer-sent", int, ledger.auction_key(session, day)).items():
        if times > 0:
            unit = _unit_of(content)
            found[unit] = _plus(found.get(unit) or Poras(session, day), times, times - 1)
    return found


class Allowance:
    """Rule `poras`: the repeats that one auction still has room for."""

    def __init__(
        self, tx: Transaction, session: Session, day: date, limit_percent: Decimal
    ) -> None:
        self._tx, self._limit = tx, limit_percent
        self._total = of_auction(tx, session, day)

    @cached_property
    def _units(self) -> dict[str, Poras]:
        return by_unit(self._tx, self._total.session, self._total.day)

    def take(self, content: str, *, needed: bool) -> HeldBack | None:
        """Count an offer that is to be sent, or say why it may not be."""
        repeats = bool(self._tx.get("offer-sent", content, int))
        total = _plus(self._total, 1, repeats)
        if repeats:
            unit = _unit_of(content)
            own = _plus(self._units[unit], 1, 1)
            for whose, count in (("the auction's", total), (f"{unit}'s", own)):
                if count.exceeds(self._limit) and not needed:
                    return HeldBack(
                        f"It repeats an earlier offer, and would take {whose} PORAS to "
                        f"{count.percent} %, above {self._limit} %. What stood before still "
                        "stands. To send it anyway, pass override=['poras'] (--override).",
                        rule="poras",
                    )
            self._units[unit] = own
        self._total = total
        return None


def after(tx: Transaction, session: Session, day: date, contents: Collection[str]) -> Poras:
    """What the count would be after sending these. A content is a slot's key and a digest."""
    now = of_auction(tx, session, day)
    repeats = sum(map(bool, tx.get_many("offer-sent", contents, int).values()))
    return Poras(session, day, now.sent + len(contents), now.repeated + repeats)


def add(tx: Transaction, session: Session, day: date, contents: Collection[str]) -> None:
    tx.put("poras", f"{day}/{session}", after(tx, session, day, contents), keep=_KEEP_COUNTS)
    _tally(tx, contents, 1)


def take_back(tx: Transaction, session: Session, day: date, contents: Collection[str]) -> None:
    """Undo `add` for a file that OMIE did not process."""
    now = of_auction(tx, session, day)
    repeats = sum(times > 0 for times in _tally(tx, contents, -1).values())
    count = Poras(session, day, now.sent - len(contents), now.repeated - repeats)
    tx.put("poras", f"{day}/{session}", count, keep=_KEEP_COUNTS)


def _plus(count: Poras, sent: int, repeated: int) -> Poras:
    return Poras(count.session, count.day, count.sent + sent, count.repeated + repeated)


def _unit_of(content: str) -> str:
    return ledger.unit_and_number(content.rpartition("/")[0])[0]


def _tally(tx: Transaction, contents: Collection[str], change: int) -> dict[str, int]:
    before = tx.get_many("offer-sent", contents, int)
    times = {content: before.get(content, 0) + change for content in contents}
    tx.put_many("offer-sent", times, keep=_KEEP_CONTENTS)
    return times
