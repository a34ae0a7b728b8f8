"""A reply's body as it streams in: inflated, held to its size limits, and split into MIME parts."""

import binascii
import itertools
import tempfile
import weakref
import zlib
from collections.abc import Iterable, Iterator
from email.message import Message as Headers
from email.parser import BytesHeaderParser
from pathlib import Path
from typing import IO

from omie_client.settings import Settings

_IN_MEMORY_BYTES = 1 << 20
_MOST_HEADER_BYTES = 1 << 16
_MOST_PARTS = 100
_MOST_LAYERS = 2
_PLAIN = ("", "identity", "none", "null", "binary", "8bit", "7bit")


class Unreadable(Exception):
    """Why a body cannot be used, as the end of a sentence."""


class CutOff(Unreadable):
    pass


class Part:
    """An attachment, in a temporary file that goes when the part does."""

    def __init__(self, headers: Headers, folder: Path | None) -> None:
        self.filename = headers.get_filename()
        self.size = 0
        self.file: IO[bytes] = tempfile.SpooledTemporaryFile(  # noqa: SIM115
            _IN_MEMORY_BYTES, dir=str(folder) if folder else None
        )
        weakref.finalize(self, self.file.close)

    def write(self, data: bytes) -> None:
        self.size += len(data)
        self.file.write(data)


def _layers(encoding: str) -> int:
    """How many times Content-Encoding says that the body was compressed."""
    names = [name.strip() for name in encoding.lower().split(",")]
    layers = [name for name in names if name not in _PLAIN and not _is_charset(name)]
    if len(layers) > _MOST_LAYERS or not set(layers) <= {"gzip", "x-gzip", "deflate"}:
        raise Unreadable(f"it is compressed as {encoding[:40]!r}, which was not asked for")
    return len(layers)


def _is_charset(name: str) -> bool:
    try:
        return bool("a".encode(name))
    except (LookupError, ValueError):
        return False


class _Inflater:
    """One layer of compression. An `inner` one may be only a header that a proxy repeated."""

    def __init__(self, most_bytes: int, *, inner: bool) -> None:
        self._zlib = zlib.decompressobj(32 + 15)
        self._most_bytes, self._bytes = most_bytes, 0
        self._inner, self._absent = inner, False

    @property
    def whole(self) -> bool:
        return self._absent or self._zlib.eof

    def feed(self, data: bytes) -> Iterator[bytes]:
        if self._inner and not self._bytes:
            self._absent = not data.startswith((b"\x1f", b"\x78"))
        self._bytes += len(data)
        if self._absent:
            yield data
            return
        if self._inner and self._bytes > self._most_bytes:
            raise Unreadable(f"it is larger than {self._most_bytes:,} bytes even when compressed")
        try:
            while True:
                if self._zlib.eof:
                    # A gzip body is any number of members. What else follows one is padding.
                    if not data.startswith(b"\x1f"):
                        return
                    self._zlib = zlib.decompressobj(16 + 15)
                if piece := self._zlib.decompress(data, _IN_MEMORY_BYTES):
                    yield piece
                if self._zlib.eof:
                    data = self._zlib.unused_data
                elif piece:
                    data = self._zlib.unconsumed_tail
                else:
                    return
        except zlib.error:
            raise Unreadable("its compressed body is damaged") from None


class Body:
    """Its methods block."""

    def __init__(
        self, content_type: str, encoding: str, settings: Settings, folder: Path | None = None
    ) -> None:
        headers = Headers()
        headers["Content-Type"] = content_type
        self.charset = headers.get_content_charset()
        self.parts: list[Part] = []
        self._settings = settings
        self._folder = folder
        self._xml: list[bytes] = []
        self._xml_bytes = self._other_bytes = self._parts_seen = 0
        most = settings.ws_max_reply_bytes + settings.ws_max_attachment_bytes
        self._inflaters = [_Inflater(most, inner=n > 0) for n in range(_layers(encoding))]
        boundary = headers.get_boundary() if headers.get_content_maintype() == "multipart" else None
        self._delimiter = b"\n--" + boundary.encode("latin-1", "replace") if boundary else b""
        self._root = str(headers.get_param("start", "")).strip("<>")
        self._pending = b"\n"
        self._state = "preamble"
        self._part: Part | None = None
        self._root_seen = False
        self._base64: bytes | None = None

    def feed(self, data: bytes) -> None:
        pieces: Iterable[bytes] = [data]
        for inflater in self._inflaters:
            pieces = itertools.chain.from_iterable(map(inflater.feed, pieces))
        for piece in pieces:
            if self._delimiter:
                self._pending += piece
                while self._step():
                    pass
            else:
                self._keep(piece)

    def finish(self) -> bytes:
        """The envelope."""
        if not all(inflater.whole for inflater in self._inflaters):
            raise CutOff("its compressed body is cut off")
        if self._delimiter and self._state != "closed":
            raise CutOff("its MIME parts are cut off")
        xml, self._xml = b"".join(self._xml), []
        return xml

    def _step(self) -> bool:
        """Consume what can be told apart so far, and say whether there may be more."""
        pending = self._pending
        if self._state == "headers":
            return self._open_part()
        found = -1 if self._state == "closed" else pending.find(self._delimiter)
        if found < 0:
            # A delimiter, and the carriage return before it, may be split between two pieces.
            safe = max(0, len(pending) - len(self._delimiter) - 1)
            self._emit(pending[:safe])
            self._pending = pending[safe:]
            return False
        end = found + len(self._delimiter)
        after = pending[end : end + 2]
        if len(after) < 2:
            return False
        if after != b"--" and after[:1] not in b"\r\n \t":
            self._emit(pending[:end])
            self._pending = pending[end:]
            return True
        self._emit(pending[:found].removesuffix(b"\r"))
        if self._base64:
            raise CutOff("an attachment's base64 is cut off")
        self._pending, self._state = pending[end:], "closed" if after == b"--" else "headers"
        return True

    def _open_part(self) -> bool:
        head = self._pending[:_MOST_HEADER_BYTES]
        ends = [head.find(gap) + len(gap) for gap in (b"\n\r\n", b"\n\n") if gap in head]
        if not ends:
            if len(head) == _MOST_HEADER_BYTES:
                raise Unreadable("a MIME part's headers have no end")
            return False
        self._parts_seen += 1
        if self._parts_seen > _MOST_PARTS:
            raise Unreadable(f"it has more than {_MOST_PARTS} MIME parts")
        headers = BytesHeaderParser().parsebytes(head[: min(ends)].lstrip())
        transfer = str(headers.get("Content-Transfer-Encoding", "binary")).strip().lower()
        if transfer not in ("binary", "8bit", "7bit", "base64"):
            raise Unreadable(f"a MIME part is encoded as {transfer[:20]!r}")
        self._base64 = b"" if transfer == "base64" else None
        name = str(headers.get("Content-Id", "")).strip().strip("<>")
        if not self._root_seen and self._root in ("", name):
            self._root_seen, self._part, self.charset = True, None, headers.get_content_charset()
        else:
            self._part = Part(headers, self._folder)
            self.parts.append(self._part)
        self._pending, self._state = self._pending[min(ends) :], "content"
        return True

    def _emit(self, data: bytes) -> None:
        if self._state == "content" and self._base64 is not None:
            text = self._base64 + data.translate(None, b"\r\n \t")
            whole = len(text) - len(text) % 4
            try:
                data, self._base64 = (
                    binascii.a2b_base64(text[:whole], strict_mode=True),
                    text[whole:],
                )
            except binascii.Error:
                raise Unreadable("an attachment's base64 is damaged") from None
        if self._state == "content" and self._part is None:
            self._keep(data)
            return
        self._other_bytes += len(data)
        if self._other_bytes > (most := self._settings.ws_max_attachment_bytes):
            raise Unreadable(f"it is larger than {most:,} bytes (OMIE_WS_MAX_ATTACHMENT_BYTES)")
        if self._state == "content" and self._part:
            self._part.write(data)

    def _keep(self, data: bytes) -> None:
        self._xml_bytes += len(data)
        if self._xml_bytes > (most := self._settings.ws_max_reply_bytes):
            raise Unreadable(f"it is larger than {most:,} bytes (OMIE_WS_MAX_REPLY_BYTES)")
        self._xml.append(data)
