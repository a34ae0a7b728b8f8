"""Reading and writing OMIE's style of XML, in which a leaf keeps its value in `v`."""

import re
from collections.abc import Callable
from datetime import date, datetime, time
from decimal import Decimal
from typing import TypeVar

from lxml import etree

from omie_client.market.calendar import MADRID

OMIE = "http://www.omel.es/Schemas"
Element = etree._Element
_T = TypeVar("_T")

_ESCAPES = {ord(char): f"&#{ord(char)};" for char in '&<>"\t\n\r'}
_ESCAPES |= {code: "\ufffd" for code in range(32) if code not in _ESCAPES}
_DECIMAL = re.compile(r"[+-]?([0-9]{1,18}(\.[0-9]{0,18})?|\.[0-9]{1,18})")
_WHOLE = re.compile(r"[0-9]{1,18}")
_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")


class Refusal(Exception):
    """The market says no, with a code (all invented but NO-DISPONIBLE) and a text in Spanish."""

    def __init__(self, code: str, text: str) -> None:
        super().__init__(text)
        self.code = code
        self.text = text

    @property
    def outcome(self) -> str:
        return "not-available" if "NO-DISPONIBLE" in self.code else "rejected"


def not_available(text: str) -> Refusal:
    return Refusal("M-NO-DISPONIBLE", text)


def escape(value: object) -> str:
    if isinstance(value, datetime):
        moment = value.astimezone(MADRID) if value.tzinfo else value
        return moment.isoformat(timespec="milliseconds")
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, Decimal | float):
        return f"{Decimal(str(value)):f}"
    return str(value).translate(_ESCAPES)


def tag(name: str, /, *children: str, **attributes: object) -> str:
    """An element, from children that are already XML. Attributes that are None are left out."""
    head = name + "".join(f' {key}="{escape(v)}"' for key, v in attributes.items() if v is not None)
    return f"<{head}>{''.join(children)}</{name}>" if children else f"<{head}/>"


def leaves(**values: object) -> str:
    return "".join(tag(name, v=value) for name, value in values.items())


def answer(code: str, text: str, name: str = "Respuesta") -> str:
    return tag(name, leaves(CodigoRespuesta=code), tag("TextoRespuesta", escape(text)))


def local_name(element: Element) -> str:
    return str(element.tag).rpartition("}")[2]


def children(parent: Element, name: str = "*") -> list[Element]:
    return list(parent.iterchildren(f"{{*}}{name}"))


def child(parent: Element, name: str) -> Element:
    found = parent.find(f"{{*}}{name}")
    if found is None:
        raise Refusal("FORMATO", f"Falta el elemento {name} en {local_name(parent)}.")
    return found


def attribute(element: Element, name: str, read: Callable[[str], _T]) -> _T:
    text = element.get(name)
    if text is None:
        raise Refusal("FORMATO", f"Falta el atributo {name} en {local_name(element)}.")
    try:
        return read(text)
    except ValueError:
        where = f"{local_name(element)}/@{name}"
        raise Refusal("FORMATO", f"El valor '{text[:40]}' no es válido en {where}.") from None


def value(parent: Element, name: str, read: Callable[[str], _T]) -> _T:
    return attribute(child(parent, name), "v", read)


def optional(parent: Element, name: str, read: Callable[[str], _T]) -> _T | None:
    found = parent.find(f"{{*}}{name}")
    return None if found is None or found.get("v") is None else attribute(found, "v", read)


def decimal(text: str) -> Decimal:
    return Decimal(_matching(_DECIMAL, text))


def whole(text: str) -> int:
    return int(_matching(_WHOLE, text))


def day(text: str) -> date:
    parsed = date.fromisoformat(_matching(_DATE, text))
    if not 1900 <= parsed.year < 9999:
        raise ValueError(text)
    return parsed


def _matching(pattern: re.Pattern[str], text: str) -> str:
    if not pattern.fullmatch(text := text.strip()):
        raise ValueError(text)
    return text
