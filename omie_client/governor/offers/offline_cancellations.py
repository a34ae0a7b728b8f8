"""Notes on this host of cancellations that went while the store was down.

The process may end before the store returns, and the ledger would then skip an offer that no
longer stands. A note makes this user's next process on this host doubt that whole auction.
"""

import contextlib
import hashlib
import os
from datetime import date, timedelta

import platformdirs

from omie_client.governor.offers import ledger
from omie_client.market.calendar import Session
from omie_client.store import Store, Transaction

_KEEP = timedelta(days=60)


class OfflineCancellationLog:
    """A note is an empty file, which a full disk usually still takes."""

    def __init__(self, store: Store) -> None:
        owner = hashlib.sha256(f"{store.name} {store.scope}".encode()).hexdigest()[:16]
        state = platformdirs.user_state_path("omie-client", appauthor=False)
        self._folder = state / "unrecorded" / owner

    def leave(self, session: Session, day: date, request_id: str, *, ended: bool) -> bool:
        """Call before sending, and again when it `ended`: the first may be read too early."""
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            (self._folder / _name(session, day, request_id, ended)).touch()
        except OSError:
            return False
        return True

    def cover(self, tx: Transaction, session: Session, day: date, request_id: str) -> None:
        """The cancellation itself has reached the ledger, so its notes have nothing to add."""
        names = {_name(session, day, request_id, ended): True for ended in (False, True)}
        tx.put_many("offer-note", names, keep=_KEEP)

    def absorb(self, tx: Transaction) -> None:
        try:
            names = os.listdir(self._folder)  # noqa: PTH208
        except OSError:
            return
        for name in names:
            if tx.get("offer-note", name, bool):
                # Not removed sooner, since the transaction that absorbed it might have failed.
                with contextlib.suppress(OSError):
                    (self._folder / name).unlink()
                continue
            try:
                day, session, request_id, _ = name.split("_")
                slots = ledger.of_auction(tx, Session(session), date.fromisoformat(day))
            except ValueError:
                continue
            ledger.note_unsure(tx, slots, request_id, lost=False)
            tx.put("offer-note", name, True, keep=_KEEP)
            detail = {"session": session, "day": day}
            tx.journal.append(
                "offers", detail, api="ws", outcome="unrecorded-cancellation", request_id=request_id
            )


def _name(session: Session, day: date, request_id: str, ended: bool) -> str:
    return f"{day}_{session}_{request_id}_{'ended' if ended else 'begun'}"
