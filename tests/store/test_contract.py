"""What both stores promise."""

import asyncio
import subprocess
import sys
import threading
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pytest

from omie_client.errors import StoreError
from omie_client.store import Store, schema
from omie_client.store.location import database_at
from support.clocks import ManualClock

START = datetime(2026, 3, 2, 10, 30, 0, 123456, tzinfo=UTC)


@pytest.fixture
async def open_store(store_location):
    opened = []

    def open_store(scope="A@test", clock=None):
        opened.append(Store(store_location, scope, clock))
        return opened[-1]

    yield open_store
    for store in opened:
        await store.close()


async def test_document_is_seen_by_the_same_agent_and_by_no_other(open_store):
    await open_store().write(lambda tx: tx.put("kind", "k", {"price": Decimal("1.10")}))
    read = lambda tx: tx.get("kind", "k", dict[str, Decimal])  # noqa: E731
    assert await open_store().read(read) == {"price": Decimal("1.10")}
    assert await open_store("A@production").read(read) is None


async def test_text_stays_text(open_store):
    nasty = "'; DROP TABLE omie_journal; -- \\' $1 %s ? ñ\U0001f50c"
    store = open_store(nasty)

    def write(tx):
        tx.put(nasty, nasty, nasty + "\0")
        tx.journal.append(nasty, {nasty: "\0"}, name=nasty)

    await store.write(write)
    assert await store.read(lambda tx: tx.scan(nasty, str)) == {nasty: nasty + "\0"}
    assert [e.detail async for e in store.entries(name=nasty)] == [{nasty: "\0"}]


async def test_scan_takes_a_prefix_literally_and_get_many_takes_many(open_store):
    store = open_store()
    values = {f"a_{n:04}": n for n in range(1200)}
    await store.write(lambda tx: tx.put_many("k", {**values, "ab": -1, "A_1": -2}))
    assert await store.read(lambda tx: tx.scan("k", int, "a_")) == values
    assert await store.read(lambda tx: tx.get_many("k", [*values, "none"], int)) == values


async def test_work_that_raises_leaves_nothing_behind(open_store):
    store = open_store()

    def fail(tx):
        tx.put("k", "k", 1)
        tx.journal.append("request", {})
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        await store.write(fail)
    assert await store.read(lambda tx: tx.get("k", "k", int)) is None
    assert [entry async for entry in store.entries()] == []


async def test_documents_expire_and_the_journal_does_not(open_store):
    clock = ManualClock(START, rate=0)
    store = open_store(clock=clock)
    await store.write(lambda tx: tx.put("k", "k", 1, keep=timedelta(hours=1)))
    await store.write(lambda tx: tx.journal.append("request", {}))
    clock.advance(3599)
    assert await store.read(lambda tx: tx.get("k", "k", int)) == 1
    clock.advance(10 * 365 * 86400)
    assert await store.read(lambda tx: tx.get("k", "k", int)) is None
    await store.write(lambda tx: tx.sweep())
    assert [entry.time async for entry in store.entries()] == [START]


async def test_journal_is_ordered_filtered_and_counted(open_store):
    clock = ManualClock(START, rate=0)
    store = open_store(clock=clock)
    for hour in range(3):
        await store.write(
            lambda tx, hour=hour: [
                tx.journal.append("request", {"n": hour * 400 + n}, name=str(n % 2), seconds=0.5)
                for n in range(400)
            ]
        )
        clock.advance(3600)
    assert [entry.detail["n"] async for entry in store.entries()] == list(range(1200))
    since, until = START + timedelta(hours=1), START + timedelta(hours=2)
    middle = [
        entry.detail["n"] async for entry in store.entries(since=since, until=until, name="1")
    ]
    assert middle == list(range(401, 800, 2))
    counts = await store.read(lambda tx: tx.journal.counts(START, START + timedelta(minutes=5)))
    assert sorted((c.name, c.events, c.seconds) for c in counts) == [
        ("0", 200, 100),
        ("1", 200, 100),
    ]


WORKER = """
import asyncio, sys
from omie_client.store import Store

async def main():
    store = Store(sys.argv[1], "A@test")
    print(flush=True)
    sys.stdin.read()
    for _ in range(25):
        await store.write(lambda tx: tx.put("n", "", (tx.get("n", "", int) or 0) + 1))
    await store.close()

asyncio.run(main())
"""


async def test_processes_that_start_together_create_it_safely_and_lose_no_update(
    open_store, store_location
):
    command = [sys.executable, "-c", WORKER, str(store_location)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    workers = [await asyncio.create_subprocess_exec(*command, **pipes) for _ in range(4)]
    for worker in workers:
        await worker.stdout.readline()
    for worker in workers:
        worker.stdin.close()
    assert [await worker.wait() for worker in workers] == [0] * 4
    assert await open_store().read(lambda tx: tx.get("n", "", int)) == 100


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        ("UPDATE omie_version SET version = 99", "format 99.*Upgrade"),
        ("DROP TABLE omie_counts", "damaged"),
        ("DELETE FROM omie_version", "damaged"),
    ],
)
async def test_newer_or_damaged_store_is_refused_and_left_alone(
    open_store, store_location, harm, message
):
    first = open_store()
    await first.write(lambda tx: tx.put("k", "k", 1))
    await first.close()
    database = database_at(store_location)
    database.connect()
    try:
        database.execute(harm)
        with pytest.raises(StoreError, match=message):
            await open_store().write(lambda tx: tx.put("k", "k", 2))
        assert database.query("SELECT value FROM omie_documents") == [("1",)]
    finally:
        database.close()


async def test_unreadable_document_is_an_error_and_not_an_absence(open_store):
    store = open_store()
    await store.write(lambda tx: tx.put("k", "k", "text"))
    with pytest.raises(StoreError, match=r"damaged.*k/k"):
        await store.read(lambda tx: tx.get("k", "k", int))


async def test_later_format_migrates_forward_and_a_failed_migration_changes_nothing(
    open_store, monkeypatch
):
    await open_store().write(lambda tx: tx.put("k", "k", 1))
    step = "UPDATE omie_documents SET value = value || '0'"
    released = schema.MIGRATIONS
    monkeypatch.setattr(schema, "MIGRATIONS", [*released, (step, "NOT SQL")])
    with pytest.raises(StoreError):
        await open_store().read(lambda tx: None)
    monkeypatch.setattr(schema, "MIGRATIONS", [*released, (step,)])
    for _ in range(2):
        assert await open_store().read(lambda tx: tx.get("k", "k", int)) == 10


async def test_ticks_never_go_back_over_a_reboot(open_store):
    clock = ManualClock(START, rate=0)
    clock.advance(5000)
    before = await open_store(clock=clock).write(lambda tx: tx.ticks)
    rebooted = ManualClock(START, rate=0)
    store = open_store(clock=rebooted)
    assert await store.write(lambda tx: tx.ticks) == before
    rebooted.advance(3)
    assert await store.write(lambda tx: tx.ticks) == before + 3


async def test_running_process_stops_when_a_newer_release_migrates_the_store(open_store):
    store = open_store()
    await store.write(lambda tx: tx._database.execute("UPDATE omie_version SET version = 99"))
    with pytest.raises(StoreError, match="Upgrade omie-client"):
        await store.write(lambda tx: tx.put("k", "k", 1))


async def test_record_that_can_never_be_written_does_not_block_the_others(open_store, caplog):
    store = open_store()
    store.record(lambda tx: tx.journal.append(None, {}))
    store.record(lambda tx: tx.put("k", "k", 1))
    assert await store.read(lambda tx: tx.get("k", "k", int)) == 1
    assert "cannot keep a value" in caplog.text


@pytest.mark.parametrize("committed", [True, False])
async def test_record_is_written_once_if_the_connection_breaks_in_its_commit(open_store, committed):
    store = open_store()
    store.record(lambda tx: tx.journal.append("first", {}))
    await store.flush()
    database = store._runner._database
    execute = database.execute

    def break_in_commit(sql, *arguments):
        if sql != "COMMIT":
            return execute(sql, *arguments)
        del database.execute
        execute("COMMIT" if committed else "ROLLBACK")
        raise database.errors[0]("the connection was lost")

    database.execute = break_in_commit
    store.record(lambda tx: tx.journal.append("second", {}))
    while not await store.flush():
        await asyncio.sleep(0.02)
    assert [entry.kind async for entry in store.entries()] == ["first", "second"]


async def test_upkeep_that_fails_stops_neither_the_store_nor_other_upkeep(open_store):
    store, done = open_store(), threading.Event()
    store.add_chore(lambda: lambda tx: 1 / 0)
    store.add_chore(done.set)
    await store.write(lambda tx: None)
    assert await asyncio.to_thread(done.wait, 30)
    assert await store.flush()


async def test_records_that_queue_up_share_a_transaction_and_a_bad_one_sinks_no_other(open_store):
    store, go, transactions = open_store(), threading.Event(), []

    def entry(tx):
        transactions.append(tx)
        tx.journal.append("entry", {})

    for records in ([entry] * 3, [entry, lambda tx: 1 / 0, entry]):
        go.clear()
        busy = store.read(lambda tx: go.wait(30))
        for record in records:
            store.record(record)
        go.set()
        await busy
        assert await store.flush()
    assert transactions[0] is transactions[2]
    assert len([entry async for entry in store.entries()]) == 5
