"""SOAP 1.1 envelopes in and out, with attachments."""

import secrets
from dataclasses import dataclass
from pathlib import Path

from lxml import etree

from omie_client.sandbox.https import Response
from omie_client.sandbox.markup import OMIE, Element, Refusal, children, escape, local_name, tag
from omie_client.sandbox.referee import Request

SOAP = "http://schemas.xmlsoap.org/soap/envelope/"
_XML = "text/xml; charset=utf-8"
_OPEN = f'<?xml version="1.0" encoding="UTF-8"?><env:Envelope xmlns:env="{SOAP}"><env:Body>'
_CLOSE = "</env:Body></env:Envelope>"


@dataclass(frozen=True, slots=True)
class Envelope:
    header: Element | None
    body: Element
    operation: str
    payload: Element | None


@dataclass(frozen=True, slots=True)
class Call:
    """What an operation works on: the request's payload, and its entry in the referee's log."""

    payload: Element
    request: Request


@dataclass(frozen=True, slots=True)
class Reply:
    """An operation's payload, and the outcome to record."""

    payload: str
    attachment: bytes | Path | None = None
    outcome: str = "ok"
    text: str = ""


def parse(data: bytes) -> Envelope:
    parser = etree.XMLParser(resolve_entities=False, no_network=True, load_dtd=False)
    try:
        root = etree.fromstring(data, parser)
    except etree.XMLSyntaxError as error:
        raise Refusal("FORMATO", f"El mensaje no es XML bien formado: {error}") from None
    if root.getroottree().docinfo.internalDTD is not None:
        raise Refusal("FORMATO", "Un mensaje SOAP no puede llevar DTD.")
    bodies = root.findall(f"{{{SOAP}}}Body")
    if root.tag != f"{{{SOAP}}}Envelope" or len(bodies) != 1:
        raise Refusal("FORMATO", "El mensaje no es un sobre SOAP 1.1 con un único Body.")
    operations = children(bodies[0])
    if len(operations) != 1 or etree.QName(operations[0]).namespace != OMIE:
        raise Refusal("FORMATO", f"Body debe contener una única operación de {OMIE}.")
    payloads = children(operations[0])
    if len(payloads) > 1:
        raise Refusal("FORMATO", "Una operación lleva un único elemento como máximo.")
    header = root.find(f"{{{SOAP}}}Header")
    return Envelope(header, bodies[0], local_name(operations[0]), next(iter(payloads), None))


def respond(operation: str, reply: Reply) -> Response:
    # That there are two wrappers is known. Their names are not.
    inner = tag(operation.removeprefix("Servicio"), reply.payload)
    xml = (_OPEN + tag(f"{operation}Response", inner, xmlns=OMIE) + _CLOSE).encode()
    if reply.attachment is None:
        return Response(200, _XML, [xml])
    boundary = f"part-{secrets.token_hex(16)}"

    def head(content_type: str, name: str) -> bytes:
        return (
            f"--{boundary}\r\nContent-Type: {content_type}\r\n"
            f"Content-Transfer-Encoding: binary\r\nContent-Id: <{name}>\r\n\r\n"
        ).encode()

    before = head(_XML, "envelope") + xml + b"\r\n" + head("application/octet-stream", "file")
    return Response(
        200,
        f'multipart/related; type="text/xml"; start="<envelope>"; boundary="{boundary}"',
        [before, reply.attachment, f"\r\n--{boundary}--\r\n".encode()],
    )


def fault(refusal: Refusal) -> Response:
    text = tag("faultstring", escape(f"{refusal.code}: {refusal.text}"))
    xml = _OPEN + tag("env:Fault", tag("faultcode", "env:Client"), text) + _CLOSE
    return Response(500, _XML, [xml.encode()])
