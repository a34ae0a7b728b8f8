"""One seed, from the first connection to the last comparison."""

import asyncio
import tempfile
from functools import partial
from pathlib import Path
from typing import NamedTuple

from omie_client.store.runner import TransactionRunner
from omie_client.store.sqlite import SQLite
from simulation import actors
from simulation.checks import Checks
from simulation.world import World
from support.virtual_time import VirtualLoop

_TRADING_SECONDS = 30
_SETTLING_SECONDS = 400
_IN_MEMORY = Path("/dev/shm")


class Run(NamedTuple):
    seed: int
    failures: list[str]
    history: list

    def told(self, verbose=False):
        lines = (
            f"{time:8.3f} {text() if callable(text) else text}"
            for time, text, quiet in self.history
            if verbose or not quiet
        )
        return "\n".join(
            [*lines, f"seed {self.seed}: {len(self.failures)} failures", *self.failures]
        )


def run(seed):
    with (
        tempfile.TemporaryDirectory(dir=_IN_MEMORY if _IN_MEMORY.is_dir() else None) as folder,
        asyncio.Runner(loop_factory=VirtualLoop) as runner,
    ):
        world = World(seed, runner.get_loop(), Path(folder, "store.sqlite"))
        with world.installed():
            try:
                failures = runner.run(_play(world))
            except AssertionError as error:
                failures = [str(error)]
    return Run(seed, failures, world.history)


async def _play(world):
    checks, until = Checks(world), world.loop.time() + _TRADING_SECONDS

    async def watch(process):
        await actors.connect(world, process)
        own, notice = process.market._cache.own, process.market._cache.own.on_change
        # A verdict stands once the bot can see it, which is never in the middle of a message.
        own.on_change = lambda t: (notice(t), world.loop.call_soon(checks.verdict, process, t))
        process.after_message = partial(world.loop.call_soon, checks.exposure, process)
        await actors.bot(world, process, until)

    def start_bot(certificate):
        process = world.start(certificate)
        process.run(watch(process))

    async def keep_time():
        while True:
            await asyncio.sleep(1)
            world.venue.catch_up()
            world.venue.feed.heartbeat()
            checks.limits()
            checks.targets()

    for _ in range(world.chance.randint(1, 3)):
        start_bot(world.chance.choice(("first", "second")))
    clock = asyncio.create_task(keep_time())
    await asyncio.gather(actors.market_moves(world, until), actors.faults(world, until, start_bot))
    world.note("the faults stop")
    for difference in await _settle(world, checks):
        checks.fail(difference)
    checks.limits()
    checks.at_the_end()
    clock.cancel()
    for process in world.processes:
        process.kill()
    return checks.failures


async def _settle(world, checks):
    """The differences that remain when everything has had ample time."""
    network, give_up_at = world.network, world.loop.time() + _SETTLING_SECONDS
    while True:
        await asyncio.sleep(5)
        living = [each for each in world.processes if not each.dead]
        troubled = network.stalled or network.alarm or world.store_down or not living
        troubled = troubled or any(each.store_down or each.market is None for each in living)
        busy = world.venue._tasks or any(link.up.messages for link in network.links)
        found = ["the processes are not all connected"]
        if not (troubled or busy):
            reader = TransactionRunner(SQLite(world.path), "SBOX@simulation", world.clock)
            found = reader.run(lambda tx: list(checks.differences(tx)), write=False)
            reader.close()
        if not found or checks.failures or world.loop.time() > give_up_at:
            return [] if checks.failures else found
