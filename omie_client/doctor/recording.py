"""The exchanges of a run, and the file that keeps them."""

from datetime import datetime
from pathlib import Path
from typing import Annotated, Literal

import msgspec

from omie_client.errors import InvalidInput
from omie_client.formats.atomic import atomic_write
from omie_client.formats.text import FilePath

FORMAT, VERSION = "omie-doctor-recording", 1
_MAX_FILE_BYTES = 256_000_000

Moment = Annotated[datetime, msgspec.Meta(tz=True)]


class Exchange(msgspec.Struct, frozen=True, omit_defaults=True, kw_only=True):
    """`name` is a SOAP operation or query, a section of the MIC profile, or `broadcast`."""

    api: Literal["ws", "mic"]
    name: str
    type: str = ""
    sent_at: Moment
    received_at: Moment
    request: str = ""
    http_status: int = 200
    reply: str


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
