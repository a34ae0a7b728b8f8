"""Applies the rules that slow down, `unchanged`, `refused` and `restarts`, for one client."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Awaitable, Callable
from functools import partial
from typing import Any

from omie_client.errors import NotAvailableYet, OmieError, Rejected, StoreError
from omie_client.governor import server_time, streaks
from omie_client.governor.request import Outcome, Purpose, Request, Result
from omie_client.governor.rules import refusals, restarts, unchanged
from omie_client.governor.streaks import SlowDown, Slowed, Streak
from omie_client.log import get_logger
from omie_client.store import Store, Transaction

LOOK_SECONDS = 0.5
"""How often a request that waits looks whether it still has to."""

_log = get_logger(__name__)
_CLOCK_PATIENCE_SECONDS = 2.0
_CLOCK_TRUSTED_SECONDS = 600.0
_MOST_QUESTIONS = 4096
_STORE_PATIENCE_SECONDS = 1.0
_WARN_AGAIN_SECONDS = 60.0


class Pacing:
    """Its methods that take a transaction run on the store's thread."""

    def __init__(self, store: Store) -> None:
        self.lives = restarts.Lives(store)
        self.ask_time: Callable[[], Awaitable[object]] | None = None
        """Reads OMIE's clock without ever being slowed. The web services set it."""
        self._time_due = float("-inf")
        self._store = store
        self._clock = store.clock
        self._answered: dict[str, None] = {}
        self._warned: dict[tuple[str, str], float] = {}
        self._asks_soap = False

    def note_asking(self, request: Request, certificate: str) -> None:
        if request.question and request.api == "ws" and not self._asks_soap:
            self._asks_soap = True
            self.lives.begin(f"ws/{certificate}")

    def check(
        self, tx: Transaction, request: Request, certificate: str, waited_seconds: float
    ) -> dict[str, Streak]:
        """Raises `Slowed`, or returns the runs of refusals that this request will put to a test."""
        if request.force or not request.paced:
            return {}
        found, question = self._read(tx, request, certificate), request.question
        same = found.pop(question.key, None) if question else None
        if _has_gate(request) and refusals.key_of(request.label) not in found:
            # Access may be refused to other operations alone, and one try shows it.
            found.pop(refusals.access_key("ws", certificate), None)
        waits = [streaks.longest(tx, found.values(), float("inf"))]
        if question:
            group = "" if question.key in self._answered else f"{request.api}/{certificate}"
            waits.append(
                unchanged.wait_for(tx, question, same, request.label, waited_seconds, group)
            )
        if wait := max(filter(None, waits), key=lambda each: each.seconds, default=None):
            most = request.slack(tx) if request.slack else wait.seconds
            if most > 0:
                raise wait.cut_to(most)
        return found

    def record(self, tx: Transaction, certificate: str, result: Result[Any, Any]) -> None:
        request, error = result.permit.request, result.error
        if refusals.denies_access(error) and request.api == "ws":
            refusals.note_no_access(tx, request.api, certificate, error)
        if not request.paced:
            return
        if refusals.is_refusal(error):
            refusals.note(tx, request.label, refusals.words_of(error), request.id)
        if result.outcome is not Outcome.ANSWERED and not isinstance(error, Rejected):
            return
        found = self._read(tx, request, certificate)
        if error is None or isinstance(error, NotAvailableYet):
            if question := request.question:
                answer = None if error else question.content or result.permit.answer
                before = found.pop(question.key, None)
                unchanged.note(tx, question, before, request.label, answer)
                self._remember(question.key)
            for key in found:
                streaks.end(tx, key)

    async def measure_clock_for(self, request: Request) -> bool:
        """A wait is cut by a gate on OMIE's clock. Returns whether that has now been asked for."""
        now = self._clock.monotonic()
        if not (self.ask_time and _has_gate(request)) or now < self._time_due:
            return False
        self._time_due = now + _CLOCK_TRUSTED_SECONDS
        with contextlib.suppress(OmieError, TimeoutError):
            async with asyncio.timeout(_CLOCK_PATIENCE_SECONDS):
                if await self._store.read(server_time.age_seconds) > _CLOCK_TRUSTED_SECONDS:
                    await self.ask_time()
        return True

    def tell(self, why: SlowDown) -> None:
        """Log why a request waits. A loop that keeps meeting the same is told once a minute."""
        now, key = self._clock.monotonic(), (why.cause, why.subject)
        if now - self._warned.get(key, float("-inf")) >= _WARN_AGAIN_SECONDS:
            self._warned[key] = now
            until = f"{why.until:%H:%M:%S} UTC"
            _log.warning("slowed down", cause=why.cause, until=until, reason=why.reason)

    @contextlib.asynccontextmanager
    async def login(
        self,
        certificate: str,
        pause: Callable[[float], Awaitable[object]],
        has_orders: Callable[[Transaction], object],
        *,
        first: bool,
        urgent: bool,
    ) -> AsyncIterator[None]:
        """Wait until a login may be tried, and note how it ends. Without the store it just goes.

        A connection's `first` login is slowed after restarts, and a reconnection never is.
        """
        key = refusals.access_key("mic", certificate)

        def look(tx: Transaction) -> Slowed | None:
            refused = streaks.read(tx, [key]).get(key)
            ended = restarts.streak_of(tx, f"mic/{certificate}", has_orders) if first else None
            wait = streaks.longest(tx, filter(None, (refused, ended)), float("inf"))
            if refused and not wait:
                streaks.claim(tx, key, refused)
            return wait

        while not urgent and (wait := await self._ask(look)):
            self.tell(wait.why)
            await pause(min(wait.seconds, LOOK_SECONDS))
        try:
            yield
        except Rejected as error:
            note = partial(refusals.note_no_access, api="mic", certificate=certificate, error=error)
            self._store.record(note)
            raise
        self._store.record(partial(streaks.end, key=key))

    async def _ask(self, look: Callable[[Transaction], Slowed | None]) -> Slowed | None:
        with contextlib.suppress(StoreError, TimeoutError):
            async with asyncio.timeout(_STORE_PATIENCE_SECONDS):
                return await self._store.write(look)
        return None

    def _read(self, tx: Transaction, request: Request, certificate: str) -> dict[str, Streak]:
        keys = [refusals.key_of(request.label)]
        keys += [refusals.access_key("ws", certificate)] if request.api == "ws" else []
        return streaks.read(tx, [*keys, request.question.key] if request.question else keys)

    def _remember(self, key: str) -> None:
        self._answered.pop(key, None)
        self._answered[key] = None
        if len(self._answered) > _MOST_QUESTIONS:
            del self._answered[next(iter(self._answered))]


def _has_gate(request: Request) -> bool:
    """Offers and splits."""
    return request.purpose is Purpose.WRITE and request.slack is not None
