"""A synced folder's record in the store: cursors, the files still wanted, and those it has."""

import hashlib
import os
import secrets
from collections.abc import Callable
from datetime import datetime, timedelta
from pathlib import Path

import msgspec

from omie_client.governor.pauses import BackOff
from omie_client.store import Store, Transaction
from omie_client.ws.attachments import alternative_names, safe_name
from omie_client.ws.files import downloaded
from omie_client.ws.files.announcements import NewFile, NewFiles

_CLAIM_SECONDS = 6.0
_RENEW_SECONDS = 1.0
_PAUSES = BackOff(5.0, 86_400.0)


class Wanted(msgspec.Struct, omit_defaults=True):
    """An announced file that is not in the folder yet. `name` is reserved for it there."""

    file: NewFile
    order: tuple[int, int]
    name: str = ""
    claim: str = ""
    claimed_until: float = 0.0
    failures: int = 0
    not_before: datetime | None = None


class Claims:
    """Keeps this process's claims alive from the store's thread. A dead one's lapse."""

    def __init__(self, store: Store) -> None:
        self.held: dict[str, str] = {}
        self.closed = False
        self._clock = store.clock
        self._due_at = 0.0
        store.add_chore(self._due)

    def _due(self) -> Callable[[Transaction], None] | None:
        if not self.held or self._clock.monotonic() < self._due_at:
            return None
        self._due_at = self._clock.monotonic() + _RENEW_SECONDS
        return self._renew

    def _renew(self, tx: Transaction) -> None:
        for claim, key in self.held.copy().items():
            if (wanted := tx.get("sync-wanted", key, Wanted)) and wanted.claim == claim:
                wanted.claimed_until = tx.ticks + _CLAIM_SECONDS
                tx.put("sync-wanted", key, wanted)


class Ledger:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._id = _digest(os.path.normcase(folder))

    def cursor(self, listing: str, tx: Transaction) -> int:
        return tx.get("sync-cursor", f"{self._id}/{listing}", int) or 0

    def announce(self, listing: str, asked: int, new: NewFiles, tx: Transaction) -> None:
        """The cursor moves in the transaction that notes its files, so that none is skipped."""
        files = {
            self._key(file): Wanted(file, (tx.now_us, place))
            for place, file in enumerate(new.files)
        }
        known = set(tx.get_many("sync-done", files, str))
        known |= tx.get_many("sync-wanted", files, Wanted).keys()
        tx.put_many("sync-wanted", {key: each for key, each in files.items() if key not in known})
        if new.sequence not in (None, asked) and self.cursor(listing, tx) == asked:
            tx.put("sync-cursor", f"{self._id}/{listing}", new.sequence)

    def wanted(self, tx: Transaction) -> list[tuple[str, Wanted]]:
        found = tx.scan("sync-wanted", Wanted, f"{self._id}/").items()
        return sorted(found, key=lambda item: item[1].order)

    def claim(self, key: str, tx: Transaction) -> tuple[Wanted, str] | bool:
        """The file and the claim before this one. Or True if another has it, False if none may."""
        wanted = tx.get("sync-wanted", key, Wanted)
        if wanted is None or (wanted.not_before and wanted.not_before > tx.now):
            return False
        if wanted.claim and wanted.claimed_until > tx.ticks:
            return True
        earlier = wanted.claim
        wanted.claim, wanted.claimed_until = secrets.token_hex(8), tx.ticks + _CLAIM_SECONDS
        wanted.name = wanted.name or self._reserve(key, wanted.file, tx)
        tx.put("sync-wanted", key, wanted)
        return wanted, earlier

    def finish(self, key: str, wanted: Wanted, copy: downloaded.Copy, tx: Transaction) -> None:
        tx.delete("sync-wanted", key)
        tx.put("sync-done", key, wanted.name)
        downloaded.note(downloaded.key_of(wanted.file), tx, copy)

    def release(self, key: str, claim: str, failed: bool, tx: Transaction) -> None:
        if (wanted := tx.get("sync-wanted", key, Wanted)) and wanted.claim == claim:
            wanted.claim = ""
            if failed:
                wanted.failures += 1
                wanted.not_before = tx.now + timedelta(seconds=_PAUSES.after(wanted.failures))
            tx.put("sync-wanted", key, wanted)

    def _key(self, file: NewFile) -> str:
        return f"{self._id}/{downloaded.key_of(file)}"

    def _reserve(self, key: str, file: NewFile, tx: Transaction) -> str:
        """A name that overwrites nothing, even where upper and lower case are the same."""
        own = safe_name(f"{file.name}.xml" if file.source == "invoice" else file.name)
        # A file whose name carries its version is the same file, whoever put it there.
        versioned = (
            file.source == "market" and own == file.name and own.endswith(f".{file.version}")
        )
        for name in alternative_names(own):
            taken = tx.get("sync-name", f"{self._id}/{name.casefold()}", str)
            path = self._folder / name
            if not taken and (
                not os.path.lexists(path) or (versioned and name == own and is_file(path))
            ):
                tx.put("sync-name", f"{self._id}/{name.casefold()}", key)
                return name
        raise AssertionError("The alternatives have no end.")


def is_file(path: Path) -> bool:
    return path.is_file() and not path.is_symlink()


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:24]
