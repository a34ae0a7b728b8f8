"""Applies broadcasts in the order in which they come, and notices those that did not."""

from collections.abc import Callable, Sequence
from datetime import datetime
from typing import Any

from omie_client.errors import BadReply
from omie_client.log import get_logger
from omie_client.market.orders import Contract, OrderState, Trade
from omie_client.mic.market_cache import MarketCache
from omie_client.mic.records import Notice
from omie_client.mic.transport.channel import RequestChannel
from omie_client.mic.wire.decoders import BookData
from omie_client.mic.wire.messages import RawMessage, unpack
from omie_client.orders.facts import Source

_log = get_logger(__name__)
_SAMPLE_BYTES = 10_000
_WARN_EVERY_SECONDS = 5.0
_CLOCK_STEP_SECONDS = 1.0


class Feed:
    """`on_gap` is called when a snapshot is needed: `missed` and the stale books say which."""

    def __init__(
        self, channel: RequestChannel, cache: MarketCache, on_gap: Callable[[], None]
    ) -> None:
        self._decoders = channel.decoders
        self._clock = channel.governor.clock
        self._limit = channel.settings.mic_max_message_bytes
        self._cache = cache
        self._on_gap = on_gap
        self._handlers: dict[str, Callable[[Any], None]] = {
            "book_update": self._book,
            "order_report": self._orders,
            "trade_report": self._trades,
            "heartbeat": self._heartbeat,
            "contract_update": self._contracts,
            "notice": self._notice,
        }
        self.received = 0
        self.skipped = 0
        self.lag_seconds = 0.0
        self.doubts = self._doubts_listed = 0
        """How often a report was unreadable, or the numbering began anew."""
        self._warn_at = float("-inf")
        self.restart()

    def restart(self) -> None:
        """A new link knows nothing of the old one's sequence."""
        self._last: int | None = None
        self._listed = 0
        self.missing = 0
        """The highest sequence number known to be lost."""

    @property
    def missed(self) -> bool:
        """Whether one of the agent's own reports was lost since the last lists."""
        return self.doubts > self._doubts_listed or self.missing > self._listed

    def note_lists(self, sequence: int | None, missing_when_asked: int, doubts: int) -> None:
        self._doubts_listed = doubts
        self._listed = max(missing_when_asked, self._listed, sequence or 0)
        if self._last is None:
            self._last = sequence

    def receive(self, type: str, packed: bytes) -> None:
        name = ""
        body = packed
        try:
            name = self._decoders.names.get(type, "")
            body = unpack(packed, self._limit, type or "A message")
            if named := self._decoders.type_named_in(body):
                type, name = named, self._decoders.names.get(named, "")
            if (handler := self._handlers.get(name)) is None:
                self._cache.messages._put(RawMessage(type, body))
                return
            content = self._decoders.read(name, body)
        except BadReply as error:
            self._skip(RawMessage(type, body[:_SAMPLE_BYTES], str(error)), name)
            return
        self.received += 1
        handler(content)

    def _skip(self, message: RawMessage, name: str) -> None:
        self.skipped += 1
        self._cache.messages._put(message)
        if (now := self._clock.monotonic()) >= self._warn_at:
            self._warn_at = now + _WARN_EVERY_SECONDS
            _log.warning("a broadcast was skipped", problem=message.problem, skipped=self.skipped)
        if name in ("order_report", "trade_report"):
            self.doubts += 1
            self._on_gap()

    def _book(self, data: BookData) -> None:
        if self._cache.books.update(data):
            self._on_gap()

    def _orders(self, report: tuple[int | None, Sequence[OrderState]]) -> None:
        self._cache.take_reports(report[1], (), self._place(report[0]))

    def _trades(self, report: tuple[int | None, Sequence[Trade]]) -> None:
        self._cache.take_reports((), report[1], self._place(report[0]))

    def _place(self, sequence: int | None) -> Source:
        follows = self._last is not None and sequence == self._last + 1 > self._listed
        self._count(sequence, 1)
        return "sequence" if follows and not self.missed else "broadcast"

    def _heartbeat(self, beat: tuple[int | None, datetime | None]) -> None:
        sequence, time = beat
        self._count(sequence, 0)
        if time:
            age = self._cache.now() - time
            if age.total_seconds() < -_CLOCK_STEP_SECONDS:
                self._cache.skew -= age
            self.lag_seconds = max(0.0, age.total_seconds())

    def _contracts(self, contracts: Sequence[Contract]) -> None:
        self._cache.take_contracts(contracts, self._clock.monotonic())

    def _notice(self, notice: Notice) -> None:
        self._cache.messages._put(notice)

    def _count(self, sequence: int | None, step: int) -> None:
        """A report takes the next number. A heartbeat repeats the last one."""
        if sequence is None:
            return
        if self._last is None or sequence > self._last + step:
            # Before the first lists too: they may be older than a message that was lost.
            self.missing = max(self.missing, sequence - step)
            self._last = sequence
            if self.missed:
                self._on_gap()
        elif sequence > self._last:
            self._last = sequence
        elif sequence < self._last and not step:
            # An old number is a repeat in a report. In a heartbeat, the server counts anew.
            self.restart()
            self._last, self.doubts = sequence, self.doubts + 1
            self._on_gap()
