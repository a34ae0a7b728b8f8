"""Notes on this host of cancellations that went while the store was down.

The process may end before the store returns, and the ledger would then skip an offer that no
longer stands. A note makes this user's next process on this host doubt that whole auction.

Notes are kept by agent and system, since one store has many spellings. Each store that the agent
uses here absorbs them once, so they stay until their auction's day is over.
"""

import contextlib
import hashlib
from datetime import date, timedelta
from pathlib import Path
from typing import Literal, get_args

from omie_client.governor.offers import ledger
from omie_client.market.calendar import Session
from omie_client.store import Store, Transaction
from omie_client.store.lineage import state_folder

_KEEP = timedelta(days=60)

Stage = Literal["begun", "ended", "lost"]
"""In the order in which they sort. Only after `ended` can the cancellation no longer arrive."""


class OfflineCancellationLog:
    """A note is an empty file, which a full disk usually still takes."""

    def __init__(self, store: Store, late_seconds: float) -> None:
        # The first release kept them by the store's name too.
        self._owners = [
            hashlib.sha256(owner.encode(errors="replace")).hexdigest()[:16]
            for owner in (store.scope, f"{store.name} {store.scope}")
        ]
        self._late_seconds = late_seconds

    def leave(self, session: Session, day: date, request_id: str, stage: Stage) -> bool:
        """Call before sending, and again afterwards: the first may be read too early."""
        try:
            (folder := _folder(self._owners[0])).mkdir(parents=True, exist_ok=True)
            (folder / _name(session, day, request_id, stage)).touch()
        except OSError:
            return False
        return True

    def cover(self, tx: Transaction, session: Session, day: date, request_id: str) -> None:
        """The cancellation itself has reached the ledger, so its notes have nothing to add."""
        names = {_name(session, day, request_id, stage): True for stage in get_args(Stage)}
        tx.put_many("offer-note", names, keep=_KEEP)

    def absorb(self, tx: Transaction) -> None:
        notes: dict[str, Path] = {}
        for owner in self._owners:
            with contextlib.suppress(OSError):
                notes |= {path.name: path for path in _folder(owner).iterdir()}
        absorbed = tx.get_many("offer-note", notes, bool)
        for name in sorted(notes):
            try:
                day, session, request_id, stage = name.split("_")
                auction = Session(session), date.fromisoformat(day)
            except ValueError:
                continue
            if name in absorbed:
                if auction[1] < tx.now.date():
                    with contextlib.suppress(OSError):
                        notes[name].unlink()
                continue
            slots = [ledger.auction_key(*auction), *ledger.of_auction(tx, *auction)]
            late = 0 if stage == "ended" else self._late_seconds
            ledger.note_unsure(tx, slots, request_id, lost=False, late_seconds=late)
            tx.put("offer-note", name, True, keep=_KEEP)
            detail = {"session": session, "day": day}
            tx.journal.append(
                "offers", detail, api="ws", outcome="unrecorded-cancellation", request_id=request_id
            )


def _folder(owner: str) -> Path:
    return state_folder() / "unrecorded" / owner


def _name(session: Session, day: date, request_id: str, stage: Stage) -> str:
    return f"{day}_{session}_{request_id}_{stage}"
