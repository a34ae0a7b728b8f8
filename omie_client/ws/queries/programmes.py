"""A programme reply (Programa) as one table: a row for each value, with its series' labels."""

from collections.abc import Iterator
from datetime import tzinfo
from functools import partial
from typing import Any

from omie_client.errors import BadReply
from omie_client.ws.gil import with_breaks
from omie_client.ws.wire import Reply, markup, times
from omie_client.ws.wire.markup import Element, children, local_name

_MESSAGES = ("MensajePrecios", "MensajePrograma", "MensajeHorasAnuladas", "MensajeAnotaciones")
_NESTING = ("AnotacionesEmpresa", "AnotacionesEmpresaContinuo", "SerieTemporal", "Periodo", "Val")
_DECIMALS = ("Prc", "Ctn", "Magnitud", "Precio", "Importe")
_WHOLE = ("Per", "SignoImp", "SignoEne", "SignoPrecio", "Sesion.num", "VerMensaje")
_MOMENTS = ("FechaMensaje", "InstanteCasacion", "FechaIniContrato", "FechaFinContrato")


def messages(reply: Reply) -> list[Element]:
    """The parts of the reply that are not nil."""
    payload = reply.payload("RespuestaEjecucionConsultaPrograma")
    found = [each for each in children(payload) if local_name(each).startswith(_MESSAGES)]
    if found := [each for each in found if len(each)]:
        return found
    reply.wording.check(reply.what, markup.answers(payload, "MensajeErrores"))
    raise BadReply(f"OMIE's reply to {reply.what} has no prices, programme or entries.")


def read(reply: Reply, zone: tzinfo) -> tuple[list[str], list[tuple[Any, ...]], dict[str, Any]]:
    """Columns, rows, and the `headers` of each message."""
    headers: dict[str, dict[str, Any]] = {}
    places = {"Mensaje": 0, "Dia": 1}
    rows: list[tuple[Any, ...]] = []
    for message in messages(reply):
        header = headers[local_name(message)] = _labels(message, zone)
        start = {"Mensaje": local_name(message), "Dia": header.get("Sesion.fecha")}
        for record in with_breaks(_records(message, start, zone)):
            for name in record:
                places.setdefault(name, len(places))
            rows.append(tuple(map(record.get, places)))
    rows = [row + (None,) * (len(places) - len(row)) for row in rows]
    return list(places), rows, {"headers": headers}


def _records(parent: Element, labels: dict[str, Any], zone: tzinfo) -> Iterator[dict[str, Any]]:
    for element in parent:
        if (name := local_name(element)) in _NESTING:
            own = labels | _labels(element, zone)
            if name == "Val":
                markup.child(element, "Per")
                yield own
            else:
                yield from _records(element, own, zone)
            element.clear()


def _labels(parent: Element, zone: tzinfo) -> dict[str, Any]:
    labels = {}
    for leaf in parent:
        for key in map(str, leaf.attrib):
            name = local_name(leaf) if key == "v" else f"{local_name(leaf)}.{key}"
            labels[name] = markup.optional_attribute(leaf, key, _reader(name, zone))
    return labels


def _reader(name: str, zone: tzinfo) -> Any:
    if name in _DECIMALS:
        return markup.decimal
    if name in _WHOLE:
        return int
    if name in _MOMENTS:
        return partial(times.moment, zone)
    return times.day if name in ("Dia", "Sesion.fecha") else str
