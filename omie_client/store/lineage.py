"""Tells when a store was put back from a copy, and so lacks what happened since.

There are two signs. The store is no longer in the file or table that it was written in; or this
user's state folder remembers a later change than the store does.
"""

import contextlib
import hashlib
from functools import partial
from pathlib import Path

import msgspec
import platformdirs

from omie_client.store.transaction import Transaction

_KIND = "lineage"


class _State(msgspec.Struct):
    place: str
    changes: int = 0


def state_folder() -> Path:
    """Where this user's processes on this host keep what the store cannot. Raises `OSError`."""
    try:
        return platformdirs.user_state_path("omie-client", appauthor=False)
    except (RuntimeError, KeyError) as error:
        raise OSError("this user has no home folder") from error


class Lineage:
    def __init__(self, scope: str) -> None:
        self._scope = scope

    def was_restored(self, tx: Transaction) -> bool:
        """True once for each restoration. The caller acts on it in the same transaction."""
        state, witnessed = tx.get(_KIND, "", _State) or _State(tx.place), 0
        with contextlib.suppress(OSError, ValueError):
            witnessed = int(self._witness(tx).read_bytes())
        if restored := state.place != tx.place or state.changes < witnessed:
            tx.put(_KIND, "", _State(tx.place, max(state.changes, witnessed)))
        return restored

    def advance(self, tx: Transaction) -> None:
        """Count a change that must not be forgotten. Call `was_restored` first."""
        state = tx.get(_KIND, "", _State) or _State(tx.place)
        state.changes += 1
        tx.put(_KIND, "", state)
        tx.on_commit.append(partial(self._remember, tx, state.changes))

    def _remember(self, tx: Transaction, changes: int) -> None:
        with contextlib.suppress(OSError):
            (path := self._witness(tx)).parent.mkdir(parents=True, exist_ok=True)
            path.touch()
            with path.open("r+b") as file:  # In place, so that no reader finds it empty.
                file.write(b"%020d" % changes)

    def _witness(self, tx: Transaction) -> Path:
        """Not by the store's name, which has many spellings."""
        name = hashlib.sha256(f"{self._scope} {tx.place}".encode(errors="replace")).hexdigest()
        return state_folder() / "lineage" / name[:16]


def mark_as_copy(tx: Transaction) -> None:
    tx.put(_KIND, "", _State("a backup"))
