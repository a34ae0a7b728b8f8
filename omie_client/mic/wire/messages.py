"""Messages as they travel, before any of their fields is read."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, NamedTuple

from omie_client.errors import BadReply
from omie_client.mic.wire.shapes import parse

_GZIP_MAGIC = b"\x1f\x8b"
_BOM = b"\xef\xbb\xbf"


class Packet(NamedTuple):
    """What AMQP carries, in either direction."""

    type: str
    body: bytes
    headers: Mapping[str, Any] = MappingProxyType({})
    routing_key: str = ""
    problem: str = ""
    """Why it could not be unzipped or adapted."""
    original: "Packet | None" = None
    """What the adapter made it from."""


@dataclass(frozen=True, slots=True)
class RawMessage:
    """A reply or broadcast, unzipped: as OMIE sent it, or as the adapter rewrote it."""

    type: str
    body: bytes = field(repr=False)
    problem: str = ""
    """Why it was skipped, if it was malformed or too large."""

    def json(self) -> Any:
        """The body, with every fraction as a `Decimal`."""
        return parse(self.body, self.type or "The message")


def unpack(body: bytes, limit_bytes: int, what: str) -> bytes:
    """Unzip a body without ever holding more than the limit. JSON never starts as gzip does."""
    if len(body) <= limit_bytes and body.startswith(_GZIP_MAGIC):
        parts, size = [], 0
        while body and size <= limit_bytes:
            unzipper = zlib.decompressobj(wbits=31)
            try:
                parts.append(unzipper.decompress(body, limit_bytes + 1 - size))
            except zlib.error as error:
                raise BadReply(f"{what} is damaged gzip: {error}.") from None
            size += len(parts[-1])
            if not unzipper.eof and size <= limit_bytes:
                raise BadReply(f"{what} is cut off in the middle of its gzip data.")
            body = unzipper.unused_data
        body = b"".join(parts)
    if len(body) > limit_bytes:
        raise BadReply(
            f"{what} is larger than {limit_bytes:,} bytes. If that is expected, raise "
            "OMIE_MIC_MAX_MESSAGE_BYTES."
        )
    return body.removeprefix(_BOM)
