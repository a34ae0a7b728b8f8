"""The two changes that a person may make to the journal. Each is itself journalled."""

import asyncio
from datetime import datetime, timedelta
from functools import partial

from omie_client.errors import InvalidInput
from omie_client.governor import open_requests
from omie_client.governor.orders import updates
from omie_client.settings import Settings
from omie_client.store import Store, Transaction

# Five years with two leap days.
_RETENTION = timedelta(days=5 * 365 + 2)
_BATCH = 2000
_PAUSE_SECONDS = 0.03


async def prune(store: Store, before: datetime, *, force: bool = False) -> int:
    """Delete the journal's entries older than `before`, and return how many went.

    REMIT records are kept five years, so a later `before` needs `force`. Entries of requests
    still open stay, and so do the hourly counts and the indicators. Bots may go on trading.
    """
    if not isinstance(before, datetime) or before.utcoffset() is None:
        raise InvalidInput(f"before is {before!r}. Give a datetime with a time zone.")
    first, last = await store.write(partial(_announce, before, force), durable=True)
    removed = 0
    for start in range(first, last + 1, _BATCH):
        removed += await store.write(partial(_remove, start, min(start + _BATCH - 1, last), before))
        # SQLite's waiting writers poll for the lock, and need a gap to find it free.
        await asyncio.sleep(_PAUSE_SECONDS)
    if first <= last:
        detail = {"before": before, "removed": removed}
        await store.write(lambda tx: tx.journal.append("prune", detail, outcome="finished"))
    return removed


async def settle_by_hand(store: Store, request_id: str, *, processed: bool, note: str = "") -> None:
    """Record whether OMIE processed a request in doubt, as found out by other means."""

    def settle(tx: Transaction) -> None:
        if request_id not in {entry.request_id for entry in open_requests.in_doubt(tx)}:
            raise InvalidInput(
                f"No request {request_id!r} is in doubt: it may be settled already, or still "
                "awaiting its reply. `omie journal doubts` lists those that are."
            )
        finding = "processed" if processed else "not_processed"
        open_requests.settle(tx, request_id, finding, {"by_hand": True, "note": note})
        if not processed:
            updates.abandon(tx, Settings(), request_id, "Settled by hand.")

    await store.write(settle, durable=True)


def _announce(before: datetime, force: bool, tx: Transaction) -> tuple[int, int]:
    if before > tx.now - _RETENTION and not force:
        raise InvalidInput(
            "Nothing was deleted: REMIT records are kept five years, which today allows pruning "
            f"before {tx.now - _RETENTION:%Y-%m-%d}. To delete younger entries, export them "
            "first and then use force (--force)."
        )
    first, last = tx.journal.span(None, before)
    if first <= last:
        # SQLite reuses the numbers above the highest that remains, so this entry comes first.
        detail = {"before": before, "forced": force, "first": first, "last": last}
        tx.journal.append("prune", detail, outcome="started")
    return first, last


def _remove(first: int, last: int, before: datetime, tx: Transaction) -> int:
    spared = open_requests.open_sequences(tx)
    for request in filter(None, map(tx.journal.get, list(spared))):
        related = tx.journal.between(first, last, equal={"request_id": request.request_id})
        spared.update(entry.sequence for entry in related)
    return tx.journal.remove(first, last, before, spared)
