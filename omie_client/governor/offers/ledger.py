"""Rule `deduplication`: an offer is skipped only if it equals what is known to stand at OMIE.

Instruction 2/2026, B.I. A slot holds one offer: the unit's in day-ahead, or the unit's with one
number in an intraday auction. Whatever may have touched a slot leaves it unknown.
"""

from collections.abc import Iterable, Mapping
from datetime import date, timedelta

import msgspec

from omie_client.market.calendar import Session
from omie_client.market.side import Side
from omie_client.store import Transaction

_KIND = "offer-slot"
_DEFAULT = "default"
_KEEP = timedelta(days=60)


class Accepted(msgspec.Struct, frozen=True):
    digest: str
    side: Side
    code: int | None
    version: int | None


class Slot(msgspec.Struct, omit_defaults=True):
    last: Accepted | None = None
    """The last offer that OMIE is known to have accepted."""
    stands: bool = False
    """Whether it stood before the request in `mark`."""
    empty: bool = True
    """Whether it held none of the SDK's offers before the request in `mark`."""
    mark: str = ""
    """The request that is changing it, or whose process died doing so."""
    doubts: list[str] = []
    """The requests without a known outcome that may have the last word here."""

    @property
    def standing(self) -> Accepted | None:
        return self.last if self.stands and not self.mark else None

    @property
    def known_empty(self) -> bool:
        return self.empty and not self.mark

    def forget(self) -> None:
        """The mark goes too: a request under way cannot know that it had the last word."""
        self.stands = self.empty = False
        self.mark = ""


def auction_key(session: Session, day: date | None) -> str:
    """What the keys of an auction's slots start with. As a key, it means the auction as a whole."""
    return f"{day or _DEFAULT}/{session}/"


def slot_key(session: Session, day: date | None, unit: str, number: int | None) -> str:
    return f"{auction_key(session, day)}{'' if number is None else number}/{unit}"


def unit_and_number(key: str) -> tuple[str, int | None]:
    _, _, number, unit = key.split("/", 3)
    return unit, int(number) if number else None


def read(tx: Transaction, keys: Iterable[str]) -> dict[str, Slot]:
    return tx.get_many(_KIND, keys, Slot)


def of_auction(tx: Transaction, session: Session, day: date) -> dict[str, Slot]:
    whole = auction_key(session, day)
    return {key: slot for key, slot in tx.scan(_KIND, Slot, whole).items() if key != whole}


def save(tx: Transaction, slots: Mapping[str, Slot]) -> None:
    tx.put_many(_KIND, slots, keep=_KEEP)


def mark(tx: Transaction, keys: Iterable[str], request_id: str) -> None:
    """Call in the transaction that journals the request: from here on, a crash leaves doubt."""
    slots = _read_or_start(tx, keys)
    for slot in slots.values():
        if slot.mark:
            slot.forget()
        slot.mark = request_id
        slot.doubts.append(request_id)
    save(tx, slots)


def note_untouched(tx: Transaction, keys: Iterable[str], request_id: str) -> None:
    """The request was never sent, or was refused, so what stood before still does."""
    slots = read(tx, keys)
    for slot in slots.values():
        _close(slot, request_id)
    save(tx, slots)


def note_unsure(tx: Transaction, keys: Iterable[str], request_id: str, *, lost: bool) -> None:
    """Anything may stand now. A `lost` request stays open until something settles it."""
    slots = _read_or_start(tx, keys)
    for slot in slots.values():
        slot.forget()
        _close(slot, request_id)
        if lost:
            slot.doubts.append(request_id)
    save(tx, slots)


def note_changed(tx: Transaction, changes: Mapping[str, Accepted | None], request_id: str) -> bool:
    """OMIE accepted these offers, or emptied these slots. True if that ended an earlier doubt."""
    slots, ended = _read_or_start(tx, changes), False
    for key, slot in slots.items():
        accepted, mine = changes[key], slot.mark == request_id
        _close(slot, request_id)
        if mine:
            ended |= bool(slot.doubts)
            slot.doubts = []
            slot.last = accepted or slot.last
            slot.stands, slot.empty = accepted is not None, accepted is None
        elif not _is_older(accepted, slot.last):
            # The report of a process that was frozen: nothing shows which request came last.
            slot.forget()
    save(tx, slots)
    return ended


def _is_older(late: Accepted | None, known: Accepted | None) -> bool:
    if late is None or known is None or late.version is None or known.version is None:
        return False
    return late.code == known.code and late.version < known.version


def _close(slot: Slot, request_id: str) -> None:
    slot.doubts = [each for each in slot.doubts if each != request_id]
    if slot.mark == request_id:
        slot.mark = ""


def _read_or_start(tx: Transaction, keys: Iterable[str]) -> dict[str, Slot]:
    wanted = list(keys)
    found = read(tx, wanted)
    return {key: found.get(key) or Slot() for key in wanted}
