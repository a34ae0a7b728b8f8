"""Careless loops, on a clock that jumps wherever the client would wait."""

import asyncio
import contextlib

from omie_client import OmieError


def skip_pauses(omie, clock):
    """Returns the pauses of slowed requests, as they are skipped."""
    pauses = []

    async def jump(seconds):
        pauses.append(seconds)
        clock.advance(seconds)
        await asyncio.sleep(0)

    omie._governor.pause = jump
    return pauses


async def careless(clock, seconds, call):
    """Catch the error and go round again, four times a second unless the client waits."""
    end, turn = clock.monotonic() + seconds, 0
    while clock.monotonic() < end:
        with contextlib.suppress(OmieError):
            await call(turn := turn + 1)
        clock.advance(0.25)


def within(seconds, requests):
    """How many came in that time from the first."""
    return sum(each.arrival_seconds - requests[0].arrival_seconds <= seconds for each in requests)
