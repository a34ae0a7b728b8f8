"""Settles offer files and cancellations in doubt, from what became known later."""

from collections.abc import Mapping
from datetime import date, datetime, timedelta
from functools import partial
from typing import NamedTuple

from omie_client.errors import NeverSent, OmieError
from omie_client.governor import open_requests
from omie_client.governor.offers import ledger
from omie_client.governor.pauses import BackOff
from omie_client.log import get_logger
from omie_client.market.calendar import Session
from omie_client.store import JournalEntry, Transaction

_log = get_logger(__name__)
_OPERATIONS = ("AltaOfertas", "AnulacionOfertas")
_PAUSES = BackOff(60.0, 60_000.0)
_KEEP = timedelta(days=60)


class Doubt(NamedTuple):
    entry: JournalEntry
    session: Session
    day: date
    digests: dict[str, str]
    """By slot, the digest that was sent; empty for a cancellation."""
    stray_seconds: float
    """For how much longer it may arrive."""


class ReadBack(NamedTuple):
    """The transaction codes whose latest versions could settle one file."""

    request_id: str
    session: Session
    codes: list[int]
    again_at: datetime | None
    """When to ask once more, if the file may still arrive after this read-back."""


class _Tries(NamedTuple):
    failed: int
    next_at: datetime | None
    """None once OMIE has answered and the file can no longer arrive: it would say the same."""


def open_doubts(tx: Transaction) -> list[Doubt]:
    entries = open_requests.in_doubt(tx)
    # A raw call has the same name, and does not say what it held.
    return [
        _doubt(tx, e) for e in entries if e.name.startswith(_OPERATIONS) and "offers" in e.detail
    ]


def settle_superseded(tx: Transaction) -> None:
    """A request no longer matters once each of its offers was replaced or cancelled."""
    for doubt in open_doubts(tx):
        request_id, slots = doubt.entry.request_id, ledger.read(tx, doubt.digests)
        if len(slots) == len(doubt.digests) and not any(
            request_id in slot.doubts for slot in slots.values()
        ):
            open_requests.settle(tx, request_id, "superseded", {})


def note_abandoned(tx: Transaction, late_seconds: float) -> None:
    """Nobody is sending the requests in doubt any more, also where a process died."""
    for doubt in open_doubts(tx):
        if doubt.stray_seconds > late_seconds:
            slots = ledger.read(tx, doubt.digests)
            for slot in slots.values():
                slot.expect_until(tx.ticks + late_seconds, [doubt.entry.request_id])
            ledger.save(tx, slots)


def next_look(tx: Transaction, today: date) -> float | None:
    """The seconds until there may be more to learn about a request in doubt."""
    waits = []
    for doubt in open_doubts(tx):
        tries = tx.get("offer-read-back", doubt.entry.request_id, _Tries)
        if doubt.stray_seconds:
            waits.append(doubt.stray_seconds)
        elif doubt.day >= today and (not tries or tries.next_at) and _codes(tx, doubt):
            due = tries.next_at if tries and tries.next_at else _after_pause(tx, 1)
            waits.append(max(1.0, (due - tx.now).total_seconds()))
    return min(waits, default=None)


def claim_read_backs(tx: Transaction, today: date) -> list[ReadBack]:
    """Those that are due for files that still matter. Each counts as failed until it is noted."""
    due = []
    for doubt in open_doubts(tx):
        request_id = doubt.entry.request_id
        failed, next_at = tx.get("offer-read-back", request_id, _Tries) or (0, tx.now)
        if doubt.day >= today and next_at and next_at <= tx.now and (codes := _codes(tx, doubt)):
            tries = _Tries(failed + 1, _after_pause(tx, failed + 1))
            tx.put("offer-read-back", request_id, tries, keep=_KEEP)
            again_at = (
                tx.now + timedelta(seconds=doubt.stray_seconds) if doubt.stray_seconds else None
            )
            due.append(ReadBack(request_id, doubt.session, codes, again_at))
    return due


def note_read_back(asked: ReadBack, error: OmieError | None, tx: Transaction) -> None:
    if error is None:
        tx.put("offer-read-back", asked.request_id, _Tries(0, asked.again_at), keep=_KEEP)
    elif isinstance(error, NeverSent):
        tx.delete("offer-read-back", asked.request_id)


def _codes(tx: Transaction, doubt: Doubt) -> list[int]:
    request_id, slots = doubt.entry.request_id, ledger.read(tx, doubt.digests)
    if doubt.stray_seconds and any(request_id in slot.overtaken for slot in slots.values()):
        return []
    return [
        slot.last.code
        for key, slot in slots.items()
        if (slot.doubts == [request_id] or request_id in slot.overtaken)
        and slot.last
        and slot.last.code is not None
        and doubt.digests[key] not in ("", slot.last.digest)
    ]


def learn(tx: Transaction, latest: Mapping[str, str], earlier: list[Doubt]) -> None:
    """Use the digests of slots' latest versions, read back after `earlier` fell into doubt.

    OMIE also registers invalid offers, and does not say whether one was cancelled. So a read-back
    can show that a file arrived or that an offer changed, and never that an offer stands.
    """
    slots = ledger.read(tx, latest)
    for key, slot in slots.items():
        if slot.standing and slot.standing.digest != latest[key]:
            slot.forget()
    ledger.save(tx, slots)
    for doubt in earlier:
        request_id, arrived, absent = doubt.entry.request_id, 0, 0
        if not _judge_overtaken(tx, latest, doubt):
            continue
        for key, sent in doubt.digests.items():
            known = slots.get(key)
            if sent and known and known.last and known.doubts == [request_id]:
                arrived += latest[key] == sent != known.last.digest
                overtaken = request_id in known.overtaken
                absent += latest[key] == known.last.digest != sent and not overtaken
        if arrived or (absent == len(doubt.digests) and not doubt.stray_seconds):
            finding = "arrived" if arrived else "not_registered"
            open_requests.settle(tx, request_id, finding, {"by": "read-back"})
            ledger.note_unsure(tx, _open_slots(tx, doubt), request_id, lost=False)
    settle_superseded(tx)


def _judge_overtaken(tx: Transaction, latest: Mapping[str, str], doubt: Doubt) -> bool:
    """Did it land on top of what replaced it? True once none of its slots has that question."""
    request_id, overwritten = doubt.entry.request_id, []
    slots = {k: s for k, s in ledger.read(tx, doubt.digests).items() if request_id in s.overtaken}
    for key, slot in slots.items():
        if key in latest and slot.last and doubt.digests[key] and not slot.mark:
            if latest[key] == doubt.digests[key] != slot.last.digest:
                overwritten.append(ledger.unit_and_number(key)[0])
            elif latest[key] == slot.last.digest and not doubt.stray_seconds:
                slot.end_doubt(request_id)
    ledger.save(tx, slots)
    if overwritten:
        detail = {"session": doubt.session, "day": doubt.day, "units": overwritten}
        tx.journal.append("offers", detail, api="ws", outcome="overwritten", request_id=request_id)
        event = "an offer that was given up on is OMIE's latest; submit or cancel it again"
        auction = f"{doubt.session} of {doubt.day}"
        tx.on_commit.append(partial(_log.warning, event, auction=auction, units=overwritten))
    return not any(request_id in slot.overtaken for slot in slots.values())


def _open_slots(tx: Transaction, doubt: Doubt) -> list[str]:
    slots = ledger.read(tx, doubt.digests)
    return [key for key, slot in slots.items() if doubt.entry.request_id in slot.doubts]


def _doubt(tx: Transaction, entry: JournalEntry) -> Doubt:
    session, day = Session(entry.detail["session"]), date.fromisoformat(entry.detail["day"])
    digests = {
        ledger.slot_key(
            session, None if offer.get("default") else day, offer["unit"], offer["number"]
        ): offer.get("digest", "")
        for offer in entry.detail["offers"]
    }
    digests = digests or {ledger.auction_key(session, day): ""}
    strays = (slot.strays.get(entry.request_id) for slot in ledger.read(tx, digests).values())
    until = max((stray.until for stray in strays if stray), default=tx.ticks)
    return Doubt(entry, session, day, digests, max(0.0, until - tx.ticks))


def _after_pause(tx: Transaction, failures: int) -> datetime:
    return tx.now + timedelta(seconds=_PAUSES.after(failures))
