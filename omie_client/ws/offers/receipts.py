"""What became of each offer of a submission or a cancellation."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date, datetime
from enum import StrEnum
from typing import Literal, NamedTuple

from omie_client.formats.sheets.report import SheetReport
from omie_client.governor.offers.poras import Poras
from omie_client.market.calendar import Session
from omie_client.market.side import Side
from omie_client.market.summary import OfferSummary


class OfferStatus(StrEnum):
    """`NEW`, `CHANGED` and `REPEATED` are a dry run's words for offers that it would send."""

    ACCEPTED = "accepted"
    UNCHANGED = "unchanged"
    CANCELLED = "cancelled"
    REJECTED = "rejected"
    HELD_BACK = "held_back"
    NEVER_SENT = "never_sent"
    UNKNOWN = "unknown"
    NEW = "new"
    CHANGED = "changed"
    REPEATED = "repeated"


FAILURES = (
    OfferStatus.UNKNOWN,
    OfferStatus.REJECTED,
    OfferStatus.NEVER_SENT,
    OfferStatus.HELD_BACK,
)
"""Gravest first."""


class TransactionCode(NamedTuple):
    """OMIE's reference for an offer (CodTransaccion). Without a version it means the latest."""

    code: int
    version: int | None = None


@dataclass(frozen=True, slots=True)
class OfferResult:
    """`code` and `text` are OMIE's where it answered; otherwise `text` says what happened.

    A result that is held back names its `rule`. A cancellation's has no `side`, and the `unit`
    is `*` where a whole auction's cancellation failed.

    `summary` has a submitted offer's steps in figures. `change` says how it differs from the offer
    that stood before the call, and is empty if none did or it is the same.
    """

    unit: str
    side: Side | None
    number: int | None
    status: OfferStatus
    transaction: TransactionCode | None = None
    code: str = ""
    text: str = ""
    rule: str = ""
    retry_at: datetime | None = None
    request_id: str = ""
    summary: OfferSummary | None = field(default=None, compare=False)
    change: str = field(default="", compare=False)

    @property
    def ok(self) -> bool:
        return self.status not in FAILURES


@dataclass(frozen=True, slots=True)
class ListedOffer:
    """An offer that the agent's processes have sent. `side` and `transaction` are as last accepted.

    A standing offer has a `summary` until a week after delivery, if this release sent it.
    """

    unit: str
    side: Side | None
    number: int | None
    state: Literal["standing", "cancelled", "in_flight", "unknown"]
    transaction: TransactionCode | None
    summary: OfferSummary | None


@dataclass(frozen=True, slots=True, repr=False)
class Receipt:
    """A result for each offer, in the order given. It is true only if none failed.

    `poras` is the auction's after this call, or the one that would follow a dry run. `sheets` says
    how each sheet was read. For a file, XML or a DataFrame, `not_mentioned` has the auction's other
    offers that stand or may stand, which the call leaves as they are.
    """

    session: Session
    day: date
    results: tuple[OfferResult, ...]
    dry_run: bool = False
    poras: Poras | None = None
    warnings: tuple[str, ...] = ()
    sheets: tuple[SheetReport, ...] = ()
    not_mentioned: tuple[ListedOffer, ...] = ()

    @property
    def ok(self) -> bool:
        return all(result.ok for result in self.results)

    @property
    def failed(self) -> list[OfferResult]:
        return [result for result in self.results if not result.ok]

    @property
    def counts(self) -> Counter[OfferStatus]:
        return Counter(result.status for result in self.results)

    def __bool__(self) -> bool:
        return self.ok

    def __iter__(self) -> Iterator[OfferResult]:
        return iter(self.results)

    def __len__(self) -> int:
        return len(self.results)

    def __str__(self) -> str:
        counts = self.counts
        said = ", ".join(f"{counts[s]} {s.replace('_', ' ')}" for s in OfferStatus if counts[s])
        dry = " (dry run, nothing sent)" if self.dry_run else ""
        return f"{self.session} of {self.day}{dry}: {said or 'no offers'}"

    def __repr__(self) -> str:
        return f"<Receipt {self}>"


def label(unit: str, number: int | None) -> str:
    name = unit if unit.isprintable() and 0 < len(unit) <= 20 else repr(unit[:20])
    return name if number is None else f"{name} #{number}"
