"""Settles offer files and cancellations in doubt, from what became known later."""

from collections.abc import Mapping
from datetime import date, datetime, timedelta
from typing import NamedTuple

from omie_client.errors import NeverSent, OmieError
from omie_client.governor import open_requests
from omie_client.governor.offers import ledger
from omie_client.market.calendar import Session
from omie_client.store import JournalEntry, Transaction

_OPERATIONS = ("AltaOfertas", "AnulacionOfertas")
_FIRST_PAUSE = timedelta(minutes=1)
_KEEP = timedelta(days=60)


class Doubt(NamedTuple):
    entry: JournalEntry
    session: Session
    day: date
    digests: dict[str, str]
    """By slot, the digest that was sent; empty for a cancellation."""


class ReadBack(NamedTuple):
    """The transaction codes whose latest versions could settle one file."""

    request_id: str
    session: Session
    codes: list[int]


class _Tries(NamedTuple):
    failed: int
    next_at: datetime | None
    """None once OMIE has answered, since it would only say the same again."""


def open_doubts(tx: Transaction) -> list[Doubt]:
    entries = open_requests.in_doubt(tx)
    # A raw call has the same name, and does not say what it held.
    return [_doubt(e) for e in entries if e.name.startswith(_OPERATIONS) and "offers" in e.detail]


def settle_superseded(tx: Transaction) -> None:
    """A request no longer matters once each of its offers was replaced or cancelled."""
    for doubt in open_doubts(tx):
        request_id, slots = doubt.entry.request_id, ledger.read(tx, doubt.digests)
        if len(slots) == len(doubt.digests) and not any(
            request_id in slot.doubts for slot in slots.values()
        ):
            open_requests.settle(tx, request_id, "superseded", {})


def claim_read_backs(tx: Transaction, today: date) -> list[ReadBack]:
    """Those that are due for files that still matter. Each counts as failed until it is noted."""
    due = []
    for doubt in open_doubts(tx):
        request_id = doubt.entry.request_id
        failed, next_at = tx.get("offer-read-back", request_id, _Tries) or (0, tx.now)
        if doubt.day >= today and next_at and next_at <= tx.now and (codes := _codes(tx, doubt)):
            tries = _Tries(failed + 1, tx.now + _FIRST_PAUSE * 2 ** min(failed, 10))
            tx.put("offer-read-back", request_id, tries, keep=_KEEP)
            due.append(ReadBack(request_id, doubt.session, codes))
    return due


def note_read_back(asked: ReadBack, error: OmieError | None, tx: Transaction) -> None:
    if error is None:
        tx.put("offer-read-back", asked.request_id, _Tries(0, None), keep=_KEEP)
    elif isinstance(error, NeverSent):
        tx.delete("offer-read-back", asked.request_id)


def _codes(tx: Transaction, doubt: Doubt) -> list[int]:
    return [
        slot.last.code
        for key, slot in ledger.read(tx, doubt.digests).items()
        if slot.doubts == [doubt.entry.request_id]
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
        for key, sent in doubt.digests.items():
            known = slots.get(key)
            if sent and known and known.last and known.doubts == [request_id]:
                arrived += latest[key] == sent != known.last.digest
                absent += latest[key] == known.last.digest != sent
        if arrived or absent == len(doubt.digests):
            finding = "arrived" if arrived else "not_registered"
            open_requests.settle(tx, request_id, finding, {"by": "read-back"})
            ledger.note_unsure(tx, _open_slots(tx, doubt), request_id, lost=False)


def _open_slots(tx: Transaction, doubt: Doubt) -> list[str]:
    slots = ledger.read(tx, doubt.digests)
    return [key for key, slot in slots.items() if doubt.entry.request_id in slot.doubts]


def _doubt(entry: JournalEntry) -> Doubt:
    session, day = Session(entry.detail["session"]), date.fromisoformat(entry.detail["day"])
    digests = {
        ledger.slot_key(
            session, None if offer.get("default") else day, offer["unit"], offer["number"]
        ): offer.get("digest", "")
        for offer in entry.detail["offers"]
    }
    return Doubt(entry, session, day, digests or {ledger.auction_key(session, day): ""})
