"""What OMIE says about its queries: the directory, and each one's configuration."""

from typing import Literal, get_args

import msgspec

from omie_client.ws.wire import Reply
from omie_client.ws.wire.markup import attribute, child, children, local_name, value

Kind = Literal["ENCOL", "ANEXO", "PROGR"]


class QueryEntry(msgspec.Struct, frozen=True):
    """`kind` says what it returns: ENCOL a table, ANEXO a file, PROGR a programme message."""

    code: int
    title: str
    kind: Kind
    section: str


class QueryField(msgspec.Struct, frozen=True, omit_defaults=True):
    """A parameter or a column. `type` is OMIE's: Txt, Num, Fec, Ses, Feh or Hor."""

    name: str
    type: str
    description: str = ""
    choices: tuple[str, ...] = ()


class QueryConfiguration(QueryEntry, frozen=True):
    parameters: tuple[QueryField, ...] = ()
    columns: tuple[QueryField, ...] = ()


def read_kind(text: str) -> Kind:
    for kind in get_args(Kind):
        if kind == text.strip():
            return kind  # type: ignore[no-any-return]
    raise ValueError(text)


def read_directory(reply: Reply) -> tuple[QueryEntry, ...]:
    directory = reply.listing("RespuestaDirectorioConsultas")
    child(directory, "Seccion")
    return tuple(
        QueryEntry(
            value(each, "CodConsulta", int),
            value(each, "Titulo", str),
            value(each, "TipoConsulta", read_kind),
            attribute(section, "v", str),
        )
        for section in children(directory, "Seccion")
        for each in children(section, "Consultas")
    )


def read_configuration(reply: Reply) -> QueryConfiguration:
    configuration = reply.listing("RespuestaConfiguracionConsulta")
    head = child(configuration, "Cabecera")
    parameters, columns = (
        tuple(
            QueryField(
                attribute(each, "n", str),
                local_name(each),
                each.get("desc", ""),
                tuple(attribute(choice, "cod", str) for choice in each.iter("{*}Valor")),
            )
            for each in children(child(configuration, part))
            if "n" in each.attrib
        )
        for part in ("Parametros", "Columnas")
    )
    return QueryConfiguration(
        value(head, "CodConsulta", int),
        value(head, "Titulo", str),
        value(head, "TipoConsulta", read_kind),
        value(head, "Seccion", str),
        parameters,
        columns,
    )
