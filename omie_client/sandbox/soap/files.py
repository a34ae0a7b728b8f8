"""The services that announce files, and those that hand out invoices and REMIT messages."""

from omie_client.sandbox.auctions.files import FILE_TYPES, File, Files, FileType
from omie_client.sandbox.context import Context
from omie_client.sandbox.markup import (
    Refusal,
    attribute,
    children,
    leaves,
    optional,
    tag,
    value,
    whole,
)
from omie_client.sandbox.soap.envelope import Call, Reply


class FileServices:
    def __init__(self, context: Context, files: Files) -> None:
        self._context = context
        self._files = files

    def types(self, call: Call) -> Reply:
        refresh = tag("PeriodoRefresco", unidadPeriodo="s", v=self._files.refresh_seconds)
        return Reply(tag("RespuestaTiposFicheros", refresh, *map(_type, FILE_TYPES.values())))

    def new(self, call: Call) -> Reply:
        files, last = self._announce(call, "market", "Patron")
        entries = (
            tag(
                "Fichero",
                tag("IdFichero", leaves(Nombre=file.name, Fecha=file.published, Patron=file.kind)),
                tag(
                    "Parametros",
                    ParametroFecha=file.day,
                    ParametroSesion=file.session,
                    ParametroVersion=file.version,
                ),
            )
            for file in files
        )
        cursor = tag("NuevoSecuencial", v=last, fecha=self._context.clock.now())
        return Reply(tag("RespuestaFicherosNuevos", cursor, *entries))

    def settlements(self, call: Call) -> Reply:
        files, last = self._announce(call, "settlement", "TipoDocumento")
        entries = (
            tag(
                "FicheroLiq",
                leaves(Nombre=file.name, TipoDocumento=file.kind),
                self._owner(),
                leaves(Anno=file.day.year, Mes=file.day.month, Version=file.version),
                leaves(FechaValidez=file.published),
            )
            for file in files
        )
        return Reply(tag("RespuestaFicherosNuevosLiq", self._cursor(last), *entries))

    def invoices(self, call: Call) -> Reply:
        files, last = self._announce(call, "invoice", "AmbitoDocumento")
        entries = (
            tag(
                "FicheroFact",
                leaves(Nombre=file.name, AmbitoDocumento=file.kind),
                self._owner(),
                leaves(IndXML="S", IndPDF="N", FechaValidez=file.published),
            )
            for file in files
        )
        return Reply(tag("RespuestaFicherosNuevosFact", self._cursor(last), *entries))

    def invoice(self, call: Call) -> Reply:
        file = self._files.download("invoice", value(call.payload, "NombreArchivo", str))
        call.request.details |= {"file": file.name, "announced": file.announced}
        # OMIE's reply has no public schema.
        return Reply(tag("RespuestaConsultaFactura", leaves(Nombre=file.name)), file.content)

    def remit(self, call: Call) -> Reply:
        agent, kind, sequence = (
            value(call.payload, name, str) for name in ("CdAgente", "TipoSolicitud", "SecMens")
        )
        try:
            if agent != self._context.agent:
                raise Refusal("AGENTE", f"El certificado no es del agente {agent}.")
            file = self._files.download("remit", f"{kind}{sequence}")
        except Refusal as refusal:
            error = leaves(CodError=refusal.code, MensError=refusal.text, IdMensaje=sequence)
            return Reply(tag("RespuestaDescargaREMIT", error), None, refusal.outcome, refusal.text)
        call.request.details["file"] = file.name
        fine = leaves(CodError=0, MensError="", IdMensaje=sequence)
        return Reply(tag("RespuestaDescargaREMIT", fine), file.content)

    def _announce(self, call: Call, shelf: str, selector: str) -> tuple[list[File], int]:
        after = optional(call.payload, "UltimoSecuencial", whole) or 0
        kinds = {attribute(each, "v", str) for each in children(call.payload, selector)}
        files, last = self._files.announce(shelf, after, kinds)
        call.request.details |= {
            "after": after,
            "files": [file.name for file in files],
            "refresh_seconds": self._files.refresh_seconds,
        }
        return files, last

    def _owner(self) -> str:
        return leaves(CdAgente=self._context.agent, CdEmpresa=self._context.agent)

    def _cursor(self, last: int) -> str:
        return leaves(NuevoSecuencial=last, NuevaFecha=self._context.clock.now())


def _type(kind: FileType) -> str:
    position = {name: number for number, name in enumerate(kind.parameters, start=1)}
    rest = "_AAAAMMDDSS.v" if kind.by_session else "_AAAAMMDD.v"
    identity = leaves(Descripcion=kind.title, Patron=kind.pattern, RestoNombre=rest)
    query = (
        leaves(CodConsulta=kind.code, TipoConsulta="ANEXO"),
        tag(
            "IdParametros",
            numParametroFecha=position["Fecha"],
            numParametroSesion=position.get("Sesion"),
            numParametroVersion=position["Version"],
        ),
        leaves(SumaSesion="S" if kind.adds_session else "N"),
    )
    restrictions = (
        leaves(Seccion="I" if kind.by_session else "D", TipoDescarga="A"),
        leaves(TipoDescarga="M", MaxNumFicheros=999),
        leaves(Confidencialidad="P" if kind.pattern.startswith("marginal") else "C"),
    )
    return tag(
        "TipoFichero",
        tag("IdTipoFichero", identity),
        tag("IdConsulta", *query),
        tag("Restricciones", *restrictions),
    )
