"""Makes exchanges fit to be shared. A value is replaced unless there is a reason to keep it.

A foreign dialect may put a name or a password under any field, so no list of what to remove could
be complete. Equal values get equal stand-ins of the same form, which the decoders read alike.
"""

import re
from collections.abc import Iterable, Mapping
from datetime import datetime, timedelta
from decimal import Decimal
from typing import Any

import msgspec
from lxml import etree

from omie_client.doctor import envelopes, vocabulary
from omie_client.doctor.profile_diff import Role
from omie_client.doctor.recording import Exchange
from omie_client.errors import BadReply
from omie_client.formats.words import words
from omie_client.mic.wire.profile import Profile
from omie_client.mic.wire.shapes import VALUE, parse, to_json
from omie_client.mic.wire.times import read_time
from omie_client.settings import Settings
from omie_client.ws.wire import error_classifier, markup

_NAME = re.compile(r"[@$]?[^\W\d](?:-?[^\W\d]|\d(?!\d{3})){0,47}")
_TYPE = re.compile(r"[A-Za-z][A-Za-z_.]{0,63}\d{0,2}")
_COLUMN = re.compile(r"[^\W\d][\w .()/%-]{0,49}")
_CODE = re.compile(r"(?!.*\d{6})[\w:.-]{1,32}")
_NUMBER = re.compile(r"-?\d+(\.\d+)?")
_LIMIT = re.compile(r"\d{1,7}(\.\d{1,6})?|\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:\d\d)?")
_DAY = re.compile(r"\d{4}-\d\d-\d\d")
_MOMENT = re.compile(
    r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d{1,9})?)?)?(Z|[+-]\d\d:?\d\d)?"
    r"(\[(UTC|GMT|CET|(Europe|Atlantic|Etc)/[\w+-]{1,20})\])?"
)
_DURATION = re.compile(r"PT(\d{1,5}[HMS]){1,3}")
_SEPARATOR = re.compile(r"([ ;|,])")
_MOST_PARTS = 60
_RECENT = timedelta(days=400)
_DEEPEST = 40
_SHORTEST_PART = 6
_LEFT_OUT = "(left out: it could not be parsed)"
_XML_CODES = {
    *(("CodAgente", "v"), ("PerfilAgente", "v"), ("PerfilTarjeta", "v"), ("CodConsulta", "v")),
    *(("CodigoRespuesta", "v"), ("Permiso", "cod"), ("Permiso", "perfil"), ("faultcode", "")),
}
_XML_TIMES = ("FechaHora", "FechaAlta", "FechaBaja")
_XML_PROSE = ("TextoRespuesta", "faultstring", "detail")
_PROSE = (
    "no not found unknown invalid order error exists existe orden consulta firma signature "
    "such exist encontrada assinatura valida permiso permission type tipo request web ambas"
)


class Redactor:
    """`private` is what is known to be secret or personal. It is never kept, even as a name."""

    def __init__(self, settings: Settings, profile: Profile, private: Iterable[str]) -> None:
        private = {each for each in private if words(each) not in ([], words(settings.agent))}
        self._whole = {each.casefold() for each in private if len(each) >= _SHORTEST_PART}
        parts = (part for each in private for part in (each, *each.split()))
        self._parts = {_plain(part) for part in parts if len(part) > len("ES")}
        self._stand_ins: dict[str, int] = {}
        self.plain: set[str] = set()
        """Codes and amounts that are kept wherever they stand, since an adapter moves them."""
        listed = (v for k, v in profile.items() if re.match(r"values\.|\w+\.(\w+_)?type$", k))
        self._known = {settings.agent, "WEB", "AMBAS", *map(str, _flat(listed))}
        self._spellings = frozenset().union(*vocabulary.SPELLINGS.values())
        phrases = (
            *(
                _PROSE,
                *_flat(error_classifier.ASSUMED.values()),
                *_flat(settings.ws_wording.values()),
            ),
            *_flat(profile.section("outcomes").values()),
        )
        self._prose = {word for each in phrases for word in words(str(each))}

    def redact(self, exchange: Exchange, roles: Mapping[str, Role]) -> Exchange:
        if exchange.api == "ws":
            return msgspec.structs.replace(exchange, reply=self._envelope(exchange))
        try:
            message = parse(exchange.reply.encode(), "The message")
            reply = to_json(self._json(message, "", roles, exchange.received_at, 0)).decode()
        except BadReply:
            reply = _LEFT_OUT
        if (word := envelopes.heartbeat_word(exchange.reply)) and not self._is_private(word):
            reply = exchange.reply
        return exchange.replace(
            type=exchange.type and self._if_like(_TYPE, exchange.type),
            reply_type=exchange.reply_type and self._if_like(_TYPE, exchange.reply_type),
            headers=self._json(exchange.headers, "headers", {}, exchange.received_at, 0),
            routing_key=self._text(exchange.routing_key, exchange.received_at),
            reply=reply,
        )

    def _json(
        self, node: Any, at: str, roles: Mapping[str, Role], now: datetime, depth: int
    ) -> Any:
        if node is None or isinstance(node, bool) or depth > _DEEPEST:
            return node if isinstance(node, bool) else None
        if isinstance(node, dict):
            keyed = any(place.startswith(f"{at}.{VALUE}") for place in roles)
            return {
                self._if_like(_NAME, name): self._json(
                    value, f"{at}.{VALUE if keyed else name}", roles, now, depth + 1
                )
                for name, value in node.items()
            }
        if isinstance(node, list):
            return [self._json(item, f"{at}[]", roles, now, depth + 1) for item in node]
        text, role = str(node), roles.get(at)
        form = {"number": _NUMBER, "code": _CODE}.get(role or "")
        if node == 0 or (form and form.fullmatch(text) and not self._is_private(text)):
            return node
        if self._is_plain(text, now):
            return node
        if isinstance(node, str):
            return self._words(node) if role == "words" else self._parts_of(node, now)
        number = self._number(text.removeprefix("-")) * (-1 if node < 0 else 1)
        return number if isinstance(node, int) else Decimal(f"{number}.5")

    def _is_plain(self, text: str, now: datetime) -> bool:
        """A code or an amount of an adapted message, or a recent time as a count since 1970."""
        if text.removeprefix("-") in self.plain or text in self.plain:
            return bool(_CODE.fullmatch(text) or _NUMBER.fullmatch(text)) and not self._is_private(
                text
            )
        try:
            return text.isdecimal() and abs(read_time(text, "") - now) < _RECENT
        except ValueError:
            return False

    def _parts_of(self, text: str, now: datetime) -> str:
        """A record that is packed into a text keeps its separators, for an adapter to split at."""
        parts = _SEPARATOR.split(text)
        packed = any(map(_NUMBER.fullmatch, parts)) and len(parts) < _MOST_PARTS
        if not packed or _MOMENT.fullmatch(text) or self._is_private(text):
            return self._text(text, now)
        return "".join(
            part
            if _SEPARATOR.fullmatch(part) or self._is_plain(part, now)
            else self._text(part, now)
            for part in parts
        )

    def _envelope(self, exchange: Exchange) -> str:
        try:
            body = markup.find(markup.parse(exchange.reply.encode()), "Body")
        except ValueError:
            body = None
        if body is None:
            return _LEFT_OUT
        envelope = etree.Element("Envelope")
        self._copy(body, envelope, exchange)
        return etree.tostring(envelope, encoding="unicode")

    def _copy(self, source: markup.Element, parent: markup.Element, exchange: Exchange) -> None:
        """Readers go by local names, so namespaces are left behind with the header."""
        name = markup.local_name(source)
        copy = etree.SubElement(parent, self._if_like(_NAME, name))
        for attribute, value in source.attrib.items():
            own = str(attribute).rpartition("}")[2]
            copy.set(self._if_like(_NAME, own), self._xml(name, own, str(value), exchange))
        if text := (source.text or "").strip():
            copy.text = self._xml(name, "", text, exchange)
        for child in markup.children(source):
            self._copy(child, copy, exchange)

    def _xml(self, element: str, attribute: str, value: str, exchange: Exchange) -> str:
        if (element, attribute) in _XML_CODES:
            return self._if_like(_CODE, value)
        if element in _XML_PROSE:
            return self._words(value)
        if element in _XML_TIMES and _MOMENT.fullmatch(value):
            return value
        if exchange.name.isdigit() and attribute == "n":
            return self._if_like(_COLUMN, value)
        if exchange.name.isdigit() and _LIMIT.fullmatch(value) and not self._is_private(value):
            return value
        return self._text(value, exchange.received_at)

    def _text(self, text: str, now: datetime) -> str:
        if not text or text in self._known or _DURATION.fullmatch(text):
            return text
        if _NAME.fullmatch(text) and _plain(text) in self._spellings and not self._is_private(text):
            return text
        if _MOMENT.fullmatch(text):
            # A date of birth is never recent.
            recent = f"{now - _RECENT:%Y-%m-%d}" <= text[:10] <= f"{now + _RECENT:%Y-%m-%d}"
            return text if recent else _DAY.sub("2000-01-01", text)
        return str(self._number(text)) if _NUMBER.fullmatch(text) else f"text_{self._number(text)}"

    def _words(self, text: str) -> str:
        """A refusal is told by its wording, so the words that the SDK listens for stay."""
        kept = (
            word if {*words(word)} <= self._prose and not self._is_private(word) else "_"
            for word in text[:2000].split()
        )
        return " ".join(kept)

    def _if_like(self, form: re.Pattern[str], text: str) -> str:
        keep = form.fullmatch(text) and not self._is_private(text)
        return text if keep else f"text_{self._number(text)}"

    def _is_private(self, text: str) -> bool:
        return _plain(text) in self._parts or any(each in text.casefold() for each in self._whole)

    def _number(self, text: str) -> int:
        return self._stand_ins.setdefault(text, len(self._stand_ins) + 1)


def _plain(text: str) -> str:
    return "".join(words(text))


def _flat(values: Iterable[Any]) -> list[Any]:
    return [item for v in values for item in (v if isinstance(v, list | tuple) else [v])]
