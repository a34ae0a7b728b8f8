"""Where the agent stands now."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta

from omie_client.errors import InvalidInput
from omie_client.governor import lag, server_time, split_state, streaks
from omie_client.governor.offers import ledger
from omie_client.governor.orders.indicators import traded_days
from omie_client.governor.rules import halt
from omie_client.governor.rules.halt import Halt
from omie_client.governor.streaks import SlowDown
from omie_client.market.calendar import Session, delivery_day, gate_closure
from omie_client.monitor import indicators, limits, request_stats
from omie_client.monitor.indicators import Indicator, Month
from omie_client.monitor.limits import Exclusion, Gate, Limits
from omie_client.monitor.request_stats import Doubt, RequestStats
from omie_client.settings import Settings
from omie_client.settings.continuous import lacks_broadcasts
from omie_client.store import Store, Transaction

NOTE = (
    "These figures count only what the SDK saw through this store. What was sent through OMIE's "
    "web pages, other software or another store is missing, apart from continuous-market orders "
    "that the server reported. OMIE's own count prevails."
)

_MAX_HOURS = 24 * 366
_DAYS_AHEAD = timedelta(days=3)


@dataclass(frozen=True, slots=True, kw_only=True)
class AuctionOffers:
    """How the agent's offers stand in one auction, as far as this store knows."""

    session: Session
    day: date
    closes_at: datetime
    standing: int
    """Offers that OMIE accepted, and that nothing has touched since."""
    unknown: tuple[str, ...]
    """Units with an offer that may or may not stand."""
    missing: tuple[str, ...]
    """Units without an offer, though one was tried or, in day-ahead, stood the day before."""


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
    tomorrow: tuple[AuctionOffers, ...] = ()
    """Each auction for tomorrow's delivery."""
    warnings: tuple[str, ...] = ()
    """What is wrong with the connections to the continuous market, and signs of a second store."""
    slowed: tuple[SlowDown, ...] = ()
    """What has to wait now, why, and until when."""
    poras_by_unit: tuple[Indicator, ...] = ()
    """Of the units that have repeated an offer in the auctions of `indicators`."""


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
        consumers=(consumers := tuple(lag.current(tx))),
        warnings=tuple(dict.fromkeys([*_warnings(settings, consumers), *split_state.warnings(tx)])),
        slowed=tuple(streaks.in_force(tx)),
        poras_by_unit=tuple(indicators.of_units(tx, settings, current, now)),
        tomorrow=tuple(_offers(tx, session, today + timedelta(days=1)) for session in Session),
    )


def _warnings(settings: Settings, consumers: Sequence[lag.Lag]) -> Iterator[str]:
    if lacks_broadcasts(settings) or any(each.feed == "none" for each in consumers):
        yield lag.NO_SOURCE
    for each in consumers:
        if each.feed == "silent":
            yield (
                f"The agent's own reports do not reach connection {each.consumer}, so it polls. "
                "Check broadcast.routing_keys in the MIC profile."
            )
        yield from (f"New orders are held back for {text}" for text in each.unreadable)


def _offers(tx: Transaction, session: Session, day: date) -> AuctionOffers:
    def units(keys: Iterable[str]) -> set[str]:
        return {ledger.unit_and_number(key)[0] for key in keys}

    slots = ledger.of_auction(tx, session, day)
    standing = [key for key, slot in slots.items() if slot.standing]
    unknown = units(key for key, slot in slots.items() if not (slot.standing or slot.known_empty))
    expected = units(slots)
    if session is Session.MD:
        before = ledger.of_auction(tx, session, day - timedelta(days=1))
        expected |= units(key for key, slot in before.items() if slot.standing)
    return AuctionOffers(
        session=session,
        day=day,
        closes_at=gate_closure(session, day),
        standing=len(standing),
        unknown=tuple(sorted(unknown)),
        missing=tuple(sorted(expected - unknown - units(standing))),
    )
