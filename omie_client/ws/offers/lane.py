"""What submissions and cancellations share: the road through the agent's offer lane."""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from typing import TypeVar

from omie_client.errors import Infringement, NeverSent
from omie_client.governor import Governor, Permit
from omie_client.governor.offers.offline_cancellations import OfflineCancellationLog
from omie_client.governor.retries import with_retries
from omie_client.ws.offers.ordering import Calls
from omie_client.ws.wire import Reply, Soap

A = TypeVar("A")
R = TypeVar("R")

# The lane cannot see a file from OMIE's web page or another program. Each try that meets one
# is an infringement, so they are few.
_BUSY_PAUSES_SECONDS = (1, 2, 4, 8)


@dataclass
class Lane:
    governor: Governor
    soap: Soap
    notes: OfflineCancellationLog
    calls: Calls = field(default_factory=Calls)

    async def persist(self, attempt: Callable[[], Awaitable[R]]) -> R:
        """Try again after a request that never left, or that OMIE was too busy to process."""
        pauses = iter(_BUSY_PAUSES_SECONDS)
        while True:
            try:
                return await with_retries(attempt, self.governor.clock, read=False)
            except Infringement as refusal:
                busy = refusal.rule in ("simultaneous-files", "minimum-time")
                if not busy or (pause := next(pauses, None)) is None:
                    raise
            await self.governor.clock.sleep(pause)

    async def send(
        self, permit: Permit[A], write: Callable[[], bytes], read: Callable[[Reply], R]
    ) -> R:
        name = permit.request.name
        try:
            message = await asyncio.to_thread(lambda: self.soap.build(name, write()))
        except Exception as error:
            raise NeverSent(f"{name} was not sent, as it could not be written: {error}") from error
        return await self.soap.exchange(message, permit, read)
