"""The journal by an offer's unit and day, and its offers as one row for each step."""

from collections.abc import AsyncIterator, Iterator, Mapping
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from functools import lru_cache
from typing import Any

from omie_client.market import calendar
from omie_client.store import JournalEntry, Store

STEP_COLUMNS = (
    *("time", "request_id", "session", "day", "unit", "side", "number", "status"),
    *("period", "start", "quantity_mw", "price_eur_mwh"),
)


@dataclass(frozen=True)
class Subject:
    """What entries must be about. None means any."""

    unit: str | None
    day: date | None

    def is_unit(self, code: object) -> bool:
        return self.unit is None or str(code).casefold() == self.unit.strip().casefold()

    def is_in(self, entry: JournalEntry) -> bool:
        detail = entry.detail
        if self.day and detail.get("day") != self.day.isoformat():
            return False
        cancels_all = "session" in detail and detail.get("offers") == []
        return self.unit is None or cancels_all or any(map(self.is_unit, _units(detail)))

    async def entries(
        self, store: Store, entries: AsyncIterator[JournalEntry], until: datetime | None
    ) -> AsyncIterator[JournalEntry]:
        """Those about it. An outcome may name no unit or day, so it goes with its request."""
        requests = {
            entry.request_id
            async for entry in store.entries(kind="request", until=until)
            if self.is_in(entry)
        }
        async for entry in entries:
            if self.is_in(entry) or (entry.kind in _ENDINGS and entry.request_id in requests):
                yield entry


_ENDINGS = ("outcome", "settled")


def _units(value: object) -> Iterator[object]:
    if isinstance(value, dict):
        for key, member in value.items():
            if key == "unit":
                yield member
            elif key != "steps":
                yield from _units(member)
    elif isinstance(value, list):
        for member in value:
            yield from _units(member)


def has_steps(entry: JournalEntry) -> bool:
    return any("steps" in offer for offer in entry.detail.get("offers", ()))


async def step_rows(
    store: Store, requests: AsyncIterator[JournalEntry], subject: Subject, since: datetime | None
) -> AsyncIterator[tuple[Any, ...]]:
    """The steps that were sent, each with what became of its offer."""
    endings: dict[str, str | list[str]] = {}
    for kind in _ENDINGS:
        async for entry in store.entries(kind=kind, api="ws", since=since):
            if kind == "settled":
                endings[entry.request_id] = f"settled: {entry.outcome}"
            elif "Ofertas" in entry.name:
                verdicts = entry.detail.get("offers", ())
                each = ["accepted" if offer.get("accepted") else "rejected" for offer in verdicts]
                endings[entry.request_id] = each or entry.outcome
    async for entry in requests:
        ending = endings.get(entry.request_id, "unknown")
        for place, offer in enumerate(entry.detail["offers"]):
            if subject.is_unit(offer["unit"]):
                status = ending if isinstance(ending, str) else ending[place]
                for row in _steps(entry.detail, offer, status):
                    yield entry.time, entry.request_id, *row


def _steps(
    auction: Mapping[str, Any], offer: Mapping[str, Any], status: str
) -> Iterator[tuple[Any, ...]]:
    session = auction["session"]
    day = None if offer.get("default") else date.fromisoformat(auction["day"])
    head = (session, day, offer["unit"], offer["side"], offer["number"], status)
    for period, quantity, price in offer["steps"]:
        start = day and _start(day, session != calendar.Session.MD, period)
        yield *head, period, start, Decimal(quantity), Decimal(price)


@lru_cache(maxsize=1024)
def _start(day: date, intraday: bool, period: int) -> datetime | None:
    """An offer that overrode the horizon check may have a period that the day lacks."""
    length = calendar.resolution(day, intraday=intraday)
    known = 1 <= period <= calendar.period_count(day, length)
    return calendar.period_start(day, period, length) if known else None
