"""Rule `downloaded-before`: a file that the agent already has is not fetched again.

Instruction 2/2026, B.I: programmes and invoices are downloaded once.
"""

import hashlib
from datetime import datetime, timedelta

from omie_client.errors import HeldBack
from omie_client.store import Transaction
from omie_client.ws.files.announcements import NewFile

_KEEP = timedelta(days=400)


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


def note(file_key: str, tx: Transaction) -> None:
    tx.put("downloaded", file_key, tx.now, keep=_KEEP)
