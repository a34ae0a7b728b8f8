"""The supervisor: after every loss, a pause, a fresh login and a new link."""

import asyncio
import importlib
import random
import ssl
from collections.abc import Callable
from functools import partial

import tenacity

from omie_client import workers
from omie_client.errors import NeverSent, OmieError, Rejected, SettingsError
from omie_client.governor import ClientClosed, Governor
from omie_client.governor.orders import updates
from omie_client.governor.pauses import BackOff
from omie_client.governor.retries import with_retries
from omie_client.identity import Identity
from omie_client.log import get_logger
from omie_client.mic.transport.amqp import AmqpConnection
from omie_client.mic.transport.connection import Connection, Reading
from omie_client.mic.transport.login import Credentials, log_in
from omie_client.mic.wire.messages import Packet
from omie_client.mic.wire.profile import Profile

_log = get_logger(__name__)
_FIRST_PAUSE_SECONDS = 0.2
_LONGEST_PAUSE_SECONDS = 15.0
_AFTER_REFUSAL_FACTOR = 10
_STABLE_SECONDS = 1.0
_STALL_SECONDS = 2.0
_RENEWAL_SECONDS = 60.0


def _nothing(*_: object) -> None:
    """The default of a callback."""


class ConnectionSupervisor:
    """Set the callbacks before `open`. They run on the loop and must not block."""

    def __init__(
        self, governor: Governor, identity: Identity, profile: Profile, reading: Reading
    ) -> None:
        self._reading = reading
        self._subscribe = True
        self._governor = governor
        self._settings = governor.settings
        self.identity = identity
        """The certificate that the connection presents."""
        self._profile = profile
        self._context: tuple[Identity, ssl.SSLContext] | None = None
        self._connection: Connection | None = None
        self._up = asyncio.Event()
        self._supervisor: asyncio.Task[None] | None = None
        self._life = ""
        self._failures = 0
        self._down_since = 0.0
        self.agent = self._settings.agent
        self.reconnections = 0
        self.closed = False
        self.refusal = ""
        self.on_message: Callable[[Packet], None] = _nothing
        self.on_up: Callable[[], None] = _nothing
        self.on_down: Callable[[], None] = _nothing

    @property
    def is_up(self) -> bool:
        return self._connection is not None and not self._connection.lost.done()

    @property
    def is_responsive(self) -> bool:
        return self._connection is not None and self._connection.is_responsive

    @property
    def stalled_at(self) -> float:
        """When the link was last seen to hold messages back, on the monotonic clock."""
        return self._connection.stalled_at if self._connection else float("-inf")

    def connection(self, what: str) -> Connection:
        if self._connection is None or self._connection.lost.done():
            raise self.not_connected(what)
        return self._connection

    def not_connected(self, what: str) -> NeverSent:
        if self.closed:
            return NeverSent(f"{what} was not sent, because this connection to the MIC is closed.")
        return NeverSent(
            f"{what} was not sent, because the MIC is being reconnected. Nothing is kept for "
            "later: await market.ready(), look at the market again, and decide anew."
        )

    async def up(self) -> None:
        while not self.is_up:
            self._up.clear()
            await self._up.wait()

    async def open(self, *, subscribe: bool = True) -> None:
        """It may be called again after a failure."""
        self._subscribe = subscribe
        self._settings._require(
            *("mic_login_url", "mic_port", "mic_exchange", "mic_app_id"),
            purpose="to reach the continuous market (OMIE gives them to each agent)",
        )
        self._governor.store.ensure_not_inherited()
        # The first warning would import it on the event loop, in the middle of trading.
        await workers.at_once(importlib.import_module, "structlog")
        self._down_since = self._governor.clock.monotonic()
        await with_retries(self._connect, self._governor.clock, read=False)
        self._supervisor = asyncio.create_task(self._supervise())

    async def close(self) -> None:
        self.closed = True
        self._governor.pacing.lives.end(self._life)
        if self._supervisor:
            self._supervisor.cancel()
            await asyncio.wait([self._supervisor])
        if connection := self._connection:
            self._connection = None
            await connection.close()
            self._journal("closed")

    async def _connect(self) -> None:
        identity = await self._latest_identity()
        identity.check_valid(self._governor.clock.now())
        if self._context is None or self._context[0] is not identity:
            self._context = identity, await workers.at_once(identity.ssl_context)
        pacing, first = self._governor.pacing, self._supervisor is None
        # A connection that does not subscribe is there to cancel.
        urgent = not self._subscribe
        has_orders = partial(updates.in_book, settings=self._settings)
        async with pacing.login(
            identity.fingerprint, self._nap, has_orders, first=first, urgent=urgent
        ):
            credentials = await log_in(self._settings, self._context[1], self._profile)
            if first and not urgent:
                pacing.lives.end(self._life)
                self._life = pacing.lives.begin(f"mic/{identity.fingerprint}")
            await self._link(identity, self._context[1], credentials)

    async def _nap(self, seconds: float) -> None:
        await self._governor.pause(seconds)
        if self.closed:
            raise ClientClosed("The login was not sent, because this connection is closed.")

    async def _link(
        self, identity: Identity, context: ssl.SSLContext, credentials: Credentials
    ) -> None:
        if credentials.agent.upper() != self._settings.agent:
            raise SettingsError(
                f"This certificate logs in to the MIC as agent {credentials.agent}, and OMIE_AGENT "
                f"is {self._settings.agent}. Limits are shared by agent, so they must agree."
            )
        self.agent = credentials.agent
        connection = AmqpConnection(
            self._settings,
            self._profile,
            credentials,
            self._governor.clock,
            self.on_message,
            self._reading,
        )
        try:
            await connection.open(context, subscribe=self._subscribe)
        except BaseException:
            await connection.close()
            raise
        if identity is not self.identity:
            self.identity, self._governor.certificate = identity, identity.fingerprint
        # A stalled broker delivers what it held when it recovers, although its sender has left.
        old, now = self._connection, self._governor.clock.monotonic()
        stalled = now - self._down_since > _STALL_SECONDS or (old and old.is_silent)
        connection.stalled_at = now if stalled else self.stalled_at
        self._connection = connection
        self._journal("connected")
        self._up.set()

    async def _latest_identity(self) -> Identity:
        return await workers.at_once(self.identity.latest, self._governor.clock.now())

    async def _lost(self, connection: Connection) -> str:
        """Wait for the loss. A renewed certificate brings it about, between two requests."""
        renewed = False
        while not connection.lost.done():
            await asyncio.wait([connection.lost], timeout=0.05 if renewed else _RENEWAL_SECONDS)
            if not (renewed or connection.lost.done()):
                renewed = await self._latest_identity() is not self.identity
            if renewed and connection.is_idle:
                connection.drop("the certificate was renewed")
        return connection.lost.result()

    async def _supervise(self) -> None:
        clock = self._governor.clock
        while connection := self._connection:
            since = clock.monotonic()
            reason = await self._lost(connection)
            self._down_since = clock.monotonic()
            _log.warning("the MIC connection was lost", reason=reason)
            self._journal("lost", reason=reason)
            self.refusal = connection.refusal
            self.on_down()
            # A link that dies at once is one more failure, or a flapping broker would be hammered.
            self._failures = 0 if clock.monotonic() - since > _STABLE_SECONDS else self._failures
            await connection.close()
            await clock.sleep(self._pause())
            retrying = tenacity.AsyncRetrying(wait=self._after_failure, sleep=clock.sleep)
            await retrying(self._connect)
            self.reconnections += 1
            _log.info("the MIC is connected again")
            self.on_up()

    def _after_failure(self, attempt: tenacity.RetryCallState) -> float:
        error = attempt.outcome.exception() if attempt.outcome else None
        cause = str(error) if isinstance(error, OmieError) else type(error).__name__
        refused = isinstance(error, Rejected | SettingsError)
        seconds = self._pause() * (_AFTER_REFUSAL_FACTOR if refused else 1)
        _log.warning("the MIC cannot be reconnected yet", cause=cause, retry_seconds=seconds)
        self._journal("failed", reason=cause)
        return seconds

    def _pause(self) -> float:
        self._failures += 1
        longest = BackOff(_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS).after(self._failures)
        return random.uniform(longest / 2, longest)

    def _journal(self, outcome: str, **detail: str) -> None:
        certificate = self._governor.certificate
        self._governor.store.record(
            lambda tx: tx.journal.append(
                "connection", detail, api="mic", outcome=outcome, certificate=certificate
            )
        )
