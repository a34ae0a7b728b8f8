"""The append-only journal, and hourly counts of it that keep summaries quick."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

import msgspec

from omie_client.clock import from_microseconds, to_microseconds
from omie_client.errors import StoreError
from omie_client.store.database import Database, Row

_HOUR_US = 3_600_000_000
_ENCODER = msgspec.json.Encoder()
_COLUMNS = "at_us, kind, api, name, outcome, request_id, certificate, detail"
_APPEND = f"INSERT INTO omie_journal (scope, {_COLUMNS}) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)"
_COUNT = (
    "INSERT INTO omie_counts VALUES (?, ?, ?, ?, ?, ?, ?, ?) "
    "ON CONFLICT (scope, hour, kind, api, name, outcome) DO UPDATE SET "
    "events = omie_counts.events + excluded.events, "
    "seconds = omie_counts.seconds + excluded.seconds"
)


@dataclass(frozen=True, slots=True)
class JournalEntry:
    """One thing that happened. Decimals and times inside `detail` are text."""

    sequence: int
    time: datetime
    kind: str
    api: str
    name: str
    outcome: str
    request_id: str
    certificate: str
    detail: Mapping[str, Any]


class Count(NamedTuple):
    hour: datetime
    kind: str
    api: str
    name: str
    outcome: str
    events: int
    seconds: float


class Journal:
    def __init__(self, database: Database, scope: int, now_us: int) -> None:
        self._database = database
        self._scope = scope
        self._now_us = now_us

    def append(
        self,
        kind: str,
        detail: Any,
        *,
        api: str = "",
        name: str = "",
        outcome: str = "",
        request_id: str = "",
        certificate: str = "",
        seconds: float = 0.0,
    ) -> int:
        """Add an entry, count it, and return its sequence number. `detail` is a JSON object."""
        self.count(kind, api=api, name=name, outcome=outcome, seconds=seconds)
        text = _ENCODER.encode(detail).decode()
        return self._database.insert(
            _APPEND,
            (self._scope, self._now_us, kind, api, name, outcome, request_id, certificate, text),
        )

    def count(
        self,
        kind: str,
        *,
        api: str = "",
        name: str = "",
        outcome: str = "",
        seconds: float = 0.0,
        events: int = 1,
    ) -> None:
        hour = self._now_us // _HOUR_US
        self._database.send(_COUNT, (self._scope, hour, kind, api, name, outcome, events, seconds))

    def counts(self, since: datetime, until: datetime) -> list[Count]:
        """The counts of every hour that overlaps the span."""
        rows = self._database.query(
            "SELECT hour, kind, api, name, outcome, events, seconds FROM omie_counts "
            "WHERE scope = ? AND hour >= ? AND hour <= ? ORDER BY hour",
            (
                self._scope,
                to_microseconds(since) // _HOUR_US,
                (to_microseconds(until) - 1) // _HOUR_US,
            ),
        )
        return [Count(from_microseconds(row[0] * _HOUR_US), *row[1:]) for row in rows]

    def get(self, sequence: int) -> JournalEntry | None:
        found = self.between(sequence, sequence)
        return found[0] if found else None

    def span(self, since: datetime | None, until: datetime | None) -> tuple[int, int]:
        """The first and last sequence numbers in a span of time; (1, 0) if it is empty."""
        where, values = self._within(since, until)
        sql = f"SELECT min(seq), max(seq) FROM omie_journal WHERE {where}"
        first, last = self._database.query(sql, values)[0]
        return (1, 0) if first is None else (first, last)

    def between(
        self,
        first: int,
        last: int,
        *,
        since: datetime | None = None,
        until: datetime | None = None,
        equal: Mapping[str, str] | None = None,
    ) -> list[JournalEntry]:
        """Entries by sequence number, ends included. `equal` maps columns to wanted values."""
        # The plus keeps SQLite on the primary key, which is the narrow bound here.
        where, values = self._within(since, until, "+")
        for column, value in (equal or {}).items():
            where += f" AND {column} = ?"
            values.append(value)
        rows = self._database.query(
            f"SELECT seq, {_COLUMNS} FROM omie_journal "
            f"WHERE seq >= ? AND seq <= ? AND {where} ORDER BY seq",
            (first, last, *values),
        )
        return [self._entry(row) for row in rows]

    def remove(self, first: int, last: int, before: datetime, sparing: Collection[int]) -> int:
        where, values = self._within(None, before, "+")
        spared = "".join(f" AND seq <> {int(seq)}" for seq in sparing if first <= seq <= last)
        sql = f"DELETE FROM omie_journal WHERE seq >= ? AND seq <= ? AND {where}{spared}"
        return self._database.execute(sql, (first, last, *values))

    def _within(
        self, since: datetime | None, until: datetime | None, mark: str = ""
    ) -> tuple[str, list[Any]]:
        where, values = f"{mark}scope = ?", [self._scope]
        for moment, comparison in ((since, ">="), (until, "<")):
            if moment:
                where += f" AND {mark}at_us {comparison} ?"
                values.append(to_microseconds(moment))
        return where, values

    def _entry(self, row: Row) -> JournalEntry:
        sequence, at_us, kind, api, name, outcome, request_id, certificate, text = row
        try:
            detail = msgspec.json.decode(text)
        except msgspec.DecodeError as error:
            raise StoreError(
                f"The store {self._database.name} is damaged: journal entry {sequence} cannot "
                f"be read ({error})."
            ) from None
        time = from_microseconds(at_us)
        return JournalEntry(
            sequence, time, kind, api, name, outcome, request_id, certificate, detail
        )
