"""What submissions and cancellations share: the road through the agent's offer lane."""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable
from typing import TypeVar

from omie_client import workers
from omie_client.errors import Infringement, NeverSent, OmieError, OutcomeUnknown
from omie_client.governor import Governor, Permit
from omie_client.governor.offers import ledger
from omie_client.governor.offers.offline_cancellations import OfflineCancellationLog
from omie_client.governor.pauses import BackOff
from omie_client.governor.retries import with_retries
from omie_client.log import get_logger
from omie_client.store import Transaction
from omie_client.store.lineage import Lineage
from omie_client.ws.offers.ordering import Calls
from omie_client.ws.wire import Reply, Soap

A = TypeVar("A")
R = TypeVar("R")

_log = get_logger(__name__)
# The lane cannot see a file from OMIE's web page or another program. Each try that meets one
# is an infringement, so they are few.
_BUSY_PAUSES, _BUSY_RETRIES = BackOff(1.0, 8.0), 4
_CLOSE_PATIENCE_SECONDS = 2.0


class Lane:
    """`settle` reads back the offers in doubt. It is run once a lost file can no longer arrive."""

    def __init__(
        self, governor: Governor, soap: Soap, settle: Callable[[], Awaitable[object]]
    ) -> None:
        self.governor, self.soap = governor, soap
        self.late_seconds = governor.settings.ws_late_arrival_seconds
        self.notes = OfflineCancellationLog(governor.store, self.late_seconds)
        self.lineage = Lineage(governor.store.scope)
        self.calls = Calls()
        self._settle = settle
        self._settling: dict[asyncio.Task[None], float] = {}
        self._closed = False

    def catch_up(self, tx: Transaction) -> None:
        """Call before using the ledger: it doubts what may have changed behind its back."""
        if self.lineage.was_restored(tx):
            count = ledger.forget_all(tx, self.late_seconds)
            tx.journal.append("offers", {"offers": count}, api="ws", outcome="store-restored")
            event = "the store was restored or moved, so no offer is skipped for a while"
            tx.on_commit.append(lambda: _log.warning(event, offers=count))
        self.notes.absorb(tx)

    async def persist(self, attempt: Callable[[], Awaitable[R]]) -> R:
        """Try again after a request that never left, or that OMIE was too busy to process."""
        pauses = map(_BUSY_PAUSES.after, range(1, _BUSY_RETRIES + 1))
        while True:
            try:
                return await with_retries(attempt, self.governor.clock, read=False)
            except Infringement as refusal:
                busy = refusal.rule in ("simultaneous-files", "minimum-time")
                if not busy or (pause := next(pauses, None)) is None:
                    raise
            await self.governor.pause(pause)

    async def send(
        self, permit: Permit[A], write: Callable[[], bytes], read: Callable[[Reply], R]
    ) -> R:
        name = permit.request.name
        try:
            message = await workers.at_once(lambda: self.soap.build(name, write()))
        except Exception as error:
            raise NeverSent(f"{name} was not sent, as it could not be written: {error}") from error
        try:
            return await self.soap.exchange(message, permit, read)
        except OutcomeUnknown:
            if permit.answered_at is None:
                self.settle_in(self.late_seconds)
            raise

    def late_seconds_of(self, permit: Permit[A]) -> float:
        """For how long a request without a known outcome may still arrive."""
        return self.late_seconds if permit.answered_at is None else 0.0

    def settle_in(self, seconds: float | None) -> None:
        """Each settling says when the next is due, so only the soonest needs to be planned."""
        if seconds is None or self._closed:
            return
        now = self.governor.clock.monotonic()
        if not any(now < planned <= now + seconds + 1 for planned in self._settling.values()):
            task = asyncio.create_task(self._settle_after(seconds + 1))
            self._settling[task] = now + seconds + 1
            task.add_done_callback(self._settling.pop)

    async def close(self) -> None:
        """Let the calls under way give their receipts, while the store can still journal them."""
        self._closed = True
        for task in self._settling:
            task.cancel()
        await asyncio.gather(*self._settling, return_exceptions=True)
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self.calls.ended(), _CLOSE_PATIENCE_SECONDS)

    async def _settle_after(self, seconds: float) -> None:
        await self.governor.clock.sleep(seconds)
        try:
            await self._settle()
        except OmieError:
            self.settle_in(max(self.late_seconds, 60))
