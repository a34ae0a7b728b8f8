"""SQLite, for the processes of one host."""

import contextlib
import itertools
import os
import sqlite3
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import tenacity

from omie_client.errors import StoreError
from omie_client.store import file_locks, schema
from omie_client.store.database import Begun, Row

_DIALECT = {"serial": "INTEGER PRIMARY KEY", "key": "TEXT", "clustered": " WITHOUT ROWID"}
_LOCK_SECONDS = 10
_TRY_MILLISECONDS = 33
_WAL_PAGES = 1000
_POLL_SECONDS = (0.0005, 0.001, 0.002, 0.004)
_SPLIT = (
    "its files were moved, replaced or deleted while this process had them open, so it no longer "
    "sees what other processes see. Restart this process"
)
_OVERWRITTEN = (
    "its file was overwritten while it was in use. To restore a backup, stop every bot, delete "
    "the store's -wal and -shm files, and copy the backup again"
)


def has_wal_reset_bug(version: tuple[int, ...] = sqlite3.sqlite_version_info) -> bool:
    """A rare race of a checkpoint with a write: https://sqlite.org/wal.html#walresetbug"""
    mended_in_branch = {(3, 44): (3, 44, 6), (3, 50): (3, 50, 7)}
    return version < mended_in_branch.get((version[0], version[1]), (3, 51, 3))


def _is_busy(error: BaseException) -> bool:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF == sqlite3.SQLITE_BUSY


def _inode(name: str) -> int:
    try:
        return os.stat(name).st_ino  # noqa: PTH116
    except FileNotFoundError:
        return -1


class SQLite:
    errors: tuple[type[Exception], ...] = (sqlite3.Error, OSError)
    refusals: tuple[type[Exception], ...] = (sqlite3.DataError, sqlite3.IntegrityError)
    survives_fork = False

    def __init__(self, path: Path) -> None:
        self._path = path.absolute()
        self.name = str(self._path)
        self._connection: sqlite3.Connection
        self._durable: bool | None = None
        self._locks = file_locks.FileLocks()
        self._inodes: dict[str, int] = {}
        self._split = ""
        self.migrating = False
        self.place = ""

    def connect(self) -> None:
        self._ensure_same_files()
        file_locks.close_unused()
        if file_locks.log_is_foreign(self._path.resolve()):
            self._split = _OVERWRITTEN
            raise sqlite3.OperationalError(self._split)
        self._path.parent.mkdir(parents=True, exist_ok=True)
        # Opening and closing an existing file would drop this process's SQLite locks on it.
        if not self._path.exists():
            self._path.touch(mode=0o600)
        self._connection = sqlite3.connect(
            self._path, timeout=_LOCK_SECONDS, isolation_level=None, check_same_thread=False
        )
        self._durable = None
        # On macOS a plain fsync stops at the drive's cache.
        self.execute("PRAGMA fullfsync = ON")
        self.execute("BEGIN")
        tables = self.tables()
        version = schema.version_of(self, tables)
        self.execute("COMMIT")
        if tables and not version:
            raise StoreError(
                f"{self.name} is another program's database. It was left untouched. "
                "Point OMIE_STORE at a file of its own."
            )
        # Changing the journal mode ignores the busy timeout, and processes start together.
        tenacity.Retrying(
            retry=tenacity.retry_if_exception(_is_busy),
            wait=tenacity.wait_random(0.005, 0.05),
            stop=tenacity.stop_after_delay(_LOCK_SECONDS),
            reraise=True,
        )(self.query, "PRAGMA journal_mode = WAL")
        if version < len(schema.MIGRATIONS):
            self.execute("BEGIN IMMEDIATE")
            self.migrating = True
            schema.migrate(self, self.tables(), _DIALECT)
            self.execute("COMMIT")
            self.migrating = False
        self.tables()  # The first read in WAL mode makes its two files.
        real = self._path.resolve()
        self._locks.hold(real)
        self._inodes = {name: _inode(name) for name in (f"{real}", f"{real}-wal", f"{real}-shm")}
        self.place = str(self._inodes[f"{real}"])

    def fill_from(self, original: sqlite3.Connection) -> None:
        """Open as a copy of one snapshot of `original`, in a single file."""
        self._connection = sqlite3.connect(self._path, isolation_level=None)
        original.backup(self._connection)
        self.query("PRAGMA journal_mode = DELETE")

    def _ensure_same_files(self) -> None:
        if any(_inode(name) != inode for name, inode in self._inodes.items()):
            self._split = self._split or _SPLIT
        elif self._locks.overwritten():
            self._split = _OVERWRITTEN
        if self._split:
            raise sqlite3.OperationalError(self._split)

    def tables(self) -> set[str]:
        return {row[0] for row in self.query("SELECT name FROM sqlite_master WHERE type = 'table'")}

    def uptime_seconds(self) -> float:
        return float("inf")

    def close(self) -> None:
        self.migrating = False
        with contextlib.suppress(*self.errors):
            self._ensure_same_files()
        # The last connection writes its log into the database and deletes it. These locks would
        # prevent that, which is right for a log that the others have left behind.
        if not self._split:
            self._locks.release()
        try:
            if hasattr(self, "_connection"):
                self._connection.close()
        finally:
            self._locks.release()
            file_locks.close_unused()
            self._inodes = dict(itertools.islice(self._inodes.items(), 1))

    def interrupt(self) -> None:
        """Nothing ends a wait for a disk."""

    def begin(self, scope: int, *, write: bool, durable: bool) -> Begun:
        # SQLite's own wait looks ever less often, so newcomers overtake whoever waited longest.
        deadline = time.monotonic() + _LOCK_SECONDS
        if self._durable is None:
            self.execute(f"PRAGMA busy_timeout = {_TRY_MILLISECONDS}")
        pauses = itertools.cycle(_POLL_SECONDS)
        while write and not self._locks.start_writing():
            if time.monotonic() > deadline:
                raise TimeoutError
            time.sleep(next(pauses))
        while True:
            try:
                return self._begin(scope, write, durable)
            except sqlite3.OperationalError as error:
                if not _is_busy(error) or time.monotonic() > deadline:
                    raise
                self._connection.rollback()

    def _begin(self, scope: int, write: bool, durable: bool) -> Begun:
        if write and durable is not self._durable:
            # NORMAL survives a killed process; FULL also survives a power cut.
            self.execute(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
            # An order waits for a durable commit, so checkpoints are left to the records after it.
            self.execute(f"PRAGMA wal_autocheckpoint = {_WAL_PAGES * (4 if durable else 1)}")
            self._durable = durable
        self.execute("BEGIN IMMEDIATE" if write else "BEGIN")
        self._ensure_same_files()
        rows = self.query(f"SELECT clock_offset, clock_last {schema.scope_row(scope)}")
        if not rows:
            raise sqlite3.DatabaseError(schema.GONE)
        return Begun(*rows[0])

    def changes(self) -> int:
        return self._connection.total_changes

    def query(self, sql: str, parameters: Sequence[Any] = ()) -> list[Row]:
        return self._connection.execute(sql, parameters).fetchall()

    def execute(self, sql: str, parameters: Sequence[Any] = ()) -> int:
        changed = self._connection.execute(sql, parameters).rowcount
        if sql in ("COMMIT", "ROLLBACK"):
            self._locks.stop_writing()
        return changed

    def send(self, sql: str, parameters: Sequence[Any]) -> None:
        self._connection.execute(sql, parameters)

    def execute_many(self, sql: str, rows: Iterable[Sequence[Any]]) -> None:
        self._connection.executemany(sql, rows)

    def insert(self, sql: str, parameters: Sequence[Any]) -> int:
        return self._connection.execute(sql, parameters).lastrowid or 0

    def explain(self, error: Exception) -> str:
        if self._split:
            return self._split
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code in (sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CORRUPT):
            return (
                f"it is damaged, or is no store ({error}). It was left untouched. "
                "Restore it from a backup, or point OMIE_STORE elsewhere"
            )
        if code == sqlite3.SQLITE_FULL:
            return "the disk is full. Free some space, or run `omie journal prune`"
        if code == sqlite3.SQLITE_BUSY or isinstance(error, TimeoutError):
            return f"another process has kept it locked for {_LOCK_SECONDS} s"
        return f"{error}. Check the path, its permissions and the free space"
