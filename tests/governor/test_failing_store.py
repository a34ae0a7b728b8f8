"""The road when the store stalls or fails, and when the client closes halfway."""

import asyncio
import itertools
import threading

import platformdirs
import pytest

from omie_client.errors import NeverSent, StoreError
from omie_client.governor import (
    Governor,
    Purpose,
    Request,
    local_rate_limiter,
    open_requests,
    rate_limiter,
)
from omie_client.governor.rate_limiter import RENEW_SECONDS, MinimumTime, RateLimitSlot
from omie_client.governor.rules import minimum_times
from omie_client.settings import Settings
from omie_client.store import Store, backlog
from support.clients import until
from support.clocks import ManualClock

WS = minimum_times.FEEDS["ws"]


@pytest.fixture
def clock():
    return ManualClock(rate=20)


@pytest.fixture
async def process(tmp_path, clock):
    started = []

    def start(location=tmp_path / "store.sqlite", clock=clock):
        started.append(Governor(Settings(), Store(location, "A@test", clock), "one"))
        return started[-1]

    yield start
    for governor in started:
        await governor.close()
        await governor.store.close()


@pytest.fixture
def blocker(tmp_path):
    """While this file exists, no store can be opened under its name."""
    (path := tmp_path / "down").touch()
    return path


def offer_file(purpose=Purpose.WRITE):
    return Request("ws", "AltaOfertasMD", purpose, lane=True)


def lane(tx):
    return RateLimitSlot(tx, "ws/offers").state


async def send(permit):
    return permit


async def recovered(governor):
    while True:
        try:
            return await governor.store.read(lambda tx: None)
        except StoreError:
            await asyncio.sleep(0.01)


async def test_closing_as_the_turn_is_taken_leaves_no_holder_and_no_doubt(process):
    governor, admitting, go = process(), threading.Event(), threading.Event()

    def admit(tx):
        admitting.set()
        go.wait(30)

    caller = asyncio.create_task(governor.perform(offer_file(), send, admit=admit))
    await until(admitting.is_set)
    await governor.close()
    closing = asyncio.create_task(governor.store.close())
    await asyncio.sleep(0)
    go.set()
    await closing
    with pytest.raises(NeverSent, match="closed"):
        await caller
    other = process().store
    assert (await other.read(lane)).holder == ""
    assert await other.read(open_requests.open_sequences) == set()


async def test_closing_gives_up_the_places_in_the_queue(process):
    frozen = ManualClock(rate=0)
    holder, waiter, done = process(clock=frozen), process(clock=frozen), asyncio.Event()
    holding = asyncio.create_task(holder.perform(offer_file(), lambda permit: done.wait()))
    while not (await holder.store.read(lane)).holder:
        await asyncio.sleep(0.002)
    waiting = asyncio.create_task(waiter.perform(offer_file(), send))
    while not (await holder.store.read(lane)).queue:
        await asyncio.sleep(0.002)
    await waiter.close()
    await waiter.store.close()
    queue = (await holder.store.read(lane)).queue
    done.set()
    frozen.advance(1)
    await asyncio.gather(holding, waiting, return_exceptions=True)
    assert queue == []


async def test_lease_is_not_believed_renewed_before_the_renewal_commits(process):
    frozen = ManualClock(rate=0)
    governor = process(clock=frozen)
    governor.store._chores.clear()

    async def transmit(permit):
        before = permit.held_until
        frozen.advance(RENEW_SECONDS + 1)
        renew = governor._leases._due()
        with pytest.raises(ZeroDivisionError):
            await governor.store.write(lambda tx: (renew(tx), 1 / 0))
        after_failure = permit.held_until
        await governor.store.write(renew)
        return before, after_failure, permit.held_until

    before, after_failure, after_commit = await governor.perform(offer_file(), transmit)
    assert before == after_failure < after_commit


async def test_stalled_store_is_waited_for_once_and_each_cancellation_is_journalled_once(
    process, monkeypatch
):
    governor, go = process(), threading.Event()
    await governor.store.write(lambda tx: None)
    stalled = governor.store.write(lambda tx: go.wait(60))
    await until(lambda: governor.store.busy_seconds)
    # As if the store had kept an earlier cancellation waiting already.
    monkeypatch.setattr("omie_client.governor.governor._CANCEL_PATIENCE_SECONDS", 1000)
    governor.store._busy_since -= 1000
    taken = [await governor.perform(offer_file(Purpose.CANCEL), send) for _ in range(2)]
    go.set()
    await stalled
    assert [permit.recorded for permit in taken] == [False, False]
    journal = [(entry.kind, entry.outcome) async for entry in governor.store.entries()]
    assert journal == [("request", ""), ("outcome", "answered")] * 2


async def test_calls_refused_in_an_outage_do_not_crowd_out_a_cancellations_record(
    process, blocker, monkeypatch
):
    monkeypatch.setattr(backlog, "_MOST_KEPT", 5)
    governor = process(blocker / "store.sqlite")
    for _ in range(10):
        with pytest.raises(StoreError):
            await governor.perform(offer_file(), send)
    await governor.perform(offer_file(Purpose.CANCEL), send)
    await governor.store.flush()
    blocker.unlink()
    await recovered(governor)
    assert [entry.kind async for entry in governor.store.entries()] == ["request", "outcome"]


async def test_limits_missed_in_an_outage_are_fetched_before_the_next_call(process, blocker):
    governor = process(blocker / "store.sqlite", frozen := ManualClock(rate=0))

    async def fetch():
        return {"4110": MinimumTime(9, 9)}

    refresher = governor.follow(WS, fetch)
    await refresher.ready()
    blocker.unlink()
    frozen.advance(1)
    await refresher.ready()
    assert await governor.store.read(WS.values) == await fetch()


async def test_slow_fetch_does_not_bring_back_older_limits(process):
    store, newer = process().store, {"4110": MinimumTime(9, 9)}
    await store.write(lambda tx: WS.save(tx, newer, asked=tx.ticks))
    await store.write(lambda tx: WS.save(tx, {"4110": MinimumTime(1, 1)}, asked=tx.ticks - 20))
    assert await store.read(WS.values) == newer


async def test_with_postgresql_down_a_hosts_processes_still_take_turns_to_cancel(
    process, postgres, tmp_path, monkeypatch
):
    monkeypatch.setattr(platformdirs, "user_state_path", lambda *_, **__: tmp_path)
    monkeypatch.setattr(local_rate_limiter, "_PATIENCE_SECONDS", 60)
    monkeypatch.setattr(local_rate_limiter, "_TURN_SECONDS", 600)
    monkeypatch.setattr(rate_limiter, "_PLACE_SECONDS", 600)
    down = postgres.new_url().replace("/postgres?", "/missing?")

    async def cancel(governor):
        async def sent_at(permit):
            return permit.clock.monotonic()

        return await governor.perform(Request("mic", "CancelOrder", Purpose.CANCEL), sent_at)

    times = sorted(await asyncio.gather(*(cancel(process(down)) for _ in range(3))))
    assert all(later - earlier >= 1 for earlier, later in itertools.pairwise(times))


async def test_cancellations_without_the_store_keep_the_minimum_time_last_listed(process):
    governor = process(clock=ManualClock(rate=0))
    feed, listed = minimum_times.FEEDS["mic"], {"CancelOrder": MinimumTime(0, 0)}
    await governor.store.write(lambda tx: feed.save(tx, listed, tx.ticks))
    await governor.perform(Request("mic", "UserInfo"), send)
    await governor.store.write(lambda tx: tx._database.execute("DROP TABLE omie_version"))
    for _ in range(2):  # The clock stands still, so any wait would be for ever.
        permit = await governor.perform(Request("mic", "CancelOrder", Purpose.CANCEL), send)
        assert not permit.recorded


async def test_cancellation_uses_the_store_as_soon_as_it_is_back(process, blocker):
    governor = process(blocker / "store.sqlite", ManualClock(rate=0))
    with pytest.raises(StoreError):
        await governor.perform(offer_file(), send)
    governor.store._failed_quickly = True  # Whatever the machine's load.
    blocker.unlink()
    assert (await governor.perform(offer_file(Purpose.CANCEL), send)).recorded
