"""Published files. OMIE's patterns and the parameters of its download queries are not public."""

import threading
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date, datetime
from functools import partial
from pathlib import Path

from omie_client.errors import InvalidInput
from omie_client.market.calendar import Session, parse_day
from omie_client.sandbox.auctions import file_contents
from omie_client.sandbox.auctions.queries import Attachment, Parameters, Query, require_content
from omie_client.sandbox.auctions.results import Results
from omie_client.sandbox.context import Context
from omie_client.sandbox.markup import not_available

_DAILY = {"Fecha": "Fec", "Version": "Num"}
_BY_SESSION = {"Sesion": "Ses", "Fecha": "Fec", "Version": "Num"}
_SETTLEMENT_QUERIES = {"ZIP": 5342, "PDF": 5345}
_LATEST = 99


@dataclass(frozen=True, slots=True)
class FileType:
    """With `adds_session` (SumaSesion), a file's query is `code` plus its session's number."""

    pattern: str
    code: int
    title: str
    parameters: Mapping[str, str]
    adds_session: bool = False

    @property
    def by_session(self) -> bool:
        return self.adds_session or "Sesion" in self.parameters


FILE_TYPES = {
    kind.pattern: kind
    for kind in (
        FileType("marginalpdbc", 7290, "Precios del mercado diario", _DAILY),
        FileType("marginalpibc", 7690, "Precios de las subastas intradiarias", _BY_SESSION),
        FileType("pdbc", 7208, "Fichero PDBC", _DAILY),
        FileType("pdbf", 7201, "Fichero PDBF", _DAILY),
        FileType("pdvd", 7302, "Fichero PDVD", _DAILY),
        FileType("phf", 7608, "Fichero PHF", _BY_SESSION),
        FileType("pibci", 7650, "Fichero PIBCI", _DAILY, adds_session=True),
    )
}


@dataclass(slots=True)
class File:
    """`kind` is its pattern, document type or scope. `announced`: a reply has named it."""

    name: str
    kind: str
    day: date
    session: int | None
    version: int
    published: datetime
    content: bytes | Path = field(repr=False)
    announced: bool = False


class Files:
    """Market files, settlements, invoices and REMIT messages. Nothing is there at the start."""

    def __init__(self, context: Context, results: Results) -> None:
        self.refresh_seconds: float = 1
        self._context = context
        self._results = results
        self._lock = threading.RLock()
        self._shelves: defaultdict[str, list[File]] = defaultdict(list)
        self._index: dict[tuple[str, object], File] = {}
        self._downloads: Counter[str] = Counter()

    @property
    def downloads(self) -> Counter[str]:
        """How often each name was handed out."""
        with self._lock:
            return self._downloads.copy()

    def publish(
        self,
        pattern: str,
        day: date | str,
        content: bytes | Path | None = None,
        *,
        session: int | None = None,
        version: int | None = None,
        name: str | None = None,
    ) -> File:
        """Publish a market file: by default its next version, made from the session's results."""
        if (kind := FILE_TYPES.get(pattern)) is None:
            raise InvalidInput(f"{pattern!r} is no file type. Use {', '.join(FILE_TYPES)}.")
        if session not in ((1, 2, 3) if kind.by_session else (None,)):
            wanted = "session=1, 2 or 3" if kind.by_session else "no session"
            raise InvalidInput(f"A {pattern} file takes {wanted}, and got {session}.")
        day, now = parse_day(day), self._context.clock.local()
        with self._lock:
            latest = self._index.get(("market", (pattern, day, session, _LATEST)))
            if version is None:
                version = latest.version + 1 if latest else 1
            if not 0 <= version < _LATEST:
                raise InvalidInput(f"{version} cannot be a file's version. Use 0 to 98.")
            if content is None:
                auction = Session(f"IDA{session}") if session else Session.MD
                content = file_contents.make(self._results, pattern, auction, day, version, now)
            name = name or f"{pattern}_{day:%Y%m%d}{f'{session:02}' if session else ''}.{version}"
            file = File(name, pattern, day, session, version, now, require_content(content))
            if latest is None or version >= latest.version:
                self._index["market", (pattern, day, session, _LATEST)] = file
            return self._shelve("market", (pattern, day, session, version), file)

    def publish_settlement(
        self,
        name: str,
        content: bytes | Path,
        *,
        kind: str = "ZIP",
        month: date | None = None,
        version: int = 1,
    ) -> File:
        if kind not in _SETTLEMENT_QUERIES:
            raise InvalidInput(f"{kind!r} is no kind of settlement file. Use ZIP or PDF.")
        return self._publish_named("settlement", name, kind, content, month, version)

    def publish_invoice(self, name: str, content: bytes | Path, *, scope: str = "FACTDIA") -> File:
        """`name` has no extension."""
        return self._publish_named("invoice", name, scope, content)

    def publish_remit(self, sequence: int | str, content: bytes | Path, *, kind: str = "E") -> File:
        """`kind` is E for a message that OMIE sent, and R for the reply to it."""
        return self._publish_named("remit", f"{kind}{sequence}", kind, content)

    def announce(self, shelf: str, after: int, kinds: Collection[str]) -> tuple[list[File], int]:
        """For the server: the files after a sequence number, and the last number."""
        with self._lock:
            files = [f for f in self._shelves[shelf][after:] if not kinds or f.kind in kinds]
            for file in files:
                if not file.announced:
                    file.announced = True
                    self._context.referee.note("file-announced", file.name, shelf=shelf)
            return files, len(self._shelves[shelf])

    def download(self, shelf: str, key: object) -> File:
        """For the server: hand a file out."""
        with self._lock:
            if (file := self._index.get((shelf, key))) is None:
                raise not_available("El fichero solicitado no está disponible.")
            self._downloads[file.name] += 1
            return file

    def queries(self) -> Iterator[Query]:
        """The download queries. Like OMIE's, those of market files are not in the directory."""
        for kind in FILE_TYPES.values():
            for added in range(4 if kind.adds_session else 1):
                run = partial(self._market_file, kind, added or None)
                code, parameters = kind.code + added, kind.parameters
                yield Query(code, kind.title, "Ficheros", run, "ANEXO", parameters, listed=False)
        for name, code in _SETTLEMENT_QUERIES.items():
            title, section = f"Descarga ficheros {name}", "Liquidaciones. Descarga de Ficheros"
            yield Query(code, title, section, self._settlement, "ANEXO", {"Nombre": "Txt"})

    def _market_file(self, kind: FileType, session: int | None, given: Parameters) -> Attachment:
        key = (kind.pattern, given["Fecha"], given.get("Sesion", session), given["Version"])
        return _attachment(self.download("market", key))

    def _settlement(self, given: Parameters) -> Attachment:
        return _attachment(self.download("settlement", given["Nombre"]))

    def _publish_named(
        self,
        shelf: str,
        name: str,
        kind: str,
        content: bytes | Path,
        day: date | None = None,
        version: int = 1,
    ) -> File:
        now = self._context.clock.local()
        file = File(name, kind, day or now.date(), None, version, now, require_content(content))
        return self._shelve(shelf, name, file)

    def _shelve(self, shelf: str, key: object, file: File) -> File:
        with self._lock:
            self._index[shelf, key] = file
            self._shelves[shelf].append(file)
            self._context.referee.note("file-published", file.name, shelf=shelf)
        return file


def _attachment(file: File) -> Attachment:
    return Attachment(file.name, file.day, file.content, file.announced)
