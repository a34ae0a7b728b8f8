import asyncio
from datetime import UTC, datetime

import pytest

from omie_client.clock import Clock
from omie_client.errors import SettingsError, StoreError
from omie_client.store import Store
from omie_client.store.monotonic import MonotonicClock


async def test_time_is_the_databases_and_not_the_hosts(postgres, monkeypatch):
    monkeypatch.setattr(Clock, "now", lambda self: datetime(2001, 1, 1, tzinfo=UTC))
    store = Store(postgres.new_url(), "A@test")
    before = datetime.now(UTC)
    now = await store.write(lambda tx: tx.now)
    await store.close()
    assert before <= now <= datetime.now(UTC)


def test_step_of_the_databases_clock_shortens_no_wait():
    steady = MonotonicClock()
    assert steady.read(100.0, 0.0, 5.0, 5.0) == 100.0
    assert steady.read(3701.0, 100.0, 6.0, 6.0) == pytest.approx(101.0, abs=0.01)
    assert steady.read(40.0, 101.0, 7.0, 7.0) == 101.0


async def test_outage_is_explained_without_the_password_and_loses_no_record(postgres):
    store = Store(postgres.new_url(), "A@test")
    await store.write(lambda tx: tx.put("k", "k", 1))
    await asyncio.to_thread(postgres.stop, "immediate")
    try:
        store.record(lambda tx: tx.put("k", "k", tx.get("k", "k", int) + 1))
        with pytest.raises(StoreError, match="server is up") as caught:
            await store.write(lambda tx: None)
        assert "not-for-logs" not in str(caught.value)
        assert not await store.flush()
    finally:
        await asyncio.to_thread(postgres.start)
    while not await store.flush():
        await asyncio.sleep(0.05)
    assert await store.read(lambda tx: tx.get("k", "k", int)) == 2
    await store.close()


@pytest.mark.parametrize("password", ["hun@ter2", "hun/ter2", "hun%ter2"])
def test_malformed_url_is_refused_without_showing_it(password):
    with pytest.raises(SettingsError, match="Percent-encode") as caught:
        Store(f"postgresql://bot:{password}@127.0.0.1/omie", "A@test")
    assert "ter2" not in str(caught.value)


async def test_commits_are_durable_on_a_server_that_is_set_otherwise(postgres):
    store = Store(postgres.new_url() + "%20-csynchronous_commit%3Doff", "A@test")
    setting = await store.write(lambda tx: tx._database.query("SHOW synchronous_commit"))
    await store.close()
    assert setting == [("on",)]


async def test_text_that_postgresql_refuses_is_no_outage(postgres):
    store = Store(postgres.new_url(), "A@test")
    with pytest.raises(StoreError, match="cannot keep a value"):
        await store.write(lambda tx: tx.put("k", "a\0b", 1))
    assert await store.write(lambda tx: tx.get("k", "k", int)) is None
    await store.close()


async def test_process_started_after_a_restart_knows_of_the_outage(postgres):
    store = Store(postgres.new_url(), "A@test")
    await asyncio.to_thread(postgres.stop)
    stopped = Clock().monotonic()
    await asyncio.to_thread(postgres.start)
    await store.write(lambda tx: None)
    await store.close()
    assert stopped <= store.reconnected_at <= Clock().monotonic()
