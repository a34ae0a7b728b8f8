"""A store that a release wrote opens, whole, in this one."""

import json
import shutil
import sqlite3
from contextlib import closing
from datetime import datetime
from pathlib import Path

import pytest

from omie_client.store import schema
from omie_client.store.location import database_at
from support.store_sample import FOLDER, reading

TABLES = ("omie_scopes", "omie_documents", "omie_journal", "omie_counts")


def copy_to_postgresql(source, url):
    database = database_at(url)
    database.connect()
    with closing(database), closing(sqlite3.connect(source)) as sqlite:
        for table in TABLES:
            rows = sqlite.execute(f"SELECT * FROM {table}").fetchall()
            places = ", ".join("?" * len(rows[0]))
            database.execute_many(
                f"INSERT INTO {table} OVERRIDING SYSTEM VALUE VALUES ({places})", rows
            )
        database.query(
            "SELECT setval(pg_get_serial_sequence('omie_journal', 'seq'), max(seq)) "
            "FROM omie_journal"
        )


@pytest.mark.parametrize("version", range(1, len(schema.MIGRATIONS) + 1))
async def test_released_store_says_what_it_said_then(
    version, sandbox, store_location, tmp_path, monkeypatch
):
    sample = FOLDER / f"format-{version}.sqlite"
    copy = shutil.copy(sample, tmp_path / "store.sqlite")
    if not isinstance(store_location, Path):
        with monkeypatch.context() as then:
            then.setattr(schema, "MIGRATIONS", schema.MIGRATIONS[:version])
            copy_to_postgresql(copy, store_location)
    expected = json.loads(sample.with_suffix(".json").read_text("utf-8"))
    found = await reading(sandbox, store_location, datetime.fromisoformat(expected["time"]))
    assert found == expected["reading"]
    assert dict(found["resubmitted"]) == {
        "STANDS": "unchanged",
        "CANCELLED": "new",
        "REJECTED": "held_back",
        "LOST": "changed",
    }
