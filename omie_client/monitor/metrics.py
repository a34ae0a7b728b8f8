"""The status as Prometheus metrics. It needs the `prometheus` extra."""

import asyncio
import contextlib
import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta
from decimal import Decimal

from omie_client.clock import Clock
from omie_client.errors import SettingsError, StoreError
from omie_client.log import get_logger
from omie_client.monitor.indicators import Indicator
from omie_client.monitor.request_stats import RequestStats, summarise
from omie_client.monitor.status import Status, status_in
from omie_client.settings import Settings
from omie_client.settings.connection import scope
from omie_client.store import Store, Transaction
from omie_client.store.journal import Count

try:
    from prometheus_client import CollectorRegistry, start_http_server
    from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
    from prometheus_client.registry import Collector
except ImportError:
    raise SettingsError(
        "Metrics need prometheus-client. Install omie-client with its `prometheus` extra."
    ) from None

Sample = tuple[object, ...]
"""Label values, and last the value. A value of None is left out."""

_log = get_logger(__name__)
__all__ = ["StatusCollector"]

_CALL_COUNTERS = {
    "calls": "Requests sent",
    "waits": "Requests that waited for their turn",
    "waited_seconds": "Time spent waiting for a turn",
    "rejected": "Requests that OMIE rejected for their content",
    "infringements": "Requests that OMIE refused for breaking a real-time limit",
    "never_sent": "Requests that provably did not leave",
    "unknown": "Requests whose reply was lost",
    "repeats": "Requests that repeated the parameters of one within the hour before",
}


class StatusCollector(Collector):
    """Reads the store at each scrape. Its figures are the whole agent's, so one is enough.

    Counters start at the beginning of the hour of the first scrape.
    """

    def __init__(
        self,
        settings: Settings,
        *,
        certificate_expiry: datetime | None = None,
        clock: Clock | None = None,
    ) -> None:
        self._settings = settings
        self._scope = scope(settings)
        self._expiry = certificate_expiry
        self._clock = clock
        self._lock = threading.Lock()
        self._unread_from: datetime | None = None
        self._past: dict[tuple[str, ...], Count] = {}

    def describe(self) -> Iterable[Metric]:
        """Registering must not touch the store."""
        return ()

    def collect(self) -> Iterator[Metric]:
        try:
            # The scrape may come from a thread that already runs an event loop.
            with self._lock, ThreadPoolExecutor(1) as thread:
                reading = thread.submit(lambda: asyncio.run(self._read())).result()
        except StoreError as error:
            _log.warning("no metrics, because the store cannot be read", cause=str(error))
            reading = None
        yield self._family("store_up", "Whether the store could be read", "", [(bool(reading),)])
        if reading:
            yield from self._gauges(reading[0])
            yield from self._indicators(reading[0])
            yield from self._counters(reading[1])

    async def _read(self) -> tuple[Status, RequestStats]:
        def read(tx: Transaction) -> tuple[Status, list[Count]]:
            status = status_in(tx, self._scope, self._settings, self._expiry, hours=0)
            since = self._unread_from or status.conduct.since
            return status, tx.journal.counts(since, tx.now + timedelta(microseconds=1))

        store = Store(self._settings.store, self._scope, self._clock)
        try:
            status, counts = await store.read(read)
        finally:
            await store.close()
        # Hours that are safely over are added up once, so a scrape costs the same after a year.
        hour = status.conduct.since
        self._unread_from = max(self._unread_from or hour, hour - timedelta(hours=1))
        for count in counts:
            if count.hour < self._unread_from:
                key = count.kind, count.api, count.name, count.outcome
                past = self._past.get(key) or count._replace(events=0, seconds=0.0)
                events, seconds = past.events + count.events, past.seconds + count.seconds
                self._past[key] = count._replace(events=events, seconds=seconds)
        recent = [count for count in counts if count.hour >= self._unread_from]
        return status, summarise([*self._past.values(), *recent], hour)

    def _gauges(self, status: Status) -> Iterator[Metric]:
        family, limits = self._family, status.limits
        for name, text, value in (
            ("halted", "Whether the agent is halted", bool(status.halt)),
            ("requests_in_doubt", "Requests with no known outcome", len(status.in_doubt)),
            ("certificate_days_left", "Days until it expires", status.certificate_days_left),
            ("clock_skew_seconds", "How far OMIE's clock is ahead", status.clock_skew_seconds),
            ("offers_per_file", "The most offers sent in one file", limits.offers_per_file),
        ):
            yield family(name, text, "", [(value,)])
        ages = [(each.name, each.age_seconds) for each in limits.sources]
        yield family("limits_age_seconds", "Time since the list was fetched", "list", ages)
        failing = [(each.name, bool(each.failure)) for each in limits.sources]
        yield family("limits_refresh_failing", "Whether its last refresh failed", "list", failing)
        times: list[Sample] = []
        for each in limits.minimum_times:
            times.append((each.api, each.name, "certificate", each.certificate_seconds))
            times.append((each.api, each.name, "agent", each.agent_seconds))
        yield family("minimum_time_seconds", "Minimum time in force", "api name per", times)
        gates = {gate.market: gate.closes_at.timestamp() for gate in reversed(status.gates)}
        yield family("next_gate_timestamp_seconds", "The next closure", "market", gates.items())
        starts = {q: e.start.timestamp() for e in reversed(status.exclusions) for q in e.queries}
        text = "Start of the current or next exclusion period"
        yield family("exclusion_timestamp_seconds", text, "name", starts.items())
        lags = [(each.consumer, each.seconds) for each in status.consumers]
        yield family("consumer_lag_seconds", "Delay behind the broadcasts", "consumer", lags)
        unread = [(each.consumer, each.backlog) for each in status.consumers]
        yield family("consumer_backlog", "Events that the bot has not read", "consumer", unread)

    def _indicators(self, status: Status) -> Iterator[Metric]:
        """Contracts and days come and go, so each unit or session shows its worst open figure."""
        family, settings = self._family, self._settings
        groups: dict[tuple[str, str], list[Indicator]] = {}
        for each in status.indicators:
            if not each.final:
                groups.setdefault((each.name, each.unit or each.subject), []).append(each)
        values = [(*key, max(e.value for e in group)) for key, group in groups.items()]
        yield family("indicator", "Highest figure still open", "indicator subject", values)
        left = [
            (*key, min((e.orders_left for e in group if e.orders_left is not None), default=None))
            for key, group in groups.items()
        ]
        yield family("indicator_orders_left", "Least budget left", "indicator subject", left)
        thresholds = [
            ("PORAS", settings.poras_limit_percent),
            ("RUC", settings.ruc_limit),
            ("RAD", settings.rad_limit),
        ]
        yield family("indicator_threshold", "A violation is above it", "indicator", thresholds)
        violations = [(each.name, each.violations) for each in status.month]
        yield family("month_violations", "Final violations this month", "indicator", violations)
        allowances = [(each.name, each.allowance) for each in status.month]
        yield family("month_allowance", "Violations allowed a month", "indicator", allowances)

    def _counters(self, conduct: RequestStats) -> Iterator[Metric]:
        for field, text in _CALL_COUNTERS.items():
            samples = [(each.api, each.name, getattr(each, field)) for each in conduct.by_request]
            yield self._family(f"{field}_total", text, "api name", samples)
        for name, text, label, counts in (
            ("held_back_total", "Hold-backs by a local rule", "rule", conduct.held_back_by_rule),
            ("order_events_total", "Order events", "event", conduct.order_events),
        ):
            yield self._family(name, text, label, counts.items())

    def _family(self, name: str, text: str, labels: str, samples: Iterable[Sample]) -> Metric:
        kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
        family = kind(f"omie_{name}", text, labels=["scope", *labels.split()])
        for *values, value in samples:
            if isinstance(value, int | float | Decimal):
                family.add_metric([self._scope, *map(str, values)], float(value))
        return family


@contextlib.contextmanager
def serve(settings: Settings, host: str, port: int, expiry: datetime | None) -> Iterator[int]:
    """Serve the metrics over plain HTTP for the length of the block. Gives the port."""
    registry = CollectorRegistry()
    registry.register(StatusCollector(settings, certificate_expiry=expiry))
    server, _ = start_http_server(port, host, registry)
    try:
        yield server.server_port
    finally:
        server.shutdown()
        server.server_close()
