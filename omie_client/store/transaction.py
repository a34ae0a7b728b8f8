"""One transaction on an agent's state: JSON documents by kind and key, and the journal."""

import functools
from collections.abc import Callable, Iterable, Mapping
from datetime import datetime, timedelta
from typing import Any, TypeVar

import msgspec

from omie_client.clock import from_microseconds
from omie_client.errors import StoreError
from omie_client.store.database import Database
from omie_client.store.journal import Journal

T = TypeVar("T")

_FOREVER = 2**62
_KEYS_PER_QUERY = 500
_ENCODER = msgspec.json.Encoder()
_decoder = functools.cache(msgspec.json.Decoder)
_LIVE = "FROM omie_documents WHERE scope = ? AND kind = ? AND expires_us > ?"
_PUT = (
    "INSERT INTO omie_documents VALUES (?, ?, ?, ?, ?) ON CONFLICT (scope, kind, key) "
    "DO UPDATE SET value = excluded.value, expires_us = excluded.expires_us"
)


class Transaction:
    """Documents are msgspec structs or plain JSON values, and their form is part of the format.

    Waits are measured in `ticks`, and dates are taken from `now`.
    """

    def __init__(
        self, database: Database, scope: int, now_us: int, ticks: float, monotonic: float
    ) -> None:
        self._database = database
        self._scope = scope
        self._monotonic = monotonic
        self._changes = database.changes()
        self.now_us = now_us
        self.ticks = ticks
        self.journal = Journal(database, scope, now_us)
        self.on_commit: list[Callable[[], None]] = []
        """Called on the store's thread, and only if the transaction commits."""

    @property
    def now(self) -> datetime:
        return from_microseconds(self.now_us)

    @property
    def place(self) -> str:
        return self._database.place

    @property
    def has_written(self) -> bool:
        return self._database.changes() != self._changes

    def ticks_at(self, monotonic: float) -> float:
        """A reading of this host's monotonic clock in ticks, erring on the late side."""
        return self.ticks - (self._monotonic - monotonic)

    def get(self, kind: str, key: str, form: type[T]) -> T | None:
        rows = self._database.query(
            f"SELECT value {_LIVE} AND key = ?", (self._scope, kind, self.now_us, key)
        )
        return self._decode(kind, key, rows[0][0], form) if rows else None

    def get_many(self, kind: str, keys: Iterable[str], form: type[T]) -> dict[str, T]:
        wanted = list(keys)
        found: dict[str, T] = {}
        for start in range(0, len(wanted), _KEYS_PER_QUERY):
            some = wanted[start : start + _KEYS_PER_QUERY]
            found |= self._select(kind, f"key IN ({', '.join('?' * len(some))})", some, form)
        return found

    def get_of_other_agents(self, kind: str, key: str, form: type[T]) -> dict[str, tuple[T, float]]:
        """The document as each other agent of this system has it, with that agent's ticks."""
        rows = self._database.query(
            "SELECT its.name, own.name, value, its.clock_offset - own.clock_offset "
            "FROM omie_scopes own CROSS JOIN omie_scopes its CROSS JOIN omie_documents "
            "WHERE own.seq = ? AND its.seq <> own.seq AND scope = its.seq "
            "AND kind = ? AND key = ? AND expires_us > ?",
            (self._scope, kind, key, self.now_us),
        )
        return {
            its.partition("@")[0]: (self._decode(kind, key, text, form), self.ticks + ahead)
            for its, own, text, ahead in rows
            if its.partition("@")[2] == own.partition("@")[2]
        }

    def scan(self, kind: str, form: type[T], prefix: str = "") -> dict[str, T]:
        """The documents whose key starts with `prefix`, in key order."""
        bounds = [prefix, f"{prefix}\U0010ffff"]
        return self._select(kind, "key >= ? AND key < ? ORDER BY key", bounds, form)

    def put(self, kind: str, key: str, value: Any, *, keep: timedelta | None = None) -> None:
        """Store a document, for ever or until `keep` has passed."""
        self._database.send(_PUT, self._row(kind, key, value, keep))

    def put_many(
        self, kind: str, values: Mapping[str, Any], *, keep: timedelta | None = None
    ) -> None:
        rows = [self._row(kind, key, value, keep) for key, value in values.items()]
        self._database.execute_many(_PUT, rows)

    def delete(self, kind: str, key: str) -> bool:
        sql = "DELETE FROM omie_documents WHERE scope = ? AND kind = ? AND key = ?"
        return self._database.execute(sql, (self._scope, kind, key)) > 0

    def sweep(self) -> None:
        """Free the space of expired documents."""
        sql = "DELETE FROM omie_documents WHERE scope = ? AND expires_us <= ?"
        self._database.execute(sql, (self._scope, self.now_us))

    def _row(self, kind: str, key: str, value: Any, keep: timedelta | None) -> tuple[Any, ...]:
        expires = _FOREVER if keep is None else self.now_us + int(keep.total_seconds() * 1e6)
        return self._scope, kind, key, _ENCODER.encode(value).decode(), expires

    def _select(self, kind: str, where: str, values: list[str], form: type[T]) -> dict[str, T]:
        rows = self._database.query(
            f"SELECT key, value {_LIVE} AND {where}", (self._scope, kind, self.now_us, *values)
        )
        return {key: self._decode(kind, key, text, form) for key, text in rows}

    def _decode(self, kind: str, key: str, text: str, form: Any) -> Any:
        try:
            return _decoder(form).decode(text)
        except msgspec.DecodeError as error:
            raise StoreError(
                f"The store {self._database.name} is damaged: its record {kind}/{key} cannot be "
                f"read ({error}). Restore it from a backup, or point OMIE_STORE elsewhere."
            ) from None
