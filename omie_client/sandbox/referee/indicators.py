"""Annex I, B: PORAS, RUC and RAD."""

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass
from datetime import date
from fractions import Fraction

Auction = tuple[str, date]
ContractId = int | str


@dataclass(frozen=True, slots=True)
class Ratio:
    """An indicator with the counts above and below its line. For PORAS `value` is a percentage."""

    numerator: int
    denominator: int
    value: Fraction


@dataclass(frozen=True, slots=True)
class Violation:
    """An indicator strictly above its threshold. `key` is its key in `poras`, `ruc` or `rad`.

    `agent` is the represented agent whose indicator it is, or None for the login's own.
    """

    indicator: str
    key: Hashable
    value: Fraction
    threshold: float
    agent: str | None = None


class OfferCounts:
    """An offer repeats if it equals any sent before under its unit, side and number."""

    def __init__(self) -> None:
        self._seen: set[tuple[Auction, Hashable, str]] = set()
        self._sent: Counter[Auction] = Counter()
        self._repeated: Counter[Auction] = Counter()

    def add(self, auction: Auction, slot: Hashable, digest: str) -> bool:
        repeated = (auction, slot, digest) in self._seen
        self._seen.add((auction, slot, digest))
        self._sent[auction] += 1
        self._repeated[auction] += repeated
        return repeated

    def poras(self) -> dict[Auction, Ratio]:
        return {
            auction: Ratio(repeated, sent, Fraction(100 * repeated, sent))
            for auction, sent in self._sent.items()
            for repeated in [self._repeated[auction]]
        }


class OrderCounts:
    """Each order id is one order sent, and one order matched however many trades it makes."""

    def __init__(self) -> None:
        self._unmatched: dict[int, tuple[str, ContractId]] = {}
        self._days: dict[ContractId, date] = {}
        self._sent: Counter[tuple[str, ContractId]] = Counter()
        self._matched: Counter[tuple[str, ContractId]] = Counter()

    def sent(self, order_id: int, unit: str, contract: ContractId, day: date) -> None:
        self._unmatched[order_id] = (unit, contract)
        self._days[contract] = day
        self._sent[unit, contract] += 1

    def matched(self, order_id: int) -> None:
        if key := self._unmatched.pop(order_id, None):
            self._matched[key] += 1

    def ruc(self) -> dict[tuple[str, ContractId], Ratio]:
        return {key: _ratio(sent, self._matched[key] or 1) for key, sent in self._sent.items()}

    def rad(self) -> dict[date, Ratio]:
        sent: Counter[date] = Counter()
        by_contract: Counter[ContractId] = Counter()
        for (unit, contract), count in self._sent.items():
            sent[self._days[contract]] += count
            by_contract[contract] += self._matched[unit, contract]
        matched: Counter[date] = Counter()
        for contract, count in by_contract.items():
            matched[self._days[contract]] += count or 1
        return {day: _ratio(count, matched[day]) for day, count in sent.items()}


def _ratio(sent: int, matched: int) -> Ratio:
    return Ratio(sent, matched, Fraction(sent, matched))
