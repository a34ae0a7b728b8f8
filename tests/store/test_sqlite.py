import sqlite3
from contextlib import closing

import platformdirs
import pytest

from omie_client.errors import SettingsError, StoreError
from omie_client.store import Store, runner
from support.clients import until


async def write_to(location):
    store = Store(location, "A@test")
    try:
        await store.write(lambda tx: tx.put("k", "k", 1))
    finally:
        await store.close()


async def test_file_that_is_no_database_is_never_overwritten(tmp_path):
    path = tmp_path / "offers.csv"
    path.write_bytes(content := b"unit,side\n" * 500)
    with pytest.raises(StoreError, match="damaged, or is no store"):
        await write_to(path)
    assert path.read_bytes() == content


async def test_another_programs_database_is_never_changed(tmp_path):
    path = tmp_path / "other.db"
    with closing(sqlite3.connect(path)) as other:
        other.execute("CREATE TABLE theirs (x)")
    content = path.read_bytes()
    with pytest.raises(StoreError, match="another program"):
        await write_to(path)
    assert path.read_bytes() == content


async def test_full_disk_is_named_and_records_wait_for_space(tmp_path):
    store = Store(tmp_path / "store.sqlite", "A@test")
    database = store._runner._database
    await store.write(lambda tx: database.query("PRAGMA max_page_count = 1"))
    with pytest.raises(StoreError, match="disk is full"):
        await store.write(lambda tx: tx.put("k", "k", "x" * 100_000))
    store.record(lambda tx: tx.put("k", "k", "kept"))
    await store.close()
    again = Store(tmp_path / "store.sqlite", "A@test")
    assert await again.read(lambda tx: tx.get("k", "k", str)) == "kept"
    await again.close()


async def test_default_store_is_one_file_per_user(tmp_path, monkeypatch):
    monkeypatch.setattr(platformdirs, "user_data_path", lambda name, **_: tmp_path / name)
    await write_to(None)
    assert (tmp_path / "omie-client/store.sqlite").is_file()


@pytest.mark.parametrize("location", [":memory:", "mysql://bot:hunter2@db/omie"])
def test_store_that_cannot_be_shared_is_refused(location):
    with pytest.raises(SettingsError, match="SQLite file") as caught:
        Store(location, "A@test")
    assert "hunter2" not in str(caught.value)


async def test_long_wait_for_the_lock_counts_as_an_outage(tmp_path, monkeypatch):
    monkeypatch.setattr(runner, "_STALL_SECONDS", 0.05)
    store = Store(tmp_path / "store.sqlite", "A@test")
    await store.write(lambda tx: None)
    with closing(sqlite3.connect(tmp_path / "store.sqlite")) as frozen:
        frozen.execute("BEGIN IMMEDIATE")
        writing = store.write(lambda tx: None)
        await until(lambda: store.busy_seconds > 0.5)
        released = store.clock.monotonic()
    await writing
    await store.close()
    assert store.reconnected_at >= released


async def test_durable_commit_leaves_the_checkpoint_to_the_record_after_it(tmp_path):
    path = tmp_path / "store.sqlite"
    store = Store(path, "A@test")
    try:
        await store.write(lambda tx: tx.put("k", "large", "x" * 6_000_000), durable=True)
        assert path.stat().st_size < 1_000_000
        await store.write(lambda tx: tx.put("k", "small", 1))
        assert path.stat().st_size > 6_000_000
    finally:
        await store.close()
