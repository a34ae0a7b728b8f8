"""Output that appears whole or not at all."""

import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO, cast

from omie_client.errors import InvalidInput
from omie_client.formats.text import FilePath


@contextmanager
def atomic_write(path: FilePath, *, encoding: str = "utf-8") -> Iterator[TextIO]:
    """A draft that takes the place of `path` once the block ends without an error."""
    given = Path(path)
    if given.is_dir():
        raise InvalidInput(f"{given} cannot be written. It is a folder.")
    if given.exists() and not given.is_file():
        # A pipe or a device must be written to, and not replaced.
        with given.open("w", encoding=encoding, newline="") as end, atomic_stream(end) as file:
            yield file
        return
    final = given.resolve()
    draft = final.with_name(f".{uuid.uuid4().hex}.part")
    try:
        file = draft.open("x", encoding=encoding, newline="")
    except OSError as error:
        raise InvalidInput(f"{given} cannot be written. {error.strerror}.") from None
    try:
        with file:
            with suppress(OSError):
                shutil.copymode(final, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        try:
            draft.replace(final)
        except PermissionError:
            # Windows replaces no file that a program, such as Excel, holds open.
            raise InvalidInput(
                f"{given} cannot be replaced, and is as it was. Close it, or give another name."
            ) from None
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def atomic_stream(stream: TextIO) -> Iterator[TextIO]:
    """A draft on disk that is copied to `stream` once the block ends without an error."""
    with tempfile.TemporaryFile("w+", encoding="utf-8", newline="") as draft:
        yield cast(TextIO, draft)  # On Windows it is a wrapper with the same methods.
        draft.seek(0)
        shutil.copyfileobj(draft, stream)
