"""The one place that decides what is tried again: reads, and what provably never left."""

from collections.abc import Awaitable, Callable
from typing import TypeVar

import tenacity

from omie_client.clock import Clock
from omie_client.errors import (
    BadReply,
    CertificateError,
    Infringement,
    NeverSent,
    OutcomeUnknown,
    StoreError,
    UntrustedServer,
)
from omie_client.governor.request import ClientClosed

R = TypeVar("R")

_ATTEMPTS = 3


def _worth_retrying(error: BaseException, read: bool) -> bool:
    if isinstance(error, NeverSent):
        return not isinstance(error, UntrustedServer | CertificateError | StoreError | ClientClosed)
    if not read:
        return False
    if isinstance(error, Infringement):
        # The next attempt waits for the refreshed limit, or is held back by it.
        return error.rule == "minimum-time"
    if isinstance(error, BadReply):
        return error.transient
    return isinstance(error, OutcomeUnknown)


async def with_retries(attempt: Callable[[], Awaitable[R]], clock: Clock, *, read: bool) -> R:
    """Each attempt makes its own `Request` and takes the whole road again."""

    async def once() -> R:
        return await attempt()

    retrying = tenacity.AsyncRetrying(
        retry=tenacity.retry_if_exception(lambda error: _worth_retrying(error, read)),
        wait=tenacity.wait_random_exponential(multiplier=0.5, min=0.1, max=4),
        stop=tenacity.stop_after_attempt(_ATTEMPTS),
        sleep=clock.sleep,
        reraise=True,
    )
    return await retrying(once)
