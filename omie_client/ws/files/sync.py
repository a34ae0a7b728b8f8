"""Keeps a folder up to date with what OMIE announces, fetching each file and version once."""

from collections import Counter
from collections.abc import AsyncGenerator, Callable, Mapping
from dataclasses import dataclass, replace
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
from omie_client.governor.pauses import BackOff
from omie_client.governor.rules import bulk_history
from omie_client.log import get_logger
from omie_client.store import Transaction
from omie_client.ws.attachments import partial_path
from omie_client.ws.files import downloaded
from omie_client.ws.files.announcements import NewFile, Source
from omie_client.ws.files.fetcher import Fetcher
from omie_client.ws.files.ledger import Claims, Ledger, Wanted, is_file
from omie_client.ws.reader import Terms

_log = get_logger(__name__)
_CLAIM_POLL_SECONDS = 0.2
_PAUSES = BackOff(0.5, 60.0, free=0)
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
        self._skipped: set[str] = set()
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
        broken_rounds = 0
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
            broken_rounds = broken_rounds + 1 if broken else 0
            if self._failures:
                await self.governor.clock.sleep(_PAUSES.after(broken_rounds))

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
        new = await self.fetcher.list_new(source, after, patterns, replace(self.terms, force=False))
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
            if not chosen or key in self._skipped or file.day < (self.since or date.min):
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
                await self._obtain(wanted, path)
            size, copy = path.stat().st_size, await workers.to_thread(downloaded.Copy.at, path)
            await self._store.write(partial(self._ledger.finish, key, wanted, copy), durable=True)
            return SyncedFile(path, size, wanted.file, remaining)
        except _LOCAL_FAILURES as error:
            failed = isinstance(error, Rejected | BadReply)
            if isinstance(error, HeldBack) and error.rule == "downloaded-before":
                self._skipped.add(key)
                _log.warning("skipped, and no copy of it was found", cause=str(error))
            else:
                self._note(error)
            return None
        finally:
            del self.claims.held[wanted.claim]
            if not self.claims.closed:
                self._store.record(partial(self._ledger.release, key, wanted.claim, failed))

    async def _obtain(self, wanted: Wanted, path: Path) -> None:
        """Copy it from another folder if possible. Only a market file is ever downloaded again."""
        file, terms, file_key = wanted.file, self.terms, downloaded.key_of(wanted.file)
        for copy in await self._store.read(partial(downloaded.copies, file_key)):
            if await workers.to_thread(copy.write_to, path, wanted.claim):
                return
        if file.source != "market" and not terms.force:
            terms = replace(terms, checks=[partial(downloaded.check, file_key, file.name)])
        attachment = await self.fetcher.fetch(file, terms)
        await workers.to_thread(attachment._write, path, wanted.claim)

    def _note(self, error: OmieError) -> None:
        if isinstance(error, CertificateError):
            raise error
        self._failures.append(error)
