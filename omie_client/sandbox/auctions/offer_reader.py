"""Reads an `Oferta` element, keeping whatever it does not understand."""

import functools
import hashlib
import re
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from lxml import etree

from omie_client.market.calendar import Session
from omie_client.sandbox import markup
from omie_client.sandbox.markup import Element, Refusal, attribute, child, children, value, whole

_UNIT = re.compile(r"[A-ZÀ-ÖØ-Þ0-9_ /-]{1,14}")
_SENDER = re.compile(r"[A-ZÀ-ÖØ-Þ0-9_ -]{1,16}")
_SIDES = {"C": "buy", "V": "sell"}
_TO_MW = {"MW": Decimal(1), "kW": Decimal("0.001"), "MWh": Decimal(1), "kWh": Decimal("0.001")}
_TO_EUR_MWH = {"EURO/MWh": Decimal(1), "cEURO/MWh": Decimal("0.01"), "cEURO/kWh": Decimal(10)}
_STEP_PARTS = ["Per", "Ctn", "Prc"]
_STEP_ATTRIBUTES = {"num", "div", "ret"}
# These say nothing about what is offered, or are already among an offer's fields.
_NOT_CONTENT = {
    *("IdOferta", "IdUnidad", "NumOferta", "Validez", "ClaseOferta", "Comentario", "Detalle"),
    *("UniEnergia", "UniPotencia", "UniMonetaria", "UniPrecio", "UniGradiente"),
    *("TipoNecesidad", "DescNecesidad"),
}

_decimal = functools.lru_cache(maxsize=16384)(markup.decimal)
_whole = functools.lru_cache(maxsize=256)(whole)


class OfferStep(NamedTuple):
    period: int
    number: int
    quantity_mw: Decimal
    price_eur_mwh: Decimal


@dataclass(frozen=True, slots=True)
class StandingOffer:
    """An offer as the market holds it. A default offer has no `day`, a day-ahead one no `number`.

    `xml` is the element as it came. `has_extras` says that it holds more than steps.
    """

    session: Session
    day: date | None
    unit: str
    side: str
    number: int | None
    steps: tuple[OfferStep, ...] = field(repr=False)
    has_extras: bool
    digest: str
    xml: bytes = field(repr=False)
    code: int = 0
    version: int = 0


def read(element: Element, *, intraday: bool) -> StandingOffer:
    validity = child(element, "Validez")
    day: date | None
    if not intraday and markup.optional(validity, "IndDefecto", str) in ("S", "Y"):
        session, day = Session.MD, None
    else:
        session, day = session_of(element, intraday=intraday)
    side = _SIDES.get(value(element, "ClaseOferta", str))
    quantity_unit = markup.optional(element, "UniPotencia", str)
    to_mw = _TO_MW.get(quantity_unit or markup.optional(element, "UniEnergia", str) or "MW")
    to_eur_mwh = _TO_EUR_MWH.get(value(element, "UniPrecio", str))
    if side is None or to_mw is None or to_eur_mwh is None:
        raise Refusal("FORMATO", "ClaseOferta, UniPotencia o UniPrecio no es válido.")
    steps = []
    extras = [e for e in children(element) if markup.local_name(e) not in _NOT_CONTENT]
    for detail in children(element, "Detalle"):
        for part in children(detail):
            name = markup.local_name(part)
            if name == "Blq" and (step := _step(part, to_mw, to_eur_mwh)):
                steps.append(step)
            elif name not in ("Dia", "Resolucion"):
                extras.append(part)
    steps.sort()
    unit, number = unit_of(element), value(element, "NumOferta", whole) if intraday else None
    content = [f"{p} {q.normalize() + 0:f} {c.normalize() + 0:f}" for p, _, q, c in steps]
    identity = (session.value, day, unit, side, number)
    digest = _hash(identity, content, sorted(map(_shape, extras)))
    xml = etree.tostring(element, encoding="utf-8", with_tail=False)
    return StandingOffer(session, day, unit, side, number, tuple(steps), bool(extras), digest, xml)


def raw_digest(element: Element) -> str:
    """A digest for an offer that cannot be read."""
    parts = [e for e in children(element) if markup.local_name(e) not in ("IdOferta", "Comentario")]
    return _hash(list(map(_shape, parts)))


def session_of(parent: Element, *, intraday: bool) -> tuple[Session, date]:
    validity = child(parent, "Validez")
    market = "MI" if intraday else "MD"
    if value(validity, "TipoMercado", str) != market:
        raise Refusal("MERCADO", f"Este servicio solo admite TipoMercado {market}.")
    session = child(validity, "Sesion")
    day = attribute(session, "fecha", markup.day)
    return (intraday_session(attribute(session, "num", whole)) if intraday else Session.MD), day


def intraday_session(number: int) -> Session:
    if number not in (1, 2, 3):
        raise Refusal("SESION", f"No existe la sesión {number} del mercado intradiario.")
    return Session(f"IDA{number}")


def unit_of(parent: Element) -> str:
    return value(parent, "IdUnidad", functools.partial(_code, _UNIT))


def sender(text: str) -> str:
    return _code(_SENDER, text)


def _code(pattern: re.Pattern[str], text: str) -> str:
    if not pattern.fullmatch(text):
        raise ValueError(text)
    return text


def _step(block: Element, to_mw: Decimal, to_eur_mwh: Decimal) -> OfferStep | None:
    """A plain step, or None for a `Blq` with parts of an offer type whose XML is not public."""
    parts = children(block)
    names = [markup.local_name(part) for part in parts]
    if names != _STEP_PARTS:
        if set(names) - set(_STEP_PARTS):
            return None
        raise Refusal("FORMATO", "Cada Blq lleva Per, Ctn y Prc, en este orden.")
    if not _STEP_ATTRIBUTES.issuperset(block.keys()):
        return None
    return OfferStep(
        attribute(parts[0], "v", _whole),
        attribute(block, "num", _whole),
        attribute(parts[1], "v", _decimal) * to_mw,
        attribute(parts[2], "v", _decimal) * to_eur_mwh,
    )


def _shape(element: Element) -> str:
    attributes = sorted((name, _normal(str(text))) for name, text in element.items())
    inner = "".join(sorted(map(_shape, children(element))))
    return f"{markup.local_name(element)}{attributes}{_normal(element.text or '')}({inner})"


def _normal(text: str) -> str:
    try:
        return f"{_decimal(text).normalize():f}"
    except ValueError:
        return text.strip()


def _hash(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]
