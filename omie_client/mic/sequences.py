"""Tells from sequence numbers whether a broadcast was lost."""

from enum import Enum, auto

_REMEMBERED = 64


class Place(Enum):
    NEXT = auto()
    OLD = auto()
    """A repeat, or one that was overtaken."""
    FIRST = auto()
    AFTER_GAP = auto()
    RESTART = auto()


class Group:
    """Broadcasts that are counted together."""

    def __init__(self) -> None:
        self.last: int | None = None
        """Before any broadcast, it may be the number that a list gave."""
        self.sections: set[str] = set()
        """Those of the profile that its messages have fed."""
        self.heartbeats_repeat = False
        self._recent: dict[int, int | None] = {}
        """The hash of each message by its number, and None for one that has not come."""

    def count(self, number: int, body: bytes) -> Place:
        last, recent, digest = self.last, self._recent, hash(body)
        if last is None or number > last:
            place = Place.FIRST if last is None else Place.NEXT
            if last is not None and number > last + 1:
                place = Place.AFTER_GAP
                recent.update(dict.fromkeys(range(max(last + 1, number - _REMEMBERED), number)))
        elif number == last or not recent or recent.get(number, 0) in (digest, None):
            return Place.OLD
        else:
            place = Place.RESTART
            recent.clear()
        self.last, recent[number] = number, digest
        while len(recent) > _REMEMBERED:
            del recent[next(iter(recent))]
        return place

    def confirm(self, number: int) -> Place:
        """A heartbeat repeats the last number."""
        last, self.last = self.last, number
        if last is None or number == last:
            return Place.FIRST if last is None else Place.NEXT
        if number > last:
            self._recent.update(
                dict.fromkeys(range(max(last, number - _REMEMBERED) + 1, number + 1))
            )
            return Place.AFTER_GAP
        self._recent.clear()
        return Place.RESTART
