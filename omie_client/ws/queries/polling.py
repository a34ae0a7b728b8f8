"""Waiting politely for what OMIE has not published yet."""

from collections.abc import Awaitable, Callable
from dataclasses import replace
from typing import TypeVar

from omie_client.clock import Clock
from omie_client.errors import HeldBack, InvalidInput, NotAvailableYet
from omie_client.ws.reader import Terms

R = TypeVar("R")


async def when_available(
    ask: Callable[[Terms], Awaitable[R]], terms: Terms, seconds: float, clock: Clock
) -> R:
    """The governor spaces the askings out. An exclusion period that ends in time is sat out."""
    if not seconds >= 0:
        raise InvalidInput(f"patience_seconds is {seconds}, and must be 0 or more.")
    deadline = clock.monotonic() + seconds
    while True:
        try:
            return await ask(terms)
        except NotAvailableYet:
            if deadline <= clock.monotonic():
                raise
            terms = replace(terms, deadline=deadline)
        except HeldBack as held:
            if held.retry_at is None or held.rule == "rejected-before":
                raise
            nap = max((held.retry_at - clock.now()).total_seconds(), 0.1)
            if nap > deadline - clock.monotonic():
                raise
            await clock.sleep(nap)
