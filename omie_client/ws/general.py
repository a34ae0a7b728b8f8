"""Who the user is, what time it is at OMIE, and which auctions are open."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from functools import partial
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

from omie_client.errors import InvalidInput
from omie_client.market.calendar import Session
from omie_client.ws.reader import Reader, Terms
from omie_client.ws.wire import Reply, markup, times
from omie_client.ws.wire.markup import Element, attribute, child, children, optional, value

if TYPE_CHECKING:
    from omie_client.ws.queries.limits import Limits


@dataclass(frozen=True, slots=True)
class User:
    """The agent and the certificate (tarjeta).

    `permissions` maps a code such as RMD to L (read), M (modify) or N (none).
    """

    agent: str
    agent_name: str
    agent_profile: str
    certificate: str
    can_update: bool
    valid_from: date
    valid_until: date
    permissions: Mapping[str, str]
    holder: str = field(repr=False)
    email: str = field(repr=False)
    raw: bytes = field(repr=False, compare=False)


@dataclass(frozen=True, slots=True)
class OpenSession:
    """`session` is None for an intraday `number` other than 1 to 3."""

    session: Session | None
    number: int
    day: date
    closes_at: datetime
    opened_at: datetime | None = None


@dataclass(frozen=True, slots=True)
class MarketState:
    """The open session of each auction market, and the last one cleared (InfoMercados)."""

    day_ahead: OpenSession
    intraday: OpenSession | None
    last_day_ahead_day: date
    last_intraday_day: date
    last_intraday_number: int
    message_count: int
    raw: bytes = field(repr=False, compare=False)


@dataclass(frozen=True, slots=True)
class Notice:
    """One of OMIE's short messages to all agents."""

    time: datetime
    text: str


class General:
    """An answer that keeps repeating is asked for ever more rarely. `force` skips that wait."""

    _reader: Reader
    _limits: "Limits"
    _zone: ZoneInfo

    async def server_time(self, *, force: bool = False) -> datetime:
        """OMIE's clock (ConsultaFechaHora)."""
        return await self._limits.server_time(Terms(force=force))

    async def user(self, *, force: bool = False) -> User:
        """Whom OMIE takes the certificate for, and what it may do (ConsultaDatosUsuario)."""
        return await self._reader.read("ConsultaDatosUsuario", None, _user, Terms(force=force))

    async def market_state(self, *, force: bool = False) -> MarketState:
        """The open sessions, with the closing times that OMIE really applies (ConsultaMercados)."""
        return await self._reader.read(
            "ConsultaMercados", None, self._read_market_state, Terms(force=force)
        )

    async def notices(self, *, force: bool = False) -> tuple[Notice, ...]:
        """The active messages (ConsultaMensajesActivos)."""
        return await self._reader.read(
            "ConsultaMensajesActivos", None, self._read_notices, Terms(force=force)
        )

    async def languages(self, *, force: bool = False) -> Mapping[str, str]:
        """The names of the languages on offer, by code (ConsultaIdiomas)."""
        return await self._reader.read("ConsultaIdiomas", None, _languages, Terms(force=force))

    async def select_language(self, code: str, *, force: bool = False) -> str:
        """Choose the language of OMIE's texts (SeleccionIdioma), and return its confirmation.

        Refusals are told by their wording, which is best known in Spanish.
        """
        if not (isinstance(code, str) and len(code) == 2 and code.isalpha()):
            raise InvalidInput(f"{code!r} is no language code. Use two letters, such as 'es'.")
        payload = markup.leaves(SeleccionIdioma=code)
        return await self._reader.read(
            "SeleccionIdioma", payload, _language, Terms(polled=True, force=force)
        )

    def _read_notices(self, reply: Reply) -> tuple[Notice, ...]:
        moment = partial(times.moment, self._zone)
        return tuple(
            Notice(value(each, "FechaAlta", moment), child(each, "Texto").text or "")
            for each in children(reply.listing("RespuestaMensajesCortosActivos"), "Mensaje")
        )

    def _read_market_state(self, reply: Reply) -> MarketState:
        info = reply.listing("InfoMercados")
        daily, intraday = (child(child(info, market), "Ses") for market in ("MD", "MI"))
        now, last = child(daily, "Act"), child(intraday, "Ult")
        closes = attribute(now, "fhC", partial(times.moment, self._zone))
        current = markup.find(intraday, "Act")
        return MarketState(
            OpenSession(
                Session.MD, attribute(now, "n", int), attribute(now, "f", times.day), closes
            ),
            None if current is None else self._intraday_session(current),
            attribute(child(daily, "Ult"), "f", times.day),
            attribute(last, "f", times.day),
            attribute(last, "n", int),
            markup.optional_attribute(markup.find(info, "Men"), "num", int) or 0,
            reply.raw,
        )

    def _intraday_session(self, element: Element) -> OpenSession:
        opened = attribute(element, "fhAp", partial(times.moment, self._zone))
        at = attribute(element, "hCi", times.time_of_day)
        zone = at.tzinfo or self._zone
        # OMIE gives the closing time without its date.
        closes = datetime.combine(opened.astimezone(zone).date(), at, zone)
        if closes <= opened:
            closes += timedelta(days=1)
        number = attribute(element, "n", int)
        session = Session(f"IDA{number}") if 1 <= number <= 3 else None
        return OpenSession(session, number, attribute(element, "f", times.day), closes, opened)


def _user(reply: Reply) -> User:
    data = reply.listing("RespuestaDatosUsuario")
    agent, card = child(data, "IdAgente"), child(data, "DatosTarjeta")
    holder, validity = child(card, "DatosTitular"), child(card, "Validez")
    return User(
        agent=value(agent, "CodAgente", str),
        agent_name=value(agent, "DesAgente", str),
        agent_profile=value(agent, "PerfilAgente", str),
        certificate=value(card, "CodTarjeta", str),
        can_update=value(card, "PerfilTarjeta", str) == "A",
        valid_from=value(validity, "FechaAlta", times.day),
        valid_until=value(validity, "FechaBaja", times.day),
        permissions={
            attribute(each, "cod", str): attribute(each, "perfil", str)
            for each in children(child(card, "Permisos"), "Permiso")
        },
        holder=" ".join(filter(None, (optional(holder, n, str) for n in ("Nombre", "Apellidos")))),
        email=optional(holder, "EMail", str) or "",
        raw=reply.raw,
    )


def _languages(reply: Reply) -> Mapping[str, str]:
    listing = reply.listing("RespuestaListadoIdiomas")
    child(listing, "Idioma")
    return {
        attribute(each, "v", str): attribute(each, "descripcion", str)
        for each in children(listing, "Idioma")
    }


def _language(reply: Reply) -> str:
    chosen = reply.listing("SeleccionIdioma")
    return (chosen.text or chosen.get("v", "")).strip()
