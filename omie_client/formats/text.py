"""The one place that turns users' files into text."""

import codecs
import io
import os
from pathlib import Path

from omie_client.errors import InvalidInput

FilePath = str | os.PathLike[str]

MAX_FILE_BYTES = 200_000_000

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or a workbook",
    b"\x1f\x8b": "a gzip archive",
    b"\xd0\xcf\x11\xe0": "an old or password-protected Office file",
    b"%PDF-": "a PDF",
}


def read_bytes(path: FilePath, *, max_bytes: int = MAX_FILE_BYTES) -> bytes:
    """A file's content. A file past the limit is refused without being read."""
    try:
        with Path(path).open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            # A pipe has no size, so the read is bounded as well.
            data = b"" if size > max_bytes else file.read(max_bytes + 1)
    except OSError as error:
        reason = "It is a folder" if Path(path).is_dir() else error.strerror
        raise InvalidInput(f"{os.fspath(path)} cannot be read. {reason}.") from None
    if max(size, len(data)) > max_bytes:
        raise InvalidInput(
            f"{os.fspath(path)} is larger than the limit of {max_bytes / 1e6:g} MB. Split it."
        )
    return data


def read_text(path: FilePath, *, max_bytes: int = MAX_FILE_BYTES) -> str:
    return decode(read_bytes(path, max_bytes=max_bytes), Path(path).name)


def decode(data: bytes, name: str) -> str:
    """Text with `\\n` line ends, from UTF-8, UTF-16 (marked or not), cp1252 or latin-1."""
    for opening, kind in _NOT_TEXT.items():
        if data.startswith(opening):
            raise InvalidInput(f"{name} is {kind}. Unpack it, or save it as plain text.")
    if encoding := _evident_encoding(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError as error:
            raise InvalidInput(
                f"{name} starts as {encoding.upper()} and is damaged at byte {error.start}. "
                "Save or download it again."
            ) from None
    else:
        text = _unmarked(data)
    # DOS tools end a file with Ctrl-Z, and some transfers pad it with zeros.
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InvalidInput(f"{name} is not a text file: it has zero bytes. Save it as plain text.")
    newlines = io.IncrementalNewlineDecoder(None, translate=True)
    translated = newlines.decode(text, final=True)
    if newlines.newlines in (None, "\n", "\r\n"):
        return translated
    # A transfer in text mode doubles the carriage return.
    return newlines.decode(text.replace("\r\r\n", "\n"), final=True)


def numbered_lines(text: str) -> list[tuple[int, str]]:
    """The lines that are not blank, each with the number that an editor shows."""
    return [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]


def _evident_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # In UTF-16, every other byte of Latin text is zero.
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > min(even, odd) * 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _unmarked(data: bytes) -> str:
    for encoding in ("utf-8", "cp1252"):
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            continue
    return data.decode("latin-1")
