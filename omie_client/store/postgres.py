"""PostgreSQL, for a fleet on several hosts."""

import contextlib
import functools
import re
import socket
from collections.abc import Iterable, Sequence
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict

from omie_client.errors import SettingsError, StoreError
from omie_client.store import schema
from omie_client.store.database import Begun, Row

_DIALECT = {
    "serial": "BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY",
    "key": 'TEXT COLLATE "C"',
    "clustered": "",
}
_MIGRATION_LOCK = 0x4F4D4945
_MOST_UNSENT = 200
# A host that vanishes must neither hang its own calls nor keep the agent's lock.
_CONNECTION_DEFAULTS = {
    "connect_timeout": "5",
    "keepalives_idle": "5",
    "keepalives_interval": "2",
    "keepalives_count": "3",
    "tcp_user_timeout": "10000",
    "target_session_attrs": "read-write",
    "application_name": "omie-client",
}
_SESSION = (
    "SET lock_timeout = '10s'; SET statement_timeout = '60s'; "
    "SET idle_in_transaction_session_timeout = '8s'; "
    # A server may be set to confirm commits before they are on disk. Stricter values stay.
    "SELECT set_config('synchronous_commit', 'on', false) "
    "WHERE current_setting('synchronous_commit') = 'off'"
)
_TIMES = ", ".join(
    f"(extract(epoch FROM {which}_timestamp()) * 1000000)::bigint"
    for which in ("clock", "statement")
)


@functools.cache
def _placeholders(sql: str) -> bytes:
    return sql.replace("?", "%s").encode()


class PostgreSQL:
    errors: tuple[type[Exception], ...] = (psycopg.Error,)
    refusals: tuple[type[Exception], ...] = (
        psycopg.DataError,
        psycopg.IntegrityError,
        psycopg.errors.ProgramLimitExceeded,
    )
    survives_fork = True

    def __init__(self, url: str) -> None:
        try:
            given = conninfo_to_dict(url)
        except psycopg.Error:
            given = {}
        # Past an unescaped @ or /, pieces of the password would be read as host or database.
        if not given or re.search(r"://[^?]*[@/][^?]*@", url):
            raise SettingsError(
                "OMIE_STORE is not a valid postgresql://user:password@host:port/database URL. "
                "Percent-encode any @, / or % in the password."
            )
        self._options: dict[str, Any] = {**_CONNECTION_DEFAULTS, **given, "client_encoding": "UTF8"}
        self.name = "postgresql://{}:{}/{}".format(
            given.get("host", ""), given.get("port", 5432), given.get("dbname", "")
        )
        self._connection: psycopg.Connection[Row]
        self._binder: psycopg.ClientCursor[Row]
        self._unsent: list[str] = []
        self._changes = 0
        self._socket: socket.socket | None = None
        self._interrupted = self.migrating = False
        self.place = ""

    def connect(self) -> None:
        self._interrupted = False
        self._connection = psycopg.connect(autocommit=True, **self._options)
        self._socket = socket.fromfd(self._connection.fileno(), socket.AF_INET, socket.SOCK_STREAM)
        encoding = self._connection.info.parameter_status("server_encoding")
        if encoding not in ("UTF8", "SQL_ASCII"):
            raise StoreError(
                f"The store {self.name} has the encoding {encoding}, which cannot hold the SDK's "
                "text. Use a database made with CREATE DATABASE ... ENCODING 'UTF8' TEMPLATE "
                "template0."
            )
        self._connection.execute(_SESSION)
        self._binder = psycopg.ClientCursor(self._connection)
        self._unsent.clear()
        if schema.version_of(self, self._tables()) < len(schema.MIGRATIONS):
            self.execute("BEGIN ISOLATION LEVEL READ COMMITTED")
            self.migrating = True
            self.query("SELECT pg_advisory_xact_lock(?)", (_MIGRATION_LOCK,))
            schema.migrate(self, self._tables(), _DIALECT)
            self.migrating = False
            self.execute("COMMIT")
        # A table that is restored from a dump is made anew, and its row type with it.
        sql = "SELECT oid || '/' || xmin FROM pg_type WHERE typrelid = 'omie_scopes'::regclass"
        self.place = self.query(sql)[0][0]

    def _tables(self) -> set[str]:
        sql = "SELECT tablename FROM pg_tables WHERE schemaname = ANY (current_schemas(false))"
        return {row[0] for row in self.query(sql)}

    def uptime_seconds(self) -> float:
        sql = "SELECT extract(epoch FROM clock_timestamp() - pg_postmaster_start_time())"
        return max(0.0, float(self.query(sql)[0][0]))

    def close(self) -> None:
        self.migrating = False
        if self._socket:
            self._socket.close()
        if hasattr(self, "_connection"):
            self._connection.close()

    def interrupt(self) -> None:
        # No time-out of the server's covers a commit that waits for a standby or a disk.
        if self._socket:
            with contextlib.suppress(OSError):
                self._interrupted = True
                self._socket.shutdown(socket.SHUT_RDWR)

    def begin(self, scope: int, *, write: bool, durable: bool) -> Begun:
        # Every commit is durable here: a server that restarts must not forget a turn.
        # Unlike a row's lock, this one leaves a transaction that changes nothing with no flush to
        # wait for. The table's id keeps the stores of one database apart.
        lock = f"SELECT pg_advisory_xact_lock('omie_scopes'::regclass::oid::int, {scope:d})"
        mode = f"READ COMMITTED; {lock}" if write else "REPEATABLE READ READ ONLY"
        read = f"SELECT clock_offset, clock_last, {_TIMES} {schema.scope_row(scope)}"
        cursor = self._together([f"BEGIN ISOLATION LEVEL {mode}", read])
        if (row := cursor.fetchone()) is None:
            raise psycopg.DatabaseError(schema.GONE)
        offset, last, now_us, received_us = row
        return Begun(offset, last, now_us, now_us - received_us)

    def changes(self) -> int:
        return self._changes

    def query(self, sql: str, parameters: Sequence[Any] = ()) -> list[Row]:
        return self._run(sql, parameters).fetchall()

    def execute(self, sql: str, parameters: Sequence[Any] = ()) -> int:
        changed = self._run(sql, parameters).rowcount
        self._changes += max(changed, 0)
        return changed

    def send(self, sql: str, parameters: Sequence[Any]) -> None:
        self._changes += 1
        self._unsent.append(self._binder.mogrify(_placeholders(sql), parameters))
        if len(self._unsent) > _MOST_UNSENT:
            self._run("SELECT 1", ())

    def execute_many(self, sql: str, rows: Iterable[Sequence[Any]]) -> None:
        for row in rows:
            self.send(sql, row)

    def _run(self, sql: str, parameters: Sequence[Any]) -> psycopg.Cursor[Row]:
        if not self._unsent:
            return self._connection.execute(_placeholders(sql), parameters)
        statements = [*self._unsent, self._binder.mogrify(_placeholders(sql), parameters)]
        self._unsent.clear()
        return self._together(statements)

    def _together(self, statements: list[str]) -> psycopg.Cursor[Row]:
        """In one message, since the whole fleet waits for each round trip made under the lock.

        A pipeline would do that too, but the server never times out a client that freezes in one.
        """
        cursor = self._connection.execute("; ".join(statements).encode(), prepare=False)
        while cursor.nextset():
            pass
        return cursor

    def insert(self, sql: str, parameters: Sequence[Any]) -> int:
        self._changes += 1
        return int(self.query(f"{sql} RETURNING seq", parameters)[0][0])

    def explain(self, error: Exception) -> str:
        if self._interrupted:
            return "it has stopped answering. Check its disk, its standby and its pooler"
        if isinstance(error, psycopg.errors.DiskFull):
            return "its disk is full. Free some space, or run `omie journal prune`"
        cause = " ".join(str(error).split())
        return f"{cause.rstrip('.?')}. Check that the server is up and that OMIE_STORE is right"
