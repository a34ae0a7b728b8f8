"""The query services: directory, configuration and the three kinds of execution."""

from collections.abc import Callable
from typing import Any

from omie_client.sandbox import markup
from omie_client.sandbox.auctions.queries import Attachment, Queries, Query
from omie_client.sandbox.context import Context
from omie_client.sandbox.https import size_of
from omie_client.sandbox.markup import Refusal, answer, attribute, leaves, tag, whole
from omie_client.sandbox.soap.envelope import Call, Reply

_PROGRAMME_PARTS = (
    *("MensajePrecios", "MensajePrograma", "MensajeHorasAnuladas", "MensajeAnotaciones"),
    "MensajeErrores",
)
_RULE_CODES = {"minimum-time": "TIEMPO-MINIMO", "exclusion": "EXCLUSION"}


def _session(text: str, most: int = 25) -> int:
    if not 1 <= (number := whole(text)) <= most:
        raise ValueError(text)
    return number


def _round(text: str) -> int:
    """The schema of 2024 stops at 25. A day now has a round for each quarter-hour."""
    return _session(text, most=100)


_READERS: dict[str, Callable[[str], Any]] = {
    "Txt": str,
    "Num": markup.decimal,
    "Fec": markup.day,
    "Ses": _session,
}


class QueryServices:
    def __init__(self, context: Context, queries: Queries) -> None:
        self._context = context
        self._queries = queries

    def directory(self, call: Call) -> Reply:
        sections: dict[str, list[str]] = {}
        for query in self._queries.listed():
            entry = leaves(CodConsulta=query.code, Titulo=query.title, TipoConsulta=query.kind)
            sections.setdefault(query.section, []).append(tag("Consultas", entry))
        listing = (tag("Seccion", *entries, v=name) for name, entries in sections.items())
        return Reply(tag("RespuestaDirectorioConsultas", *listing))

    def configuration(self, call: Call) -> Reply:
        call.request.details["code"] = code = attribute(call.payload, "v", whole)
        query = self._queries.find(code)
        head = leaves(
            CodConsulta=code, Titulo=query.title, TipoConsulta=query.kind, Seccion=query.section
        )
        parameters = (tag(kind, n=name, desc=name) for name, kind in query.parameters.items())
        columns = (tag(kind, n=name, desc=name) for name, kind in query.columns.items())
        return Reply(
            tag(
                "RespuestaConfiguracionConsulta",
                tag("Cabecera", head),
                tag("Parametros", *parameters),
                tag("Columnas", *columns),
            )
        )

    def table(self, call: Call) -> Reply:
        return self._execute(call, "ENCOL", "RespuestaEjecucionConsultaEncolumnada")

    def attachment(self, call: Call) -> Reply:
        return self._execute(call, "ANEXO", "RespuestaEjecucionConsultaAnexo")

    def programme(self, call: Call) -> Reply:
        return self._execute(call, "PROGR", "RespuestaEjecucionConsultaPrograma")

    def _execute(self, call: Call, kind: str, root: str) -> Reply:
        code = markup.value(call.payload, "CodConsulta", whole)
        if code > 9999:
            raise Refusal("FORMATO", "CodConsulta debe estar entre 0 y 9999.")
        finding = self._context.referee.judge_query(call.request, code)
        given = _parameters(call)
        values = {name: value for name, (_, value) in given.items()}
        call.request.details["parameters"] = values
        echo = leaves(CodConsulta=code) + tag(
            "Parametros", *(tag(form, n=name, v=value) for name, (form, value) in given.items())
        )
        try:
            if finding:
                raise Refusal(_RULE_CODES[finding.rule], finding.text)
            query = self._queries.find(code)
            _check(query, kind, {name: form for name, (form, _) in given.items()})
            result = query.run(values)
        except Refusal as refusal:
            if kind == "PROGR":
                content = _programme(answer(refusal.code, refusal.text, "MensajeErrores"))
            else:
                content = echo + answer(refusal.code, refusal.text)
            return Reply(tag(root, content), outcome=refusal.outcome, text=refusal.text)
        if isinstance(result, Attachment):
            call.request.details |= {"file": result.name, "announced": result.announced}
            about = leaves(Nombre=result.name, Tamano=size_of(result.content), Fecha=result.day)
            return Reply(tag(root, echo, tag("AtributosFicheroAnexo", about)), result.content)
        return Reply(tag(root, _programme(result) if kind == "PROGR" else echo + result))


def _parameters(call: Call) -> dict[str, tuple[str, Any]]:
    given = {}
    for element in markup.children(markup.child(call.payload, "Parametros")):
        form, name = markup.local_name(element), attribute(element, "n", str)
        if form not in _READERS or name in given or len(name) > 50:
            raise Refusal("FORMATO", f"Parámetro repetido o mal formado: {form} {name[:50]}.")
        read = _round if (form, name) == ("Ses", "NuRonda") else _READERS[form]
        given[name] = (form, attribute(element, "v", read))
    return given


def _check(query: Query, kind: str, given: dict[str, str]) -> None:
    if query.kind != kind:
        raise Refusal("TIPO-CONSULTA", f"La consulta {query.code} es de tipo {query.kind}.")
    if given != query.parameters and not query.any_parameters:
        expected = ", ".join(f"{name} ({form})" for name, form in query.parameters.items())
        text = f"Parámetros incorrectos. La consulta {query.code} espera: {expected or 'ninguno'}."
        raise Refusal("PARAMETROS", text)


def _programme(part: str) -> str:
    """All five parts of a programme reply: this one, and the others nil."""
    nil = {"xmlns:xsi": "http://www.w3.org/2001/XMLSchema-instance", "xsi:nil": "true"}
    return "".join(
        part if part.startswith(f"<{name}>") else tag(name, **nil) for name in _PROGRAMME_PARTS
    )
