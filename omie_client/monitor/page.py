"""What the report for OMIE says, section by section."""

import json
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from html import escape
from importlib import metadata

from omie_client.market.calendar import MADRID, delivery_day
from omie_client.monitor.indicators import Indicator, Month
from omie_client.monitor.layout import cell, document, quiet, table, tiles
from omie_client.monitor.limits import Limits, grouped
from omie_client.monitor.plots import Series, bars
from omie_client.monitor.request_stats import Doubt, RequestStats
from omie_client.monitor.status import NOTE
from omie_client.settings import Settings
from omie_client.store import JournalEntry
from omie_client.store.journal import Count

_BLUE, _TEAL, _AMBER, _RED = "#2f6ca8", "#57b3a5", "#e0a030", "#c0362c"
_HOURLY_UP_TO_DAYS = 7
_HIGHEST = 5
_APIS = {"ws": "Web services", "mic": "MIC"}


@dataclass(kw_only=True)
class Facts:
    scope: str
    settings: Settings
    written_at: datetime
    days: list[date]
    hours: list[datetime]
    counts: list[Count]
    conduct: RequestStats
    indicators: list[Indicator]
    poras_by_unit: list[Indicator]
    months: list[Month]
    limits: Limits
    in_doubt: list[Doubt]
    infringements: list[JournalEntry] = field(default_factory=list)
    halts: list[JournalEntry] = field(default_factory=list)
    overrides: list[JournalEntry] = field(default_factory=list)
    settings_changed: list[JournalEntry] = field(default_factory=list)
    warnings: list[JournalEntry] = field(default_factory=list)


def render(facts: Facts) -> str:
    agent, _, system = facts.scope.partition("@")
    period = " to ".join(map(str, sorted({facts.days[0], facts.days[-1]})))
    sections = (_summary, _requests, _indicators, _incidents, _overrides, _limits)
    return document(
        f"Access report: {agent}, {period}",
        f"<h1>Access report of agent {escape(agent)}</h1>"
        f"<p>{period}, against the Terms of Use of OMIE's Instruction 2/2026</p>"
        + quiet(f"System {system}. Written {cell(facts.written_at)}. Days and times are Madrid's."),
        "\n".join(section(facts) for section in sections),
        f"Written from the agent's own journal by omie-client {metadata.version('omie-client')}, "
        "an unofficial SDK.",
    )


def _summary(facts: Facts) -> str:
    total = facts.conduct.total
    violations = sum(each.state == "violation" for each in facts.indicators)
    figures = (
        (total.calls, "Requests", False),
        (total.held_back, "Held back locally", False),
        (total.infringements, "Infringements", True),
        (violations, "KPI violations", True),
        (len(facts.in_doubt), "Still in doubt", True),
    )
    return tiles(figures) + quiet(NOTE)


def _requests(facts: Facts) -> str:
    hourly = len(facts.days) <= _HOURLY_UP_TO_DAYS
    slots: Sequence[date] = facts.hours if hourly else facts.days
    form = "%d %b" if not hourly else "%H:%M" if len(facts.days) == 1 else "%d %b %Hh"
    labels = [f"{s.astimezone(MADRID) if isinstance(s, datetime) else s:{form}}" for s in slots]

    def series(name: str, colour: str, wanted: Callable[[Count], bool]) -> Series:
        sums: Counter[date] = Counter()
        for count in filter(wanted, facts.counts):
            sums[count.hour if hourly else delivery_day(count.hour)] += count.events
        return Series(name, colour, [sums[slot] for slot in slots])

    per, conduct = "hour" if hourly else "day", facts.conduct
    sent = [
        series(_APIS["ws"], _BLUE, lambda c: (c.kind, c.api) == ("request", "ws")),
        series(_APIS["mic"], _TEAL, lambda c: (c.kind, c.api) == ("request", "mic")),
    ]
    stopped = [
        series("Infringements", _RED, lambda c: (c.kind, c.outcome) == ("outcome", "infringement")),
        series("Held back locally", _AMBER, lambda c: c.kind == "held_back"),
    ]
    rows = [
        (
            *(_APIS.get(c.api, c.api), c.name, c.calls, c.waits, round(c.waited_seconds)),
            *(c.held_back, c.repeats, c.rejected, c.unknown, c.infringements),
        )
        for c in conduct.by_request
    ]
    head = "API|Request|Calls|Waited|Wait (s)|Held back|Repeats|Rejected|Reply lost|Infringements"
    events = [
        (f"{what} {kind.replace('_', ' ')}", count)
        for what, counts in (
            ("Orders", conduct.order_events),
            ("Auction offers", conduct.offer_events),
            ("Cancellations of offers:", conduct.cancellation_events),
        )
        for kind, count in counts.items()
    ]
    if conduct.unlikely_orders:
        events.append(("Orders in runs with no real chance of trading", conduct.unlikely_orders))
    if auctions := [each for each in facts.indicators if each.name == "PORAS"]:
        events.append(("Auction offers sent", sum(each.denominator for each in auctions)))
        events.append(("Auction offers repeated", sum(each.numerator for each in auctions)))
    return (
        "<h2>Requests</h2>"
        + bars(f"Requests per {per}", labels, sent)
        + bars(f"Infringements and hold-backs per {per}", labels, stopped)
        + table("By query or message type", head, rows, bad=lambda row: bool(row[-1]))
        + quiet(
            "What is held back never reaches OMIE. A repeat has the same parameters as another "
            "request within the hour before it."
        )
        + '<div class="pair">'
        + table("Hold-backs by rule", "Rule|Count", list(conduct.held_back_by_rule.items()))
        + table("Offers and orders", "Event|Count", events)
        + "</div>"
    )


def _indicators(facts: Facts) -> str:
    settings, plots, listed = facts.settings, [], []
    for name, title, key, threshold in (
        ("RAD", "RAD", "Orders per matched order", settings.rad_limit),
        ("RUC", "RUC", "Highest of the day", settings.ruc_limit),
        ("PORAS", "PORAS (%)", "Highest of the day", settings.poras_limit_percent),
    ):
        figures = sorted((e for e in facts.indicators if e.name == name), key=lambda e: -e.value)
        highest = {each.day: float(each.value) for each in reversed(figures)}
        days = sorted({*facts.days, *highest})
        plots.append(
            bars(
                title,
                [f"{day:%d %b}" for day in days],
                [Series(key, _BLUE, [highest.get(day, 0) for day in days])],
                threshold=None if threshold is None else float(threshold),
                width=880 if name == "PORAS" else 426,
                empty="No offer was repeated" if figures else "None sent",
            )
        )
        listed += [e for n, e in enumerate(figures) if n < _HIGHEST or e.state == "violation"]
    units = enumerate(facts.poras_by_unit)
    listed += [e for n, e in units if n < _HIGHEST or e.state == "violation"]
    listed.sort(key=lambda each: each.state != "violation")
    rows = [
        (
            *(e.name, e.day, f"{e.unit} {e.subject}".strip(), e.numerator, e.denominator, e.value),
            *(e.threshold, _verdict(e)),
        )
        for e in listed
    ]
    months = [
        (m.month, m.name, m.violations, m.provisional, m.allowance, "exceeded" * m.exceeded)
        for m in facts.months
        if m.name != "PORAS" or settings.poras_limit_percent is not None
    ]
    return (
        "<h2>Performance indicators</h2>"
        + quiet("By day of delivery. A violation is a figure strictly above its threshold.")
        + f'<div class="pair">{plots[0]}{plots[1]}</div>{plots[2]}'
        + table(
            f"Every violation, and the {_HIGHEST} highest figures of each indicator",
            "KPI|Day|Unit, contract or session|Count|Divided by|Value|Limit|State",
            rows,
            bad=lambda row: str(row[-1]).startswith("violation"),
        )
        + table(
            "Violations in each whole month",
            "Month|Indicator|Violations|Not yet final|Allowance|",
            months,
            bad=lambda row: bool(row[-1]),
        )
    )


def _verdict(indicator: Indicator) -> str:
    words = {"ok": "within", "warning": "near the limit", "violation": "violation"}
    state = "no threshold set" if indicator.threshold is None else words[indicator.state]
    return state if indicator.final else f"{state}, open"


def _incidents(facts: Facts) -> str:
    refused = [
        (e.time, e.name, e.certificate, e.detail.get("rule"), e.detail.get("text"))
        for e in facts.infringements
    ]
    halts = [(each.time, each.outcome, each.detail.get("reason")) for each in facts.halts]
    outside = [(each.time, each.detail.get("text")) for each in facts.warnings]
    unknown = [(each.time, each.name, each.request_id, each.about) for each in facts.in_doubt]
    return (
        "<h2>Incidents</h2>"
        + table(
            "Infringements reported by OMIE",
            "Time|Request|Certificate|Rule|OMIE's text",
            refused,
            total=facts.conduct.total.infringements,
        )
        + table(
            "Halts by the agent",
            "Time|Action|Reason",
            halts,
            total=sum(count.events for count in facts.counts if count.kind == "halt"),
        )
        + table("Signs of activity outside this store", "Time|Sign", outside)
        + table("Requests whose outcome is still unknown", "Time|Request|Id|About", unknown)
    )


def _overrides(facts: Facts) -> str:
    used = [
        (e.time, e.outcome, e.name, " ".join(map(str, e.detail.values()))) for e in facts.overrides
    ]
    changed = [
        (entry.time, entry.certificate, name, json.dumps(value).strip('"'))
        for entry in facts.settings_changed
        for name, value in entry.detail.items()
    ]
    return (
        "<h2>Departures from the defaults</h2>"
        + table(
            "Requests sent with force, or past a rule",
            "Time|Rule|Request|About",
            used,
            total=sum(facts.conduct.overrides.values()),
        )
        + table(
            "Thresholds changed and guards switched off", "Time|Certificate|Setting|Value", changed
        )
    )


def _limits(facts: Facts) -> str:
    limits = facts.limits
    sources = [(each.name, each.source, each.fetched_at) for each in limits.sources]
    times = [(_APIS[api], *rest) for api, *rest in grouped(limits.minimum_times)]
    mra = ""
    if limits.mra_actions:
        mra = f" At most {limits.mra_actions} order actions in {limits.mra_interval_seconds:g} s."
    return (
        "<h2>Limits applied when this report was written</h2>"
        + quiet(f"At most {limits.offers_per_file} offers in a file, one file at a time.{mra}")
        + table("Sources", "List|Source|Last fetched", sources)
        + table("Minimum times", "API|Certificate (s)|Agent (s)|Source|Requests", times)
    )
