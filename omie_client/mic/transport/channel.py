"""Governed requests over the connection. It keeps no market state, so a diagnosis can use it."""

import asyncio
import contextlib
import hashlib
from collections.abc import Callable, Collection
from functools import cache, partial
from typing import Any, NamedTuple, TypeVar

from omie_client import workers
from omie_client.errors import (
    BadReply,
    Infringement,
    NeverSent,
    OmieError,
    OutcomeUnknown,
    Rejected,
)
from omie_client.governor import Governor, Permit, Purpose, Question, Request, open_requests
from omie_client.governor.pauses import BackOff
from omie_client.governor.rate_limiter import MinimumTime
from omie_client.governor.retries import with_retries
from omie_client.governor.rules import minimum_times, unchanged
from omie_client.identity import Identity
from omie_client.mic.transport.connection import Connection, Listeners, Reading
from omie_client.mic.transport.supervisor import ConnectionSupervisor
from omie_client.mic.wire import outcomes
from omie_client.mic.wire.adapter import AdapterFailed, Translator
from omie_client.mic.wire.decoders import Decoders
from omie_client.mic.wire.encoders import Body, Encoders
from omie_client.mic.wire.messages import Packet, RawMessage
from omie_client.mic.wire.outcomes import Status
from omie_client.mic.wire.profile import Profile
from omie_client.mic.wire.shapes import parse, to_json
from omie_client.mic.wire.signing import Signer
from omie_client.store import Transaction

T = TypeVar("T")

# An unanswered request may still be on its way, so its minimum time starts this much later.
_IN_TRANSIT_SECONDS = 1.0
_HELD_BY_BROKER_SECONDS = 25.0
_REFRESH_PATIENCE_SECONDS = 2.0
_OFF_LOOP_BYTES = 500_000
_PROBES = ("server_time", "order_limits", "user_info")
_ORDER_MESSAGES = ("new_order", "modify_order", "activate_order", "cancel_order")


class Pace(NamedTuple):
    """How the bot's own request is slowed down. The SDK's never are."""

    force: bool = False
    pauses: BackOff = unchanged.PAUSES
    known: str = ""
    """Why asking again is needless whatever the answer, if it is."""
    follows_market: bool = True
    """Orders, gaps and notices could change the answer."""


class RequestChannel:
    def __init__(self, governor: Governor, identity: Identity) -> None:
        self.governor = governor
        self.settings = governor.settings
        self.profile = Profile.load(self.settings.mic_profile)
        self.decoders = Decoders(self.profile)
        self.encoders = Encoders(self.profile)
        self.translator = Translator(self.settings.mic_adapter, self.settings.mic_max_message_bytes)
        reading = Reading(self.translator.incoming, self._type_answered, self._is_broadcast)
        self.supervisor = ConnectionSupervisor(governor, identity, self.profile, reading)
        self.unexplained_refusal = False
        """OMIE's codes are not known, so any refusal may be for a minimum time that changed."""
        self.last_replies: dict[str, RawMessage] = {}
        self._sharing: dict[asyncio.Future[bytes], str] = {}
        """Slowed inquiries that the reply to the SDK's own next one would serve."""
        self._probes: set[asyncio.Task[bool]] = set()
        self._signer_of = cache(partial(Signer, x5c_form=self.profile["requests.x5c"]))
        self._probe_types = [self.profile[f"{name}.type"] for name in _PROBES]
        self._abandoned: list[tuple[Request, Callable[[], None] | None]] = []
        self._refresher = governor.follow(minimum_times.FEEDS["mic"], self._fetch_minimum_times)

    async def close(self) -> None:
        await self.stop_refreshing()
        await self.supervisor.close()
        for probe in self._probes:
            probe.cancel()
        await asyncio.gather(*self._probes, return_exceptions=True)

    async def stop_refreshing(self) -> None:
        """From now on, MinimumTimeList is asked for only by the caller."""
        await self.governor.unfollow(self._refresher)

    async def refresh_minimum_times(self, max_age_seconds: float = 0.0) -> None:
        """If the list must wait for its own minimum time, the stored one serves meanwhile."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_REFRESH_PATIENCE_SECONDS):
                await self._refresher.refresh(max_age_seconds)

    async def yield_if_down(self) -> None:
        """A bot that retries in a tight loop must not keep the supervisor from reconnecting."""
        self.governor.store.ensure_not_inherited()
        if not self.supervisor.is_up:
            await asyncio.sleep(0)

    async def inquire(
        self,
        name: str,
        *,
        urgent: bool = False,
        salvage: bool = False,
        pace: Pace | None = None,
        **fields: Any,
    ) -> Any:
        """Ask the inquiry of this section of the profile, and read it as `Decoders.read` does."""
        body = self.encoders.inquiry(name, **fields)
        type = self.profile[f"{name}.type"]
        return await self.ask(
            type, body, partial(self.decoders.read, name, salvage=salvage), urgent, pace
        )

    async def ask(
        self,
        type: str,
        body: bytes,
        read: Callable[[bytes], T],
        urgent: bool = False,
        pace: Pace | None = None,
    ) -> T:
        """An `urgent` inquiry serves a cancellation, and like one it goes without the store."""
        await self.yield_if_down()
        self.supervisor.connection(type)

        async def attempt() -> T:
            connection = self.supervisor.connection(type)
            await connection.responsive(type)
            await self.clear_the_way(type)
            return await self._perform(connection, "inquiry", type, body, read, urgent, pace=pace)

        if not (pace and pace.known):
            return await with_retries(attempt, self.governor.clock, read=True)
        own = asyncio.create_task(with_retries(attempt, self.governor.clock, read=True))
        shared: asyncio.Future[bytes] = asyncio.get_running_loop().create_future()
        self._sharing[shared] = _fingerprint(type, body)
        try:
            either: list[asyncio.Future[Any]] = [own, shared]
            await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
        finally:
            del self._sharing[shared]
            own.cancel()
        return own.result() if own.done() else await workers.at_once(read, shared.result())

    async def clear_the_way(self, type: str) -> None:
        """Find out whether the broker still holds a message of this type from a lost connection."""
        while self.supervisor.is_up and self._is_held(type):
            connection = self.supervisor.connection(type)
            await connection.responsive(type)
            if self._is_held(type) and not await self._probe(connection):
                return

    def inquiry(self, type: str, body: bytes) -> Packet:
        key = self.profile["requests.inquiry_routing_key"]
        return self.translator.outgoing(Packet(type, body, routing_key=key))

    def sign(self, type: str, body: Body) -> Packet:
        request = Packet(type, b"", routing_key=self.profile["requests.management_routing_key"])
        if self.settings.mic_adapter:
            request = self.translator.outgoing(request._replace(body=to_json(body)), signed=True)
            body = parse(request.body, type)
        claims = to_json({**body, "iat": int(self.governor.clock.now().timestamp())})
        return request._replace(body=self._signer_of(self.supervisor.identity).sign(claims))

    async def manage(
        self,
        connection: Connection,
        permit: Permit[Any],
        request: Packet,
        on_overdue: Callable[[OutcomeUnknown], None],
        on_late: Callable[[OmieError | None], None],
        on_arrival: Callable[[], None],
    ) -> None:
        """Send with a permit, and return on an ACK. The listeners are as in `Connection.call`."""
        type = permit.request.name

        def judge(reply: Packet) -> None:
            _ensure_readable(reply)
            self.check(self.decoders.statuses.require(reply, f"The reply to {type}"), type)

        listeners = self._listeners(connection, type, judge, on_overdue, on_late)
        listeners = listeners._replace(arrived=on_arrival)
        judge(await self.exchange(connection, permit, "management", request, listeners))

    def check(self, status: Status | None, type: str) -> None:
        """Raise what a reply's status stands for. A reply with data has none."""
        try:
            if status:
                outcomes.check(status, type, self.profile)
        except Rejected as error:
            self.unexplained_refusal |= not isinstance(error, Infringement)
            raise

    async def manage_raw(self, type: str, claims: Body, force: bool = False) -> bytes:
        await self.yield_if_down()
        connection = self.supervisor.connection(type)
        await connection.responsive(type)
        return await self._perform(
            connection, "management", type, to_json(claims), bytes, claims=claims, pace=Pace(force)
        )

    async def exchange(
        self,
        connection: Connection,
        permit: Permit[Any],
        route: str,
        request: Packet,
        listeners: Listeners | None = None,
    ) -> Packet:
        """Send with a permit, and return the reply unjudged."""
        type, settings = permit.request.name, self.settings
        inquiry = route == "inquiry"
        seconds = settings.mic_timeout_seconds if inquiry else settings.mic_ack_timeout_seconds
        permit.hold_seconds = _IN_TRANSIT_SECONDS
        permit.ensure_held()
        try:
            reply = await connection.call(type, request, seconds, listeners)
        except OutcomeUnknown:
            if connection.lost.done() and (connection.is_silent or not self.supervisor.closed):
                # The broker may hold it still, until it answers something over the next connection.
                self._abandoned.append((permit.request, listeners.arrived if listeners else None))
                if permit.request.purpose != Purpose.CANCEL or type in self._probe_types:
                    permit.hold_seconds = _HELD_BY_BROKER_SECONDS
            raise
        permit.answered()
        while self._abandoned:
            abandoned, arrived = self._abandoned.pop()
            self.governor.note_arrival(abandoned)
            if arrived:
                arrived()
        if type in self.decoders.inquiries and not reply.problem:
            self.last_replies[type] = RawMessage(type, reply.body)
        return reply

    async def _perform(
        self,
        connection: Connection,
        route: str,
        type: str,
        body: bytes,
        read: Callable[[bytes], T],
        urgent: bool = False,
        claims: Body | None = None,
        pace: Pace | None = None,
    ) -> T:
        """Its caller is let go when the reply is overdue, while the request keeps its turn."""
        purpose = Purpose.CANCEL if urgent else Purpose.READ if claims is None else Purpose.WRITE
        request = Request(
            "mic",
            type,
            purpose,
            detail={
                "parameters": body[: 1000 if claims is None else None].decode(errors="replace")
            },
            fingerprint=_fingerprint(type, body),
            checks=(lambda _: self._ensure_usable(connection, type),),
        )
        if pace:
            request.paced, request.force = True, pace.force
            request.question = self._question(request, pace) if claims is None else None
        overdue: list[OutcomeUnknown] = []

        def decode(permit: Permit[None], reply: bytes) -> T:
            value = read(reply)
            if request.question and not request.question.known:
                told = value.body if isinstance(value, RawMessage) else repr(value).encode()
                permit.answer = hashlib.sha256(told).hexdigest()[:32]
            return value

        def judge(reply: Packet) -> None:
            _ensure_readable(reply)
            try:
                self.check(self.decoders.statuses.find(reply), type)
            except Rejected as error:
                # Without parameters there is no content to blame, or to change.
                error.transient |= body == b"null"
                raise

        def let_go(error: OutcomeUnknown) -> None:
            error.request_id = request.id
            overdue.append(error)
            with contextlib.suppress(RuntimeError):  # The caller has gone already.
                patience.reschedule(0)

        async def transmit(permit: Permit[None]) -> T:
            on_late = partial(self.governor.record_late_reply, request)
            listeners = self._listeners(connection, type, judge, let_go, on_late)
            message = self.inquiry(type, body) if claims is None else self.sign(type, claims)
            # Only those that asked before it left, so that no answer is older than its call.
            sharing = [
                each for each, asked in self._sharing.items() if asked == request.fingerprint
            ]
            judge(answer := await self.exchange(connection, permit, route, message, listeners))
            reply = answer.body
            for shared in () if pace else sharing:
                if not shared.done():
                    shared.set_result(reply)
            large = len(reply) > _OFF_LOOP_BYTES
            return await workers.at_once(decode, permit, reply) if large else decode(permit, reply)

        def leave_no_doubt(tx: Transaction, _: object) -> None:
            open_requests.close_request(tx, request.id)

        try:
            async with asyncio.timeout(None) as patience:
                settle = leave_no_doubt if urgent else None
                return await self.governor.perform(request, transmit, settle=settle)
        except TimeoutError:
            raise overdue[0] from None

    def _question(self, request: Request, pace: Pace) -> Question:
        certificate, news = self.governor.certificate, []
        if pace.follows_market and not pace.known:
            orders = (Request("mic", self.profile[f"{each}.type"]) for each in _ORDER_MESSAGES)
            news = [minimum_times.key_of(each, certificate) for each in orders]
            news.append(unchanged.ANNOUNCEMENTS["mic"])
        key = f"unchanged/{certificate}/{request.fingerprint}"
        return Question(key, pace.pauses, news, pace.known)

    def _listeners(
        self,
        connection: Connection,
        type: str,
        judge: Callable[[Packet], None],
        on_overdue: Callable[[OutcomeUnknown], None],
        on_late: Callable[[OmieError | None], None],
    ) -> Listeners:
        def overdue(error: OutcomeUnknown) -> None:
            on_overdue(error)
            probe = asyncio.create_task(self._probe(connection))
            self._probes.add(probe)
            probe.add_done_callback(self._probes.discard)

        def late(reply: Packet, repeated: bool) -> None:
            if repeated and self._is_broadcast(reply) and not self.decoders.statuses.find(reply):
                self.supervisor.on_message(reply)
                return
            try:
                judge(reply)
            except Rejected as error:
                on_late(error)
            except OmieError:
                return
            else:
                if not repeated:
                    on_late(None)

        return Listeners(overdue, late)

    async def _probe(self, connection: Connection) -> bool:
        """Ask anything else, since an answer to it shows that the link holds nothing back."""
        free = [t for t in self._probe_types if not (self._is_held(t) or connection.awaits(t))]
        if free and not connection.is_blocked:
            with contextlib.suppress(OmieError):
                await self._perform(connection, "inquiry", free[0], b"null", bytes, urgent=True)
        return bool(free)

    def _is_held(self, type: str) -> bool:
        return any(request.name == type for request, _ in self._abandoned)

    def _ensure_usable(self, connection: Connection, type: str) -> None:
        if connection.lost.done():
            raise self.supervisor.not_connected(type)
        if connection.is_silent:
            raise NeverSent(f"{type} was not sent, because the MIC has stopped answering.")

    def _is_broadcast(self, message: Packet) -> bool:
        type = self.decoders.type_of(message)
        return type in self.decoders.broadcasts and type not in self.decoders.inquiries

    def _type_answered(self, reply: Packet, awaited: Collection[str]) -> str:
        decoders = self.decoders
        if reply.type in awaited or not awaited:
            return reply.type
        if reply.problem:
            return ""
        if status := decoders.statuses.find(reply):
            return status.request_type or ""
        # A report of orders has the shape of their list, so a known name settles it.
        if (named := decoders.type_of(reply)) in decoders.inquiries or self._is_broadcast(reply):
            return named
        fitting = [each for each in awaited if decoders.fits(each, reply.body)]
        return fitting[0] if len(fitting) == 1 else ""

    async def _fetch_minimum_times(self) -> dict[str, MinimumTime]:
        # An outage is no failure of the list: that would put off the refresh on reconnecting.
        while True:
            await self.supervisor.up()
            try:
                times = await self.inquire("minimum_times")
            except OmieError:
                if self.supervisor.is_up:
                    raise
            else:
                return {type: MinimumTime(seconds, 0.0) for type, seconds in times.items()}


def _ensure_readable(reply: Packet) -> None:
    if reply.problem:
        raise (AdapterFailed if reply.original else BadReply)(reply.problem)


def _fingerprint(type: str, body: bytes) -> str:
    return hashlib.sha256(b"mic/%b/%b" % (type.encode(), body)).hexdigest()[:32]
