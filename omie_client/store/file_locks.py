"""Locks beside SQLite's own, which a process loses when it closes any descriptor of the file.

A bot that only copies its store's folder does that. Another process then takes itself for the last
one and deletes the write-ahead log, and the two go on with a store each. Linux's locks on an open
file description (OFD) are not lost that way, and SQLite's locks respect them. Windows needs none.
"""

import contextlib
import errno
import os
import struct
import sys
import threading
from pathlib import Path

# The first two are SQLite's: "somebody uses this database", and "somebody uses this WAL index".
_DATABASE_IN_USE = (0x40000002, 510)
_INDEX_IN_USE = (128, 1)
_WRITING = (0x40000400, 1)

_Descriptors = tuple[int, int]

# Closing one of these would drop the locks of this process's other connections to the file.
_idle: list[_Descriptors] = []
_idle_lock = threading.Lock()

if sys.platform == "linux":
    import fcntl

    _MODES = {"shared": fcntl.F_RDLCK, "alone": fcntl.F_WRLCK, "free": fcntl.F_UNLCK}

    def _lock(descriptor: int, mode: str, span: tuple[int, int]) -> None:
        request = struct.pack("hhqqi4x", _MODES[mode], os.SEEK_SET, *span, 0)
        fcntl.fcntl(descriptor, fcntl.F_OFD_SETLK, request)

else:

    def _lock(descriptor: int, mode: str, span: tuple[int, int]) -> None:
        raise NotImplementedError


class FileLocks:
    """Of one connection in WAL mode. Where the system has no such locks, it does nothing."""

    def __init__(self) -> None:
        self._files: _Descriptors | None = None
        self.writing = False

    def hold(self, path: Path) -> None:
        if sys.platform != "linux":
            return
        try:
            self._files = database, index = _descriptors_of(path)
            _lock(database, "shared", _DATABASE_IN_USE)
            _lock(index, "shared", _INDEX_IN_USE)
        except OSError as error:
            self.release()
            if error.errno not in (errno.EINVAL, errno.ENOLCK, errno.ENOTSUP, errno.ENOSYS):
                raise

    def overwritten(self) -> bool:
        return self._files is not None and not _in_wal_mode(self._files[0])

    def start_writing(self) -> bool:
        """False while another connection writes."""
        if self._files:
            try:
                _lock(self._files[0], "alone", _WRITING)
            except (BlockingIOError, PermissionError):
                return False
            self.writing = True
        return True

    def stop_writing(self) -> None:
        if self._files and self.writing:
            _lock(self._files[0], "free", _WRITING)
        self.writing = False

    def release(self) -> None:
        files, self._files, self.writing = self._files, None, False
        if files:
            for descriptor in files:
                with contextlib.suppress(OSError):
                    _lock(descriptor, "free", (0, 0))
            with _idle_lock:
                _idle.append(files)


def log_is_foreign(path: Path) -> bool:
    """Whether a backup lies beside the log of the store that it replaced, which would damage it."""
    with contextlib.suppress(OSError):
        if sys.platform == "linux" and Path(f"{path}-wal").stat().st_size:
            files = _descriptors_of(path)
            try:
                return not _in_wal_mode(files[0])
            finally:
                with _idle_lock:
                    _idle.append(files)
    return False


def _in_wal_mode(database: int) -> bool:
    """By the file's header. A store in use always is, and a backup is not."""
    return os.pread(database, 2, 18) == b"\2\2"


def close_unused(*, everything: bool = False) -> None:
    """Close the idle descriptors of databases that nobody has open, as their index is gone."""
    with _idle_lock:
        for files in _idle.copy():
            if everything or os.fstat(files[1]).st_nlink == 0:
                _idle.remove(files)
                for descriptor in files:
                    os.close(descriptor)


def _descriptors_of(path: Path) -> _Descriptors:
    paths = path, Path(f"{path}-shm")
    wanted = [each.stat() for each in paths]
    with _idle_lock:
        for files in _idle:
            if all(map(os.path.samestat, map(os.fstat, files), wanted)):
                _idle.remove(files)
                return files
    with contextlib.ExitStack() as undo:
        undo.callback(os.close, database := os.open(paths[0], os.O_RDWR))
        index = os.open(paths[1], os.O_RDWR)
        undo.pop_all()
    return database, index
