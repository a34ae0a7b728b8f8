"""The road on both stores. Each governor stands for one process."""

import asyncio
import itertools
import threading
from datetime import datetime, time, timedelta

import pytest

from omie_client.errors import (
    HeldBack,
    Infringement,
    NeverSent,
    NotAvailableYet,
    OutcomeUnknown,
    Rejected,
    StoreError,
)
from omie_client.governor import Governor, NothingToSend, Purpose, Request, open_requests
from omie_client.governor.rate_limiter import LEASE_SECONDS, MinimumTime, RateLimitSlot
from omie_client.governor.retries import with_retries
from omie_client.governor.rules import exclusions, halt, minimum_times
from omie_client.market.calendar import MADRID
from omie_client.settings import Settings
from omie_client.store import Store
from support.clients import until
from support.clocks import ManualClock

NOON = datetime(2026, 3, 2, 12, tzinfo=MADRID)
WS = minimum_times.FEEDS["ws"]


@pytest.fixture
def clock():
    return ManualClock(NOON, rate=20)


@pytest.fixture
async def process(store_location, clock):
    started = []

    def start(certificate="one", location=store_location, clock=clock):
        started.append(Governor(Settings(), Store(location, "A@test", clock), certificate))
        return started[-1]

    yield start
    for governor in started:
        await governor.close()
        await governor.store.close()


def query(code="4110", **options):
    return Request("ws", code, **options)


def offer_file():
    return Request("ws", "ServicioAltaOfertasMD", Purpose.WRITE, lane=True)


async def sent_at(permit):
    permit.ensure_held()
    return permit.clock.monotonic()


def failing(error):
    async def transmit(permit):
        raise error

    return transmit


async def hang(permit):
    await asyncio.Event().wait()


async def journal(governor):
    return [(entry.kind, entry.outcome) async for entry in governor.store.entries()]


async def queued(governor, key, count):
    while await governor.store.read(lambda tx: len(RateLimitSlot(tx, key).state.queue)) < count:
        await asyncio.sleep(0.002)


async def holding(governor, request):
    """Start a call that hangs, and return once it is in flight."""
    begun = asyncio.Event()

    async def transmit(permit):
        begun.set()
        await hang(permit)

    task = asyncio.create_task(governor.perform(request, transmit))
    await begun.wait()
    return task


def kill(governor):
    governor.store._chores.clear()
    governor.store.record = lambda work: None
    for call in governor._calls:
        call.cancel()


async def test_minimum_time_counts_from_the_reply_per_certificate_and_agent(process, clock):
    calls = []

    def transmit(certificate):
        async def send(permit):
            start = clock.monotonic()
            await clock.sleep(0.3)
            calls.append((certificate, start, clock.monotonic()))

        return send

    fleet = [process("one"), process("one"), process("two")]
    await asyncio.gather(*(g.perform(query("4111"), transmit(g.certificate)) for g in fleet * 2))
    for earlier, later in itertools.combinations(calls, 2):
        assert later[1] - earlier[2] >= (2 if earlier[0] == later[0] else 1)


async def test_code_listed_nowhere_gets_a_second_and_other_codes_do_not_wait(process):
    frozen = ManualClock(NOON, rate=0)
    governor = process(clock=frozen)
    first = await governor.perform(query("1"), sent_at)
    assert await governor.perform(query("2"), sent_at) == first
    second = asyncio.create_task(governor.perform(query("1"), sent_at))
    await queued(governor, "ws/1", 1)
    frozen.step_wall(3600)
    for _ in range(30):
        frozen.advance(0.05)
        await governor.store.flush()
    frozen.advance(0.5)
    assert await second - first >= 1


async def test_waiters_are_served_in_order_and_cancellations_first(process):
    frozen = ManualClock(NOON, rate=0)
    served, go = [], asyncio.Event()

    def transmit(name):
        async def send(permit):
            served.append(name)
            await go.wait()

        return send

    fleet = [process(clock=frozen) for _ in range(5)]
    requests = [offer_file() for _ in range(4)] + [Request("ws", "x", Purpose.CANCEL, lane=True)]
    tasks = []
    for place, (governor, request) in enumerate(zip(fleet, requests, strict=True)):
        tasks.append(asyncio.create_task(governor.perform(request, transmit(place))))
        await (queued(governor, "ws/offers", place) if place else until(lambda: served))
        frozen.advance(0.001)
    go.set()
    while not all(task.done() for task in tasks):
        frozen.advance(0.002)
        await asyncio.sleep(0.005)
    assert served == [0, 4, 1, 2, 3]


async def test_lost_reply_holds_its_key_until_the_lease_ends(process, clock):
    start = clock.monotonic()
    with pytest.raises(OutcomeUnknown) as caught:
        await process().perform(request := query(), failing(OutcomeUnknown("lost")))
    assert caught.value.request_id == request.id
    assert await process().perform(query(), sent_at) - start >= LEASE_SECONDS + 1


async def test_request_never_sent_starts_no_count(process):
    governor = process(clock=ManualClock(NOON, rate=0))
    with pytest.raises(NeverSent):
        await governor.perform(query(), failing(NeverSent("refused")))
    await governor.perform(query(), sent_at)
    assert [outcome for kind, outcome in await journal(governor) if kind == "outcome"] == [
        "never_sent",
        "answered",
    ]


async def test_living_holder_keeps_the_lane_and_a_dead_one_frees_it_within_15_s(process):
    frozen = ManualClock(NOON, rate=0)
    holder, other = process(clock=frozen), process("two", clock=frozen)
    stuck = await holding(holder, request := offer_file())
    waiter = asyncio.create_task(other.perform(offer_file(), sent_at))

    def lease_left(tx):
        return RateLimitSlot(tx, "ws/offers").state.lease_until - tx.ticks

    for _ in range(4):
        frozen.advance(7)
        while await other.store.read(lease_left) < LEASE_SECONDS:
            await asyncio.sleep(0.01)
    assert not waiter.done()
    assert await other.store.read(open_requests.in_doubt) == []
    kill(holder)
    frozen.advance(14)
    await waiter
    assert [entry.request_id for entry in await other.store.read(open_requests.in_doubt)] == [
        request.id
    ]
    assert await other.store.write(
        lambda tx: open_requests.settle(tx, request.id, "superseded", {})
    )
    assert await other.store.read(open_requests.in_doubt) == []
    await asyncio.gather(stuck, return_exceptions=True)


async def test_process_frozen_past_its_lease_does_not_send(process):
    frozen = ManualClock(NOON, rate=0)
    governor = process(clock=frozen)
    governor.store._chores.clear()

    async def transmit(permit):
        frozen.advance(LEASE_SECONDS)
        return await sent_at(permit)

    with pytest.raises(NeverSent, match="stalled"):
        await governor.perform(offer_file(), transmit)


async def test_offer_is_in_the_journal_before_it_is_sent(process):
    other = process()
    seen = await process().perform(offer_file(), lambda permit: journal(other))
    assert seen == [("request", "")]


async def test_caller_cancelled_as_the_turn_is_taken_sends_nothing_and_frees_the_key(process):
    governor = process(clock=ManualClock(NOON, rate=0))
    inside, proceed, settled = threading.Event(), threading.Event(), []

    def admit(tx):
        inside.set()
        proceed.wait(30)

    task = asyncio.create_task(
        governor.perform(
            offer_file(), hang, admit=admit, settle=lambda tx, r: settled.append(r.outcome)
        )
    )
    await until(inside.is_set)
    task.cancel()
    proceed.set()
    await asyncio.gather(task, return_exceptions=True)
    await governor.perform(offer_file(), sent_at)
    assert settled == ["never_sent"]


async def test_caller_cancelled_in_flight_still_has_its_outcome_recorded(process):
    governor, begun, reply = process(), asyncio.Event(), asyncio.Event()

    async def transmit(permit):
        begun.set()
        await reply.wait()

    task = asyncio.create_task(governor.perform(offer_file(), transmit))
    await begun.wait()
    task.cancel()
    await asyncio.gather(task, return_exceptions=True)
    reply.set()
    await governor.close()
    assert await journal(governor) == [("request", ""), ("outcome", "answered")]


async def test_closing_during_a_call_is_an_unknown_outcome(process, monkeypatch):
    monkeypatch.setattr("omie_client.governor.governor._CLOSE_PATIENCE_SECONDS", 0)
    governor = process()
    task = await holding(governor, offer_file())
    await governor.close()
    with pytest.raises(OutcomeUnknown, match="closed"):
        await task
    assert len(await governor.store.read(open_requests.in_doubt)) == 1


async def test_nothing_to_send_takes_no_turn(process):
    governor = process()

    def admit(tx):
        raise NothingToSend

    with pytest.raises(NothingToSend):
        await governor.perform(offer_file(), hang, admit=admit)
    assert await journal(governor) == []


async def test_rejected_content_is_held_back_until_forced_or_expired(process, clock):
    governor = process()
    with pytest.raises(Rejected):
        await governor.perform(query(fingerprint="a"), failing(Rejected("no", text="mal dato")))
    await governor.store.flush()
    with pytest.raises(HeldBack, match="mal dato") as caught:
        await process().perform(query(fingerprint="a"), sent_at)
    assert caught.value.rule == "rejected-before"
    with pytest.raises(Rejected):
        await governor.perform(query(fingerprint="a", force=True), failing(Rejected("no")))
    await governor.store.flush()
    clock.advance(301)
    with pytest.raises(HeldBack):
        await governor.perform(query(fingerprint="a"), sent_at)
    clock.advance(300)
    with pytest.raises(NotAvailableYet):
        await governor.perform(query(fingerprint="a"), failing(NotAvailableYet("later")))
    await governor.perform(query(fingerprint="a"), sent_at)


async def test_halt_stops_waiting_offers_and_neither_reads_nor_cancellations(process):
    governor, other = process(), process()
    await governor.perform(Request("mic", "NewOrder", Purpose.WRITE), sent_at)
    await other.store.write(lambda tx: halt.start(tx, "drill"))
    with pytest.raises(HeldBack, match="drill"):
        await governor.perform(Request("mic", "NewOrder", Purpose.WRITE), sent_at)
    await governor.perform(Request("mic", "CancelOrder", Purpose.CANCEL), sent_at)
    await governor.perform(query(), sent_at)
    assert ("held_back", "halt") in await journal(governor)
    assert await other.store.write(halt.lift)
    await governor.perform(offer_file(), sent_at)


async def exclude(governor, start, end):
    windows = {"4110": [exclusions.Window(start, end)]}
    await governor.store.write(lambda tx: exclusions.FEED.save(tx, windows, tx.ticks))


@pytest.mark.parametrize(
    ("now", "start", "end", "retry"),
    [
        ("2026-03-02T11:59:54+01:00", "12:00", "12:10", None),
        ("2026-03-02T11:59:56+01:00", "12:00", "12:10", "2026-03-02T12:10:06+01:00"),
        ("2026-03-02T12:10:05+01:00", "12:00", "12:10", "2026-03-02T12:10:06+01:00"),
        ("2026-03-02T12:10:06+01:00", "12:00", "12:10", None),
        ("2026-03-02T23:55:00+01:00", "23:50", "00:10", "2026-03-03T00:10:06+01:00"),
        ("2026-03-03T00:05:00+01:00", "23:50", "00:10", "2026-03-03T00:10:06+01:00"),
        ("2026-07-01T12:05:00+02:00", "12:00", "12:10", "2026-07-01T12:10:06+02:00"),
        ("2026-10-25T02:05:00+01:00", "02:00", "02:10", "2026-10-25T02:10:06+01:00"),
    ],
)
async def test_exclusion_holds_back_at_once_with_the_time_to_retry(process, now, start, end, retry):
    governor = process(clock=ManualClock(datetime.fromisoformat(now), rate=0))
    await exclude(governor, time.fromisoformat(start), time.fromisoformat(end))
    [result] = await asyncio.gather(governor.perform(query(), sent_at), return_exceptions=True)
    assert getattr(result, "retry_at", None) == (retry and datetime.fromisoformat(retry))


async def test_exclusion_follows_the_servers_clock_and_can_be_waited_out(process, clock):
    governor = process()
    await exclude(governor, time(13), time(13, 30))
    governor.note_server_time(clock.now() + timedelta(hours=1))
    with pytest.raises(HeldBack):
        await governor.perform(query(), sent_at)
    waiting = asyncio.create_task(governor.perform(query(wait=True), sent_at))
    start = clock.monotonic()
    await governor.store.flush()
    clock.advance(1795)
    assert await waiting - start > 1795


async def test_exclusion_is_checked_again_after_the_throttle(process):
    frozen = ManualClock(NOON - timedelta(seconds=5.5), rate=0)
    governor = process(clock=frozen)
    await exclude(governor, time(12), time(12, 10))
    await governor.perform(query(), sent_at)
    second = asyncio.create_task(governor.perform(query(), sent_at))
    await queued(governor, "ws/4110", 1)
    frozen.advance(2)
    with pytest.raises(HeldBack, match="exclusion"):
        await second


async def test_one_process_refreshes_for_all_and_again_on_the_timer(process):
    slow, fetches = ManualClock(NOON), []

    async def fetch():
        fetches.append(1)
        await asyncio.sleep(0.01)
        return {"4110": MinimumTime(3, 3)}

    fleet = [process(clock=slow) for _ in range(3)]
    await asyncio.gather(*(governor.follow(WS, fetch).ready() for governor in fleet))
    assert len(fetches) == 1
    assert await fleet[2].store.read(lambda tx: minimum_times.in_force(tx, query())) == (3, 3)
    slow.advance(901)
    await until(lambda: len(fetches) == 2)


async def test_failed_refresh_falls_back_and_stops_nothing(process):
    governor = process()
    await governor.follow(WS, lambda: failing(OutcomeUnknown("down"))(None)).ready()
    assert await governor.store.read(lambda tx: minimum_times.in_force(tx, query("5377"))) == (
        10,
        5,
    )
    assert (await governor.store.read(WS.freshness)).failure == "down"
    await governor.perform(query(), sent_at)


async def test_infringement_refreshes_the_limit_before_the_read_is_retried(process, clock):
    governor, arrivals = process(), []

    async def fetch():
        return {"4110": MinimumTime(8, 8)} if arrivals else {}

    async def transmit(permit):
        arrivals.append(clock.monotonic())
        if len(arrivals) == 1:
            raise Infringement("early", rule="minimum-time")

    await governor.follow(WS, fetch).ready()
    await with_retries(lambda: governor.perform(query(), transmit), clock, read=True)
    assert arrivals[1] - arrivals[0] >= 8


@pytest.mark.parametrize(
    ("error", "read", "attempts"),
    [
        (NeverSent(""), False, 3),
        (OutcomeUnknown(""), False, 1),
        (Infringement("", rule="minimum-time"), False, 1),
        (OutcomeUnknown(""), True, 3),
        (Rejected(""), True, 1),
        (StoreError(""), True, 1),
    ],
)
async def test_only_reads_and_what_never_left_are_retried(clock, error, read, attempts):
    made = []

    async def attempt():
        made.append(1)
        raise error

    with pytest.raises(type(error)):
        await with_retries(attempt, clock, read=read)
    assert len(made) == attempts


async def test_with_the_store_down_only_cancellations_go_and_they_are_throttled(
    process, tmp_path, clock
):
    (blocker := tmp_path / "down").touch()
    governor = process(location=blocker / "store.sqlite")
    for request in (query(), offer_file()):
        with pytest.raises(StoreError, match="nothing but cancellations"):
            await governor.perform(request, hang)
    cancels = [Request("mic", "CancelOrder", Purpose.CANCEL) for _ in range(3)]
    times = await asyncio.gather(*(governor.perform(each, sent_at) for each in cancels))
    assert all(later - earlier >= 1 for earlier, later in itertools.pairwise(times))
    blocker.unlink()
    while not await governor.store.flush():
        await asyncio.sleep(0.01)
    assert (await journal(governor)).count(("outcome", "answered")) == 3


def test_built_in_table_is_annex_ii_of_2022(shared):
    text = (shared / "sources/omie-instruction-1-2022.pt.txt").read_text(encoding="utf-8")
    rows = [line.split("\t") for line in text.splitlines() if line[:4].isdigit() and "\t" in line]
    annex = {row[0]: (int(row[2]) / 1000, int(row[3]) / 1000) for row in rows}
    assert annex == minimum_times.BUILT_IN
