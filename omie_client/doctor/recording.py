"""The exchanges of a run, and the file that keeps them."""

from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec

from omie_client.errors import InvalidInput
from omie_client.formats.atomic import atomic_write
from omie_client.formats.text import FilePath
from omie_client.mic.wire.adapter import Translator
from omie_client.mic.wire.messages import Packet

FORMAT, VERSION = "omie-doctor-recording", 1
_MAX_FILE_BYTES = 256_000_000

Moment = Annotated[datetime, msgspec.Meta(tz=True)]


class Exchange(msgspec.Struct, frozen=True, omit_defaults=True, kw_only=True):
    """`name` is a SOAP operation or query, a section of the MIC profile, `login` or `broadcast`."""

    api: Literal["ws", "mic"]
    name: str
    type: str = ""
    sent_at: Moment
    received_at: Moment
    request: str = ""
    http_status: int = 200
    reply: str
    reply_type: str = ""
    """The AMQP type of a reply. A broadcast's is `type`."""
    headers: dict[str, str | int] = {}
    routing_key: str = ""
    problem: str = ""
    """Why it could not be unzipped or adapted."""

    def replace(self, **changes: Any) -> "Exchange":
        return msgspec.structs.replace(self, **changes)

    @property
    def packet(self) -> Packet:
        type = self.type if self.name == "broadcast" else self.reply_type
        return Packet(type, self.reply.encode(), self.headers, self.routing_key, self.problem)

    def holding(self, packet: Packet) -> "Exchange":
        return self.replace(
            **{"type" if self.name == "broadcast" else "reply_type": packet.type},
            reply=packet.body.decode(errors="replace"),
            headers={k: v if type(v) is int else str(v) for k, v in packet.headers.items()},
            routing_key=packet.routing_key,
            problem=packet.problem,
        )

    def adapted(self, translator: Translator) -> list["Exchange"]:
        """A recording holds what the server sent, so that any adapter can be tried on it."""
        if self.api != "mic" or self.name == "login" or self.problem:
            return [self]
        found = list(map(self.holding, translator.incoming(self.packet)))
        if self.name == "broadcast":
            return found
        named = [each for each in found if each.reply_type == self.type]
        return (named or found)[:1] or [self.replace(problem="The adapter made nothing of it.")]


class _Header(msgspec.Struct):
    format: str
    version: int


class Recording(msgspec.Struct, kw_only=True):
    format: str = FORMAT
    version: int = VERSION
    agent: str
    exchanges: list[Exchange]

    def save(self, path: FilePath) -> None:
        with atomic_write(path) as file:
            file.write(msgspec.json.format(msgspec.json.encode(self), indent=2).decode() + "\n")


def load(path: FilePath) -> Recording:
    try:
        with Path(path).open("rb") as file:
            data = file.read(_MAX_FILE_BYTES + 1)
        if len(data) > _MAX_FILE_BYTES:
            raise InvalidInput(f"{path} is larger than {_MAX_FILE_BYTES:,} bytes.")
        text = data.decode("utf-16" if data.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig")
        header = msgspec.json.decode(text, type=_Header)
        if (header.format, header.version) != (FORMAT, VERSION):
            raise InvalidInput(
                f"{path} has the format {header.format[:40]!r}, version {header.version}, and "
                f"this omie-client reads {FORMAT!r}, version {VERSION}. Upgrade, or record again."
            )
        recording = msgspec.json.decode(text, type=Recording)
    except OSError as error:
        raise InvalidInput(f"Cannot read {path}: {error.strerror}.") from None
    except (UnicodeDecodeError, msgspec.DecodeError, RecursionError) as error:
        raise InvalidInput(
            f"{path} is no recording ({error}). Make one with `omie doctor --record PATH`."
        ) from None
    if not recording.exchanges:
        raise InvalidInput(f"{path} holds no exchange, because its run got no reply. Record again.")
    return recording
