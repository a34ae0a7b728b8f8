"""Writes offer and cancellation messages. Text is several times quicker than building a tree."""

from collections.abc import Iterable, Sequence
from datetime import date, datetime

import msgspec

from omie_client.formats.offer_xml.content import (
    FREE_NEED,
    NAMESPACE,
    Frame,
    WireOffer,
    market_code,
    resolution_code,
)
from omie_client.market.calendar import MADRID, Session

_ESCAPES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;"})


def write_offers(
    offers: Sequence[WireOffer], frame: Frame, *, message_id: str, agent: str, now: datetime
) -> bytes:
    body = "".join(offer.xml or _offer(offer) for offer in offers)
    root = f"MensajeOfertas{market_code(offers[0].session)}"
    content = f"{_header(message_id, agent, now)}{frame.before}{body}{frame.after}"
    return _message(root, content, frame.attributes)


def write_cancellation(
    session: Session,
    day: date,
    targets: Iterable[tuple[str, int | None]] | None,
    *,
    message_id: str,
    agent: str,
    now: datetime,
) -> bytes:
    """Cancels units' offers, with ids counted from 1, or with None all of an intraday auction."""
    if targets is None:
        root, named = "MensajeAnulacionOfertasAgenteMI", [""]
    elif session is Session.MD:
        root = "MensajeAnulacionOfertasFechaMD"
        named = [_leaf("IdUnidad", unit) for unit, _ in targets]
    else:
        root = "MensajeAnulacionOfertaSesionMI"
        named = [_leaf("IdUnidad", unit) + _leaf("NuOferta", number) for unit, number in targets]
    validity = f"<Validez>{_auction(session, day)}</Validez>"
    body = "".join(
        f"<ParametrosAnulacion>{_leaf('IdAnulacion', place)}{names}{validity}</ParametrosAnulacion>"
        for place, names in enumerate(named, 1)
    )
    return _message(root, _header(message_id, agent, now) + body)


def escaped(value: object) -> str:
    return str(value).translate(_ESCAPES)


def _message(root: str, content: str, attributes: str = "") -> bytes:
    return f'<{root} xmlns="{NAMESPACE}"{attributes}>{content}</{root}>'.encode()


def _header(message_id: str, agent: str, now: datetime) -> str:
    return (
        f"{_leaf('IdMensaje', message_id)}{_leaf('VerMensaje', 1)}"
        f'<FechaMensaje v="{now.astimezone(MADRID):%Y-%m-%dT%H:%M:%S}"/>'
        f"{_leaf('IdRemitente', agent)}"
    )


def _auction(session: Session, day: date) -> str:
    number = "" if session is Session.MD else f' num="{session.number}"'
    return f'<TipoMercado v="{market_code(session)}"/><Sesion fecha="{day}"{number}/>'


def _offer(offer: WireOffer) -> str:
    assert offer.day is not None, "Default offers come as XML."
    validity = _auction(offer.session, offer.day)
    if offer.session is Session.MD:
        validity += '<IndDefecto v="N"/><TipoCasacion v="1"/>'
        number = need = ""
    else:
        number = _leaf("NumOferta", offer.number)
        need = _leaf("TipoNecesidad", FREE_NEED[offer.side])
    return (
        f"<Oferta>{_leaf('IdOferta', offer.id)}{_leaf('IdUnidad', offer.unit)}{number}"
        f'<Validez>{validity}</Validez><ClaseOferta v="{offer.side.code}"/>'
        f'<UniPotencia v="MW"/><UniMonetaria v="EURO"/><UniPrecio v="EURO/MWh"/>{need}'
        f'<Detalle><Dia v="{offer.day}"/>'
        f'<Resolucion v="{resolution_code(offer.session, offer.day)}"/>'
        f"{_steps(offer)}</Detalle></Oferta>"
    )


def _steps(offer: WireOffer) -> str:
    parts, last, number = [], None, 0
    # From the same text as the digest and the journal, so that the three cannot differ.
    for period, quantity, price in msgspec.json.decode(offer.steps_json):
        last, number = period, number + 1 if period == last else 1
        parts.append(
            f'<Blq num="{number}"><Per v="{period}"/><Ctn v="{quantity}"/><Prc v="{price}"/></Blq>'
        )
    return "".join(parts)


def _leaf(name: str, value: object) -> str:
    return f'<{name} v="{escaped(value)}"/>'
