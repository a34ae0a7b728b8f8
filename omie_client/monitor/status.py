"""Where the agent stands now."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from omie_client.errors import InvalidInput
from omie_client.governor import lag, server_time
from omie_client.governor.orders.indicators import traded_days
from omie_client.governor.rules import halt
from omie_client.governor.rules.halt import Halt
from omie_client.market.calendar import delivery_day
from omie_client.monitor import indicators, limits, request_stats
from omie_client.monitor.indicators import Indicator, Month
from omie_client.monitor.limits import Exclusion, Gate, Limits
from omie_client.monitor.request_stats import Doubt, RequestStats
from omie_client.settings import Settings
from omie_client.store import Store, Transaction

NOTE = (
    "These figures count only what the SDK saw through this store. What was sent through OMIE's "
    "web pages, other software or another store is missing, apart from continuous-market orders "
    "that the server reported. OMIE's own count prevails."
)

_MAX_HOURS = 24 * 366
_DAYS_AHEAD = timedelta(days=3)


@dataclass(frozen=True, slots=True, kw_only=True)
class Status:
    time: datetime
    scope: str
    """The agent and the system, as AGENT@host:port."""
    note: str = NOTE
    halt: Halt | None
    certificate_expires_at: datetime | None
    certificate_days_left: int | None
    clock_skew_seconds: float
    """How far OMIE's clock is ahead of the store's."""
    limits: Limits
    exclusions: tuple[Exclusion, ...]
    gates: tuple[Gate, ...]
    indicators: tuple[Indicator, ...]
    """Those of today's delivery and later, the highest of each kind first."""
    month: tuple[Month, ...]
    conduct: RequestStats
    in_doubt: tuple[Doubt, ...]
    consumers: tuple[lag.Lag, ...]


async def read_status(
    store: Store,
    settings: Settings,
    *,
    certificate_expiry: datetime | None = None,
    hours: int = 24,
) -> Status:
    """One consistent reading, which holds up no writer.

    Conduct is counted over the current clock hour and the `hours` before it.
    """
    if not 0 <= hours <= _MAX_HOURS:
        raise InvalidInput(f"hours must lie between 0 and {_MAX_HOURS}, and is {hours}.")
    return await store.read(
        lambda tx: status_in(tx, store.scope, settings, certificate_expiry, hours)
    )


def status_in(
    tx: Transaction, scope: str, settings: Settings, expiry: datetime | None, hours: int
) -> Status:
    now = server_time.now(tx)
    today = delivery_day(now)
    first = today.replace(day=1)
    days = traded_days(tx, first, today + _DAYS_AHEAD)
    figures = indicators.of_auctions(tx, settings, first, today + _DAYS_AHEAD, now)
    figures += indicators.of_orders(days, settings, now, in_full_from=today)
    current = [each for each in figures if each.day >= today]
    since = tx.now.replace(minute=0, second=0, microsecond=0) - timedelta(hours=hours)
    counts = tx.journal.counts(since, tx.now + timedelta(microseconds=1))
    return Status(
        time=tx.now,
        scope=scope,
        halt=halt.current(tx),
        certificate_expires_at=expiry,
        certificate_days_left=(expiry - tx.now).days if expiry else None,
        clock_skew_seconds=server_time.skew(tx).total_seconds(),
        limits=limits.in_force(tx, settings),
        exclusions=limits.coming_exclusions(tx, settings),
        gates=limits.gates(now, days),
        indicators=tuple(sorted(current, key=lambda each: (each.name, each.final, -each.value))),
        month=tuple(indicators.months(figures, settings, [f"{today:%Y-%m}"])),
        conduct=request_stats.summarise(counts, since),
        in_doubt=request_stats.in_doubt(tx),
        consumers=tuple(lag.current(tx)),
    )
