"""The client: one agent and one certificate, on one of OMIE's systems."""

import asyncio
import contextlib
from collections.abc import AsyncIterator
from datetime import date, datetime
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from omie_client import workers
from omie_client.clock import Clock
from omie_client.errors import InvalidInput, OmieError, StoreError
from omie_client.governor import Governor, open_requests
from omie_client.governor.rate_limiter import LEASE_SECONDS
from omie_client.governor.rules import halt
from omie_client.identity import Identity
from omie_client.log import get_logger
from omie_client.market.calendar import delivery_day, parse_day
from omie_client.settings import Settings
from omie_client.settings.connection import scope
from omie_client.store import JournalEntry, Store, Transaction

if TYPE_CHECKING:
    from omie_client.market.table import Table
    from omie_client.mic import ContinuousMarket, OrderHandle
    from omie_client.monitor import Status
    from omie_client.ws import WebServices

_log = get_logger(__name__)
_RECOVERY_PATIENCE_SECONDS = 3.0
_CERTIFICATE_SECONDS = 3600.0
_SECOND_LOOK_SECONDS = LEASE_SECONDS + 0.5


class Omie:
    """Use it as `async with Omie.from_env() as omie`, on one event loop.

    On entering, it logs what earlier runs left in doubt and settles what it can, in the background.
    """

    def __init__(self, settings: Settings, *, clock: Clock | None = None) -> None:
        self.settings = settings
        self._store = Store(settings.store, scope(settings), clock)
        self._identity = Identity.load(settings)
        self._identity.check_valid(self._store.clock.now())
        self._governor = Governor(settings, self._store, self._identity.fingerprint)
        self._recovery: asyncio.Task[None] | None = None
        self._second_look: asyncio.Task[None] | None = None
        self._identity.latest(self._store.clock.now())
        self._certificate_due = self._store.clock.monotonic() + _CERTIFICATE_SECONDS
        self._store.add_chore(self._watch_certificate)

    @classmethod
    def from_env(cls, **overrides: Any) -> Self:
        """A client with settings from `overrides`, then `OMIE_*` variables, then omie.toml."""
        return cls(Settings.from_env(**overrides))

    @cached_property
    def ws(self) -> "WebServices":
        """Auctions, queries and files, over SOAP."""
        from omie_client.ws import WebServices

        return WebServices(self._governor, self._identity)

    @cached_property
    def mic(self) -> "ContinuousMarket":
        """The continuous market, over AMQP."""
        from omie_client.mic import ContinuousMarket

        return ContinuousMarket(self._governor, self._identity)

    async def halt(self, reason: str = "", *, cancel: bool = False) -> "tuple[OrderHandle, ...]":
        """Stop new offers and orders in every process of the agent, until `resume`.

        With `cancel`, also cancel the agent's open orders in the continuous market, and return
        them. Auction offers stay: see `ws.cancel_all_offers`.
        """
        self._store.ensure_not_inherited()
        mic = self.mic if cancel else None

        async def halting() -> None:
            await self._store.write(lambda tx: halt.start(tx, reason), durable=True)

        # Neither waits for the other to succeed.
        sweeping = mic._mass_cancel() if mic else asyncio.sleep(0, ())
        halted, swept = await asyncio.gather(halting(), sweeping, return_exceptions=True)
        if isinstance(halted, StoreError):
            done = " Its open orders were cancelled." if cancel else ""
            if isinstance(swept, BaseException):
                done = f" Orders may still be open. {swept}"
            halted.args = (f"The agent is not halted: stop its bots yourself.{done} {halted}",)
        if isinstance(halted, BaseException):
            raise halted
        if isinstance(swept, OmieError):
            swept.args = (f"The agent is halted, but orders may still be open. {swept}",)
        if isinstance(swept, BaseException):
            raise swept
        return swept

    async def position(self, unit: str, day: date | str) -> "Table":
        """A unit's whole position on today or a later day, with a row for each period.

        Power is bought less sold, as in `Position`, so a generator's programme is negative. Cash
        is received less paid. The columns are `period`, `start`, `auction_net_mw`,
        `continuous_net_mw`, `net_mw`, `auction_cash_eur`, `continuous_cash_eur` and `cash_eur`.
        `meta["session"]` is the last auction that counts, and `meta["stale"]` is as in `Exposure`.

        It asks for the programmes and prices once after each auction, and takes the trades from an
        open connection to the continuous market, or opens one. From then on
        the `unit-power` guard counts the programme.
        """
        from omie_client.mic.lookups import unit_code
        from omie_client.position import PositionReader

        day = parse_day(day)
        if day < delivery_day(self._store.clock.now()):
            raise InvalidInput(
                f"{day} is past, and the continuous market may no longer list its trades. Ask "
                "for its last PHFC with ws.programme, and for its trades with ws.trades."
            )
        async with contextlib.AsyncExitStack() as stack:
            market = self.mic._open() or await stack.enter_async_context(self.mic.connect())
            reader = PositionReader(
                self.ws, market, self._store, self.settings, unit_code(unit), day
            )
            return await reader.read()

    async def resume(self) -> bool:
        """Lift the halt, and say whether there was one."""
        return await self._store.write(halt.lift, durable=True)

    async def status(self, *, hours: int = 24) -> "Status":
        """Limits, indicators and the conduct of the last `hours`, as far as the SDK saw them."""
        from omie_client.monitor import read_status

        expiry = (
            await workers.to_thread(self._identity.latest, self._store.clock.now())
        ).expires_at
        return await read_status(self._store, self.settings, certificate_expiry=expiry, hours=hours)

    def journal(
        self,
        *,
        since: datetime | None = None,
        until: datetime | None = None,
        kind: str | None = None,
        api: str | None = None,
        name: str | None = None,
        outcome: str | None = None,
        request_id: str | None = None,
    ) -> AsyncIterator[JournalEntry]:
        """The journal of all the agent's processes, oldest first. `until` is excluded."""
        for moment in (since, until):
            if moment is not None and not (isinstance(moment, datetime) and moment.tzinfo):
                raise InvalidInput(f"{moment!r} is no moment. Give a datetime with a time zone.")
        return self._store.entries(
            since=since,
            until=until,
            kind=kind,
            api=api,
            name=name,
            outcome=outcome,
            request_id=request_id,
        )

    async def in_doubt(self) -> list[JournalEntry]:
        """The offers, orders and cancellations that may have reached OMIE, as journalled.

        Orders are settled by connecting to the continuous market.
        """
        if self._recovery:
            await asyncio.wait([self._recovery])
        return await self._store.read(open_requests.in_doubt)

    async def __aenter__(self) -> Self:
        self._recovery = self._recovery or asyncio.create_task(self._recover())
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        """Disconnect and write out the journal. Offers and orders stay in the market."""
        if self._store.inherited:
            return  # It is the parent's to close.
        async with contextlib.AsyncExitStack() as steps:
            steps.push_async_callback(self._store.close)
            steps.push_async_callback(self._close_part, "ws")
            steps.push_async_callback(self._governor.close)
            steps.push_async_callback(self._close_part, "mic")
            if self._recovery:
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(self._recovery, _RECOVERY_PATIENCE_SECONDS)
                self._recovery = None
            if self._second_look:
                self._second_look.cancel()
                await asyncio.wait([self._second_look])

    def _watch_certificate(self) -> None:
        """Even a bot that sends nothing for days is warned before its certificate expires."""
        if (now := self._store.clock.monotonic()) >= self._certificate_due:
            self._certificate_due = now + _CERTIFICATE_SECONDS
            self._identity.latest(self._store.clock.now())

    async def _close_part(self, name: str) -> None:
        if part := vars(self).get(name):
            await part._close()

    async def _recover(self) -> None:
        def look(tx: Transaction) -> tuple[list[JournalEntry], set[int]]:
            return open_requests.in_doubt(tx), open_requests.open_sequences(tx)

        # The calls that need the store report its failure better than a background task could.
        with contextlib.suppress(OmieError):
            entries, unended = await self._store.read(look)
            if in_flight := unended - {entry.sequence for entry in entries}:
                self._second_look = asyncio.create_task(self._look_again(in_flight))
            await self._settle(entries)

    async def _look_again(self, sequences: set[int]) -> None:
        """The request of a process that has just died passes for one in flight, for a lease."""
        await self._store.clock.sleep(_SECOND_LOOK_SECONDS)
        with contextlib.suppress(OmieError):
            entries = await self._store.read(open_requests.in_doubt)
            await self._settle([entry for entry in entries if entry.sequence in sequences])

    async def _settle(self, entries: list[JournalEntry]) -> None:
        if entries:
            _log.warning(
                "earlier requests are in doubt; `omie journal doubts` lists those that stay so",
                count=len(entries),
                latest=[f"{entry.name} {entry.request_id}" for entry in entries[-10:]],
            )
        if any(entry.api == "ws" for entry in entries):
            await self.ws.settle_offers()
