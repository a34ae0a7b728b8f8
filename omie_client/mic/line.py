"""Governed requests over the connection. It keeps no market state, so a diagnosis can use it."""

import asyncio
import contextlib
import hashlib
from collections.abc import Callable
from typing import Any, TypeVar

from omie_client.errors import BadReply, OmieError, Rejected
from omie_client.governor import Governor, Purpose, Request, Turn, minimum_times
from omie_client.governor.minimum_times import MinimumTime
from omie_client.governor.retries import with_retries
from omie_client.identity import Identity
from omie_client.mic.connection import Connection
from omie_client.mic.link import Link
from omie_client.mic.wire import outcomes
from omie_client.mic.wire.decoders import Decoders
from omie_client.mic.wire.encoders import Body, Encoders, to_json
from omie_client.mic.wire.messages import Exchange, RawMessage, unpack
from omie_client.mic.wire.profile import Profile
from omie_client.mic.wire.signing import Signed, Signer

T = TypeVar("T")

# An unanswered request may still be on its way, so its minimum time starts this much later.
_IN_TRANSIT_SECONDS = 1.0
_REFRESH_PATIENCE_SECONDS = 2.0
_OFF_LOOP_BYTES = 500_000


class Line:
    def __init__(self, governor: Governor, identity: Identity) -> None:
        self.governor = governor
        self.settings = governor.settings
        self.profile = Profile.load(self.settings.mic_profile)
        self.decoders = Decoders(self.profile)
        self.encoders = Encoders(self.profile)
        self.connection = Connection(governor, identity, self.profile)
        self.connection.type_answered = self._type_answered
        self.observer: Callable[[Exchange], None] | None = None
        """Sees every request with its reply, before the reply is judged."""
        self.last_replies: dict[str, RawMessage] = {}
        self._signer = Signer(identity, self.profile["requests.x5c"])
        self._refresher = governor.follow(minimum_times.FEEDS["mic"], self._fetch_minimum_times)

    async def close(self) -> None:
        await self.governor.unfollow(self._refresher)
        await self.connection.close()

    async def refresh_minimum_times(self) -> None:
        """If the list must wait for its own minimum time, the stored one serves meanwhile."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_REFRESH_PATIENCE_SECONDS):
                await self._refresher.refresh()

    async def yield_if_down(self) -> None:
        """A bot that retries in a tight loop must not keep the supervisor from reconnecting."""
        if not self.connection.is_up:
            await asyncio.sleep(0)

    async def inquire(self, name: str, **fields: Any) -> Any:
        """Ask the inquiry of this section of the profile, and decode its reply."""
        body = self.encoders.inquiry(name, **fields)
        type = self.profile[f"{name}.type"]
        return await self.ask(type, body, lambda reply: self.decoders.read(name, reply))

    async def ask(self, type: str, body: bytes, read: Callable[[bytes], T]) -> T:
        await self.yield_if_down()
        link = self.connection.link(type)

        async def transmit(turn: Turn[None]) -> T:
            try:
                reply = await self._exchange(link, turn, "inquiry", body, body)
                if status := self.decoders.status(reply):
                    outcomes.check(status, type, self.profile)
            except Rejected as error:
                # Without parameters there is no content to blame, or to change.
                error.transient |= body == b"null"
                raise
            large = len(reply) > _OFF_LOOP_BYTES
            return await asyncio.to_thread(read, reply) if large else read(reply)

        async def attempt() -> T:
            nonlocal link
            link = self.connection.link(type)
            request = Request(
                "mic",
                type,
                detail={"parameters": body[:1000].decode(errors="replace")},
                fingerprint=_fingerprint(type, body),
                checks=(lambda _: self._ensure_alive(link, type),),
            )
            return await self.governor.perform(request, transmit)

        return await with_retries(attempt, self.governor.clock, read=True)

    def sign(self, body: Body) -> Signed:
        claims = to_json({**body, "iat": int(self.governor.clock.now().timestamp())})
        return Signed(self._signer.sign(claims), claims)

    async def manage(self, link: Link, turn: Turn[Any], signed: Signed) -> None:
        """Send in a turn that is already taken, and return on an ACK."""
        type = turn.request.name
        reply = await self._exchange(link, turn, "management", *signed)
        status = self.decoders.require_status(reply, f"The reply to {type}")
        outcomes.check(status, type, self.profile)

    async def manage_raw(self, type: str, claims: Body) -> bytes:
        await self.yield_if_down()
        link = self.connection.link(type)
        body = to_json(claims)

        async def transmit(turn: Turn[None]) -> bytes:
            reply = await self._exchange(link, turn, "management", *self.sign(claims))
            if status := self.decoders.status(reply):
                outcomes.check(status, type, self.profile)
            return reply

        request = Request(
            "mic",
            type,
            Purpose.WRITE,
            detail={"parameters": body.decode()},
            fingerprint=_fingerprint(type, body),
        )
        return await self.governor.perform(request, transmit)

    async def _exchange(
        self, link: Link, turn: Turn[Any], route: str, body: bytes, readable: bytes
    ) -> bytes:
        type, settings = turn.request.name, self.settings
        key = self.profile[f"requests.{route}_routing_key"]
        inquiry = route == "inquiry"
        seconds = settings.mic_timeout_seconds if inquiry else settings.mic_ack_timeout_seconds
        turn.hold_seconds = _IN_TRANSIT_SECONDS
        turn.ensure_held()
        packed = await link.call(type, key, body, seconds)
        turn.answered()
        reply = unpack(packed, settings.mic_max_message_bytes, f"The reply to {type}")
        if type in self.decoders.names:
            self.last_replies[type] = RawMessage(type, reply)
        if self.observer:
            self.observer(Exchange(type, readable, reply))
        return reply

    def _ensure_alive(self, link: Link, type: str) -> None:
        if link.lost.done():
            raise self.connection.not_connected(type)

    def _type_answered(self, body: bytes) -> str:
        with contextlib.suppress(BadReply):
            reply = unpack(body, self.settings.mic_max_message_bytes, "A reply")
            if status := self.decoders.status(reply):
                return status.request_type or ""
        return ""

    async def _fetch_minimum_times(self) -> dict[str, MinimumTime]:
        # An outage is no failure of the list: that would put off the refresh on reconnecting.
        while True:
            await self.connection.up()
            try:
                times = await self.inquire("minimum_times")
            except OmieError:
                if self.connection.is_up:
                    raise
            else:
                return {type: MinimumTime(seconds, 0.0) for type, seconds in times.items()}


def _fingerprint(type: str, body: bytes) -> str:
    return hashlib.sha256(b"mic/%b/%b" % (type.encode(), body)).hexdigest()[:32]
