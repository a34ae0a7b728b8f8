"""Reads offer messages. What is not understood is kept, and counts as content."""

import itertools
import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from datetime import date
from decimal import Decimal
from typing import TypeVar

from lxml import etree

from omie_client.errors import InvalidInput
from omie_client.formats.offer_xml.content import (
    FREE_NEED,
    Frame,
    WireOffer,
    resolution_code,
)
from omie_client.formats.offer_xml.writing import escaped
from omie_client.formats.problems import Problems, quoted
from omie_client.formats.text import decode
from omie_client.market.amounts import plain
from omie_client.market.calendar import Session
from omie_client.market.offers import Step
from omie_client.market.side import Side

T = TypeVar("T")
Element = etree._Element

_ROOTS = ("{*}MensajeOfertasMD", "{*}MensajeOfertasMI")
_HEADER = {"IdMensaje", "VerMensaje", "FechaMensaje", "IdRemitente"}
_SIDES = {"C": Side.BUY, "V": Side.SELL}
_SESSIONS = {1: Session.IDA1, 2: Session.IDA2, 3: Session.IDA3}
_YES = ("S", "Y")
# Powers of ten to MW and to EUR/MWh.
_QUANTITY_SHIFTS = {"MW": 0, "MWh": 0, "kW": -3, "kWh": -3}
_PRICE_SHIFTS = {"EURO/MWh": 0, "cEURO/MWh": -2, "cEURO/kWh": 1}
_FIELDS = {"IdOferta", "IdUnidad", "NumOferta", "ClaseOferta", "UniPotencia", "UniPrecio"}
_COMMENTS = {"Comentario", "DescNecesidad"}
_SETTINGS = {"UniEnergia", "UniMonetaria", "UniGradiente", "TipoNecesidad"}
_VALIDITY = {"TipoMercado", "Sesion", "IndDefecto", "TipoCasacion"}
_NUMBER = re.compile(r"[+-]?([0-9]{1,20}\.?[0-9]{0,20}|\.[0-9]{1,20})")
_DECLARATION = re.compile(r"\s*<\?xml[^>]*\?>")


def parse(data: bytes, name: str) -> Element:
    """A document in any encoding that an editor saves, whatever it declares."""
    text = decode(data, name)
    if declared := _DECLARATION.match(text):
        text = "\n" * declared[0].count("\n") + text[declared.end() :]
    # The parser would expand entities inside attributes before a DTD could be seen.
    if "<!DOCTYPE" in text:
        raise InvalidInput(f"{name} has a DTD (DOCTYPE), which an offer file never needs.")
    parser = etree.XMLParser(resolve_entities=False, no_network=True, remove_comments=True)
    try:
        return etree.fromstring(text.encode(), parser)
    except etree.XMLSyntaxError as error:
        raise InvalidInput(f"{name} is not well-formed XML: {error.msg}.") from None


def read_message(
    document: Element, name: str, *, session: Session, day: date, agent: str
) -> tuple[list[WireOffer], Frame]:
    """The offers of an agent's own message, which must be from `agent` and for this auction."""
    roots = list(document.iter(*_ROOTS))
    if len(roots) != 1:
        raise InvalidInput(
            f"{name} must hold one MensajeOfertasMD or MensajeOfertasMI, and has {len(roots)}."
        )
    root, problems = roots[0], Problems(name)
    for sender in root.iterchildren("{*}IdRemitente"):
        if sender.get("v", "").strip() != agent:
            problems.add(f"IdRemitente is {quoted(sender.get('v'))}, and OMIE_AGENT is {agent}.")
    frame, shared = _frame(root, problems)
    offers: dict[str, WireOffer] = {}
    for element in root.iterchildren("{*}Oferta"):
        try:
            offer = read_offer(element, intraday=_name(root).endswith("MI"))
            if offer.session is not session or offer.day not in (day, None):
                raise ValueError(
                    f"it is for {offer.session} of {offer.day}, and not for {session} of {day}."
                )
            if offer.id in offers:
                raise ValueError(f"IdOferta {quoted(offer.id)} is used twice.")
        except ValueError as error:
            problems.add(f"the Oferta at line {element.sourceline}: {error}")
            continue
        if shared:
            offer = replace(offer, extras=offer.extras + shared, has_conditions=True)
        offers[offer.id] = offer
    problems.raise_any()
    if not offers:
        raise InvalidInput(f"{name} has no Oferta.")
    return list(offers.values()), frame


def read_offer(element: Element, *, intraday: bool) -> WireOffer:
    """Raises ValueError for an `Oferta` that cannot be told apart from others, or be read."""
    session, day = _auction(_child(element, "Validez"), intraday)
    side = _value(element, "ClaseOferta", _SIDES.__getitem__)
    number = _value(element, "NumOferta", _whole) if intraday else None
    measure = _optional(element, "UniPotencia") or _optional(element, "UniEnergia") or "MW"
    shifts = (
        _converted(measure, _QUANTITY_SHIFTS.__getitem__, "UniPotencia"),
        _value(element, "UniPrecio", _PRICE_SHIFTS.__getitem__),
    )
    usual = {("UniMonetaria", "EURO"), ("TipoNecesidad", FREE_NEED[side])}
    unit = _child(element, "IdUnidad")
    notes = [f"{key}={text!r}" for key, text in _attributes(unit) if key != "v" and text]
    conditions = [f"{key}={text!r}" for key, text in _attributes(element)]
    rows: list[tuple[int, int, Step]] = []
    for part in _children(element):
        name = _name(part)
        if name == "Detalle":
            steps, unusual = _detail(part, session, day, shifts)
            rows += steps
            conditions += unusual
            notes += [] if _optional(part, "Resolucion") else ["no Resolucion"]
        elif name == "Validez":
            if day is None or not _VALIDITY.issuperset(map(_name, _children(part))):
                (notes if day is None else conditions).append(_shape(part))
        elif name in _SETTINGS:
            notes += [] if (name, part.get("v")) in usual else [_shape(part)]
        elif name not in _COMMENTS and (name not in _FIELDS or len(part)):
            conditions.append(_shape(part))
    rows.sort(key=lambda row: row[:2])
    if conditions:
        # A condition may refer to a step by its number, or to a Detalle by its place.
        conditions += map(_shape, element.iterchildren("{*}Detalle"))
    elif len({row[:2] for row in rows}) < len(rows):
        notes.append("a step's number is used twice")
    return WireOffer(
        id=_value(element, "IdOferta", str),
        session=session,
        day=day,
        unit=_value(element, "IdUnidad", str),
        side=side,
        number=number,
        steps=tuple(row[2] for row in rows),
        has_conditions=bool(conditions),
        extras="\n".join((*sorted(set(notes)), *conditions)),
        xml=_text([element]),
    )


def _frame(root: Element, problems: Problems) -> tuple[Frame, str]:
    parts = [part for part in _children(root) if _name(part) not in _HEADER]
    places = [place for place, part in enumerate(parts) if _name(part) == "Oferta"] or [0]
    for part in parts[places[0] : places[-1]]:
        if _name(part) != "Oferta":
            problems.add(
                f"{_name(part)}, at line {part.sourceline}, stands between offers, so the file "
                "cannot be split safely. Move it before or after them."
            )
    before, after = parts[: places[0]], parts[places[-1] + 1 :]
    # OMIE's own library drops the root's prefixed attributes, such as xsi:schemaLocation.
    attributes = "".join(f' {k}="{escaped(v)}"' for k, v in _attributes(root) if "{" not in k)
    return Frame(attributes, _text(before), _text(after)), "".join(map(_shape, before + after))


def _auction(validity: Element, intraday: bool) -> tuple[Session, date | None]:
    market = "MI" if intraday else "MD"
    if _value(validity, "TipoMercado", str) != market:
        raise ValueError(f"TipoMercado must be {market} in this message.")
    if not intraday and _optional(validity, "IndDefecto") in _YES:
        return Session.MD, None
    day = _value(validity, "Sesion", _day, "fecha")
    if not intraday:
        return Session.MD, day
    return _value(validity, "Sesion", lambda text: _SESSIONS[_whole(text)], "num"), day


def _detail(
    detail: Element, session: Session, day: date | None, shifts: tuple[int, int]
) -> tuple[list[tuple[int, int, Step]], list[str]]:
    """Its plain steps, each with its period and number, and the names of what else it has."""
    rows, unusual = [], [str(key) for key in detail.attrib]
    for part in _children(detail):
        name = _name(part)
        if name == "Blq" and _is_plain(part):
            period = _value(part, "Per", _whole)
            quantity = _shifted(_value(part, "Ctn", _number), shifts[0])
            price = _shifted(_value(part, "Prc", _number), shifts[1])
            step = Step(period, quantity_mw=quantity, price_eur_mwh=price)
            rows.append((period, _converted(part.get("num"), _whole, "Blq's num"), step))
        elif name == "Dia" and day:
            if (stated := _converted(part.get("v"), _day, "Dia")) != day:
                raise ValueError(f"its Dia is {stated}, and its session's day is {day}.")
        elif name != "Resolucion" or part.get("v") != resolution_code(session, day or date.max):
            unusual.append(name)
    return rows, sorted(set(unusual))


def _is_plain(block: Element) -> bool:
    usual = all(k == "num" or (k in ("div", "ret") and v in _YES) for k, v in block.items())
    names = [_name(part) if _is_leaf(part) else "" for part in _children(block)]
    return usual and sorted(names) == ["Ctn", "Per", "Prc"]


def _is_leaf(element: Element) -> bool:
    return not len(element) and element.keys() == ["v"]


def _shape(element: Element) -> str:
    """One spelling of an element. Only the order of neighbouring steps is known not to matter."""
    attributes = [(key, _spelling(text)) for key, text in _attributes(element)]
    inner = []
    for name, run in itertools.groupby(_children(element), _name):
        shapes = [_shape(part) + (part.tail or "").strip() for part in run]
        inner += sorted(shapes) if name == "Blq" else shapes
    return f"{_name(element)}{attributes}{_spelling(element.text or '')!r}({''.join(inner)})"


def _spelling(text: str) -> str:
    text = text.strip()
    return plain(Decimal(text)) if "." in text and _NUMBER.fullmatch(text) else text


def _text(elements: Iterable[Element]) -> str:
    return "".join(etree.tostring(one, encoding="unicode", with_tail=False) for one in elements)


def _attributes(element: Element) -> list[tuple[str, str]]:
    return sorted((str(key), str(text)) for key, text in element.items())


def _name(element: Element) -> str:
    return str(element.tag).rpartition("}")[2]


def _children(element: Element) -> Iterable[Element]:
    return element.iterchildren(etree.Element)


def _child(parent: Element, name: str) -> Element:
    found = list(parent.iterchildren(f"{{*}}{name}"))
    if len(found) != 1:
        raise ValueError(f"{_name(parent)} must have one {name}, and has {len(found)}.")
    return found[0]


def _optional(parent: Element, name: str) -> str | None:
    return next((one.get("v") for one in parent.iterchildren(f"{{*}}{name}")), None)


def _value(parent: Element, name: str, convert: Callable[[str], T], attribute: str = "v") -> T:
    return _converted(_child(parent, name).get(attribute), convert, f"{name}'s {attribute}")


def _converted(text: str | None, convert: Callable[[str], T], what: str) -> T:
    if text is None:
        raise ValueError(f"{what} is missing.")
    try:
        return convert(text.strip())
    except (ValueError, KeyError):
        raise ValueError(f"{what} cannot be {quoted(text)}.") from None


def _whole(text: str) -> int:
    if not (text.isascii() and text.isdigit()):
        raise ValueError(text)
    return int(text)


def _day(text: str) -> date:
    """An XML date may end in a zone."""
    return date.fromisoformat(re.sub(r"(?<=.{10})(Z|[+-]\d\d:\d\d)$", "", text))


def _number(text: str) -> Decimal:
    if not _NUMBER.fullmatch(text):
        raise ValueError(text)
    return Decimal(text)


def _shifted(value: Decimal, places: int) -> Decimal:
    return Decimal(f"{value:f}e{places}") if places else value
