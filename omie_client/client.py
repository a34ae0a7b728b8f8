"""The client: one agent and one certificate, on one of OMIE's systems."""

from functools import cached_property
from types import TracebackType
from typing import TYPE_CHECKING, Any, Self

from omie_client.clock import Clock
from omie_client.governor import Governor
from omie_client.identity import Identity
from omie_client.settings import Settings
from omie_client.settings.connection import scope
from omie_client.store import Store

if TYPE_CHECKING:
    from omie_client.mic import ContinuousMarket
    from omie_client.ws import WebServices


class Omie:
    """Use it as `async with Omie.from_env() as omie`. Nothing is sent until it is asked for."""

    def __init__(self, settings: Settings, *, clock: Clock | None = None) -> None:
        self.settings = settings
        self._store = Store(settings.store, scope(settings), clock)
        self._identity = Identity.load(settings)
        self._identity.check_valid(self._store.clock.now())
        self._governor = Governor(settings, self._store, self._identity.fingerprint)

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

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        await self.close()

    async def close(self) -> None:
        """Disconnect and write out the journal. Offers and orders stay in the market."""
        try:
            if "mic" in vars(self):
                await self.mic._close()
            await self._governor.close()
            if "ws" in vars(self):
                await self.ws._close()
        finally:
            await self._store.close()
