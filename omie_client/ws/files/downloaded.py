"""Rule `downloaded-before`: a file that the agent already has is not fetched again.

Instruction 2/2026, B.I: programmes and invoices are downloaded once.
"""

import hashlib
import os
import shutil
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple, Self
from urllib.parse import quote, unquote_to_bytes

from omie_client.errors import HeldBack
from omie_client.store import Transaction
from omie_client.ws.attachments import partial_path
from omie_client.ws.files.announcements import NewFile

_KEEP = timedelta(days=400)
_MOST_COPIES = 5


class Copy(NamedTuple):
    """Where a sync put a file."""

    path: str
    """Quoted, since a path need not be text."""
    sha256: str

    @classmethod
    def at(cls, path: Path) -> Self:
        with path.open("rb") as file:
            return cls(quote(os.fsencode(path)), hashlib.file_digest(file, "sha256").hexdigest())

    def write_to(self, target: Path, label: str) -> bool:
        """Blocks. False if it is gone, or is no longer what OMIE sent."""
        source, unfinished = (
            Path(os.fsdecode(unquote_to_bytes(self.path))),
            partial_path(target, label),
        )
        try:
            if not source.is_file():
                return False
            shutil.copyfile(source, unfinished)
            if self.at(unfinished).sha256 != self.sha256:
                return False
            with unfinished.open("r+b") as file:
                os.fsync(file.fileno())
            unfinished.replace(target)
        except (FileNotFoundError, PermissionError):
            return False
        finally:
            unfinished.unlink(missing_ok=True)
        return True


def key(source: str, pattern: str, name: str, version: object = "", *where: object) -> str:
    identity = repr(tuple(map(str, (source, pattern, name, version, *where))))
    return hashlib.sha256(identity.encode(errors="backslashreplace")).hexdigest()[:24]


def key_of(file: NewFile) -> str:
    if file.source != "market":
        return key(file.source, file.pattern, file.name, file.version or "")
    # A market file without a version is a new one each time it is published.
    version = file.version or file.published_at.timestamp()
    return key(file.source, file.pattern, file.name, version, file.day, file.session)


def check(file_key: str, name: str, tx: Transaction) -> None:
    if at := tx.get("downloaded", file_key, datetime):
        raise HeldBack(
            f"{name!r} was not asked for, because the agent downloaded it at {at:%Y-%m-%d %H:%M} "
            "UTC and OMIE wants each file fetched once. If that copy is lost, pass force=True.",
            rule="downloaded-before",
        )


def note(file_key: str, tx: Transaction, copy: Copy | None = None) -> None:
    tx.put("downloaded", file_key, tx.now, keep=_KEEP)
    if copy:
        others = [each for each in copies(file_key, tx) if each.path != copy.path]
        tx.put("downloaded-copies", file_key, [copy, *others][:_MOST_COPIES], keep=_KEEP)


def copies(file_key: str, tx: Transaction) -> list[Copy]:
    return tx.get("downloaded-copies", file_key, list[Copy]) or []
