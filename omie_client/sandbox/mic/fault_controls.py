"""What a test can do to the broker and to the broadcasts."""

import asyncio
import gzip
import math
from collections import Counter
from collections.abc import Awaitable, Callable
from concurrent.futures import Future

import msgspec

from omie_client.errors import InvalidInput
from omie_client.sandbox.amqp.broker import BrokerError, QueueDepth
from omie_client.sandbox.mic import feed
from omie_client.sandbox.mic.control import control
from omie_client.sandbox.mic.flood import flood
from omie_client.sandbox.mic.model import SPAIN, Refusal
from omie_client.sandbox.mic.trading_controls import TradingControls, one_of


class FaultControls(TradingControls):
    _restarting: asyncio.Lock
    _disturbances: Counter[str]

    def cut_connections(self) -> int:
        """Drop every client's socket, and return how many there were."""
        count = self._wait(self._venue.broker.cut)
        self._venue.context.referee.note("connections-cut", count=count)
        return count

    def restart_broker(self, down_seconds: float = 0.0) -> None:
        """Return once the broker is back. The market goes on meanwhile, unheard."""

        async def restart() -> None:
            async with self._restarting:
                self._venue.context.referee.note("broker-restart")
                await self._venue.broker.restart(down_seconds)

        self._wait(restart)

    def stall(self, seconds: float) -> None:
        """Let nothing pass in either direction, then deliver it all in order. Returns at once."""
        self._disturb("stall", self._venue.broker.set_stalled, seconds)

    def memory_alarm(self, seconds: float) -> None:
        """Block every client that publishes, while broadcasts flow on. Returns at once."""
        self._disturb("memory-alarm", self._venue.broker.set_memory_alarm, seconds)

    def _disturb(
        self, kind: str, switch: Callable[[bool], Awaitable[None]], seconds: float
    ) -> None:
        """Return once it is in force. Two of a kind that overlap last until the later end."""
        if not 0 <= seconds < math.inf:
            raise InvalidInput(f"A {kind} cannot last {seconds} s. Give 0 or more.")
        context = self._venue.context

        async def last(begun: asyncio.Future[None]) -> None:
            self._disturbances[kind] += 1
            try:
                await switch(True)
            except BrokerError as error:
                self._disturbances[kind] -= 1
                begun.set_exception(error)
                return
            try:
                context.referee.note(f"{kind}-started")
                begun.set_result(None)
                await context.clock.sleep(seconds)
            finally:
                self._disturbances[kind] -= 1
                if not self._disturbances[kind]:
                    await switch(False)
                    context.referee.note(f"{kind}-ended")

        async def begin() -> None:
            begun = asyncio.get_running_loop().create_future()
            self._venue.spawn(last(begun))
            await asyncio.shield(begun)

        self._wait(begin)

    def expire_passwords(self) -> None:
        """Void every broker password. Open connections stay, and a new login gives a new one."""
        self._wait(self._venue.logins.expire)
        self._venue.context.referee.note("passwords-expired")

    def queue_depths(self) -> list[QueueDepth]:
        """How far behind each client's queue is."""
        return self._wait(self._venue.broker.depths)

    @control
    def set_broadcasts(self, enabled: bool) -> None:
        """Switch every broadcast off or on, heartbeats too. Sequences and revisions run on."""
        self._venue.feed.enabled = enabled

    @control
    def drop_broadcasts(self, count: int = 1, message_type: str | None = None) -> None:
        """Lose the next broadcasts of this type, or of any but the heartbeat."""
        self._venue.feed.to_drop[_type(message_type)] += _count(count)

    @control
    def repeat_broadcast(self, message_type: str | None = None) -> None:
        """Send again the last broadcast of this type, or of any but the heartbeat."""
        last = self._venue.feed.last.get(_type(message_type))
        if last is None:
            raise InvalidInput(f"No {message_type or 'broadcast'} has been sent, so none repeats.")
        self._venue.broker.publish(last)

    @control
    def push_snapshot(self, contract_id: int, zone: str = SPAIN) -> None:
        """Broadcast a whole book, at its present revision, as a BookSnapshot."""
        book = self.book(contract_id, zone)
        self._venue.feed.push_snapshot(self._venue.engine.book(book.contract_id, book.zone))

    @control
    def fail_over(self, *, books: bool = True, orders: bool = True, sequences: bool = True) -> None:
        """Restart the books' revisions, the orders' and the sequence numbers, unannounced."""
        self._venue.feed.fail_over(books=books, orders=orders, sequences=sequences)

    @control
    def garble_order(self, order_id: int, field: str | None = "qty") -> None:
        """Write a field of this order unreadably in every report and list. None mends it."""
        self._garble(self._venue.feed.garbled_orders, order_id, field)

    @control
    def garble_trades(self, order_id: int, field: str | None = "qty") -> None:
        """The same for this order's trades, past and future."""
        self._garble(self._venue.feed.garbled_trades, order_id, field)

    def _garble(self, fields: dict[int, str], order_id: int, field: str | None) -> None:
        self._venue.engine.own(order_id)
        if field is None:
            fields.pop(order_id, None)
        else:
            fields[order_id] = one_of(field, ("qty", "prc", "contractID"), "field to garble")

    @control
    def publish_raw(
        self,
        message_type: str,
        body: object,
        *,
        content_encoding: str | None = None,
        private: bool = False,
    ) -> None:
        """Broadcast bytes or text as they are, or anything else as JSON, under any type."""
        body = body.encode() if isinstance(body, str) else body
        data = body if isinstance(body, bytes) else msgspec.json.encode(body)
        self._venue.feed.raw(message_type, data, content_encoding, private=private)

    def publish_oversize(
        self, size_bytes: int, *, compressed: bool = True, message_type: str = "Notice"
    ) -> None:
        """Broadcast valid JSON of this size, measured after gunzip if it is compressed."""
        body = b"{}".ljust(size_bytes)
        if compressed:
            self.publish_raw(message_type, gzip.compress(body, 1), content_encoding="gzip")
        else:
            self.publish_raw(message_type, body)

    def flood(
        self,
        count: int,
        *,
        contract_id: int | None = None,
        zone: str = SPAIN,
        max_backlog: int | None = 20_000,
    ) -> Future[None]:
        """Start sending `count` book updates, and return at once so that the bot can read them.

        The flood waits while any queue holds `max_backlog` messages. The future ends when the
        last one is published, and cancelling it stops the flood.
        """
        _count(count)
        if max_backlog is not None:
            _count(max_backlog)
        book = self.book(contract_id or self.open_contract().contract_id, zone)

        async def run() -> None:
            try:
                await flood(self._venue, count, book.contract_id, book.zone, max_backlog)
            except Refusal as refusal:
                raise InvalidInput(f"The flood stopped. {refusal.text}") from None

        return self._begin(run)


def _type(message_type: str | None) -> str | None:
    return message_type and one_of(message_type, feed.TYPES, "type of broadcast")


def _count(count: int) -> int:
    if not isinstance(count, int) or count < 1:
        raise InvalidInput(f"{count!r} is not a count. Give a whole number, 1 or more.")
    return count
