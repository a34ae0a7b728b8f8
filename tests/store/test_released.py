"""A store that a release wrote opens, whole, in this one."""

import json
import shutil
import sqlite3
from contextlib import closing
from datetime import datetime
from pathlib import Path

import pytest

from omie_client.governor.offers import ledger
from omie_client.store import schema
from omie_client.store.location import database_at
from support import store_reading
from support.store_reading import FOLDER, PROBES, SCOPE, offline, reading

TABLES = ("omie_scopes", "omie_documents", "omie_journal", "omie_counts")
VERSIONS = range(1, len(schema.MIGRATIONS) + 1)
# The kind `doctor` is deleted by the transaction that writes it, so no store holds it.
ORDER_KINDS = {
    *("order", "order-actions", "order-contract", "order-day", "order-funds", "order-not-placed"),
    *("order-not-resting", "order-request-ended", "order-submission"),
}
OTHER_KINDS = {
    *("doctor-pace", "doctor-refusal", "downloaded", "halt", "history", "history-asked", "lag"),
    *("limits", "limits-freshness", "offer-file-size", "offer-note", "offer-read-back"),
    *("offer-sent", "offer-slot", "open-request", "poras", "recorded", "rejection", "seen"),
    *("server-time", "sync-cursor", "sync-done", "sync-name", "sync-wanted", "turn"),
    *("unlisted-exclusion", "warned", "ws-answer"),
}
ADDED_IN_2 = {
    *("announced", "bot-lease", "downloaded-copies", "life", "lineage", "offer-content"),
    *("offer-stray", "order-habits", "order-news", "order-owners", "order-target"),
    *("order-unsettled", "retry-after", "split-state", "streak", "thresholds", "unit-auctions"),
    *("unit-programme", "ws-result", "ws-result-sizes"),
}
DROPPED_IN_2 = {"order-not-placed", "order-not-resting", "order-submission"}
KINDS = {1: ORDER_KINDS | OTHER_KINDS, 2: (ORDER_KINDS | OTHER_KINDS | ADDED_IN_2) - DROPPED_IN_2}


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


def as_then(found, expected):
    """`found` without the fields that later releases have added."""
    if isinstance(found, dict) and isinstance(expected, dict):
        return {key: as_then(found[key], expected[key]) for key in found if key in expected}
    if isinstance(found, list) and isinstance(expected, list) and len(found) == len(expected):
        return list(map(as_then, found, expected))
    return found


def recorded(version, suffix="-full"):
    return json.loads((FOLDER / f"format-{version}{suffix}.json").read_text("utf-8"))


@pytest.fixture
def install(store_location, tmp_path, monkeypatch):
    """Puts a sample into each kind of store, and returns its location."""
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))

    def install(version, suffix="-full", scope=SCOPE):
        copy = shutil.copy(FOLDER / f"format-{version}{suffix}.sqlite", tmp_path / "store.sqlite")
        with closing(sqlite3.connect(copy, isolation_level=None)) as database:
            database.execute("UPDATE omie_scopes SET name = ?", (scope,))
        if not isinstance(store_location, Path):
            with monkeypatch.context() as then:
                then.setattr(schema, "MIGRATIONS", schema.MIGRATIONS[:version])
                copy_to_postgresql(copy, store_location)
        return store_location

    return install


@pytest.mark.parametrize("suffix", ["", "-full"])
@pytest.mark.parametrize("version", VERSIONS)
async def test_released_store_says_what_it_said_then(version, suffix, sandbox, install):
    expected = recorded(version, suffix)
    moment = datetime.fromisoformat(expected["time"])
    found = await reading(sandbox, install(version, suffix), moment)
    assert found == expected["reading"]
    assert dict(found["resubmitted"]) == {
        "STANDS": "unchanged",
        "CANCELLED": "new",
        "REJECTED": "held_back",
        "LOST": "changed",
    }


@pytest.mark.parametrize("version", VERSIONS)
def test_full_sample_holds_every_kind_of_document_unexpired(version, tmp_path):
    copy = shutil.copy(FOLDER / f"format-{version}-full.sqlite", tmp_path)
    now_us = datetime.fromisoformat(recorded(version)["time"]).timestamp() * 1e6
    with closing(sqlite3.connect(copy)) as database:
        rows = database.execute("SELECT kind FROM omie_documents WHERE expires_us > ?", (now_us,))
        assert {kind for (kind,) in rows} == KINDS[version]


@pytest.mark.parametrize("version", VERSIONS)
async def test_released_store_gives_the_same_status_and_kept_answers(version, sandbox, install):
    sample = recorded(version)
    async with offline(sandbox, install(version), sample) as omie:
        found = await store_reading.overview(omie)
    # The release called this PORAS "ok", although it had no limit to judge it by.
    repeated = sample["overview"]["status"]["indicators"][0]
    assert (repeated["value"], repeated["threshold"]) == ("14.29", None)
    repeated["state"] = "no-limit"
    assert as_then(found, sample["overview"]) == sample["overview"]


@pytest.mark.parametrize("version", VERSIONS)
async def test_released_documents_are_decoded_to_the_same_values(version, sandbox, install):
    sample = recorded(version)
    async with offline(sandbox, install(version), sample) as omie:
        found = await store_reading.documents(omie)
    assert as_then(found, sample["documents"]) == sample["documents"]
    assert {kind for kind, each in found.items() if each} >= OTHER_KINDS - {"ws-answer"}
    if version > 1:
        assert {kind for kind, each in found.items() if each} >= KINDS[version] - {"ws-answer"}
        assert set(sample["documents"]) == KINDS[version] - {"ws-answer"}


@pytest.mark.parametrize("version", VERSIONS)
async def test_released_orders_hold_back_a_connected_client(version, install):
    sample = recorded(version)
    with store_reading.empty_market(sample) as (sandbox, clock, scope):
        found = await store_reading.guards(sandbox, clock, install(version, scope=scope), sample)
    assert found["rules"] == {name: probe[-1] for name, probe in PROBES.items()}
    assert as_then(found, sample["guards"]) == sample["guards"]


@pytest.mark.parametrize("version", VERSIONS)
async def test_released_orders_are_completed_by_late_reports(version, sandbox, install):
    sample = recorded(version)
    async with offline(sandbox, install(version), sample) as omie:
        found = await store_reading.late_reports(omie, sample)
    for reading_of in (found, sample["late_reports"]):
        # Each order's own events keep their sequence.
        reading_of["journal"].sort(key=lambda entry: entry[2].get("order_id", 0))
    assert as_then(found, sample["late_reports"]) == sample["late_reports"]


async def test_offers_that_a_release_lost_may_still_arrive_after_the_upgrade(sandbox, install):
    async with offline(sandbox, install(1), recorded(1)) as omie:
        slots = await omie._store.read(lambda tx: tx.scan("offer-slot", ledger.Slot))
    threatened = {key: slot for key, slot in slots.items() if slot.strays}
    assert set(threatened) == {"2026-03-04/MD//LOST", "2026-03-05/MD//DYING"}
    for slot in threatened.values():
        assert list(slot.strays) == slot.doubts
        assert len(slot.strays[slot.doubts[0]].digest) == 32
