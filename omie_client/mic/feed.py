"""Applies broadcasts in the order in which they come, and notices those that did not."""

import contextlib
from collections import defaultdict
from collections.abc import Callable
from datetime import datetime
from typing import Any

from omie_client.errors import BadReply
from omie_client.log import get_logger
from omie_client.mic.market_cache import MarketCache
from omie_client.mic.sequences import Group, Place
from omie_client.mic.transport.channel import RequestChannel
from omie_client.mic.wire.messages import Packet, RawMessage
from omie_client.mic.wire.times import read_time
from omie_client.orders.incomplete import Unreadable

_log = get_logger(__name__)
_SAMPLE_BYTES = 10_000
_WARN_EVERY_SECONDS = 5.0
_CLOCK_STEP_SECONDS = 1.0
_MOST_GROUPS = 10_000
_MOST_UNKNOWN_TYPES = 20
_PRIVATE = frozenset(("order_report", "trade_report"))
_NUMBERED = _PRIVATE | {"heartbeat"}
_OF_THE_MARKET = frozenset(("book_update", "contract_update"))


class Feed:
    """`on_gap` is called when a snapshot is needed: `missed` and the stale books say which."""

    def __init__(
        self, channel: RequestChannel, cache: MarketCache, on_gap: Callable[[], None]
    ) -> None:
        self._decoders = channel.decoders
        self._profile = profile = channel.profile
        self._clock = channel.governor.clock
        self._cache = cache
        self._on_gap = on_gap
        self._is_adapted = bool(channel.settings.mic_adapter)
        self._sequence_header: str = profile["broadcast.sequence_header"]
        self._one_count = not (self._sequence_header or profile["broadcast.count_per"])
        self.received = self.reports = self.heartbeats = self.notices = self.skipped = 0
        self.unknown_types: set[str] = set()
        """Those that were heard, and that the profile does not name."""
        self.lag_seconds = 0.0
        self.complete_at = float("-inf")
        """When a sequence number last showed that no report of an order had been lost."""
        self.doubts = self._doubts_listed = 0
        """How often a report was unreadable, or lost in a way that no list's number can cover."""
        self._warn_at = float("-inf")
        self.restart()

    def restart(self) -> None:
        """A new link knows nothing of the old one's sequence."""
        self._groups: defaultdict[str, Group] = defaultdict(Group)
        self._listed = 0
        self.missing = 0
        """The highest sequence number known to be lost."""

    @property
    def missed(self) -> bool:
        """Whether one of the agent's own reports was lost since the last lists."""
        return self.doubts > self._doubts_listed or self.missing > self._listed

    def note_lists(self, sequence: int | None, missing_when_asked: int, doubts: int) -> None:
        self._doubts_listed = doubts
        if self._one_count and doubts == self.doubts:
            self._listed = max(missing_when_asked, self._listed, sequence or 0)
            if self._groups[""].last is None:
                self._groups[""].last = sequence

    def receive(self, message: Packet) -> None:
        type = message.type if message.problem else self._decoders.type_of(message)
        names = self._decoders.broadcasts.get(type, [])
        contents: dict[str, Any] = {}
        problem = message.problem
        if not problem and self._decoders.is_text_heartbeat(message.body):
            names, contents = [], {"heartbeat": (None, None)}
        for name in () if problem else names:
            try:
                contents[name] = self._decoders.read(name, message.body, salvage=True)
            except BadReply as error:
                problem = problem or str(error)
        in_sequence = self._count(message, type, contents)
        if contents:
            self.received += 1
        elif problem:
            self._skip(RawMessage(type, message.body[:_SAMPLE_BYTES], problem), names)
        else:
            if len(self.unknown_types) < _MOST_UNKNOWN_TYPES:
                self.unknown_types.add(type[:80] or "(no type)")
            self._cache.messages._put(RawMessage(type, message.body))
        for name, content in contents.items():
            if name == "book_update":
                self._books(content, whole=type in self._decoders.snapshots)
            elif name in _PRIVATE:
                self._reports(name, content[1], in_sequence, RawMessage(type, message.body))
            elif name == "heartbeat":
                self._heartbeat(content[1] or self._time_in_header(message))
            elif name == "contract_update":
                self._cache.take_contracts(content, self._clock.monotonic())
            else:
                self.notices += 1
                for notice in content:
                    self._cache.messages._put(notice)

    def _skip(self, message: RawMessage, names: list[str], *, whole: bool = True) -> None:
        self.skipped += 1
        self._cache.messages._put(message)
        if (now := self._clock.monotonic()) >= self._warn_at:
            self._warn_at = now + _WARN_EVERY_SECONDS
            _log.warning("a broadcast was skipped", problem=message.problem, skipped=self.skipped)
        if whole and _PRIVATE.intersection(names):
            self._cache.take_reports([Unreadable(message.problem)], ())
        # Under a type that only the adapter knows, it may have been anything.
        if _PRIVATE.intersection(names) or (not names and self._is_adapted):
            self._doubt()

    def _doubt(self) -> None:
        self.doubts += 1
        self._on_gap()

    def _books(self, found: Any, *, whole: bool) -> None:
        books = self._cache.books
        for data in found:
            if books.replace(data) if whole else books.update(data):
                self._on_gap()

    def _reports(self, name: str, items: Any, in_sequence: bool, raw: RawMessage) -> None:
        self.reports += 1
        orders, trades = (items, ()) if name == "order_report" else ((), items)
        if bad := next((each for each in items if isinstance(each, Unreadable)), None):
            sample = RawMessage(raw.type, raw.body[:_SAMPLE_BYTES], bad.problem)
            self._skip(sample, [name], whole=False)
        self._cache.take_reports(
            orders, trades, "sequence" if in_sequence and not bad else "broadcast"
        )

    def _heartbeat(self, time: datetime | None) -> None:
        self.heartbeats += 1
        if time:
            age = self._cache.now() - time
            if age.total_seconds() < -_CLOCK_STEP_SECONDS:
                self._cache.skew -= age
            self.lag_seconds = max(0.0, age.total_seconds())

    def _time_in_header(self, message: Packet) -> datetime | None:
        value = message.headers.get(self._profile["heartbeat.time_header"])
        with contextlib.suppress(ValueError, ArithmeticError):
            return None if value is None else read_time(str(value), self._profile["times.zone"])
        return None

    def _count(self, message: Packet, type: str, contents: dict[str, Any]) -> bool:
        """Whether its number shows that no report before it was lost."""
        if self._sequence_header:
            text = str(message.headers.get(self._sequence_header))
            number = int(text) if text.isdecimal() and len(text) < 20 else None
        else:
            number = next((each[0] for name, each in contents.items() if name in _NUMBERED), None)
        if number is None:
            return False
        group = self._group_of(message, type)
        group.sections.update(contents)
        beat = "heartbeat" in contents
        group.heartbeats_repeat |= beat and (self._one_count or number == group.last)
        repeats = beat and group.heartbeats_repeat
        place = group.confirm(number) if repeats else group.count(number, message.body)
        if place not in (Place.NEXT, Place.OLD):
            self._on_break(group, place, lost=number - (not repeats))
        follows = place is Place.NEXT and not self.missed
        if follows and (self._one_count or "order_report" in group.sections):
            self.complete_at = self._clock.monotonic()
        return follows and number > self._listed

    def _group_of(self, message: Packet, type: str) -> Group:
        if len(self._groups) > _MOST_GROUPS:
            del self._groups[next(iter(self._groups))]
        if header := self._profile["broadcast.group_header"]:
            return self._groups[str(message.headers.get(header))]
        per = self._profile["broadcast.count_per"]
        return self._groups[per and (type if per == "type" else message.routing_key)]

    def _on_break(self, group: Group, place: Place, lost: int) -> None:
        """A first number counts too: the lists may be older than a message that was lost."""
        private = bool(group.sections & _PRIVATE)
        if self._one_count and place is not Place.RESTART:
            self.missing = max(self.missing, lost)
            if self.missed:
                self._on_gap()
        elif place is Place.FIRST:
            if private and lost > 0:
                self._doubt()
        else:
            self._listed = self.missing = 0
            # Until a report has come, any group may be the one that would have carried it.
            if private or not any(each.sections & _PRIVATE for each in self._groups.values()):
                self._doubt()
            if group.sections & _OF_THE_MARKET:
                self._cache.books.forget_snapshots()
                self._on_gap()
