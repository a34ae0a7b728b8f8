"""How the venue spells what is not known about OMIE's wire."""

import gzip
from functools import lru_cache

import msgspec
from pamqp.commands import Basic

from omie_client.sandbox.amqp.frames import Message
from omie_client.sandbox.mic.documents import Document

_GZIP_ABOVE_BYTES = 1024


class Dialect:
    """The default dialect. The venue thinks in it, so nothing needs translating."""

    broadcast_exchange = "lts.broadcast"
    public_key = "public"
    private_key = "agent.{agent}"
    named_queue = ""
    x5c_forms: tuple[str, ...] = ("pem", "der")

    def request(self, kind: str, claims: object) -> object:
        """A management body in the default dialect."""
        return claims

    def reply(self, kind: str, shape: str, document: Document) -> tuple[str, Document]:
        """The AMQP type and the body. `shape` is `kind`, or `Status`."""
        return kind, document

    def broadcast(self, kind: str, document: Document) -> tuple[str, Document]:
        return kind, document


def encode(
    exchange: str, key: str, kind: str, document: Document, correlation_id: str | None = None
) -> Message:
    body, encoding = msgspec.json.encode(document), None
    if len(body) > _GZIP_ABOVE_BYTES:
        body, encoding = gzip.compress(body, compresslevel=1), "gzip"
    return Message(exchange, key, properties(kind, encoding, correlation_id), body)


@lru_cache(maxsize=64)
def properties(kind: str, encoding: str | None, correlation_id: str | None = None) -> bytes:
    return Basic.Properties(
        content_type="application/json",
        content_encoding=encoding,
        correlation_id=correlation_id,
        message_type=kind,
    ).marshal()
