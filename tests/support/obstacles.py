"""Everything incidental that a cancellation touches, each with a way to break it.

An obstacle is a context manager, entered on the running loop.
"""

import asyncio
import contextlib
import errno
import logging
import os
import sqlite3
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor

import platformdirs
import pytest
import structlog

from omie_client import workers
from omie_client.store.sqlite import SQLite

ALL = {}


def obstacle(function):
    @contextlib.contextmanager
    def entered(sandbox):
        with pytest.MonkeyPatch.context() as patch:
            yield from function(patch, sandbox)

    ALL[function.__name__] = entered


def _full_disk(*_, **__):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def _store_down(patch):
    def fail(*_, **__):
        raise sqlite3.OperationalError("disk I/O error")

    patch.setattr(SQLite, "begin", fail)


@obstacle
def store_is_down(patch, sandbox):
    _store_down(patch)
    yield


@obstacle
def log_handler_raises(patch, sandbox):
    _store_down(patch)  # So that there is something to log.
    root, failing = logging.getLogger(), logging.Handler()
    failing.emit, level = _full_disk, root.level
    patch.setattr(root, "handlers", [failing])
    root.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        root.setLevel(level)


@obstacle
def structlog_raises(patch, sandbox):
    _store_down(patch)
    structlog.configure(processors=[_full_disk])
    try:
        yield
    finally:
        structlog.reset_defaults()


@obstacle
def default_thread_pool_is_shut_down(patch, sandbox):
    (pool := ThreadPoolExecutor(1)).shutdown()
    patch.setattr(asyncio.get_running_loop(), "_default_executor", pool)
    yield


@obstacle
def every_shared_thread_is_busy(patch, sandbox):
    released, ours = threading.Event(), workers.Pool("busy", 1)
    with ThreadPoolExecutor(1) as default:
        patch.setattr(asyncio.get_running_loop(), "_default_executor", default)
        patch.setattr(workers, "_SHARED", ours)
        for pool in (default, ours):
            pool.submit(released.wait)
        try:
            yield
        finally:
            released.set()


@obstacle
def no_thread_can_start(patch, sandbox):
    start = threading.Thread.start

    def refuse(thread):
        if thread.name.startswith("omie-"):
            raise RuntimeError("can't start new thread")
        start(thread)

    patch.setattr(workers, "_UNBOUNDED", workers.Pool("omie-urgent", float("inf")))
    patch.setattr(threading.Thread, "start", refuse)
    yield


@obstacle
def every_folder_is_full(patch, sandbox):
    if not hasattr(os, "memfd_create"):
        pytest.skip("without files in memory, the key needs a temporary folder")
    _store_down(patch)
    patch.setattr(tempfile, "mkdtemp", _full_disk)
    patch.setattr(os, "mkdir", _full_disk)
    patch.setattr("pathlib.Path.touch", _full_disk)
    yield


@obstacle
def user_has_no_home(patch, sandbox):
    def homeless(*_, **__):
        raise RuntimeError("Could not determine home directory.")

    _store_down(patch)
    patch.setattr(platformdirs, "user_state_path", homeless)
    yield


@obstacle
def key_file_is_gone(patch, sandbox):
    sandbox.pki.clients[0].key_path.unlink()
    yield
