"""A file that came with a reply, and how it reaches a folder safely."""

import contextlib
import itertools
import os
import re
import secrets
import threading
import unicodedata
from collections.abc import Iterator
from email.message import Message as Headers
from pathlib import Path
from typing import Self

from omie_client import workers
from omie_client.ws.wire.body import Part

_CHUNK_BYTES = 1 << 20
_MOST_NAME_BYTES = 180
_DEVICES = re.compile(r"(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[0-9¹²³]) *(\..*)?", re.I)


class Attachment:
    """A downloaded file, on disk if it is large. `name` is the server's, and is no safe path."""

    def __init__(self, name: str, part: Part) -> None:
        self.name = name
        self.size = part.size
        self._part = part
        self._lock = threading.Lock()

    @classmethod
    def _of(cls, name: str, content: bytes) -> Self:
        part = Part(Headers(), None)
        part.write(content)
        return cls(name, part)

    def __repr__(self) -> str:
        return f"Attachment({self.name!r}, {self.size} bytes)"

    def read(self) -> bytes:
        """The whole content. For a large file, prefer `save`."""
        return b"".join(self._chunks())

    async def save(self, path: str | os.PathLike[str]) -> Path:
        """Write it whole or not at all. In an existing folder it gets its own name, made safe."""
        target = Path(path)
        target = target / safe_name(self.name) if target.is_dir() else target
        await workers.to_thread(self._write, target, secrets.token_hex(8))
        return target

    def _write(self, target: Path, label: str) -> None:
        unfinished = partial_path(target, label)
        try:
            with unfinished.open("xb") as file:
                file.writelines(self._chunks())
                file.flush()
                os.fsync(file.fileno())
            unfinished.replace(target)
        finally:
            unfinished.unlink(missing_ok=True)
        # So that the name, too, outlives a power cut. Windows cannot open a folder.
        with contextlib.suppress(OSError):
            folder = os.open(target.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)

    def _chunks(self) -> Iterator[bytes]:
        # Callers who shared a request share its file.
        for start in range(0, self.size, _CHUNK_BYTES):
            with self._lock:
                self._part.file.seek(start)
                chunk = self._part.file.read(_CHUNK_BYTES)
            yield chunk


def partial_path(target: Path, label: str) -> Path:
    return target.with_name(f".omie-{label}.part")


def alternative_names(name: str) -> Iterator[str]:
    yield name
    for number in itertools.count(2):
        yield f"{Path(name).stem}~{number}{Path(name).suffix}"


def safe_name(name: str) -> str:
    """One visible file name that is valid on Linux, macOS and Windows."""
    text = unicodedata.normalize("NFC", name)
    text = "".join(c if c.isprintable() and c not in '<>:"/\\|?*' else "_" for c in text)
    if len(encoded := text.encode()) > _MOST_NAME_BYTES:
        text = (encoded[: _MOST_NAME_BYTES - 20] + encoded[-20:]).decode(errors="ignore")
    text = text.strip(". ") or "unnamed"
    return f"_{text}" if _DEVICES.fullmatch(text) or text[0] in "-~" else text
