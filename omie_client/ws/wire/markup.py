"""OMIE's XML, in which a leaf is an empty element with its value in the attribute `v`.

Readers go by local names and pass over what they do not know. What is missing is a `BadReply`.
"""

import re
from collections.abc import Callable
from decimal import Decimal
from typing import TypeAlias, TypeVar

from lxml import etree

from omie_client.errors import BadReply, InvalidInput

T = TypeVar("T")
Element: TypeAlias = etree._Element

OMIE = "http://www.omel.es/Schemas"
SOAP = "http://schemas.xmlsoap.org/soap/envelope/"

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_ESCAPES = str.maketrans(
    {"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;"}
    | {blank: f"&#{ord(blank)};" for blank in "\t\n\r"}
)


def escape(text: str) -> str:
    if found := _NOT_XML.search(text):
        raise InvalidInput(f"{text[:60]!r} has the character {found[0]!r}, which XML cannot carry.")
    return text.translate(_ESCAPES)


def tag(name: str, /, *content: str, **attributes: object) -> str:
    """An element around finished markup. An attribute that is None is left out."""
    written = "".join(
        f' {key}="{escape(str(given))}"' for key, given in attributes.items() if given is not None
    )
    return f"<{name}{written}>{''.join(content)}</{name}>" if content else f"<{name}{written}/>"


def leaves(**values: object) -> str:
    """A leaf for each value that is not None."""
    return "".join(tag(name, v=given) for name, given in values.items() if given is not None)


def parse(data: bytes, encoding: str | None = None) -> Element:
    """Raises ValueError for broken XML, and for any DTD. lxml parses without the GIL."""
    parser = etree.XMLParser(
        resolve_entities=False, no_network=True, remove_comments=True, remove_pis=True,
        collect_ids=False, encoding=encoding,
    )  # fmt: skip
    refusal = ValueError("it has a DTD or entities, which SOAP forbids")
    try:
        root = etree.fromstring(data, parser)
    except etree.XMLSyntaxError as error:
        if b"<!DOCTYPE" in data[:4096]:
            raise refusal from None
        raise ValueError(f"it is cut off or is not XML ({error.msg})") from None
    if root.getroottree().docinfo.internalDTD is not None:
        raise refusal
    return root


def local_name(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def children(parent: Element, name: str = "*") -> list[Element]:
    return list(parent.iterchildren(f"{{*}}{name}"))


def find(parent: Element, name: str) -> Element | None:
    return next(parent.iterchildren(f"{{*}}{name}"), None)


def child(parent: Element, name: str) -> Element:
    if (found := find(parent, name)) is None:
        raise BadReply(f"OMIE's reply cannot be read: {local_name(parent)} has no {name}.")
    return found


def optional_attribute(element: Element | None, name: str, read: Callable[[str], T]) -> T | None:
    if element is None or (text := element.get(name)) is None:
        return None
    try:
        return read(text)
    except (ValueError, ArithmeticError):
        if not text.strip():
            return None
        raise BadReply(
            f"OMIE's reply cannot be read: {local_name(element)} has {name}={text[:60]!r}."
        ) from None


def attribute(element: Element, name: str, read: Callable[[str], T]) -> T:
    if (found := optional_attribute(element, name, read)) is None:
        raise BadReply(f"OMIE's reply cannot be read: {local_name(element)} has no {name}.")
    return found


def value(parent: Element, name: str, read: Callable[[str], T]) -> T:
    return attribute(child(parent, name), "v", read)


def optional(parent: Element, name: str, read: Callable[[str], T]) -> T | None:
    return optional_attribute(find(parent, name), "v", read)


def decimal(text: str) -> Decimal:
    if not (number := Decimal(text)).is_finite():
        raise ValueError(text)
    return number


def yes(text: str) -> bool:
    """OMIE's S, Y and N, and XML's booleans."""
    if (word := text.strip().lower()) not in ("s", "y", "true", "1", "n", "false", "0"):
        raise ValueError(text)
    return word in ("s", "y", "true", "1")


def answer(element: Element) -> tuple[str, str]:
    """The code and the text of a Respuesta."""
    text = " ".join(each.text or "" for each in children(element, "TextoRespuesta"))
    return value(element, "CodigoRespuesta", str).strip(), " ".join(text.split())


def answers(parent: Element, name: str = "Respuesta") -> list[tuple[str, str]]:
    """Those directly under `parent` that are not nil."""
    return [answer(each) for each in children(parent, name) if len(each)]
