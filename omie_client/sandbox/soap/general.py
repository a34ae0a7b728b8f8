"""The services that describe the user and the state of the market."""

from datetime import date, datetime, timedelta

from omie_client.market import calendar
from omie_client.market.calendar import Session
from omie_client.sandbox.auctions import Auctions
from omie_client.sandbox.context import Context
from omie_client.sandbox.markup import Refusal, attribute, escape, leaves, tag
from omie_client.sandbox.soap.envelope import Call, Reply

_LANGUAGES = {"es": "Español", "en": "English", "pt": "Português"}
_PERMISSIONS = {"RMD": "M", "RMI": "M", "RLQ": "L", "DOC": "L", "DF": "L", "DL": "L"}
_NO_CLAIMS = tag("Rec", a="false", pCas="false", pOfe="false")


class GeneralServices:
    def __init__(self, context: Context, auctions: Auctions) -> None:
        self._context = context
        self._auctions = auctions

    def time(self, call: Call) -> Reply:
        return Reply(leaves(FechaHora=self._context.clock.now()))

    def user(self, call: Call) -> Reply:
        name = call.request.certificate
        certificate = next(c.certificate for c in self._context.pki.clients if c.name == name)
        agent = leaves(CodAgente=self._context.agent, DesAgente="Sandbox", PerfilAgente="COM")
        validity = leaves(
            FechaAlta=certificate.not_valid_before_utc.date(),
            FechaBaja=certificate.not_valid_after_utc.date(),
        )
        card = (
            leaves(CodTarjeta=name, PerfilTarjeta="A"),
            tag("DatosTitular", leaves(Nombre="Sandbox", Apellidos=name, EMail="bot@example.com")),
            tag("Validez", validity),
            tag("Permisos", *(tag("Permiso", cod=c, perfil=p) for c, p in _PERMISSIONS.items())),
        )
        return Reply(
            tag("RespuestaDatosUsuario", tag("IdAgente", agent), tag("DatosTarjeta", *card))
        )

    def markets(self, call: Call) -> Reply:
        now = self._context.clock.now()
        today = calendar.delivery_day(now)
        gates = sorted(
            (calendar.gate_closure(session, day), session, day)
            for session in Session
            for day in (today + timedelta(days=ahead) for ahead in range(-1, 3))
        )
        closes, _, day = next(gate for gate in gates if gate[1] is Session.MD and gate[0] > now)
        day_ahead = tag("Act", f=day, n=1, fhC=closes) + tag("Ult", f=day - timedelta(days=1))
        intraday = [gate for gate in gates if gate[1] is not Session.MD]
        _, last, last_day = [gate for gate in intraday if gate[0] <= now][-1]
        closes, session, day = next(gate for gate in intraday if gate[0] > now)
        is_open = self._auctions.is_open(session, day, by_calendar=True)
        sessions = _open_session(session, day, closes) if is_open else ""
        messages = self._auctions.messages
        return Reply(
            tag(
                "InfoMercados",
                tag("Men", num=len(messages), fUlt=messages[-1][0]) if messages else "",
                tag("MD", _NO_CLAIMS, tag("Ses", day_ahead)),
                tag(
                    "MI",
                    _NO_CLAIMS,
                    tag("Ses", sessions, tag("Ult", f=last_day, n=last.number), max=3),
                ),
            )
        )

    def messages(self, call: Call) -> Reply:
        messages = (
            tag("Mensaje", leaves(FechaAlta=moment), tag("Texto", escape(text)))
            for moment, text in self._auctions.messages
        )
        return Reply(tag("RespuestaMensajesCortosActivos", *messages))

    def languages(self, call: Call) -> Reply:
        languages = (tag("Idioma", v=code, descripcion=name) for code, name in _LANGUAGES.items())
        return Reply(tag("RespuestaListadoIdiomas", *languages))

    def select_language(self, call: Call) -> Reply:
        code = attribute(call.payload, "v", str).lower()
        if code not in _LANGUAGES:
            raise Refusal("IDIOMA", f"No existe el idioma '{code[:10]}'.")
        return Reply(tag("SeleccionIdioma", code))


def _open_session(session: Session, day: date, closes: datetime) -> str:
    periods, length = calendar.horizon(session, day), calendar.resolution(day, intraday=True)
    first = calendar.period_start(day, periods[0], length)
    last = calendar.period_start(day, periods[-1], length)
    return (
        tag("Act", f=day, n=session.number, fhAp=closes - calendar.HOUR, hCi=closes.time())
        + tag("Ini", f=day, h=periods[0], hEf=first.time())
        + tag("Fin", f=day, h=periods[-1], hEf=last.time())
    )
