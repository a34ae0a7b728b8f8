"""Which request a report belongs to, and whether it is news.

That a client reference comes back is an assumption, and so is a revision on each report.
"""

from collections.abc import Iterable
from dataclasses import replace

import msgspec

from omie_client.market.orders import OrderEventKind as Kind
from omie_client.market.orders import OrderState, OrderStatus
from omie_client.orders.record import Origin, Record, Request
from omie_client.orders.states import State


class Habits(msgspec.Struct, frozen=True, omit_defaults=True):
    """What this server has been seen to do."""

    echoes_references: bool | None = None
    reports_modifications: bool = False
    """As such, and not as a deletion and an addition."""
    links_ids: bool = False
    """A modification's new id names an earlier one."""

    def joined(self, other: "Habits") -> "Habits":
        seen = {self.echoes_references, other.echoes_references} - {None}
        echoes = any(seen) if seen else None
        reports = self.reports_modifications or other.reports_modifications
        return Habits(echoes, reports, self.links_ids or other.links_ids)


def requester(report: OrderState, awaiting: Iterable[Record], habits: Habits) -> Record | None:
    """The record whose request the first report of an id answers: by reference, id or terms."""
    found = None
    for record in awaiting:
        request = record.request
        if request is None or record.contract_id != report.contract_id or record.key == report.id:
            continue
        if report.previous_id not in (None, request.origin.previous_id):
            continue
        if report.reference and report.reference == request.origin.reference:
            return record
        if found is None and not request.lookalike and _fits(record, request, report, habits):
            found = record
    return found


def _fits(record: Record, request: Request, report: OrderState, habits: Habits) -> bool:
    order, origin = request.order, request.origin
    if origin.previous_id is not None and report.first_id != report.id:
        # Whoever else changes the same order asks for other terms, or for what serves as well.
        linked = report.previous_id is not None or report.first_id == origin.first_id
        return linked and bool(
            report.peak_step_eur_mwh or report.price_eur_mwh == order.price_eur_mwh
        )
    stepped = report.peak_step_eur_mwh and report.remaining_mw < report.initial_mw
    named = origin.reference.startswith(report.reference.strip().lower())
    if record.report is None:
        possible = named and not habits.echoes_references
    else:
        # The new id may have no reference, or keep the one of the id before it.
        possible = not habits.links_ids and (named or report.reference == record.report.reference)
    return (
        possible
        and report.first_id == report.id
        and (report.unit, report.side) == (order.unit, order.side)
        and order.quantity_mw in (report.initial_mw, record.report and report.remaining_mw)
        and bool(stepped or report.price_eur_mwh == order.price_eur_mwh)
    )


def may_be_a_twin(record: Record, report: OrderState, habits: Habits) -> bool:
    """Whether an order with the terms of a lost one could as well have come from the web page."""
    guessed = not report.reference.strip() and habits.echoes_references is None
    return guessed and record.state is State.IN_DOUBT


def inherit(change: Request, earlier: Origin) -> Origin:
    """A modification or an activation goes on with the order's history."""
    asked = change.origin
    return msgspec.structs.replace(
        asked,
        first_id=earlier.first_id,
        placer=earlier.placer,
        parties=asked.parties if change.order.parties else earlier.parties or asked.parties,
        submitted_at=earlier.submitted_at,
        received=earlier.received,
    )


def origin_of(report: OrderState, asked: Origin | None, earlier: Record | None) -> Origin:
    """`asked` is from the SDK's own request, and `earlier` is the id that this one replaces."""
    previous_id = report.previous_id or (asked.previous_id if asked else None)
    if previous_id is None and report.first_id == report.id:
        taken_in = report.action in (Kind.ACCEPTED, Kind.REJECTED)
        origin = asked or Origin(reference=report.reference)
        received = report.time if taken_in else None
        return msgspec.structs.replace(origin, first_id=report.id, received=received)
    before, last = (earlier.origin, earlier.report) if earlier else (Origin(), None)
    slept = last and (last.status is OrderStatus.HIBERNATED or last.is_replaced)
    woken = report.action is Kind.ACTIVATED or (slept and last and last.action is not Kind.MODIFIED)
    first_id = report.first_id if report.first_id != report.id else before.first_id or previous_id
    origin = asked or msgspec.structs.replace(
        before, reference=report.reference, action="activate" if woken else "modify", message_id=""
    )
    return msgspec.structs.replace(origin, previous_id=previous_id, first_id=first_id)


def in_chain(report: OrderState, origin: Origin) -> OrderState:
    """The report with its links to earlier ids, which a server may leave out."""
    links = origin.previous_id, origin.first_id or report.first_id
    if links == (report.previous_id, report.first_id):
        return report
    return replace(report, previous_id=links[0], first_id=links[1])


def is_news(record: Record, report: OrderState, listed_at: float | None) -> bool | None:
    """Whether a report is later than the record's. None if only a fresh list can tell."""
    known = record.report
    if known is None or revision(report) > revision(known):
        return True
    if report == known:
        return False
    fresh = listed_at is not None and listed_at >= record.reported_at
    if record.unlisted:
        return fresh or not report.is_open
    if not known.is_open or signature(report) == signature(known):
        return False
    ahead = not report.is_open or report.remaining_mw < known.remaining_mw
    if report.remaining_mw > known.remaining_mw and not ahead:
        # Only a modification makes an order grow.
        changed = report.action is Kind.MODIFIED and revision(report) == revision(known)
        return changed and (fresh or record.request is not None)
    if fresh:
        return True
    if revision(report) < revision(known):
        # The server may count anew after a failover.
        return None if ahead or report.time > known.time else False
    if report.action is Kind.ACCEPTED and not ahead and known.status is not OrderStatus.UNKNOWN:
        # Its first report again, or the market's way of putting a hibernated order back.
        return None if known.status is not report.status else False
    return True if ahead or signature(report) not in record.seen else None


def revision(report: OrderState) -> int:
    """One that was made up from the order's time proves no more than that time does."""
    return report.revision // 10**6 * 10**6 if is_made_up(report) else report.revision


def is_made_up(report: OrderState) -> bool:
    return report.revision > 10**15


def is_tie(old: OrderState, new: OrderState) -> bool:
    """Whether nothing in two reports says which came first."""
    return new.is_open and (revision(old), old.remaining_mw) == (revision(new), new.remaining_mw)


def signature(report: OrderState | None) -> str:
    assert report
    amounts = (report.price_eur_mwh, report.remaining_mw, report.shown_mw)
    return f"{report.status} {report.action} " + " ".join(f"{each:.2f}" for each in amounts)


def is_modified(old: OrderState, new: OrderState) -> bool:
    """Whether two reports of one id show a modification that kept the id."""
    told = new.action is Kind.MODIFIED
    return (
        (old.initial_mw, old.peak_mw, old.valid_until)
        != (new.initial_mw, new.peak_mw, new.valid_until)
        or (old.price_eur_mwh != new.price_eur_mwh and (told or not new.peak_step_eur_mwh))
        or new.remaining_mw > old.remaining_mw
        or (told and new.remaining_mw != old.remaining_mw)
    )


def answers_in_place(request: Request, old: OrderState, new: OrderState) -> bool:
    if request.origin.action == "activate":
        return new.status is OrderStatus.ACTIVE
    if not new.is_open or new.price_eur_mwh != request.order.price_eur_mwh:
        return False
    told = new.action is Kind.MODIFIED and OrderStatus.UNKNOWN not in (old.status, new.status)
    return told or is_modified(old, new) or new.reference == request.origin.reference
