"""One connection, from login to loss: which reply answers which request, and when none comes.

It is never repaired: a new one takes its place.
"""

import asyncio
import ssl
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import NamedTuple

from omie_client.clock import Clock
from omie_client.errors import NeverSent, OutcomeUnknown
from omie_client.mic.transport.login import Credentials
from omie_client.mic.wire.messages import Packet
from omie_client.mic.wire.profile import Profile
from omie_client.settings import Settings

_WATCH_SECONDS = 0.25
# Closing a stalled link does not take back what a proxy holds, so it is given time to recover.
_SILENT_TIMEOUTS = 2.5
_STALL_SECONDS = 3.0
_ENDED_CALLS = 1000


class Reading(NamedTuple):
    """What a connection needs to know of the dialect."""

    adapt: Callable[[Packet], list[Packet]]
    type_answered: Callable[[Packet, Collection[str]], str]
    """Which of the awaited types a reply answers, if it does not echo a correlation id."""
    is_broadcast: Callable[[Packet], bool]


class Listeners(NamedTuple):
    overdue: Callable[[OutcomeUnknown], None]
    """No reply has come in time, and the request may still be on its way."""
    late: Callable[[Packet, bool], None]
    """A reply has come after the call ended. With it: whether the call had had one."""
    arrived: Callable[[], None] | None = None
    """The call ended with its connection, and the broker has shown that it holds it no more."""


@dataclass(slots=True)
class _Call:
    type: str
    reply: "asyncio.Future[Packet]"
    sent_at: float
    seconds: float
    listeners: Listeners | None
    overdue: bool = False
    overtaken: bool = False
    """A later request has been answered, so this one is not held up on the link."""

    def unanswered(self) -> OutcomeUnknown:
        return OutcomeUnknown(f"{self.type} got no reply within {self.seconds:g} s.")


class Connection(ABC):
    """`receive` gets each message that answers no request, in order, and must not block."""

    def __init__(
        self,
        settings: Settings,
        profile: Profile,
        credentials: Credentials,
        clock: Clock,
        receive: Callable[[Packet], None],
        reading: Reading,
    ) -> None:
        self._settings = settings
        self._profile = profile
        self.credentials = credentials
        self._clock = clock
        self._receive = receive
        self._reading = reading
        self._loop = asyncio.get_running_loop()
        self._calls: dict[str, _Call] = {}
        self._ended: dict[str, tuple[Listeners, bool]] = {}
        self._quickest: dict[str, float] = {}
        self._echoes_ids = self._omits_ids = False
        self._watch: asyncio.TimerHandle | None = None
        self._blocked_at = self.stalled_at = float("-inf")
        self.is_silent = False
        """A reply is overdue, and no later request has been answered."""
        self.cancellation_waits = False
        """Then a silent link is given up sooner, since a new one may let the cancellation out."""
        self.refusal = ""
        """Why the broker closed the channel, if it would not let a request through."""
        self.lost: asyncio.Future[str] = self._loop.create_future()

    @property
    @abstractmethod
    def is_blocked(self) -> bool:
        """Whether the broker has said that it reads nothing, as under a memory alarm."""

    @abstractmethod
    async def open(self, context: ssl.SSLContext, *, subscribe: bool) -> None: ...

    @abstractmethod
    async def close(self) -> None: ...

    @abstractmethod
    async def _publish(self, call_id: str, request: Packet) -> None: ...

    @abstractmethod
    def _abort(self) -> None:
        """Close at once, and discard what has not been sent."""

    @property
    def is_responsive(self) -> bool:
        return not (self.lost.done() or self.is_silent or self.is_blocked)

    async def responsive(self, what: str) -> None:
        """Wait for a silent or blocked link to recover, for as long as a reply may take."""
        give_up_at = self._loop.time() + self._settings.mic_timeout_seconds
        while not self.is_responsive:
            if self.lost.done() or self._loop.time() > give_up_at:
                raise NeverSent(f"{what} was not sent, because the MIC has stopped answering.")
            await asyncio.wait([self.lost], timeout=_WATCH_SECONDS / 5)

    @property
    def is_idle(self) -> bool:
        return not self._calls

    def awaits(self, type: str) -> bool:
        return any(call.type == type for call in self._calls.values())

    async def call(
        self,
        type: str,
        request: Packet,
        seconds: float,
        listeners: Listeners | None = None,
    ) -> Packet:
        """Publish once and return the reply. `type` is the profile's, whatever an adapter made it.

        With `listeners`, it lasts for as long as the request can still be on its way: until the
        reply comes, a later request is answered or the connection closes.
        """
        if self.lost.done():
            raise NeverSent(f"{type} was not sent, because the MIC is not connected.")
        call_id, reply = str(uuid.uuid4()), self._loop.create_future()
        self._calls[call_id] = _Call(type, reply, self._loop.time(), seconds, listeners)
        self._watch = self._watch or self._loop.call_later(min(seconds, _WATCH_SECONDS), self._look)
        try:
            await self._publish(call_id, request)
            return await reply  # type: ignore[no-any-return]
        finally:
            self._end(call_id, None)
            if reply.done() and not reply.cancelled():
                reply.exception()

    def drop(self, reason: str) -> None:
        if not self.lost.done():
            self._abort()
        self._give_up(reason)

    def _give_up(self, reason: str) -> None:
        if self.lost.done():
            return
        self.lost.set_result(reason)
        if self._watch:
            self._watch.cancel()
        for call_id, call in list(self._calls.items()):
            text = f"The connection was lost before {call.type} was answered ({reason})."
            self._end(call_id, OutcomeUnknown(text))

    def _take_broadcast(self, packet: Packet) -> None:
        if not self.lost.done():
            for message in self._reading.adapt(packet):
                self._receive(message)

    def _take_reply(self, call_id: str | None, packet: Packet) -> None:
        """If an adapter makes several messages of it, the reply is the first that is no report."""
        for message in sorted(self._reading.adapt(packet), key=self._reading.is_broadcast):
            self._place(call_id, message)

    def _place(self, call_id: str | None, message: Packet) -> None:
        if self.lost.done():
            return
        if call_id and (ended := self._ended.get(call_id)):
            self._ended[call_id] = ended[0], True
            ended[0].late(message, ended[1])
            return
        self._echoes_ids |= call_id in self._calls
        if not (call_id and self._echoes_ids):
            waiting = {call.type: id for id, call in self._calls.items()}
            call_id = waiting.get(self._reading.type_answered(message, waiting))
            self._omits_ids |= call_id is not None
        if call_id is None or call_id not in self._calls:
            self._receive(message)
            return
        for earlier_id, earlier in self._calls.items():
            if earlier_id == call_id:
                break
            earlier.overtaken = True
        call = self._calls[call_id]
        took = self._loop.time() - call.sent_at
        usual = self._quickest[call.type] = min(took, self._quickest.get(call.type, took))
        if call.overdue or took > usual + _STALL_SECONDS:
            self.stalled_at = self._clock.monotonic()
        self._end(call_id, message)
        if self.is_silent:
            self._review()

    def _end(self, call_id: str, outcome: Packet | OutcomeUnknown | None) -> None:
        if (call := self._calls.pop(call_id, None)) is None:
            return
        if call.listeners:
            self._ended[call_id] = call.listeners, isinstance(outcome, Packet)
            if len(self._ended) > _ENDED_CALLS:
                del self._ended[next(iter(self._ended))]
        if isinstance(outcome, Packet) and not call.reply.done():
            call.reply.set_result(outcome)
        elif isinstance(outcome, OutcomeUnknown) and not call.reply.done():
            call.reply.set_exception(outcome)

    def _look(self) -> None:
        self._watch = None
        if self.is_blocked:
            self._blocked_at, self.stalled_at = self._loop.time(), self._clock.monotonic()
        self._review()
        if self._calls:
            self._watch = self._loop.call_later(_WATCH_SECONDS, self._look)

    def _review(self) -> None:
        now, timeout = self._loop.time(), self._settings.mic_timeout_seconds
        for call_id, call in list(self._calls.items()):
            if now < call.sent_at + call.seconds or self.lost.done():
                continue
            patience = timeout * (1 if self.cancellation_waits else _SILENT_TIMEOUTS)
            if call.overtaken or call.listeners is None:
                self._end(call_id, call.unanswered())
                if self._omits_ids or not self._echoes_ids:
                    # Without ids, a late reply would pass for that of the next request.
                    self.drop(f"{call.type} got no reply")
            elif not call.overdue:
                call.overdue = True
                call.listeners.overdue(call.unanswered())
            elif now > max(call.sent_at + call.seconds, self._blocked_at) + patience:
                self.drop(f"{call.type} got no reply")
        if self.lost.done():
            return
        self.is_silent = any(call.overdue for call in self._calls.values())
        self.cancellation_waits &= self.is_silent
