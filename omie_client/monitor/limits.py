"""The limits in force, where they came from, and what is about to close."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any, Literal
from zoneinfo import ZoneInfo

from omie_client.governor import server_time
from omie_client.governor.limits import CachedLimits
from omie_client.governor.offers import file_size
from omie_client.governor.orders.indicators import TradedDay
from omie_client.governor.rules import exclusions, minimum_times
from omie_client.market.calendar import coming_gates
from omie_client.settings import Settings
from omie_client.store import Transaction

_CONTRACT_GATES = 4


@dataclass(frozen=True, slots=True)
class LimitSource:
    """One list that OMIE publishes. `fetched_at` is None while the fallback applies."""

    name: str
    source: str
    fetched_at: datetime | None
    age_seconds: float | None
    in_doubt: bool
    """An infringement since the last fetch suggests that the list has changed."""
    failure: str
    """Why the last refresh failed, if it did."""


@dataclass(frozen=True, slots=True)
class MinimumTime:
    api: str
    name: str
    certificate_seconds: float
    agent_seconds: float
    source: Literal["OMIE", "built-in"]


@dataclass(frozen=True, slots=True)
class Limits:
    sources: tuple[LimitSource, ...]
    minimum_times: tuple[MinimumTime, ...]
    offers_per_file: int
    mra_actions: int | None
    mra_interval_seconds: float | None


@dataclass(frozen=True, slots=True)
class Exclusion:
    """A period in which these queries are barred, on OMIE's clock. `end` is excluded."""

    start: datetime
    end: datetime
    queries: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Gate:
    """An auction's scheduled closure, or that of a contract on which the agent has open orders."""

    closes_at: datetime
    market: str
    delivery: str


def in_force(tx: Transaction, settings: Settings) -> Limits:
    feeds = minimum_times.FEEDS
    sources = (
        _source(tx, feeds["ws"], "query 8101", "built-in table of Instruction 1/2022"),
        _source(tx, exclusions.FEED, "query 8100", "not fetched: none applies"),
        _source(tx, feeds["mic"], "MinimumTimeList", "not fetched: 1 s for each type"),
    )
    times = {
        ("ws", code): MinimumTime("ws", code, *minimum, "built-in")
        for code, minimum in minimum_times.BUILT_IN.items()
    }
    for api, feed in feeds.items():
        for name, (certificate, agent) in (feed.values(tx) or {}).items():
            times[api, name] = MinimumTime(api, name, certificate, agent, "OMIE")
    return Limits(
        sources,
        tuple(times[key] for key in sorted(times)),
        file_size.in_force(tx, settings.max_offers_per_file),
        settings.mra_actions,
        settings.mra_interval_seconds,
    )


def grouped(times: tuple[MinimumTime, ...]) -> list[tuple[str, float, float, str, str]]:
    """One row for all that share their times: API, seconds, seconds, source and names."""
    groups = defaultdict(list)
    for each in times:
        key = each.api, each.certificate_seconds, each.agent_seconds, each.source
        groups[key].append(each.name)
    return [(*key, " ".join(names)) for key, names in sorted(groups.items())]


def coming_exclusions(tx: Transaction, settings: Settings) -> tuple[Exclusion, ...]:
    """Those under way, and those that start within 24 hours."""
    now, zone = server_time.now(tx), ZoneInfo(settings.exclusion_zone)
    periods = defaultdict(set)
    for code, windows in (exclusions.FEED.values(tx) or {}).items():
        for start, end in exclusions.occurrences(windows, now, zone):
            if now < end and start < now + timedelta(days=1):
                periods[start, end].add(code)
    return tuple(Exclusion(*span, tuple(sorted(periods[span]))) for span in sorted(periods))


def gates(now: datetime, days: list[TradedDay]) -> tuple[Gate, ...]:
    auctions = [(at, session.value, day.isoformat()) for at, session, day in coming_gates(now)]
    contracts = sorted(
        (account.facts.trading_end, "MIC", account.facts.name)
        for day in days
        for account in day.contracts.values()
        if account.resting and account.facts and account.facts.trading_end > now
    )
    return tuple(Gate(*gate) for gate in sorted(auctions + contracts[:_CONTRACT_GATES]))


def _source(tx: Transaction, feed: CachedLimits[Any], origin: str, fallback: str) -> LimitSource:
    state = feed.freshness(tx)
    fetched = state.fetched_at
    age = max(0.0, (tx.now - fetched).total_seconds()) if fetched else None
    source = origin if fetched else fallback
    return LimitSource(feed.name, source, fetched, age, state.in_doubt, state.failure)
