"""Keeps a folder up to date with what OMIE announces, fetching each file and version once."""

from collections import Counter
from collections.abc import AsyncGenerator, Callable, Mapping
from dataclasses import dataclass
from datetime import date
from functools import partial
from pathlib import Path

from omie_client import workers
from omie_client.errors import (
    BadReply,
    CertificateError,
    HeldBack,
    InvalidInput,
    OmieError,
    Rejected,
    UntrustedServer,
)
from omie_client.governor import Governor
from omie_client.governor.rules import bulk_history
from omie_client.log import get_logger
from omie_client.store import Transaction
from omie_client.ws.attachments import partial_path
from omie_client.ws.files.announcements import NewFile, Source
from omie_client.ws.files.fetcher import Fetcher
from omie_client.ws.files.ledger import Claims, Ledger, Wanted, is_file
from omie_client.ws.reader import Terms

_log = get_logger(__name__)
_CLAIM_POLL_SECONDS = 0.2
_LONGEST_PAUSE_SECONDS = 60.0
# These concern one file or one list. Anything else would stop the next one too.
_LOCAL_FAILURES = (HeldBack, Rejected, BadReply, InvalidInput)


@dataclass(frozen=True, slots=True)
class SyncedFile:
    """A file that is now whole at `path`. `remaining` more were announced and are still to come."""

    path: Path
    size: int
    announced: NewFile
    remaining: int


@dataclass
class Sync:
    governor: Governor
    fetcher: Fetcher
    claims: Claims
    folder: Path
    sources: Mapping[Source, tuple[str, ...]]
    since: date | None
    terms: Terms
    starting: Callable[[NewFile], None] | None

    def __post_init__(self) -> None:
        self._store = self.governor.store
        self._ledger = Ledger(self.folder)
        self._failures: list[OmieError] = []
        self._warned: set[str] = set()
        self._cut_short = False

    async def once(self) -> AsyncGenerator[SyncedFile, None]:
        """Fetch all that can be fetched, then raise the first failure, if there was one."""
        more = True
        while more:
            self._failures, self._cut_short = [], False
            async for file in self._round():
                yield file
            more = self._cut_short and not self._failures
        if self._failures:
            for other in self._failures[1:]:
                _log.warning("not synced", cause=str(other))
            raise self._failures[0]

    async def follow(self) -> AsyncGenerator[SyncedFile, None]:
        """The governor keeps the rounds one refresh period apart."""
        pause = 0.5
        while True:
            self._failures = []
            try:
                async for file in self._round():
                    yield file
            except (CertificateError, UntrustedServer, InvalidInput):
                raise
            except OmieError as error:
                if self.claims.closed:
                    raise
                self._failures.append(error)
            causes = set(map(str, self._failures))
            for cause in causes - self._warned:
                _log.warning("not synced yet; it will be tried again", cause=cause)
            self._warned = causes
            broken = any(not isinstance(each, HeldBack) for each in self._failures)
            pause = min(pause * 2, _LONGEST_PAUSE_SECONDS) if broken else 0.5
            if self._failures:
                await self.governor.clock.sleep(pause)

    async def _round(self) -> AsyncGenerator[SyncedFile, None]:
        for source, patterns in self.sources.items():
            try:
                await self._list(source, patterns)
            except _LOCAL_FAILURES as error:
                self._note(error)
            queue = await self._store.read(partial(self._queue, source, patterns))
            while queue:
                others: list[str] = []
                for place, key in enumerate(queue, start=1):
                    remaining = len(queue) - place + len(others)
                    claimed = await self._store.write(partial(self._ledger.claim, key))
                    if claimed is True:
                        others.append(key)
                    elif claimed and (file := await self._take(key, *claimed, remaining)):
                        yield file
                # Another process has these. It will finish them, or die and leave them to us.
                if queue := others:
                    await self.governor.clock.sleep(_CLAIM_POLL_SECONDS)

    async def _list(self, source: Source, patterns: tuple[str, ...]) -> None:
        listing = "/".join((source, *patterns))
        after = await self._store.read(partial(self._ledger.cursor, listing))
        new = await self.fetcher.list_new(source, after, patterns, self.terms)
        if new.files or new.sequence not in (None, after):
            await self._store.write(partial(self._ledger.announce, listing, after, new))
        if source == "market" and new.sequence not in (None, after):
            counts = Counter(file.pattern for file in new.files)
            types = (await self.fetcher.types()).types
            self._cut_short = any(0 < each.most_files <= counts[each.pattern] for each in types)

    def _queue(self, source: Source, patterns: tuple[str, ...], tx: Transaction) -> list[str]:
        settings = self.governor.settings
        files = {}
        for key, wanted in self._ledger.wanted(tx):
            file = wanted.file
            chosen = file.source == source and (not patterns or file.pattern in patterns)
            if not chosen or file.day < (self.since or date.min):
                continue
            if wanted.not_before and wanted.not_before > tx.now:
                self._failures.append(
                    HeldBack(
                        f"{file.name!r} could not be fetched before, and is not asked for again "
                        f"until {wanted.not_before:%Y-%m-%d %H:%M:%S} UTC.",
                        rule="rejected-before",
                        retry_at=wanted.not_before,
                    )
                )
            else:
                files[key] = file
        old = {
            key for key, file in files.items() if bulk_history.is_history(settings, file.day, tx)
        }
        if old and not self.terms.notified:
            try:
                bulk_history.check_room(settings, len(old), tx)
            except HeldBack as held:
                message = f"{len(old)} old files were left. {held} Or skip them (since, --since)."
                self._failures.append(HeldBack(message, rule=held.rule))
                return [key for key in files if key not in old]
        return list(files)

    async def _take(
        self, key: str, wanted: Wanted, earlier_claim: str, remaining: int
    ) -> SyncedFile | None:
        path, failed = self.folder / wanted.name, False
        self.claims.held[wanted.claim] = key
        try:
            if earlier_claim:
                partial_path(path, earlier_claim).unlink(missing_ok=True)
            # It is there already if a process died between saving it and noting so.
            if not is_file(path):
                if self.starting:
                    self.starting(wanted.file)
                attachment = await self.fetcher.fetch(wanted.file, self.terms)
                await workers.to_thread(attachment._write, path, wanted.claim)
            size = path.stat().st_size
            await self._store.write(partial(self._ledger.finish, key, wanted), durable=True)
            return SyncedFile(path, size, wanted.file, remaining)
        except _LOCAL_FAILURES as error:
            failed = isinstance(error, Rejected | BadReply)
            self._note(error)
            return None
        finally:
            del self.claims.held[wanted.claim]
            if not self.claims.closed:
                self._store.record(partial(self._ledger.release, key, wanted.claim, failed))

    def _note(self, error: OmieError) -> None:
        if isinstance(error, CertificateError):
            raise error
        self._failures.append(error)
