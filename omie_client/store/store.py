"""The store as the event loop sees it: transactions that run in order on one thread."""

import asyncio
import contextlib
import os
import queue
import threading
import time
from collections.abc import AsyncIterator, Callable
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from omie_client.clock import Clock
from omie_client.errors import StoreError
from omie_client.log import get_logger
from omie_client.store.backlog import Backlog
from omie_client.store.journal import JournalEntry
from omie_client.store.location import database_at
from omie_client.store.runner import TransactionRunner, Unavailable
from omie_client.store.transaction import Transaction

T = TypeVar("T")
Work = Callable[[Transaction], T]

_log = get_logger(__name__)
_CHORE_SECONDS = 0.05
_RETRY_SECONDS = 0.5
_PAGE = 500
# How long one transaction may take before its callers are told that the store is down.
_WRITE_SECONDS = 20.0
_READ_SECONDS = 65.0
_CLOSING_SECONDS = 12.0
_WATCH_SECONDS = 0.5


class Store:
    """One agent's state on one of OMIE's systems (its scope). It connects on first use.

    Work is a plain function of a `Transaction`. It runs on the store's thread, after all work
    handed over earlier, and rolls back if it raises. It is never interrupted: work whose caller
    was cancelled still commits. A `clock` replaces the database's own.
    """

    def __init__(self, location: str | Path | None, scope: str, clock: Clock | None = None) -> None:
        self._database = database = database_at(location)
        self.name = database.name
        self.scope = scope
        self.clock = clock or Clock()
        self._runner = TransactionRunner(database, scope, clock)
        self._jobs: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._backlog = Backlog()
        self._chores: list[Callable[[], Work[object] | None]] = []
        self._failure: Unavailable | None = None
        self._retry_at = 0.0
        self._failed_quickly = False
        self._thread: threading.Thread | None = None
        self._closed = False
        self._busy_since: float | None = None
        self._patience = _WRITE_SECONDS
        self._callers: dict[object, Callable[[Any, Exception | None], None]] = {}
        self._ended = threading.Event()
        self._process = os.getpid()

    def write(
        self, work: Work[T], *, durable: bool = False, urgent: bool = False
    ) -> "asyncio.Future[T]":
        """Run `work` alone among the scope's writers. `durable` commits survive a power cut.

        `urgent` work tries a store that failed a moment ago, if finding that out was quick.
        """
        return self._submit(partial(self._run, work, write=True, durable=durable, urgent=urgent))

    def read(self, work: Work[T]) -> "asyncio.Future[T]":
        """Run `work` on a snapshot, holding up no writer."""
        return self._submit(partial(self._run, work, write=False))

    def record(self, work: Work[object]) -> None:
        """Write without waiting. If the store is down, the work is done when it returns."""
        if self._closed:
            _log.error("a record came after the store was closed, and is lost")
            return
        try:
            self._enqueue(partial(self._record, work))
        except Unavailable:
            self._backlog.add(work)

    async def flush(self) -> bool:
        """Wait for the work handed over so far, and say whether all of it is recorded."""
        return await self._submit(self._flush)

    def add_chore(self, chore: Callable[[], Work[object] | None]) -> None:
        """Ask `chore` for work often, on the store's thread, even while the loop is blocked."""
        self._chores.append(chore)

    @property
    def inherited(self) -> bool:
        """Whether this is a forked child's copy, whose thread stayed behind."""
        return os.getpid() != self._process

    def ensure_not_inherited(self) -> None:
        if self.inherited:
            raise StoreError(
                "This client was opened before the process forked, and its threads and "
                "connections belong to the parent. Open a new client in the child."
            )

    @property
    def reconnected_at(self) -> float:
        """The monotonic time at which the last outage ended."""
        return self._runner.reconnected_at

    @property
    def busy_seconds(self) -> float:
        """How long the transaction under way has taken so far."""
        since = self._busy_since
        return 0.0 if since is None else time.monotonic() - since

    async def entries(
        self,
        *,
        since: datetime | None = None,
        until: datetime | None = None,
        kind: str | None = None,
        api: str | None = None,
        name: str | None = None,
        outcome: str | None = None,
        request_id: str | None = None,
    ) -> AsyncIterator[JournalEntry]:
        """The journal in order, a page at a time. `until` is excluded."""
        wanted = {"kind": kind, "api": api, "name": name, "outcome": outcome}
        equal = {k: v for k, v in {**wanted, "request_id": request_id}.items() if v is not None}
        first, last = await self.read(lambda tx: tx.journal.span(since, until))

        def page(start: int, tx: Transaction) -> list[JournalEntry]:
            end = min(start + _PAGE - 1, last)
            return tx.journal.between(start, end, since=since, until=until, equal=equal)

        for start in range(first, last + 1, _PAGE):
            for entry in await self.read(partial(page, start)):
                yield entry

    async def close(self) -> None:
        """Finish the work handed over, and disconnect."""
        if self._thread and not self._closed and not self.inherited:
            finished = self._submit(self._finish)
            self._closed = True
            self._jobs.put(None)
            try:
                await finished
            except Unavailable as error:
                _log.error("the store was left with records unwritten", cause=str(error))
        self._closed = True

    def _submit(self, job: Callable[[], T]) -> "asyncio.Future[T]":
        self.ensure_not_inherited()
        if self._closed:
            raise StoreError("This client is closed. Open a new one with `async with Omie(...)`.")
        loop = asyncio.get_running_loop()
        future: asyncio.Future[T] = loop.create_future()

        def answer(result: Any, error: Exception | None) -> None:
            if self._callers.pop(future, None):
                with contextlib.suppress(RuntimeError):  # The loop has closed.
                    loop.call_soon_threadsafe(_resolve, future, result, error)

        def run() -> None:
            # Work that was reported as failed before it began must not happen later.
            if future in self._callers:
                try:
                    answer(job(), None)
                except Exception as error:
                    answer(None, error)

        self._callers[future] = answer
        self._enqueue(run)
        return future

    def _enqueue(self, job: Callable[[], None]) -> None:
        if self._thread is None:
            thread = threading.Thread(target=self._serve, name="omie-store", daemon=True)
            try:
                threading.Thread(target=self._watch, name="omie-store-watch", daemon=True).start()
                thread.start()
            except RuntimeError as error:
                self._callers.clear()
                raise Unavailable(f"The store {self.name} cannot be used: {error}.") from None
            self._thread = thread
        self._jobs.put(job)

    def _serve(self) -> None:
        chores_at = 0.0
        while True:
            with contextlib.suppress(queue.Empty):
                if (job := self._jobs.get(timeout=_CHORE_SECONDS)) is None:
                    self._runner.close()
                    return self._ended.set()
                job()
                del job
            if (now := self.clock.monotonic()) >= chores_at and not self._closed:
                chores_at = now + _CHORE_SECONDS
                self._do_chores()

    def _watch(self) -> None:
        """Gives every wait an end, whatever the database and its disk do."""
        while not self._ended.wait(_WATCH_SECONDS):
            patience = min(self._patience, _CLOSING_SECONDS) if self._closed else self._patience
            if self.busy_seconds > patience and not self._database.migrating:
                for answer in self._callers.copy().values():
                    cause = (
                        f"The store {self.name} has not answered for {patience:g} s. Check its "
                        "disk, and any standby or pooler. Until it works, nothing but "
                        "cancellations is sent to OMIE."
                    )
                    answer(None, Unavailable(cause))
                self._database.interrupt()

    def _do_chores(self) -> None:
        with contextlib.suppress(Unavailable):
            self._catch_up()
            for chore in self._chores:
                try:
                    if work := chore():
                        self._run(work, write=True)
                except Unavailable:
                    raise
                except Exception:
                    _log.exception("the store's upkeep failed")

    def _run(self, work: Work[T], *, write: bool, durable: bool = False, urgent: bool = False) -> T:
        if urgent and self._failed_quickly:
            self._retry_at = float("-inf")
        self._catch_up()
        return self._attempt(work, write, durable)

    def _attempt(self, work: Work[T], write: bool, durable: bool) -> T:
        # Each try at a dead server can take seconds, and a queue of callers would add them up.
        if self._failure and self.clock.monotonic() < self._retry_at:
            raise Unavailable(str(self._failure))
        self._patience = _WRITE_SECONDS if write else _READ_SECONDS
        self._busy_since = time.monotonic()
        try:
            result = self._runner.run(work, write=write, durable=durable)
        except Unavailable as error:
            self._failure, self._retry_at = error, self.clock.monotonic() + _RETRY_SECONDS
            self._failed_quickly = self.busy_seconds < _RETRY_SECONDS
            raise
        finally:
            self._busy_since = None
        self._failure = None
        return result

    def _record(self, work: Work[object]) -> None:
        self._backlog.add(work)
        # Whatever comes next writes it out first, together with the records in between.
        if self._jobs.empty():
            self._flush()

    def _flush(self) -> bool:
        with contextlib.suppress(Unavailable):
            self._catch_up()
        return not self._backlog

    def _catch_up(self) -> None:
        """No later decision may be taken on a state that lacks what this process knows."""
        self._backlog.write_out(partial(self._attempt, write=True, durable=False))

    def _finish(self) -> None:
        self._retry_at = float("-inf")
        try:
            self._catch_up()
        except Unavailable as error:
            _log.error("records were not written", records=len(self._backlog), cause=str(error))
        self._runner.close()


def _resolve(future: "asyncio.Future[Any]", result: object, error: Exception | None) -> None:
    if future.done():
        return
    if error is None:
        future.set_result(result)
    else:
        future.set_exception(error)
