"""The status as titled tables, for a terminal."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

from omie_client.formats.cells import without_controls
from omie_client.market.calendar import MADRID, Session
from omie_client.monitor.limits import grouped
from omie_client.monitor.status import AuctionOffers, Status

_PER_INDICATOR = 6
_UNITS_NAMED = 8
_CERTIFICATE_WARNING_DAYS = 30


class Block(NamedTuple):
    title: str
    columns: str
    rows: Sequence[Sequence[object]]


def headlines(status: Status) -> Iterator[str]:
    yield f"{status.scope} at {_moment(status.time)}"
    if status.halt:
        yield f"HALTED since {_moment(status.halt.since)}. {status.halt.reason}".rstrip()
    days, expiry = status.certificate_days_left, status.certificate_expires_at
    if days is not None and expiry:
        urgent = " Renew it." if days < _CERTIFICATE_WARNING_DAYS else ""
        when = "has EXPIRED" if days < 0 else f"expires in {days} days"
        yield f"The certificate {when} ({expiry:%Y-%m-%d}).{urgent}"
    if abs(status.clock_skew_seconds) >= 1:
        yield f"OMIE's clock differs from the store's by {status.clock_skew_seconds:+.1f} s."
    yield from (f"WARNING: {text}" for text in status.warnings)
    if unlikely := status.conduct.unlikely_orders:
        yield f"WARNING: {unlikely:,} orders came in runs with no real chance of trading."
    for each in status.slowed[:_PER_INDICATOR]:
        yield f"SLOWED until {_moment(each.until)}: {each.subject}. {without_controls(each.reason)}"
    for auction in status.tomorrow:
        if auction.session is Session.MD or auction.standing or auction.unknown or auction.missing:
            yield " ".join(_offers(auction, status))


def _offers(auction: AuctionOffers, status: Status) -> Iterator[str]:
    yield f"Tomorrow's {auction.session} offers ({auction.day}):"
    if auction.standing:
        yield f"{auction.standing:,} {'is' if auction.standing == 1 else 'are'} in."
    else:
        yield "NONE is known to be in."
    for label, units in (("UNKNOWN for", auction.unknown), ("NONE for", auction.missing)):
        if units:
            more = f" and {len(units) - _UNITS_NAMED:,} more" * (len(units) > _UNITS_NAMED)
            yield f"{label} {', '.join(units[:_UNITS_NAMED])}{more}."
    left = (auction.closes_at - status.time).total_seconds() - status.clock_skew_seconds
    yield f"The gate closes in {_span(left)}." if left > 0 else "The gate has closed."


def blocks(status: Status) -> Iterator[Block]:
    yield from _limits(status)
    yield Block(
        "Exclusion periods within 24 hours",
        "from until queries",
        [(_moment(e.start), _moment(e.end), " ".join(e.queries)) for e in status.exclusions],
    )
    yield Block(
        "Coming gates (auctions as scheduled)",
        "market delivery closes in",
        [
            (g.market, g.delivery, _moment(g.closes_at), _span(seconds - status.clock_skew_seconds))
            for g in status.gates
            for seconds in [(g.closes_at - status.time).total_seconds()]
        ],
    )
    yield from _indicators(status)
    yield from _conduct(status)


def _limits(status: Status) -> Iterator[Block]:
    limits = status.limits
    sources = [
        (
            *(each.name, each.source, _span(each.age_seconds)),
            f"refresh failed: {each.failure}" if each.failure else "in doubt" * each.in_doubt,
        )
        for each in limits.sources
    ]
    sources.append(("offers-per-file", f"at most {limits.offers_per_file}", "", ""))
    rate = f"{limits.mra_actions} in {limits.mra_interval_seconds or 0:g} s"
    sources.append(("action-rate", rate if limits.mra_actions else "off", "", ""))
    yield Block("Limits", "limit source age problem", sources)
    rows = [
        (api, Decimal(f"{certificate:g}"), Decimal(f"{agent:g}"), source, names)
        for api, certificate, agent, source, names in grouped(limits.minimum_times)
    ]
    yield Block("Minimum times in seconds", "api certificate agent source requests", rows)


def _indicators(status: Status) -> Iterator[Block]:
    poras, *others = (
        [e for e in status.indicators if e.name == n] for n in ("PORAS", "RAD", "RUC")
    )
    shown = [e for each in (poras, status.poras_by_unit, *others) for e in each[:_PER_INDICATOR]]
    hidden = len(status.indicators) + len(status.poras_by_unit) - len(shown)
    yield Block(
        "Indicators" + (f" ({hidden} more with --json)" if hidden else ""),
        "name day subject value threshold orders_left state",
        [
            (
                *(e.name, e.day, f"{e.unit} {e.subject}".strip(), e.value),
                "not set" if e.threshold is None else e.threshold,
                e.orders_left,
                f"{e.state}, final" if e.final else e.state,
            )
            for e in shown
        ],
    )
    yield Block(
        f"Violations in {status.month[0].month}",
        "name violations provisional allowance state",
        [
            (
                *(m.name, m.violations, m.provisional),
                "unknown" if m.allowance is None else m.allowance,
                "EXCEEDED" * m.exceeded,
            )
            for m in status.month
        ],
    )


def _conduct(status: Status) -> Iterator[Block]:
    conduct = status.conduct
    counted = (*conduct.by_request, conduct.total) if conduct.by_request else ()
    yield Block(
        f"Requests since {_moment(conduct.since)}",
        "api name calls waits wait_s repeats",
        [
            (
                c.api,
                c.name or "all",
                c.calls,
                c.waits,
                Decimal(f"{c.waited_seconds:.1f}"),
                c.repeats,
            )
            for c in counted
        ],
    )
    yield Block(
        "Of those, held back or failed",
        "api name held rejected infringed unknown",
        [
            (c.api, c.name or "all", *failures)
            for c in counted
            if any(failures := (c.held_back, c.rejected, c.infringements, c.unknown))
        ],
    )
    yield Block("Force and overrides", "rule count", list(conduct.overrides.items()))
    yield Block("Hold-backs", "rule count", list(conduct.held_back_by_rule.items()))
    yield Block(
        "Connections to the continuous market",
        "consumer lag_s unread_events feed",
        [(c.consumer, Decimal(f"{c.seconds:.3f}"), c.backlog, c.feed) for c in status.consumers],
    )
    yield Block(
        "Requests in doubt",
        "request_id time name about",
        [(d.request_id, _moment(d.time), d.name, d.about) for d in status.in_doubt],
    )


def _moment(moment: datetime) -> str:
    return f"{moment.astimezone(MADRID):%Y-%m-%d %H:%M:%S %Z}"


def _span(seconds: float | None) -> str:
    if seconds is None:
        return ""
    hours, minutes = divmod(int(seconds) // 60, 60)
    return f"{hours} h {minutes:02} min" if hours else f"{minutes} min {int(seconds) % 60:02} s"
