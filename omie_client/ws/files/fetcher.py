"""Lists new files, and fetches each in the way that its kind asks for."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any
from zoneinfo import ZoneInfo

from lxml import etree

from omie_client import workers
from omie_client.errors import BadReply, InvalidInput, SettingsError
from omie_client.governor import Governor, Result
from omie_client.governor.rules import bulk_history, quiet_gates, unchanged
from omie_client.store import Transaction
from omie_client.ws import names
from omie_client.ws.attachments import Attachment
from omie_client.ws.cache import CachedAnswer
from omie_client.ws.files import announcements
from omie_client.ws.files.announcements import FileType, FileTypes, NewFile, NewFiles, Source
from omie_client.ws.queries.limits import Limits
from omie_client.ws.queries.result import QueryResult
from omie_client.ws.queries.runner import Runner
from omie_client.ws.reader import Reader, Terms
from omie_client.ws.wire import Reply, markup
from omie_client.ws.wire.markup import Element, leaves, tag
from omie_client.ws.wire.reply import parse_envelope

_SETTLEMENT_QUERIES = {"ZIP": 5342, "PDF": 5345}
_LATEST_VERSION = "99"
_RECENT_SECONDS = 60.0
_MOST_PATTERN = 30


class Fetcher:
    def __init__(self, governor: Governor, reader: Reader, limits: Limits, runner: Runner) -> None:
        self._settings = settings = governor.settings
        self._zone = ZoneInfo(settings.ws_zone)
        self._reader = reader
        self._limits = limits
        self._runner = runner
        keep = settings.limits_refresh_seconds
        self._types = CachedAnswer(governor.store, reader, "ConsultaTiposFicheros", FileTypes, keep)

    async def types(self, max_age: float | None = None) -> FileTypes:
        return await self._types.get(leaves(TipoDescarga="A"), announcements.read_types, max_age)

    async def listing_terms(self, source: Source, terms: Terms) -> Terms:
        terms = replace(
            terms, polled=True, own=True, every_seconds=(await self.types()).refresh_seconds
        )
        return terms if source == "market" else await self.quietly(terms)

    async def quietly(self, terms: Terms) -> Terms:
        await self._limits.know_clock()
        return replace(terms, checks=[*terms.checks, partial(quiet_gates.check, self._settings)])

    async def list_new(
        self, source: Source, after: int, patterns: tuple[str, ...], terms: Terms
    ) -> NewFiles:
        return await self._reader.read(
            announcements.operation(source),
            announcements.payload(source, after, patterns),
            partial(announcements.read_new, source, self._zone),
            await self.listing_terms(
                source,
                replace(terms, detail={"after": after}, settle=partial(_note_announced, source)),
            ),
            decoded_as=NewFiles,
        )

    async def fetch(self, file: NewFile, terms: Terms) -> Attachment:
        terms = replace(terms, announced=True)
        if file.source == "invoice":
            if not terms.notified:
                count = partial(bulk_history.count, self._settings, file.name, [file.day])
                terms = replace(terms, admit=count)
            return await self.invoice(file.name, file.pattern, terms)
        if file.source == "settlement":
            result = await self._settlement(file, terms)
        else:
            result = await self._market(file, terms)
        return result.attachment or await workers.to_thread(_payload_as_file, file.name, result.raw)

    async def invoice(self, name: str, scope: str | None, terms: Terms) -> Attachment:
        # This schema alone leaves its children without a namespace.
        parts = [tag("NombreArchivo", xmlns="", v=name)]
        parts += [tag("Ambito", xmlns="", v=scope)] if scope else []
        terms = await self.quietly(replace(terms, detail={"file": name}, pauses=unchanged.FILES))
        payload, decode = tag("MensajeConsultaFactura", *parts), partial(_read_invoice, name)
        return await self._reader.read(
            "ConsultaFactura", payload, decode, terms, decoded_as=Attachment
        )

    async def remit(self, sequence: str, kind: str, terms: Terms) -> Attachment:
        content = leaves(CdAgente=self._settings.agent, TipoSolicitud=kind, SecMens=sequence)
        name = f"remit-{kind}{sequence}.xml"
        terms = await self.quietly(replace(terms, detail={"file": name}, pauses=unchanged.FILES))
        payload, decode = tag("MensajeServicioDescargaREMIT", content), partial(_read_remit, name)
        return await self._reader.read(
            "DescargaREMIT", payload, decode, terms, decoded_as=Attachment
        )

    async def _type_of(self, file: NewFile) -> FileType:
        for max_age in (None, _RECENT_SECONDS):
            for each in (await self.types(max_age)).types:
                if each.pattern == file.pattern:
                    return each
        raise BadReply(f"OMIE announced {file.name!r}, and lists no file type {file.pattern!r}.")

    async def _market(self, file: NewFile, terms: Terms) -> QueryResult:
        form = await self._type_of(file)
        code = form.code + ((file.session or 0) if form.adds_session else 0)
        about = await self._runner.describe(code)
        given: dict[str, Any] = {}
        for assumed, position, value in (
            ("Fecha", form.day_position, file.day),
            ("Sesion", form.session_position, file.session),
            ("Version", form.version_position, file.version or _LATEST_VERSION),
        ):
            if position is None or value is None:
                continue
            if about is None:
                given[names.real(self._settings, code, assumed)] = value
                continue
            index = position - self._settings.ws_first_parameter_position
            field = about.parameters[index] if 0 <= index < len(about.parameters) else None
            if field is None or (field.type == "Fec") != (assumed == "Fecha"):
                raise SettingsError(
                    f"The parameter at position {position} of query {code} cannot be the "
                    f"{assumed} of a {form.pattern} file. Check OMIE_WS_FIRST_PARAMETER_POSITION, "
                    "which is 0 or 1."
                )
            given[field.name] = value
        return await self._runner.run(code, given, terms, kind=form.kind, strict=False)

    async def _settlement(self, file: NewFile, terms: Terms) -> QueryResult:
        code = (_SETTLEMENT_QUERIES | self._settings.ws_settlement_queries).get(file.pattern)
        if code is None:
            raise SettingsError(
                f"No query is known for settlement files of type {file.pattern!r}. Name it in "
                f'OMIE_WS_SETTLEMENT_QUERIES: {{"{file.pattern}": CODE}}.'
            )
        about = await self._runner.describe(code)
        offered = {names.real(self._settings, code, name): v for name, v in file.fields.items()}
        wanted = [field.name for field in about.parameters] if about else []
        wanted = wanted or [names.real(self._settings, code, "Nombre")]
        given = {name: offered[known] for name in wanted if (known := names.match(offered, name))}
        if len(wanted) == 1 and not given:
            given = {wanted[0]: file.name}
        if missing := [name for name in wanted if name not in given]:
            raise SettingsError(
                f"Query {code} needs {', '.join(missing)}. Say in OMIE_WS_NAMES which of "
                f'{", ".join(file.fields)} each is: {{"{code}.Nombre": "{missing[0]}"}}.'
            )
        return await self._runner.run(code, given, terms, kind="ANEXO")


def _note_announced(source: Source, tx: Transaction, result: Result[Any, NewFiles]) -> None:
    """A new file may mean new answers. Any file of the store's first list may be new."""
    if result.value and (sequence := result.value.sequence) is not None:
        known = tx.get("announced", source, int)
        if known is None or sequence > known:
            tx.put("announced", source, sequence)
        if result.value.files if known is None else sequence > known:
            unchanged.announce(tx, "ws")


def read_patterns(patterns: str | Iterable[str]) -> tuple[str, ...]:
    wanted = tuple(sorted({patterns} if isinstance(patterns, str) else set(patterns)))
    for pattern in wanted:
        if not 0 < len(pattern) <= _MOST_PATTERN:
            raise InvalidInput(f"{pattern!r} is no file pattern. One is, say, 'marginalpdbc'.")
    return wanted


def _document(element: Element) -> bytes:
    return etree.tostring(element, encoding="UTF-8", xml_declaration=True, with_tail=False)


def _payload_as_file(name: str, raw: bytes) -> Attachment:
    """A file whose query has no attachment is the XML of its answer."""
    root = parse_envelope(raw.lstrip())
    first = next(root.iter("{*}IdMensaje", "{*}CodConsulta"), None)
    payload = None if first is None else first.getparent()
    return Attachment._of(name, _document(root if payload is None else payload))


def _read_invoice(name: str, reply: Reply) -> Attachment:
    if reply.parts:
        return Attachment(reply.parts[0].filename or f"{name}.xml", reply.parts[0])
    return Attachment._of(f"{name}.xml", _document(reply.payload("Facturae")))


def _read_remit(name: str, reply: Reply) -> Attachment:
    answer = reply.payload("RespuestaDescargaREMIT")
    if (code := markup.value(answer, "CodError", str).strip()) != "0":
        raise reply.wording.refusal(reply.what, code, markup.value(answer, "MensError", str))
    if not reply.parts:
        raise BadReply(f"OMIE's reply to {reply.what} came without its file.")
    return Attachment(reply.parts[0].filename or name, reply.parts[0])
