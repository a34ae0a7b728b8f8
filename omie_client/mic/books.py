"""The order books, kept from one snapshot and its increments."""

import weakref
from collections.abc import Iterable
from operator import itemgetter

from omie_client.market.orders import Zone
from omie_client.market.side import Side
from omie_client.mic.records import Book, BookEntry
from omie_client.mic.streams import MergingStream
from omie_client.mic.wire.records import BookData, Entry

Key = tuple[int, Zone]

_MAX_UNCONFIRMED = 50_000
_PRICE = itemgetter(1)


def to_book(data: BookData, *, stale: bool = False) -> Book:
    bids, asks = (
        sorted(
            (BookEntry(id, price, mw) for id, its, price, mw in data.entries if its is side and mw),
            key=_PRICE,
            reverse=side is Side.BUY,
        )
        for side in (Side.BUY, Side.SELL)
    )
    return Book(data.contract_id, data.zone, tuple(bids), tuple(asks), data.revision or 0, stale)


class _Kept:
    """While stale, it remembers each order's last change, to lay over the snapshot to come."""

    __slots__ = ("changes", "complete_after", "entries", "last", "replayed", "revision", "snapshot")

    def __init__(self, *, stale: bool) -> None:
        self.entries: dict[int, Entry] = {}
        self.revision = 0
        self.changes: dict[int, tuple[int, Entry]] | None = {} if stale else None
        self.complete_after: int | None = None
        """`changes` lacks nothing after this revision. None until an increment comes."""
        self.snapshot: Book | None = None
        self.last: BookData | None = None
        """The last increment."""
        self.replayed: dict[int, Entry] = {}
        """What increments that are older than the snapshot say, which must end as it does."""

    def make_stale(self) -> None:
        self.changes, self.replayed = {}, {}
        self.complete_after = self.snapshot = self.last = None

    def update(self, data: BookData) -> bool:
        """False if it changes nothing."""
        last = self.last
        revision = self.revision + 1 if data.revision is None else data.revision
        if data == last and data.revision is not None:
            return False
        if last and last.revision is not None and revision <= last.revision:
            self.make_stale()  # The server counts anew, as after a failover.
        elif self.changes is None and revision <= self.revision:
            self.last = data
            self.replayed.update((entry[0], entry) for entry in data.entries)
            if revision < self.revision or self._replay_agrees():
                return False
            self.make_stale()
        elif (self.changes is None or self.complete_after is not None) and (
            revision > self.revision + 1
            or len(self.changes or ()) > _MAX_UNCONFIRMED
            or (self.replayed and not self._replay_agrees())
        ):
            self.make_stale()
        self.last = data
        self.revision, self.snapshot = revision, None
        entries = self.entries
        for entry in data.entries:
            if entry[3]:
                entries[entry[0]] = entry
            else:
                entries.pop(entry[0], None)
        if self.changes is not None:
            if self.complete_after is None:
                self.complete_after = revision - 1
            self.changes.update((entry[0], (revision, entry)) for entry in data.entries)
        return True

    def _replay_agrees(self) -> bool:
        replayed, self.replayed = self.replayed, {}
        return all(self.entries.get(id) == (e if e[3] else None) for id, e in replayed.items())

    def load(self, data: BookData) -> None:
        taken_at = self.complete_after or 0 if data.revision is None else data.revision
        if self.changes is None:
            if self.last and (data.revision is None or taken_at <= self.revision):
                return
        elif self.complete_after is not None and taken_at < self.complete_after:
            return  # Older than the gap, so the book stays stale.
        entries = {entry[0]: entry for entry in data.entries}
        entries.update((id, e) for id, (at, e) in (self.changes or {}).items() if at > taken_at)
        self.entries = {id: entry for id, entry in entries.items() if entry[3]}
        self.revision = taken_at if self.complete_after is None else max(taken_at, self.revision)
        self.changes = self.complete_after = self.snapshot = None
        self.replayed = {}


class Books:
    def __init__(self) -> None:
        self.zones: dict[Zone, bool] = {}
        """The zones that are followed, and whether each has its snapshot."""
        self.stale: set[Key] = set()
        self._kept: dict[Key, _Kept] = {}
        self._streams: list[weakref.ref[MergingStream[Key, Book]]] = []
        self._closed = False

    def get(self, key: Key) -> Book:
        kept = self._kept.get(key)
        if kept is None:
            return Book(*key, (), (), 0, not self.zones.get(key[1]))
        if kept.snapshot is None:
            data = BookData(*key, kept.revision, tuple(kept.entries.values()))
            kept.snapshot = to_book(data, stale=kept.changes is not None)
        return kept.snapshot

    def update(self, data: BookData) -> bool:
        """Apply an increment, and say whether it showed a gap."""
        key = data.contract_id, data.zone
        if (kept := self._kept.get(key)) is None:
            if data.zone not in self.zones:
                return False
            kept = self._kept[key] = _Kept(stale=not self.zones[data.zone])
        if data.unreadable:
            kept.make_stale()
        elif not kept.update(data):
            return False
        self.touch(key)
        if gap := kept.changes is not None and key not in self.stale:
            self.stale.add(key)
        return gap

    def replace(self, data: BookData) -> bool:
        """Take a snapshot that came among the increments, and say whether it left a gap."""
        if data.zone in self.zones:
            self.make_stale([data[:2]])
            self.load(data[:2], data)
        return data.unreadable

    def load(self, key: Key, data: BookData | None) -> None:
        """Take a snapshot. None is a book in which nothing has happened yet."""
        if data and data.unreadable:
            self.make_stale([key])
            return
        kept = self._kept.setdefault(key, _Kept(stale=True))
        before = kept.entries, kept.changes is None
        kept.load(data or BookData(*key, 0, ()))
        if kept.changes is None:
            self.stale.discard(key)
        if before != (kept.entries, kept.changes is None):
            self.touch(key)

    def load_zone(self, zone: Zone, keys: Iterable[Key], books: Iterable[BookData]) -> None:
        given = {(book.contract_id, zone): book for book in books if book.zone is zone}
        self.zones[zone] = True
        known = (key for key in self._kept if key[1] is zone)
        for key in {*given, *known, *keys}:
            self.load(key, given.get(key))

    def make_stale(self, keys: Iterable[Key]) -> None:
        for key in keys:
            kept = self._kept.setdefault(key, _Kept(stale=False))
            if kept.changes is None:
                self.touch(key)
            kept.make_stale()
            self.stale.add(key)

    def forget_snapshots(self) -> None:
        """Increments were missed, in any number of books."""
        self.zones = dict.fromkeys(self.zones, False)
        self.make_stale(self._kept)

    def fresh(self) -> list[Key]:
        return [key for key in self._kept if key not in self.stale]

    def behind(self) -> dict[Key, int | None]:
        """The last revision heard of each book whose increments trail its snapshot."""
        return {
            k: kept.last.revision for k, kept in self._kept.items() if kept.replayed and kept.last
        }

    def remove(self, contract_id: int) -> None:
        for zone in Zone:
            self._kept.pop((contract_id, zone), None)
            self.stale.discard((contract_id, zone))

    def stream(self, keys: frozenset[Key] | None, zone: Zone | None) -> MergingStream[Key, Book]:
        stream = MergingStream(
            self.get, keys, lambda key: key in keys if keys else zone in (None, key[1])
        )
        for key in sorted(keys or (key for key, kept in self._kept.items() if kept.entries)):
            stream._touch(key)
        if self._closed:
            stream._close()
        self._streams = [*(each for each in self._streams if each()), weakref.ref(stream)]
        return stream

    def streamed(self) -> set[Key]:
        """The books that a stream asks for by name."""
        return {key for ref in self._streams if (each := ref()) for key in each._keys or ()}

    def streams_all(self) -> bool:
        return any((each := ref()) and each._keys is None for ref in self._streams)

    def touch(self, key: Key) -> None:
        for reference in self._streams:
            if stream := reference():
                stream._touch(key)

    def close(self) -> None:
        self._closed = True
        for reference in self._streams:
            if stream := reference():
                stream._close()
