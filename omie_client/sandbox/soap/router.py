"""The road of a SOAP request: faults, the referee, the signature, then its operation."""

import asyncio
import hashlib
from collections.abc import Callable
from dataclasses import dataclass

from lxml import etree

from omie_client.sandbox.auctions import Auctions
from omie_client.sandbox.context import Context
from omie_client.sandbox.https import NoResponse, Response, plain, spoil
from omie_client.sandbox.markup import Element, Refusal, children, local_name, value, whole
from omie_client.sandbox.pki import Credential
from omie_client.sandbox.referee import Request
from omie_client.sandbox.soap import envelope, signatures
from omie_client.sandbox.soap.envelope import Call, Envelope, Reply
from omie_client.sandbox.soap.files import FileServices
from omie_client.sandbox.soap.general import GeneralServices
from omie_client.sandbox.soap.offers import OfferServices
from omie_client.sandbox.soap.portfolio import PortfolioServices
from omie_client.sandbox.soap.queries import QueryServices

_MESSAGE_LABELS = {
    "IdMensaje",
    "VerMensaje",
    "FechaMensaje",
    "IdOferta",
    "IdAnulacion",
    "IdDesagregacion",
}


@dataclass(frozen=True, slots=True)
class _Operation:
    payload: str | None
    run: Callable[[Call], Reply]
    signed: bool = False


class Router:
    def __init__(self, context: Context, auctions: Auctions) -> None:
        self._context = context
        self._auctions = auctions
        self._offers = offers = OfferServices(context, auctions)
        general = GeneralServices(context, auctions)
        queries = QueryServices(context, auctions.queries)
        files = FileServices(context, auctions.files)
        query, sent = "MensajeEjecucionConsulta", "MensajeConsultaDatosEnviados"
        operations = {
            "ConsultaFechaHora": _Operation(None, general.time),
            "ConsultaDatosUsuario": _Operation(None, general.user),
            "ConsultaMercados": _Operation(None, general.markets),
            "ConsultaMensajesActivos": _Operation(None, general.messages),
            "ConsultaIdiomas": _Operation(None, general.languages),
            "SeleccionIdioma": _Operation("SeleccionIdioma", general.select_language),
            "ConsultaDirectorioConsultas": _Operation(None, queries.directory),
            "ConsultaConfiguracionConsulta": _Operation("CodConsulta", queries.configuration),
            "EjecucionConsultaEncolumnada": _Operation(query, queries.table),
            "EjecucionConsultaAnexo": _Operation(query, queries.attachment),
            "EjecucionConsultaPrograma": _Operation(query, queries.programme),
            "ConsultaTiposFicheros": _Operation(None, files.types),
            "ConsultaNuevosFicheros": _Operation("MensajeFicherosNuevos", files.new),
            "ConsultaNuevosFicherosLiq": _Operation("MensajeFicherosNuevosLiq", files.settlements),
            "ConsultaNuevosFicherosFact": _Operation("MensajeFicherosNuevosFact", files.invoices),
            "ConsultaFactura": _Operation("MensajeConsultaFactura", files.invoice),
            "DescargaREMIT": _Operation("MensajeServicioDescargaREMIT", files.remit),
            "AltaOfertasMD": _Operation("MensajeOfertasMD", offers.submit, signed=True),
            "AltaOfertasMI": _Operation("MensajeOfertasMI", offers.submit, signed=True),
            "ConsultaOfertasMD": _Operation(sent, offers.read_back),
            "ConsultaOfertasMI": _Operation(sent, offers.read_back),
            "AnulacionOfertasMD": _Operation(
                "MensajeAnulacionOfertasFechaMD", offers.cancel, signed=True
            ),
            "AnulacionOfertasMIUnidad": _Operation(
                "MensajeAnulacionOfertaSesionMI", offers.cancel, signed=True
            ),
            "AnulacionOfertasMIAgente": _Operation(
                "MensajeAnulacionOfertasAgenteMI", offers.cancel, signed=True
            ),
            "AltaDesagregacionesMC": _Operation(
                "MensajeDesagregacionesMC", PortfolioServices(context).submit, signed=True
            ),
        }
        self._operations = {f"Servicio{name}": each for name, each in operations.items()}

    async def handle(self, body: bytes, client: Credential) -> Response | NoResponse:
        clock, faults, referee = self._context.clock, self._context.faults, self._context.referee
        if delay := faults.delay("ws"):
            await clock.sleep(delay)
        if len(body) > (self._auctions.max_request_bytes or len(body)):
            return plain(413, "Request Entity Too Large")
        if self._auctions.refusals:
            status, seconds = self._auctions.refusals.popleft()
            return Response(status, "text/plain", [b"Later"], [("Retry-After", str(seconds))])
        try:
            message = envelope.parse(body)
        except Refusal as refusal:
            digest = hashlib.sha256(body).hexdigest()[:32]
            request = referee.arrive("ws", "unreadable", client.name, digest=digest)
            referee.replied(request, "rejected", refusal.text)
            return envelope.fault(refusal)
        key = _key(message)
        fault = faults.take("ws", message.operation, key)
        request = referee.arrive(
            "ws", message.operation, client.name, key=key, fault=fault.kind if fault else ""
        )
        response: Response | NoResponse = NoResponse.CUT
        outcome, text = "unprocessed", ""
        try:
            if not message.operation.startswith("ServicioAltaOfertas"):
                request.digest = _digest(message.payload)
            if fault is None or fault.processed:
                try:
                    reply = await self._process(message, request, client)
                    response = envelope.respond(message.operation, reply)
                    outcome, text = reply.outcome, reply.text
                except Refusal as refusal:
                    response, outcome, text = envelope.fault(refusal), refusal.outcome, refusal.text
            if not request.digest:
                # Only an offer file that was read has a digest by now, made of its offers' own.
                request.digest = await asyncio.to_thread(_digest, message.payload)
            if fault and fault.kind == "slow-reply":
                await clock.sleep(fault.seconds)
        finally:
            referee.replied(request, outcome, text)
        return spoil(response, fault)

    async def _process(self, message: Envelope, request: Request, client: Credential) -> Reply:
        operation = self._operations.get(message.operation)
        if operation is None:
            raise Refusal("SERVICIO", f"No existe el servicio {message.operation}.")
        payload = etree.Element("Nada") if message.payload is None else message.payload
        if operation.payload not in (None, local_name(payload)):
            raise Refusal("FORMATO", f"{message.operation} espera un {operation.payload}.")
        call = Call(payload, request)

        def check_signature() -> None:
            if reason := signatures.problem(message, client, required=operation.signed):
                raise Refusal("FIRMA", self._context.referee.bad_signature(request, reason).text)

        def run() -> Reply:
            check_signature()
            return operation.run(call)

        if operation.run != self._offers.submit:
            return run()
        if refused := self._offers.admit(call):
            return refused
        # A file is in flight meanwhile, and a long one must not delay other requests' arrival.
        await asyncio.sleep(self._auctions.processing_seconds)
        return await asyncio.to_thread(run)


def _key(message: Envelope) -> str:
    if message.payload is not None and message.operation.startswith("ServicioEjecucionConsulta"):
        try:
            return str(value(message.payload, "CodConsulta", whole))
        except Refusal:
            pass
    return message.operation


def _digest(payload: Element | None) -> str:
    """Equal for the same content, whatever the message's labels, prefixes and parameter order."""
    content = "" if payload is None else _content(payload)
    return hashlib.sha256(content.encode()).hexdigest()[:32]


def _content(element: Element) -> str:
    inner = (_content(e) for e in children(element) if local_name(e) not in _MESSAGE_LABELS)
    return f"{local_name(element)}{sorted(element.items())}({''.join(sorted(inner))})"
