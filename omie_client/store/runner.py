"""Runs transactions on one connection, opening it again after a failure."""

import contextlib
import os
import threading
import weakref
from collections.abc import Callable
from typing import TypeVar

from omie_client.clock import Clock, to_microseconds
from omie_client.errors import StoreError
from omie_client.store import file_locks
from omie_client.store.database import Database
from omie_client.store.monotonic import MonotonicClock
from omie_client.store.transaction import Transaction

T = TypeVar("T")

_SAVE_CLOCK_SECONDS = 1.0
_STALL_SECONDS = 4.0
_FORK_PATIENCE_SECONDS = 30.0


class Unavailable(StoreError):
    """The database failed. The same work may succeed later."""


class TransactionRunner:
    """Blocking, and for one thread."""

    def __init__(self, database: Database, scope: str, clock: Clock | None) -> None:
        self._database = database
        self._scope_name = scope
        self._scope: int | None = None
        self._injected = clock is not None
        self._clock = clock or Clock()
        self._monotonic = MonotonicClock()
        self.reconnected_at = float("-inf")
        self._failed = False
        self._in_use = threading.RLock()
        if not database.survives_fork:
            with _registering:
                _closed_for_forks.add(self)

    def run(self, work: Callable[[Transaction], T], *, write: bool, durable: bool = False) -> T:
        with self._in_use:
            transaction, result = self._run(work, write, durable)
        for callback in transaction.on_commit:
            callback()
        return result

    def _run(
        self, work: Callable[[Transaction], T], write: bool, durable: bool
    ) -> tuple[Transaction, T]:
        database = self._database
        try:
            transaction = self._begin(write, durable)
            try:
                result = work(transaction)
            except BaseException as error:
                if not isinstance(error, database.errors):
                    database.execute("ROLLBACK")
                raise
            database.execute("COMMIT")
        except database.refusals as error:
            self.close()
            cause = str(error).partition("\n")[0]
            raise StoreError(f"The store {database.name} cannot keep a value: {cause}.") from None
        except database.errors as error:
            self.close()
            self._failed = True
            raise Unavailable(
                f"The store {database.name} cannot be used: {database.explain(error)}. Until it "
                "works, nothing but cancellations is sent to OMIE."
            ) from None
        return transaction, result

    def close(self) -> None:
        with self._in_use, contextlib.suppress(*self._database.errors):
            self._scope = None
            self._database.close()

    def _begin(self, write: bool, durable: bool) -> Transaction:
        if self._scope is not None:
            began = self._clock.monotonic()
            try:
                return self._start(self._scope, write, durable)
            except self._database.errors:
                # An instant failure is usually a connection that died while idle.
                if self._clock.monotonic() - began > 1:
                    raise
                self.close()
                self._failed = True
        try:
            self._scope = self._connect()
        except StoreError as error:
            self.close()
            raise Unavailable(str(error)) from None
        if self._failed:
            self._failed, self.reconnected_at = False, self._clock.monotonic()
        elif not self._injected:
            # A process that starts just after a restart has not seen the outage that others had.
            started = self._clock.monotonic() - self._database.uptime_seconds()
            self.reconnected_at = max(self.reconnected_at, started)
        return self._start(self._scope, write, durable)

    def _connect(self) -> int:
        self._database.connect()
        find = "SELECT seq FROM omie_scopes WHERE name = ?"
        if not self._database.query(find, (self._scope_name,)):
            self._database.execute(
                "INSERT INTO omie_scopes (name, clock_offset, clock_last) VALUES (?, 0, 0) "
                "ON CONFLICT (name) DO NOTHING",
                (self._scope_name,),
            )
        return int(self._database.query(find, (self._scope_name,))[0][0])

    def _start(self, scope: int, write: bool, durable: bool) -> Transaction:
        asked = self._clock.monotonic()
        offset, last, now_us, waited_us = self._database.begin(scope, write=write, durable=durable)
        before = after = self._clock.monotonic()
        if not self._injected and after - asked > _STALL_SECONDS:
            # A frozen process that kept the lock was an outage to all the others.
            self.reconnected_at = after
        if self._injected or now_us is None:
            now_us, raw = to_microseconds(self._clock.now()), after
        else:
            raw, before = now_us / 1e6, min(asked + max(waited_us, 0) / 1e6, after)
        ticks = self._monotonic.read(raw + offset, last, before, after)
        if write and (ticks != raw + offset or ticks - last > _SAVE_CLOCK_SECONDS):
            self._database.execute(
                "UPDATE omie_scopes SET clock_offset = ?, clock_last = ? WHERE seq = ?",
                (ticks - raw, ticks, scope),
            )
        return Transaction(self._database, scope, now_us, ticks, before)


# A child that inherits an open SQLite connection believes that it holds its parent's locks, on
# every connection that it opens later too. So a fork waits for the transaction under way, and
# closes the connection. The next transaction opens it again.
_closed_for_forks: weakref.WeakSet[TransactionRunner] = weakref.WeakSet()
_registering = threading.RLock()
_during_fork = contextlib.ExitStack()


def _before_fork() -> None:
    _registering.acquire()
    for runner in list(_closed_for_forks):
        if runner._in_use.acquire(timeout=_FORK_PATIENCE_SECONDS):
            _during_fork.callback(runner._in_use.release)
            runner.close()


def _after_fork() -> None:
    _during_fork.close()
    _registering.release()


def _in_child() -> None:
    _closed_for_forks.clear()
    _after_fork()
    file_locks.close_unused(everything=True)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_parent=_after_fork, after_in_child=_in_child)
