"""How the venue spells what is not known about OMIE's wire."""

import gzip
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import msgspec
from pamqp.commands import Basic

from omie_client.sandbox.amqp.frames import Message
from omie_client.sandbox.mic import documents
from omie_client.sandbox.mic.documents import Document
from omie_client.sandbox.mic.model import Refusal

_GZIP_ABOVE_BYTES = 1024


class Broadcast(NamedTuple):
    """One message in the default dialect. `number` counts those of its group, lost ones too."""

    kind: str
    document: Document
    number: int | None


class Dialect:
    """The default dialect. The venue thinks in it, so nothing needs translating."""

    request_keys: tuple[str, ...] = ("inquiry", "management")
    broadcast_exchange = "lts.broadcast"
    public_key = "public"
    private_key = "agent.{agent}"
    named_queue = ""
    login_names_queue = False
    x5c_forms: tuple[str, ...] = ("pem", "der")
    batches = False
    """Whether the broadcasts of one step that share a routing key travel as one."""
    contracts_by_zone = False
    """Whether a contract has a record for each zone."""
    checks_targets = False
    """Whether a change names its order's revision, agent and contract, and comes in a list."""

    def address(self, kind: str, key: str, headers: Mapping[str, object]) -> tuple[str, str]:
        """A request's type and routing key in the default dialect."""
        return kind, key

    def inquiry(self, parameters: object) -> object:
        """An inquiry's body in the default dialect."""
        return parameters

    def request(self, kind: str, claims: object) -> object:
        """A management body in the default dialect."""
        return claims

    def reply(self, kind: str, shape: str, document: Document) -> tuple[str, object]:
        """The AMQP type and the body. `shape` is `kind`, or `Status`."""
        return kind, document

    def refusal(self, kind: str, refusal: Refusal) -> tuple[str, object]:
        return self.reply(kind, "Status", documents.status(kind, refusal.code, refusal.text))

    def regroup(self, news: list[tuple[str, Document]]) -> list[tuple[str, Document]]:
        """Split or join the broadcasts of one step, before any is numbered or lost."""
        return news

    def group(self, kind: str) -> str:
        """The name under which broadcasts of this type are counted."""
        return kind

    def broadcast(self, key: str, batch: list[Broadcast]) -> Message:
        return encode(self.broadcast_exchange, key, batch[0].kind, batch[0].document)


def encode(
    exchange: str,
    key: str,
    kind: str,
    document: object,
    correlation_id: str | None = None,
    headers: dict[str, Any] | None = None,
) -> Message:
    body, encoding = msgspec.json.encode(document), None
    if len(body) > _GZIP_ABOVE_BYTES:
        body, encoding = gzip.compress(body, compresslevel=1), "gzip"
    if headers:
        return Message(exchange, key, _marshal(kind, encoding, correlation_id, headers), body)
    return Message(exchange, key, properties(kind, encoding, correlation_id), body)


@lru_cache(maxsize=64)
def properties(kind: str, encoding: str | None, correlation_id: str | None = None) -> bytes:
    return _marshal(kind, encoding, correlation_id, None)


def _marshal(
    kind: str, encoding: str | None, correlation_id: str | None, headers: dict[str, Any] | None
) -> bytes:
    return Basic.Properties(
        content_type="application/json",
        content_encoding=encoding,
        correlation_id=correlation_id,
        message_type=kind,
        headers=headers,
    ).marshal()
