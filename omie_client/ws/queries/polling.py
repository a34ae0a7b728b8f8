"""Waiting politely for what OMIE has not published yet."""

import random
from collections.abc import Awaitable, Callable
from typing import TypeVar

from omie_client.clock import Clock
from omie_client.errors import HeldBack, InvalidInput, NotAvailableYet

R = TypeVar("R")

_FIRST_PAUSE_SECONDS = 2.0
_LONGEST_PAUSE_SECONDS = 60.0


async def when_available(ask: Callable[[], Awaitable[R]], seconds: float, clock: Clock) -> R:
    """Ask ever more rarely until it is there. An exclusion period that ends in time is sat out."""
    if not seconds >= 0:
        raise InvalidInput(f"patience_seconds is {seconds}, and must be 0 or more.")
    deadline, pause = clock.monotonic() + seconds, _FIRST_PAUSE_SECONDS
    while True:
        try:
            return await ask()
        except NotAvailableYet:
            if (left := deadline - clock.monotonic()) <= 0:
                raise
            # Bots that started together should not keep asking together.
            nap = min(pause * random.uniform(1, 1.2), left)
            pause = min(pause * 2, _LONGEST_PAUSE_SECONDS)
        except HeldBack as held:
            if held.retry_at is None or held.rule == "rejected-before":
                raise
            nap = max((held.retry_at - clock.now()).total_seconds(), 0.1)
            if nap > deadline - clock.monotonic():
                raise
        await clock.sleep(nap)
