"""Any operation with the agent's own XML, under the same rules as the typed calls."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial

from lxml import etree

from omie_client import workers
from omie_client.errors import Infringement, InvalidInput
from omie_client.governor import Governor, Purpose, Request
from omie_client.governor.retries import with_retries
from omie_client.governor.rules import unchanged
from omie_client.governor.rules.minimum_times import LANE
from omie_client.ws.attachments import Attachment
from omie_client.ws.files import announcements
from omie_client.ws.files.fetcher import Fetcher
from omie_client.ws.queries import parameters
from omie_client.ws.queries.parameters import Parameter
from omie_client.ws.queries.runner import OPERATIONS, Runner
from omie_client.ws.reader import Reader, Terms, fingerprint
from omie_client.ws.wire import Reply, Soap, markup
from omie_client.ws.wire.markup import Element
from omie_client.ws.wire.message import full_name

_READS = ("ServicioConsulta", "ServicioDescarga", "ServicioSeleccion")
_OFFER_OPERATIONS = ("ServicioAltaOferta", "ServicioAnulacionOferta", "ServicioRetiradaOferta")
_OFFER_PAYLOADS = ("MensajeOferta", "MensajeAnulacionOferta", "MensajeRetiradaOferta")
_PAPERWORK = ("ServicioConsultaFactura", "ServicioDescargaREMIT")
_LISTINGS: Mapping[str, announcements.Source] = {
    announcements.operation(source): source for source in announcements.SOURCES
}
_QUERY = "MensajeEjecucionConsulta"


@dataclass(frozen=True, slots=True)
class RawReply:
    """The reply's envelope as it came, the code and text of each Respuesta, and its files."""

    xml: bytes = field(repr=False)
    answers: tuple[tuple[str, str], ...]
    attachments: tuple[Attachment, ...]


class RawCalls:
    _governor: Governor
    _soap: Soap
    _reader: Reader
    _runner: Runner
    _fetcher: Fetcher

    async def call(
        self,
        operation: str,
        payload: bytes | str | Element | None = None,
        *,
        wait: bool = False,
        force: bool = False,
        notified: bool = False,
    ) -> RawReply:
        """Send one XML document to an operation that has no method here, such as ConsultaUmm.

        What is not named Consulta, Descarga or Seleccion is taken for a write: it is journalled
        first, stopped by a halt and never sent twice. Offers go through `submit_offers` only.
        """
        renamed = self._governor.settings.ws_operations
        ours = {full_name(real): full_name(name) for name, real in renamed.items()}
        name = ours.get(full_name(operation), full_name(operation))
        root = await workers.to_thread(_parse, payload)
        inside = [] if root is None else [root, *markup.children(root)]
        held = {markup.local_name(each): each for each in inside}
        if name.startswith(_OFFER_OPERATIONS) or any(n.startswith(_OFFER_PAYLOADS) for n in held):
            raise InvalidInput(
                "A raw call cannot send or cancel offers, or the record of what stands at OMIE "
                "would be wrong. submit_offers takes the agent's own XML as it is."
            )
        terms = Terms(wait=wait, force=force, notified=notified)
        if name in OPERATIONS.values() or _QUERY in held:
            code, given = _query_in(held.get(_QUERY))
            read = partial(self._reader.read, name, root, _read_query)
            about = await self._runner.describe(code)
            return await self._runner.govern(code, given, about, terms, read)
        if not name.startswith(_READS):
            return await self._write(name, root, force)
        if name in _LISTINGS:
            terms = await self._fetcher.listing_terms(_LISTINGS[name], terms)
        elif name in _PAPERWORK:
            terms = await self._fetcher.quietly(replace(terms, pauses=unchanged.FILES))
        else:
            terms = replace(terms, news=(LANE,))
        return await self._reader.read(name, root, _read, terms)

    async def _write(self, name: str, payload: Element | None, force: bool) -> RawReply:
        governor = self._governor
        message = await self._soap.prepare(name, payload)
        content = await workers.to_thread(fingerprint, name, payload, governor.settings)

        async def attempt() -> RawReply:
            request = Request(
                "ws",
                name,
                Purpose.WRITE,
                {"digest": content},
                fingerprint=content,
                force=force,
                paced=True,
                question=unchanged.for_write(name, content),
            )
            transmit = partial(self._soap.exchange, message, read=partial(_read, write=True))
            return await governor.perform(
                request, transmit, settle=lambda tx, _: unchanged.announce(tx, "ws")
            )

        return await with_retries(attempt, governor.clock, read=False)


def _parse(payload: object) -> Element | None:
    if payload is None:
        return None
    if isinstance(payload, Element):
        payload = etree.tostring(payload, with_tail=False)
    if not isinstance(payload, str | bytes):
        raise InvalidInput("A payload is XML, as text, bytes or an lxml element.")
    try:
        if isinstance(payload, str):
            return markup.parse(payload.lstrip("\ufeff").lstrip().encode(), "utf-8")
        return markup.parse(payload.lstrip())
    except ValueError as error:
        raise InvalidInput(f"The payload cannot be sent: {error}.") from None


def _query_in(message: Element | None) -> tuple[int, list[Parameter]]:
    code = None if message is None else markup.find(message, "CodConsulta")
    if message is None or code is None:
        raise InvalidInput(f"A query's payload is a {_QUERY} with a CodConsulta.")
    given = [
        Parameter(each.get("n", ""), markup.local_name(each), each.get("v", "").strip())
        for holder in markup.children(message, "Parametros")
        for each in markup.children(holder)
    ]
    try:
        parameters.days(given)
    except ValueError as error:
        raise InvalidInput(f"A Fec parameter is written as YYYY-MM-DD ({error}).") from None
    return parameters.read_code(code.get("v")), given


def _read(reply: Reply, *, write: bool = False) -> RawReply:
    """Success codes are unknown, so only a refusal that is recognised is raised."""
    holders = (code.getparent() for code in reply.body.iter("{*}CodigoRespuesta"))
    answers = tuple(markup.answer(each) for each in holders if each is not None)
    for code, text in answers[:1]:
        refusal = reply.wording.refusal(reply.what, code, text)
        if isinstance(refusal, Infringement) or (refusal.transient and not write):
            raise refusal
    files = tuple(Attachment(part.filename or "attachment", part) for part in reply.parts)
    return RawReply(reply.raw, answers, files)


def _read_query(reply: Reply) -> RawReply:
    if not reply.parts and next(reply.body.iter("{*}Fila", "{*}SerieTemporal"), None) is None:
        reply.check()
    return _read(reply)
