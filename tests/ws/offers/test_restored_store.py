import shutil
import sqlite3
from contextlib import closing

import pytest

from omie_client import Omie
from omie_client.cli.main import main
from support import obstacles
from support.clients import settings_for
from support.offers import MD, offer, prices, statuses


@pytest.fixture
def submit(sandbox, clock):
    async def submit(store, price, unit="UNIT1", late_seconds=0):
        settings = settings_for(sandbox, store=store, ws_late_arrival_seconds=late_seconds)
        async with Omie(settings, clock=clock) as omie:
            return statuses(await omie.ws.submit_offers(offer(price, unit), **MD))[0]

    return submit


@pytest.mark.parametrize(
    ("made_by", "in_place", "same_user"),
    [("backup", True, False), ("copy", True, True), ("copy", False, False)],
)
async def test_restored_file_skips_nothing_on_old_knowledge(
    submit, sandbox, tmp_path, monkeypatch, made_by, in_place, same_user
):
    store, saved = tmp_path / "store.sqlite", tmp_path / "saved.sqlite"
    await submit(store, 50)
    if made_by == "backup":
        monkeypatch.setenv("OMIE_STORE", str(store))
        assert main(["store", "backup", str(saved)]) == 0
    else:
        shutil.copy(store, saved)
    await submit(store, 60)
    (shutil.copy if in_place else shutil.move)(saved, store)
    if not same_user:
        shutil.rmtree(tmp_path / "state")
    assert [await submit(store, 50) for _ in range(2)] == ["accepted", "unchanged"]
    assert prices(sandbox) == {"UNIT1": 50}


@pytest.mark.parametrize("unit", ["UNIT1", "UNSEEN"])
async def test_nothing_is_skipped_while_a_file_from_before_the_restoration_may_land(
    submit, clock, tmp_path, unit
):
    await submit(store := tmp_path / "store.sqlite", 1)
    shutil.move(shutil.copy(store, tmp_path / "saved"), store)
    assert [await submit(store, 50, unit, 300) for _ in range(2)] == ["accepted"] * 2
    clock.advance(300)
    assert [await submit(store, 50, unit, 300) for _ in range(2)] == ["accepted", "unchanged"]


async def test_restoration_is_noticed_under_another_spelling_of_the_store(submit, tmp_path):
    await submit(store := tmp_path / "store.sqlite", 50)
    saved = shutil.copy(store, tmp_path / "saved")
    await submit(tmp_path / "state" / ".." / store.name, 60)
    shutil.copy(saved, store)
    assert await submit(store, 50) == "accepted"


async def test_offline_cancellation_reaches_every_store_however_it_was_spelt(
    submit, sandbox, clock, tmp_path
):
    stores = tmp_path / "a.sqlite", tmp_path / "b.sqlite"
    for store in stores:
        await submit(store, 50)
    alias = settings_for(sandbox, store=tmp_path / "state" / ".." / "a.sqlite")
    with obstacles.ALL["store_is_down"](sandbox):
        async with Omie(alias, clock=clock) as omie:
            await omie.ws.cancel_offers("UNIT1", **MD)
    for store in stores:
        assert [await submit(store, 50) for _ in range(2)] == ["accepted", "unchanged"]


async def test_tables_restored_from_a_dump_skip_nothing(submit, postgres, tmp_path):
    import psycopg

    await submit(url := postgres.new_url(), 50)
    with psycopg.connect(url) as database:
        database.execute(
            "ALTER TABLE omie_scopes RENAME TO dumped; "
            "CREATE TABLE omie_scopes (LIKE dumped INCLUDING ALL); "
            "INSERT INTO omie_scopes OVERRIDING SYSTEM VALUE SELECT * FROM dumped"
        )
    shutil.rmtree(tmp_path / "state")
    assert [await submit(url, 50) for _ in range(2)] == ["accepted", "unchanged"]


async def test_backup_of_a_running_store_is_one_whole_private_file(omie, sandbox_env, tmp_path):
    await omie.halt("drill")
    (folder := tmp_path / "backups").mkdir()
    saved = folder / "a.sqlite"
    assert main(["store", "backup", str(saved)]) == 0
    assert list(folder.iterdir()) == [saved]
    assert saved.stat().st_mode & 0o077 == 0
    with closing(sqlite3.connect(saved)) as copy:
        assert copy.execute("SELECT outcome FROM omie_journal").fetchall() == [("halted",)]


@pytest.mark.parametrize(
    ("store", "target", "code", "cause"),
    [
        ("none.sqlite", "new", 2, "no store at"),
        ("junk", "junk", 2, "exists"),
        ("junk", "no/folder", 2, "cannot be written"),
        ("junk", "new", 1, "damaged"),
        ("postgresql://bot:hunter2@127.0.0.1:1/omie", "new", 2, "pg_dump"),
    ],
)
def test_backup_that_cannot_be_made_says_why_and_leaves_nothing(
    tmp_path, monkeypatch, capsys, store, target, code, cause
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "junk").write_text("no database " * 100)
    monkeypatch.setenv("OMIE_STORE", store)
    assert main(["store", "backup", target]) == code
    said = capsys.readouterr().err
    assert cause in said
    assert "hunter2" not in said
    assert [path.name for path in tmp_path.iterdir()] == ["junk"]
