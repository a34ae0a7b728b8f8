"""The agent's own code between the server and the profile, for what a profile cannot say."""

import importlib
import importlib.util
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any

from pamqp import encode

from omie_client.errors import BadReply, NeverSent, SettingsError
from omie_client.mic.wire.messages import Packet, unpack
from omie_client.mic.wire.shapes import parse, to_json


class AdapterFailed(BadReply):
    """The adapter raised on a reply."""


@dataclass(frozen=True, slots=True)
class WireMessage:
    """One AMQP message, as an `Adapter` sees it. Change it with `dataclasses.replace`.

    Attributes:
        type: The AMQP type, or "" if it has none.
        body: The JSON, unzipped and parsed, with each fraction as a `Decimal`. It is the adapter's
            to change in place. A body that is no JSON is `bytes`.
        headers: The AMQP headers.
        routing_key: The key that it came under, or will go under.
    """

    type: str
    body: Any = field(repr=False)
    headers: Mapping[str, Any] = field(default_factory=dict, repr=False)
    routing_key: str = ""


class Adapter:
    """Rewrites the MIC's messages. Override either method, and name it in `OMIE_MIC_ADAPTER`.

    Both run on the event loop for every message, so they must not block.
    """

    def incoming(self, message: WireMessage) -> Iterable[WireMessage]:
        """Turn a reply or a broadcast into any number of messages that the profile describes.

        If it raises, that message is unreadable, and nothing else is affected.
        """
        return [message]

    def outgoing(self, message: WireMessage) -> WireMessage:
        """Turn a request that the profile wrote into what the server takes, before it is signed.

        It may be called more than once for a request. If it raises, the request fails with
        `NeverSent`.
        """
        return message


class Translator:
    """Runs the adapter that a setting names, if any, and contains its failures."""

    def __init__(self, name: str | None, limit_bytes: int) -> None:
        self._adapter = _load(name) if name else Adapter()
        self._reads = bool(name) and hasattr(self._adapter, "incoming")
        self._writes = bool(name) and hasattr(self._adapter, "outgoing")
        self._limit = limit_bytes

    def incoming(self, packet: Packet) -> list[Packet]:
        """Unzipped and adapted. What cannot be comes back with its `problem`."""
        try:
            body = unpack(packet.body, self._limit, packet.type or "A message")
        except BadReply as error:
            return [packet._replace(problem=str(error))]
        if body is not packet.body:
            packet = packet._replace(body=body)
        if not self._reads:
            return [packet]
        try:
            adapted = self._adapter.incoming(_opened(packet))
            messages = [adapted] if isinstance(adapted, WireMessage) else adapted
            return [_packed(each)._replace(original=packet) for each in messages]
        except Exception as error:
            problem = _failure(packet.type or "a message", error)
            return [packet._replace(problem=problem, original=packet)]

    def outgoing(self, packet: Packet, *, signed: bool = False) -> Packet:
        if not self._writes:
            return packet
        try:
            adapted = _packed(self._adapter.outgoing(_opened(packet)))
            # What the AMQP library refuses would otherwise fail when it is too late to be sure.
            encode.field_table(dict(adapted.headers))
            if max(len(adapted.type.encode()), len(adapted.routing_key.encode())) > 255:
                raise ValueError("a type or a routing key has at most 255 bytes")
            if signed and not isinstance(parse(adapted.body, "The body"), dict):
                raise TypeError("a body that is to be signed must be a JSON object")
        except Exception as error:
            raise NeverSent(f"{_failure(packet.type, error)} Nothing was sent.") from error
        return adapted


def _opened(packet: Packet) -> WireMessage:
    try:
        body = parse(packet.body, "The message")
    except BadReply:
        body = packet.body
    return WireMessage(packet.type, body, dict(packet.headers), packet.routing_key)


def _packed(message: WireMessage) -> Packet:
    if not isinstance(message, WireMessage):
        raise TypeError(f"it gave {type(message).__name__} in place of a WireMessage")
    if not (isinstance(message.type, str) and isinstance(message.routing_key, str)):
        raise TypeError("a type and a routing key must be texts")
    body = message.body if isinstance(message.body, bytes) else to_json(message.body)
    return Packet(message.type, body, dict(message.headers), message.routing_key)


def _failure(what: str, error: Exception) -> str:
    cause = f"{type(error).__name__}: {error}"[:200]
    return f"The adapter (OMIE_MIC_ADAPTER) failed on {what}: {cause}."


def _load(name: str) -> Any:
    source, _, attribute = name.strip().rpartition(":")
    try:
        found = getattr(_module(source), attribute)
        adapter = found() if isinstance(found, type) else found
    except Exception as error:
        raise SettingsError(
            f"OMIE_MIC_ADAPTER ({name}) cannot be loaded: {type(error).__name__}: {error}. Give "
            "module:name for a module that can be imported, or path/to/file.py:name."
        ) from error
    if not any(callable(getattr(adapter, each, None)) for each in ("incoming", "outgoing")):
        raise SettingsError(
            f"OMIE_MIC_ADAPTER ({name}) has neither `incoming` nor `outgoing`. Name a subclass of "
            "omie_client.mic.Adapter, or an instance of one."
        )
    return adapter


def _module(source: str) -> ModuleType:
    if not source.endswith(".py"):
        return importlib.import_module(source)
    path = Path(source).expanduser()
    spec = importlib.util.spec_from_file_location(f"_omie_adapter_{path.stem}", path)
    assert spec and spec.loader
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
