"""Files: what is new, one download, or a folder kept in step."""

import os
import tempfile
from collections.abc import AsyncGenerator, Awaitable, Callable, Iterable
from dataclasses import replace
from datetime import date
from functools import partial
from pathlib import Path

from omie_client.errors import InvalidInput
from omie_client.governor import Governor
from omie_client.market.calendar import parse_day
from omie_client.ws.attachments import Attachment
from omie_client.ws.files import downloaded
from omie_client.ws.files.announcements import SOURCES, FileTypes, NewFile, NewFiles, Source
from omie_client.ws.files.fetcher import Fetcher, read_patterns
from omie_client.ws.files.ledger import Claims
from omie_client.ws.files.sync import Sync, SyncedFile
from omie_client.ws.reader import Terms

_MOST_SEQUENCE = 10**15


class Files:
    """What is bound by a near gate waits for it to pass, unless `wait` is false."""

    _governor: Governor
    _fetcher: Fetcher
    _claims: Claims

    async def file_types(self) -> FileTypes:
        """The families of market files, and how often to ask for new ones."""
        return await self._fetcher.types()

    async def new_files(
        self,
        source: Source = "market",
        *,
        after: int = 0,
        patterns: str | Iterable[str] = (),
        wait: bool = True,
    ) -> NewFiles:
        """The `market`, `settlement` or `invoice` files announced after a sequence number.

        Calls are kept one refresh period apart.
        """
        if source not in SOURCES:
            raise InvalidInput(f"{source!r} is no source of files. Use {', '.join(SOURCES)}.")
        if type(after) is not int or not 0 <= after < _MOST_SEQUENCE:
            raise InvalidInput(f"{after!r} is no sequence number. Use 0, or the last one given.")
        wanted = read_patterns(patterns)
        return await self._fetcher.list_new(source, after, wanted, Terms(wait=wait))

    async def download(
        self, file: NewFile, *, wait: bool = True, force: bool = False, notified: bool = False
    ) -> Attachment:
        """Fetch a file that `new_files` announced. A second time takes `force`."""
        if not isinstance(file, NewFile):
            raise InvalidInput(
                "OMIE wants a file asked for only once it is announced. Pass one from new_files()."
            )
        terms = Terms(wait=wait, force=force, notified=notified)
        fetch = partial(self._fetcher.fetch, file)
        return await self._once(downloaded.key_of(file), file.name, terms, fetch)

    async def invoice(
        self, name: str, scope: str | None = None, *, wait: bool = True, force: bool = False
    ) -> Attachment:
        """An invoice by its name without extension (ConsultaFactura). `scope` is its Ambito."""
        if not 0 < len(name) <= 100:
            raise InvalidInput("An invoice's name has 1 to 100 characters.")
        key = downloaded.key("invoice", scope or "", name)
        fetch = partial(self._fetcher.invoice, name, scope)
        return await self._once(key, name, Terms(wait=wait, force=force), fetch)

    async def remit_message(
        self, sequence: int | str, *, reply: bool = False, wait: bool = True, force: bool = False
    ) -> Attachment:
        """A REMIT message that OMIE sent for the agent, or the `reply` to it (DescargaREMIT)."""
        kind = "R" if reply else "E"
        key = downloaded.key("remit", kind, str(sequence))
        fetch = partial(self._fetcher.remit, str(sequence), kind)
        return await self._once(key, f"REMIT {sequence}", Terms(wait=wait, force=force), fetch)

    async def sync_files(
        self,
        folder: str | os.PathLike[str],
        *,
        patterns: str | Iterable[str] = (),
        settlements: bool = False,
        invoices: bool = False,
        since: date | str | None = None,
        follow: bool = False,
        wait: bool = True,
        notified: bool = False,
        force: bool = False,
        on_start: Callable[[NewFile], None] | None = None,
    ) -> AsyncGenerator[SyncedFile, None]:
        """Download what is new into `folder`, and yield each file once it is whole there.

        `patterns` chooses among market files, and `since` leaves out earlier days. A file that
        fails holds up no other: its error is raised at the end, and it is tried again next time.
        With `follow` this goes on for ever, logs such errors, and never waits on a hold-back.

        What was synced into another folder is copied from there. An invoice or settlement file
        that the agent has had, and of which no copy is found, is skipped unless `force` is given.
        """
        sources: dict[Source, tuple[str, ...]] = {"market": read_patterns(patterns)}
        first_day = None if since is None else parse_day(since)
        path = _usable(Path(folder).expanduser())
        known = [each.pattern for each in (await self._fetcher.types()).types] if patterns else []
        if unknown := [pattern for pattern in sources["market"] if pattern not in known]:
            raise InvalidInput(f"OMIE has no files {unknown[0]!r}. It has: {', '.join(known)}.")
        if settlements:
            sources["settlement"] = ()
        if invoices:
            sources["invoice"] = ()
        terms = Terms(wait=wait and not follow, force=force, notified=notified, folder=path)
        sync = Sync(
            self._governor, self._fetcher, self._claims, path, sources, first_day, terms, on_start
        )
        async for file in sync.follow() if follow else sync.once():
            yield file

    async def _once(
        self, key: str, name: str, terms: Terms, fetch: Callable[[Terms], Awaitable[Attachment]]
    ) -> Attachment:
        checks = () if terms.force else (partial(downloaded.check, key, name),)
        attachment = await fetch(replace(terms, checks=checks))
        # Only now, so that a call that fails or is cancelled leaves the file to be had.
        self._governor.store.record(partial(downloaded.note, key))
        return attachment


def _usable(folder: Path) -> Path:
    """Found out before any download, which could not be repeated for free."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InvalidInput(f"Cannot write files into {folder}: {error.strerror}.") from None
    return folder.resolve()
