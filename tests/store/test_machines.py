"""The store under forks, copies, stalls and wrong set-ups."""

import asyncio
import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from omie_client.errors import SettingsError, StoreError
from omie_client.store import Store
from omie_client.store import store as store_module
from omie_client.store.backup import back_up
from omie_client.store.sqlite import has_wal_reset_bug
from support.clients import until

linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's file locks")

HEAD = """
import asyncio, os, sys
from omie_client.store import Store
def add(tx):
    tx.put("k", "n", count := (tx.get("k", "n", int) or 0) + 1)
    return count
async def adding(store):
    return await store.write(add)
async def add_once():
    store = Store(sys.argv[1], "A@test")
    try:
        return await adding(store)
    finally:
        await store.close()
"""


def add(tx):
    tx.put("k", "n", count := (tx.get("k", "n", int) or 0) + 1)
    return count


def python(code, path):
    command = [sys.executable, "-W", "ignore", "-c", HEAD + code, path]
    return subprocess.run(command, capture_output=True, text=True, timeout=60, check=True).stdout


@pytest.fixture
async def store(tmp_path):
    store = Store(tmp_path / "live" / "store.sqlite", "A@test")
    await store.write(add)
    yield store
    await store.close()


@linux
async def test_store_stays_one_after_its_own_process_copies_the_folder(store, tmp_path):
    shutil.copytree(tmp_path / "live", tmp_path / "copy")
    for count in (2, 4):
        assert python("print(asyncio.run(add_once()))", store.name) == f"{count}\n"
        assert await store.write(add) == count + 1


@linux
async def test_copy_in_the_middle_of_a_transaction_lets_no_second_writer_in(store, tmp_path):
    intruder = """
from omie_client.store import sqlite
sqlite._LOCK_SECONDS = 0.05
try: asyncio.run(add_once())
except Exception as error: print(error)
"""

    def work(tx):
        add(tx)
        shutil.copytree(tmp_path / "live", tmp_path / "copy")
        return python(intruder, store.name)

    assert "kept it locked" in await store.write(work)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_forked_child_shares_the_store_after_its_parent_has_closed_it(tmp_path):
    family = """
from omie_client.store import file_locks
file_locks.FileLocks.hold = lambda *_: None  # As on systems without those locks.
parent, (up, child_ready), (parent_done, down) = Store(sys.argv[1], "A@test"), os.pipe(), os.pipe()
asyncio.run(adding(parent))
if os.fork() == 0:
    try: asyncio.run(adding(parent))
    except Exception as error: print(error)
    asyncio.run(adding(own := Store(sys.argv[1], "A@test")))
    os.write(child_ready, b"."), os.read(parent_done, 1)
    print(asyncio.run(adding(own)), flush=True)
    os._exit(0)
os.read(up, 1)
asyncio.run(adding(parent)), asyncio.run(parent.close()), asyncio.run(add_once())
os.write(down, b"."), os.wait()
print(asyncio.run(add_once()))
"""
    refusal, *counts = python(family, tmp_path / "store.sqlite").splitlines()
    assert "Open a new client in the child" in refusal
    assert counts == ["5", "6"]


@pytest.mark.skipif(os.name == "nt", reason="Windows deletes no open file")
@pytest.mark.parametrize("suffix", ["", "-wal", "-shm"])
async def test_store_whose_file_was_deleted_decides_nothing_more(store, suffix):
    Path(store.name + suffix).unlink()
    for _ in range(2):
        with pytest.raises(StoreError, match="moved, replaced or deleted"):
            await store.write(add, urgent=True)


@linux
async def test_backup_copied_over_a_running_store_is_noticed_and_stays_whole(store, tmp_path):
    back_up(store.name, saved := tmp_path / "saved")
    await store.write(add)
    shutil.copy(saved, store.name)
    for each in (store, Store(store.name, "A@test")):
        with pytest.raises(StoreError, match="-wal and -shm"):
            await each.write(add)
        await each.close()
    assert Path(store.name).read_bytes() == saved.read_bytes()
    for suffix in ("-wal", "-shm"):
        Path(store.name + suffix).unlink()
    assert python("print(asyncio.run(add_once()))", store.name) == "2\n"


@pytest.fixture
def impatient(monkeypatch):
    for name, seconds in (("WRITE", 0.3), ("CLOSING", 0.3), ("WATCH", 0.02)):
        monkeypatch.setattr(store_module, f"_{name}_SECONDS", seconds)


async def test_stalled_disk_fails_its_callers_and_their_queued_work_never_runs(tmp_path, impatient):
    store, disk, done = Store(tmp_path / "store.sqlite", "A@test"), threading.Event(), []
    calls = [store.write(lambda tx: disk.wait()), store.write(done.append)]
    for failure in await asyncio.gather(*calls, return_exceptions=True):
        assert "has not answered" in str(failure)
    await store.close()
    disk.set()
    await until(store._ended.is_set)
    assert done == []


async def test_commit_that_waits_for_a_standby_ends_and_the_store_returns(postgres, impatient):
    import psycopg

    def standby(name):
        with psycopg.connect(url, autocommit=True) as admin:
            admin.execute(f"ALTER SYSTEM SET synchronous_standby_names = '{name}'")
            admin.execute("SELECT pg_reload_conf()")

    store = Store(url := postgres.new_url(), "A@test")
    store.record(add)
    standby("away")
    try:
        with pytest.raises(StoreError, match="standby"):
            for _ in range(3000):  # Until the server has read its settings.
                await store.write(add)
        await until(lambda: store._failure)
    finally:
        standby("")
    while isinstance(
        (await asyncio.gather(store.write(add), return_exceptions=True))[0], Exception
    ):
        await asyncio.sleep(0.05)
    await store.close()


async def test_latin1_database_is_refused_before_anything_is_written(postgres):
    import psycopg

    server = postgres.new_url().partition("/postgres?")[0]
    with psycopg.connect(f"{server}/postgres", autocommit=True) as admin:
        admin.execute("CREATE DATABASE latin ENCODING 'LATIN1' TEMPLATE template0")
    store = Store(f"{server}/latin", "A@test")
    with pytest.raises(StoreError, match=r"encoding LATIN1.*UTF8"):
        await store.write(add)
    await store.close()


@pytest.mark.parametrize(
    "location",
    [
        "host=db dbname=omie user=hunter2",
        "/etc/bot/dbname=omie",
        "host=/var/run/postgresql dbname=omie",
        "service = omie",
        "Server=db;Database=omie",
        Path("postgresql://bot:hunter2@db/omie"),
        Path("/etc/bot") / "postgresql+psycopg://bot:hunter2@db/omie",
        "${DATABASE_URL}",
        "bot:hunter2@db/omie",
        "/etc/bot/bot:hunter2@db/omie",
        "db.example:5432/omie",
        "[::1]:5432",
        "127.0.0.1/omie",
        "$HOME/store.db",
        "/data/bot-$USER.db",
        "%APPDATA%\\store.db",
        "file::memory:?cache=shared",
        "file:store.db?mode=rwc",
        "  ",
        " /data/store.db",
        '"/data/store.db"',
    ],
)
def test_address_of_a_server_never_becomes_a_private_file(location):
    with pytest.raises(SettingsError, match="postgresql://user") as caught:
        Store(location, "A@test")
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    "path",
    [
        *("/data/user=bob/store.sqlite", "C:/My bots/omie.db", "a=b.db", "/runs/10:30/omie.db"),
        *("/home/bob@corp.example/omie.db", "C:\\bob@corp\\omie.db", "//host/c$/a%20b%20c.db"),
    ],
)
def test_odd_paths_are_still_paths(path):
    assert Store(path, "A@test").name == str(Path(path).absolute())


def test_sqlite_versions_with_the_wal_reset_bug_are_told_from_the_mended():
    faulty = [(3, 40, 1), (3, 44, 5), (3, 45, 0), (3, 50, 6), (3, 51, 2)]
    mended = [(3, 44, 6), (3, 50, 7), (3, 51, 3), (3, 53, 0)]
    assert list(filter(has_wal_reset_bug, faulty + mended)) == faulty
