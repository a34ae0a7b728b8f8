"""Offers, orders and cancellations that were journalled and have no known outcome."""

from collections.abc import Mapping
from typing import Any

import msgspec

from omie_client.governor.rate_limiter import RateLimitSlot
from omie_client.store import JournalEntry, Transaction


class _Open(msgspec.Struct, omit_defaults=True):
    sequence: int
    key: str
    lost: bool = False
    overdue: bool = False
    """Its caller has been told that the outcome is unknown, while it may still be on its way."""


def open_request(tx: Transaction, request_id: str, sequence: int, key: str) -> None:
    tx.put("open-request", request_id, _Open(sequence, key))


def close_request(tx: Transaction, request_id: str) -> None:
    tx.delete("open-request", request_id)


def mark_lost(tx: Transaction, request_id: str) -> None:
    if record := tx.get("open-request", request_id, _Open):
        record.lost = True
        tx.put("open-request", request_id, record)


def mark_overdue(tx: Transaction, request_id: str) -> None:
    if record := tx.get("open-request", request_id, _Open):
        record.overdue = True
        tx.put("open-request", request_id, record)


def entry_of(tx: Transaction, request_id: str) -> JournalEntry | None:
    """The journal's entry of a request that is still open."""
    record = tx.get("open-request", request_id, _Open)
    return tx.journal.get(record.sequence) if record else None


def in_flight(tx: Transaction, request_id: str) -> bool:
    """Whether a living process still waits for this request's reply."""
    record = tx.get("open-request", request_id, _Open)
    return (
        record is not None and not record.lost and RateLimitSlot(tx, record.key).held_by(request_id)
    )


def in_doubt(tx: Transaction) -> list[JournalEntry]:
    """The request entries whose reply was lost, or whose process died, oldest first."""
    sequences = sorted(
        record.sequence
        for request_id, record in tx.scan("open-request", _Open).items()
        if record.lost or record.overdue or not RateLimitSlot(tx, record.key).held_by(request_id)
    )
    return [entry for entry in map(tx.journal.get, sequences) if entry]


def open_sequences(tx: Transaction) -> set[int]:
    return {record.sequence for record in tx.scan("open-request", _Open).values()}


def settle(tx: Transaction, request_id: str, finding: str, detail: Mapping[str, Any]) -> bool:
    """Journal what became of a request in doubt. False if it is not, or no longer, open."""
    record = tx.get("open-request", request_id, _Open)
    if record is None:
        return False
    entry = tx.journal.get(record.sequence)
    api, name = (entry.api, entry.name) if entry else ("", "")
    tx.journal.append("settled", detail, api=api, name=name, outcome=finding, request_id=request_id)
    close_request(tx, request_id)
    return True
