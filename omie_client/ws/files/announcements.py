"""What the three new-files services announce, and the types of market files."""

from datetime import date, datetime, tzinfo
from functools import partial
from typing import Literal

import msgspec

from omie_client.ws.queries.catalogue import Kind, read_kind
from omie_client.ws.wire import Reply, markup, times
from omie_client.ws.wire.markup import (
    Element,
    attribute,
    child,
    children,
    optional,
    optional_attribute,
    value,
)

Source = Literal["market", "settlement", "invoice"]

# The suffix of the operation's, the request's and the reply's name, and the filter's element.
_SERVICES: dict[Source, tuple[str, str]] = {
    "market": ("", "Patron"),
    "settlement": ("Liq", "TipoDocumento"),
    "invoice": ("Fact", "AmbitoDocumento"),
}
SOURCES = tuple(_SERVICES)


class FileType(msgspec.Struct, frozen=True):
    """A family of market files, and the query that fetches one (TipoFichero)."""

    pattern: str
    description: str
    code: int
    kind: Kind
    day_position: int
    session_position: int | None
    version_position: int | None
    adds_session: bool
    most_files: int
    confidential: bool


class FileTypes(msgspec.Struct, frozen=True):
    """`refresh_seconds` is how often OMIE wants to be asked for new files."""

    refresh_seconds: float
    types: tuple[FileType, ...]


class NewFile(msgspec.Struct, frozen=True, omit_defaults=True):
    """An announced file. `pattern` is its family, its document type or its invoice's scope."""

    source: Source
    name: str
    pattern: str
    published_at: datetime
    day: date
    session: int | None = None
    version: str | None = None
    fields: dict[str, str] = {}
    """All that OMIE says of a settlement file or an invoice, by its own names."""


class NewFiles(msgspec.Struct, frozen=True):
    """Pass `sequence` as `after` next time."""

    files: tuple[NewFile, ...]
    sequence: int | None


def operation(source: Source) -> str:
    return f"ServicioConsultaNuevosFicheros{_SERVICES[source][0]}"


def payload(source: Source, after: int, patterns: tuple[str, ...]) -> str:
    suffix, selector = _SERVICES[source]
    wanted = (markup.tag(selector, v=pattern) for pattern in patterns)
    start = markup.leaves(UltimoSecuencial=after)
    return markup.tag(f"MensajeFicherosNuevos{suffix}", start, *wanted)


def read_types(reply: Reply) -> FileTypes:
    listing = reply.listing("RespuestaTiposFicheros")
    period = child(listing, "PeriodoRefresco")
    if (unit := period.get("unidadPeriodo", "s")) != "s":
        raise ValueError(f"its refresh period is in {unit!r:.20}, not in seconds")
    seconds = float(attribute(period, "v", markup.decimal))
    return FileTypes(seconds, tuple(map(_type, children(listing, "TipoFichero"))))


def read_new(source: Source, zone: tzinfo, reply: Reply) -> NewFiles:
    suffix = _SERVICES[source][0]
    listing = reply.listing(f"RespuestaFicherosNuevos{suffix}")
    sequence = optional_attribute(child(listing, "NuevoSecuencial"), "v", int)
    read = partial(_market_file, zone) if source == "market" else partial(_document, source, zone)
    return NewFiles(tuple(map(read, children(listing, f"Fichero{suffix}"))), sequence)


def _type(element: Element) -> FileType:
    identity, query = child(element, "IdTipoFichero"), child(element, "IdConsulta")
    positions, limits = child(query, "IdParametros"), child(element, "Restricciones")
    return FileType(
        pattern=value(identity, "Patron", str),
        description=value(identity, "Descripcion", str),
        code=value(query, "CodConsulta", int),
        kind=value(query, "TipoConsulta", read_kind),
        day_position=attribute(positions, "numParametroFecha", int),
        session_position=optional_attribute(positions, "numParametroSesion", int),
        version_position=optional_attribute(positions, "numParametroVersion", int),
        adds_session=bool(optional(query, "SumaSesion", markup.yes)),
        most_files=value(limits, "MaxNumFicheros", int),
        confidential=value(limits, "Confidencialidad", str) == "C",
    )


def _market_file(zone: tzinfo, element: Element) -> NewFile:
    identity, parameters = child(element, "IdFichero"), child(element, "Parametros")
    return NewFile(
        "market",
        value(identity, "Nombre", str),
        value(identity, "Patron", str),
        value(identity, "Fecha", partial(times.moment, zone)),
        attribute(parameters, "ParametroFecha", times.day),
        optional_attribute(parameters, "ParametroSesion", int),
        parameters.get("ParametroVersion"),
    )


def _document(source: Source, zone: tzinfo, element: Element) -> NewFile:
    published = value(element, "FechaValidez", partial(times.moment, zone))
    return NewFile(
        source,
        value(element, "Nombre", str),
        value(element, _SERVICES[source][1], str),
        published,
        published.date(),
        version=optional(element, "Version", str),
        fields={markup.local_name(each): each.get("v", "") for each in children(element)},
    )
