"""Whatever happens to four processes with two certificates, the referee finds no fault."""

import asyncio
import random
from collections import Counter
from datetime import timedelta

import pytest

from omie_client.errors import HeldBack, Infringement, NeverSent, OutcomeUnknown
from omie_client.governor import leases, rate_limiter, server_time
from omie_client.governor.rules import exclusions
from omie_client.store.sqlite import SQLite
from support.simulation import FILE, MESSAGE, NAMES, QUERIES, Simulation, Trip
from support.virtual_time import VirtualLoop

SEEDS, STEPS = range(20), 60
OUTCOMES = (HeldBack, Infringement, NeverSent, OutcomeUnknown, asyncio.CancelledError)


class Fleet:
    """A state machine whose steps are drawn from a seed, which repeats a run exactly."""

    def __init__(self, seed, folder):
        self.seed, self.pick = seed, random.Random(seed).choice
        self.loop = VirtualLoop()
        self.world = Simulation(self.loop, folder / f"{seed}.sqlite", self.pick([0, 40, -40]))
        self.processes = [self.world.start(f"certificate {place % 2}") for place in range(4)]
        self.calls, self.endings = [], Counter()

    def run(self):
        steps = [self.call] * 4 + [self.pass_time] * 3 + [self.change_a_limit] * 2
        steps += [self.cancel_a_new_call, self.cancel_a_waiting_call, self.restart]
        steps += [self.announce_an_exclusion, self.step_the_hosts_clock]
        try:
            for number in range(STEPS):
                self.pick(steps)()
                self._check(f"step {number}")
            self.loop.run_until_complete(self._every_call_ends_and_is_journalled())
            self._check("the end")
            self._dead_holder_frees_the_lane()
        finally:
            self.loop.run_until_complete(self._end_everything())
            self.loop.close()
        return self.endings + Counter(excused=len(self.world.referee.infringements))

    def call(self):
        name, wait = self.pick(NAMES), self.pick([True, False])
        for _ in range(self.pick([1, 2, 4])):
            self._call(self._place(), name, self._trip(), wait=wait)
        self.pass_time(0.3)

    def pass_time(self, seconds=None):
        self.loop.run_until_complete(asyncio.sleep(seconds or self.pick([0.01, 0.2, 1, 4, 11])))

    def cancel_a_new_call(self):
        task = self._call(self._place(), self.pick(NAMES), self._trip())

        async def cancel():
            for _ in range(self.pick(range(9))):
                await asyncio.sleep(0)
            task.cancel()

        self.loop.run_until_complete(cancel())

    def cancel_a_waiting_call(self):
        if waiting := [task for task in self.calls if not task.done()]:
            self.pick(waiting).cancel()

    def restart(self, place=None):
        politely = place is None and self.pick([True, False, False])
        place = self._place() if place is None else place
        process = self.processes[place]

        async def end():
            if politely:
                await process.governor.close()
                await process.governor.store.flush()
            await asyncio.sleep(1e-5)
            self.world.kill(process)

        self.loop.run_until_complete(end())
        self.processes[place] = self.world.start(process.governor.certificate)

    def change_a_limit(self):
        name, seconds = self.pick([*QUERIES, MESSAGE]), self.pick([0, 0.05, 0.5, 2])
        self.world.set_limit(name, seconds, agent_share=self.pick([0, 0.5, 1]))

    def announce_an_exclusion(self):
        """Someone has a call planned for about that time."""
        code, notice, seconds = self.pick(QUERIES), self.pick(range(2, 9)), self.pick([0, 3, 9])
        refresher = next(r for r in self.processes[0].refreshers if r.feed is exclusions.FEED)
        self.loop.run_until_complete(refresher.ready())
        start = self.world.market.local() + timedelta(seconds=notice)
        end = start + timedelta(seconds=seconds)
        self.world.limits.add_exclusion(int(code), start.time(), end.time())
        self.pass_time(0.01)
        self.loop.run_until_complete(refresher.refresh())
        after_seconds = notice + self.pick([-1, 0, seconds / 2, seconds])
        self._call(self._place(), code, self._trip(), after_seconds=after_seconds)

    def step_the_hosts_clock(self):
        self.world.host.step_wall(self.pick([-3600, -60, -0.5, 0.5, 60, 3600]))

    def _check(self, when):
        rules = [finding.rule for finding in self.world.unexcused]
        assert not rules, f"seed {self.seed}, {when}: {rules}"

    def _place(self):
        return self.pick(range(4))

    def _trip(self):
        return Trip(
            jitter_seconds=self.pick([0, 0.002, 0.04, 0.3, 0.9]),
            work_seconds=self.pick([0, 0.001, 0.02, 0.6] * 3 + [13]),
            fate=self.pick(["answered"] * 15 + ["lost", "cut", "dropped"]),
        )

    async def _every_call_ends_and_is_journalled(self):
        async with asyncio.timeout(900):
            results = await asyncio.gather(*self.calls, return_exceptions=True)
            while any(process.governor._calls for process in self.processes):
                await asyncio.sleep(1)
        assert [each for each in results if each and not isinstance(each, OUTCOMES)] == []
        self.endings.update(type(each).__name__ for each in results)
        await asyncio.sleep(15)
        entries = [entry async for entry in self.processes[0].governor.store.entries()]
        written = Counter((entry.kind, entry.request_id) for entry in entries if entry.request_id)
        assert all(written["request", each] == 1 for each in self.world.arrived)
        assert set(written.values()) <= {1}
        unsent = {entry.request_id for entry in entries if entry.outcome == "never_sent"}
        assert unsent.isdisjoint(self.world.arrived)

    def _dead_holder_frees_the_lane(self):
        self._call(0, FILE, Trip(work_seconds=60))
        self.pass_time(3)
        assert self.world.referee.requests[-1].key == FILE, "the lane is stuck"
        self.restart(0)
        self.pass_time(8)
        waiter = self._call(1, FILE, Trip())
        self.pass_time(7)
        assert waiter.done(), "the lane is stuck"
        waiter.result()

    async def _end_everything(self):
        for process in self.processes:
            process.governor.store.die()
        tasks = asyncio.all_tasks() - {asyncio.current_task()}
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, *self.calls, return_exceptions=True)

    def _call(self, place, name, trip, wait=False, after_seconds=0):
        process = self.processes[place]

        async def call():
            if after_seconds:
                await asyncio.sleep(after_seconds)
            await self.world.call(process, name, trip, wait=wait)

        task = self.loop.create_task(call())
        process.tasks.append(task)
        self.calls.append(task)
        return task


@pytest.fixture(autouse=True)
def _no_flushes(monkeypatch):
    """No power is cut here, and waiting for the disk would take most of the time."""
    execute = SQLite.execute

    def without_flush(self, sql, parameters=()):
        flushing = sql.startswith(("PRAGMA synchronous", "PRAGMA fullfsync"))
        return execute(self, "PRAGMA synchronous = OFF" if flushing else sql, parameters)

    monkeypatch.setattr(SQLite, "execute", without_flush)


def explore(folder):
    return sum((Fleet(seed, folder).run() for seed in SEEDS), Counter())


def test_governors_infringe_nothing_but_unannounced_changes(tmp_path):
    met = explore(tmp_path)
    assert {"NoneType", "HeldBack", "OutcomeUnknown", "CancelledError", "excused"} <= met.keys()


def count_from_the_send(monkeypatch):
    transmit = Simulation.transmit

    def marking_the_send(self, process, trip, permit):
        if trip.fate == "answered":
            permit.answered()
        return transmit(self, process, trip, permit)

    monkeypatch.setattr(Simulation, "transmit", marking_the_send)


def renew_no_lease(monkeypatch):
    monkeypatch.setattr(leases.Leases, "keep", lambda *_: None)


def trust_the_hosts_clock(monkeypatch):
    monkeypatch.setattr(server_time, "note", lambda *_: None)


def follow_a_step_of_the_hosts_clock(monkeypatch):
    monkeypatch.setattr(server_time, "readings", lambda tx: [server_time.now(tx)])


def keep_leases_for_20_s(monkeypatch):
    for module in (rate_limiter, leases):
        monkeypatch.setattr(module, "LEASE_SECONDS", 20)


@pytest.mark.parametrize(
    ("mistake", "finding"),
    [
        (count_from_the_send, "minimum-time"),
        (renew_no_lease, "simultaneous-files"),
        (trust_the_hosts_clock, "exclusion"),
        (follow_a_step_of_the_hosts_clock, "exclusion"),
        (keep_leases_for_20_s, "the lane is stuck"),
    ],
)
def test_governor_with_a_mistake_is_caught(monkeypatch, tmp_path, mistake, finding):
    mistake(monkeypatch)
    with pytest.raises(AssertionError, match=finding):
        explore(tmp_path)
