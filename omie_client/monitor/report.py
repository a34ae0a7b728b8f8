"""Gathers the facts of a range of days, for a report that can be sent to OMIE."""

from datetime import UTC, date, datetime, time, timedelta
from os import PathLike

from omie_client import workers
from omie_client.errors import InvalidInput
from omie_client.formats.atomic import atomic_write
from omie_client.governor import server_time
from omie_client.governor.orders.indicators import traded_days
from omie_client.market.calendar import HOUR, MADRID, Session, delivery_day, gate_closure, parse_day
from omie_client.monitor import indicators, limits, request_stats
from omie_client.monitor.indicators import Indicator
from omie_client.monitor.layout import MAX_ROWS
from omie_client.monitor.page import Facts, render
from omie_client.settings import Settings
from omie_client.store import JournalEntry, Store, Transaction

_DAY = timedelta(days=1)
_MAX_DAYS = 366


async def write_report(
    store: Store,
    settings: Settings,
    path: str | PathLike[str],
    first_day: date | str,
    last_day: date | str,
) -> None:
    """Write one self-contained HTML file for these market days, ends included."""
    first, last = parse_day(first_day), parse_day(last_day)
    if not 0 <= (last - first).days < _MAX_DAYS:
        raise InvalidInput(
            f"A report covers 1 to {_MAX_DAYS} market days, from the earlier to the later, "
            f"which {first} to {last} does not."
        )
    facts = await store.read(lambda tx: _gather(tx, store.scope, settings, first, last))
    facts.infringements += await _entries(store, facts, "outcome", "infringement")
    facts.halts += await _entries(store, facts, "halt", None)
    facts.overrides += await _entries(store, facts, "override", None)
    facts.settings_changed += await _entries(store, facts, "settings", None)
    facts.warnings += await _entries(store, facts, "warning", "split-state")

    def write() -> None:
        with atomic_write(path) as file:
            file.write(render(facts))

    await workers.to_thread(write)


def _gather(tx: Transaction, scope: str, settings: Settings, first: date, last: date) -> Facts:
    start, end = (datetime.combine(d, time(), MADRID).astimezone(UTC) for d in (first, last + _DAY))
    # The allowance is monthly, so violations are counted over whole months.
    month_start = first.replace(day=1)
    month_end = (last.replace(day=28) + 4 * _DAY).replace(day=1) - _DAY
    now = server_time.now(tx)
    figures = indicators.of_auctions(tx, settings, month_start, date.max, now)
    figures += indicators.of_orders(traded_days(tx, month_start, month_end), settings, now)
    days = [first + n * _DAY for n in range((last - first).days + 1)]
    counts = tx.journal.counts(start, end)

    def is_shown(each: Indicator) -> bool:
        """Offers are sent ahead of delivery, so an auction also belongs to the days before."""
        if each.name == "PORAS" and each.day > last:
            gate = gate_closure(Session(each.subject), each.day)
            return delivery_day(min(gate, now)) <= last
        return first <= each.day <= last

    shown = list(filter(is_shown, figures))
    return Facts(
        scope=scope,
        settings=settings,
        written_at=tx.now,
        days=days,
        hours=[start + n * HOUR for n in range((end - start) // HOUR)],
        counts=counts,
        conduct=request_stats.summarise(counts, start),
        indicators=shown,
        poras_by_unit=indicators.of_units(tx, settings, shown, now),
        months=indicators.months(figures, settings, sorted({f"{day:%Y-%m}" for day in days})),
        limits=limits.in_force(tx, settings),
        in_doubt=[each for each in request_stats.in_doubt(tx) if start <= each.time < end],
    )


async def _entries(
    store: Store, facts: Facts, kind: str, outcome: str | None
) -> list[JournalEntry]:
    """The counts say which hours to read, so the rest of the journal is never touched."""
    hours = {c.hour for c in facts.counts if c.kind == kind and outcome in (None, c.outcome)}
    found: list[JournalEntry] = []
    for hour in sorted(hours):
        async for entry in store.entries(since=hour, until=hour + HOUR, kind=kind, outcome=outcome):
            found.append(entry)
            if len(found) == MAX_ROWS:
                return found
    return found
