"""Rule `deduplication`: an offer is skipped only if it equals what is known to stand at OMIE.

Instruction 2/2026, B.I. A slot holds one offer: the unit's in day-ahead, or the unit's with one
number in an intraday auction. Whatever may have touched a slot leaves it unknown.

A request that got no answer may still be on its way, in a proxy's buffer for instance, and land on
top of a later one. While such a stray may arrive, only an offer that equals it can be known to
stand in its slot.
"""

from collections.abc import Iterable, Mapping
from datetime import date, timedelta

import msgspec

from omie_client.governor import split_state
from omie_client.market.calendar import Session
from omie_client.market.side import Side
from omie_client.store import Transaction

_KIND = "offer-slot"
_ANYWHERE = "offer-stray"
_DEFAULT = "default"
_KEEP = timedelta(days=60)
# A process that dies may have been sending for this long after it marked a slot.
_LONGEST_CALL_SECONDS = 600.0


class Accepted(msgspec.Struct, frozen=True):
    digest: str
    side: Side
    code: int | None
    version: int | None


class Stray(msgspec.Struct, frozen=True, array_like=True):
    until: float
    """The ticks after which it is taken not to arrive any more."""
    digest: str
    """Empty for a cancellation."""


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
    strays: dict[str, Stray] = {}
    """The requests that may still arrive."""
    refused: int = 0
    """The requests since `last` that changed nothing, and may have used up a version number."""
    overtaken: list[str] = []
    """The doubts that were still strays when OMIE last accepted a change here."""

    @property
    def standing(self) -> Accepted | None:
        return self.last if self.stands and self.last and self._keeps(self.last.digest) else None

    @property
    def known_empty(self) -> bool:
        return self.empty and self._keeps("")

    def _keeps(self, digest: str) -> bool:
        """Whether nothing that may still arrive would put something else here."""
        return not self.mark and all(each.digest == digest for each in self.strays.values())

    def forget(self) -> None:
        """The mark goes too: a request under way cannot know that it had the last word."""
        self.stands = self.empty = False
        self.mark = ""

    def end_doubt(self, request_id: str) -> None:
        self.doubts = [each for each in self.doubts if each != request_id]
        self.overtaken = [each for each in self.overtaken if each != request_id]

    def age(self, ticks: float) -> None:
        """Drop the strays whose time has passed. Any that differs may have landed meanwhile."""
        accepted = self.last.digest if self.stands and self.last else "" if self.empty else None
        for request_id, stray in list(self.strays.items()):
            if stray.until > ticks or request_id == self.mark:
                continue
            del self.strays[request_id]
            if stray.digest == accepted:
                self.end_doubt(request_id)
            else:
                self.stands = self.empty = False

    def expect_until(self, ticks: float, request_ids: Iterable[str]) -> None:
        """The senders of these requests are known to have stopped."""
        for each in self.strays.keys() & request_ids:
            self.strays[each] = Stray(min(self.strays[each].until, ticks), self.strays[each].digest)


def auction_key(session: Session, day: date | None) -> str:
    """What the keys of an auction's slots start with. As a key, it means the auction as a whole."""
    return f"{day or _DEFAULT}/{session}/"


def slot_key(session: Session, day: date | None, unit: str, number: int | None) -> str:
    return f"{auction_key(session, day)}{'' if number is None else number}/{unit}"


def unit_and_number(key: str) -> tuple[str, int | None]:
    _, _, number, unit = key.split("/", 3)
    return unit, int(number) if number else None


def read(tx: Transaction, keys: Iterable[str]) -> dict[str, Slot]:
    return _aged(tx, tx.get_many(_KIND, keys, Slot))


def of_auction(tx: Transaction, session: Session, day: date) -> dict[str, Slot]:
    whole = auction_key(session, day)
    return {
        key: slot for key, slot in _aged(tx, tx.scan(_KIND, Slot, whole)).items() if key != whole
    }


def forget_all(tx: Transaction, late_seconds: float) -> int:
    """The store has missed requests, which may still arrive in any slot. Counts the known slots."""
    if late_seconds:
        tx.put(_ANYWHERE, "unrecorded", Stray(tx.ticks + late_seconds, "unknown"), keep=_KEEP)
    slots = tx.scan(_KIND, Slot)
    for slot in slots.values():
        slot.forget()
    save(tx, slots)
    return len(slots)


def save(tx: Transaction, slots: Mapping[str, Slot]) -> None:
    tx.put_many(_KIND, slots, keep=_KEEP)


def mark(tx: Transaction, sent: Mapping[str, str], request_id: str, late_seconds: float) -> None:
    """Call in the transaction that journals the request: from here on, a crash leaves doubt.

    `sent` has a digest for each slot, which is empty for a cancellation.
    """
    slots = _read_or_start(tx, sent)
    wholes = read(tx, set(map(_auction_of, sent)))
    anywhere = {
        k: stray for k, stray in tx.scan(_ANYWHERE, Stray).items() if stray.until > tx.ticks
    }
    for key, slot in slots.items():
        if slot.mark:
            slot.forget()
        slot.strays |= anywhere
        # A lost cancellation of a whole auction also threatens the slots that it did not know.
        if whole := wholes.get(_auction_of(key)):
            slot.strays = whole.strays | slot.strays
        slot.expect_until(tx.ticks + late_seconds, slot.strays)
        slot.mark = request_id
        slot.doubts.append(request_id)
        slot.strays[request_id] = Stray(tx.ticks + _LONGEST_CALL_SECONDS + late_seconds, sent[key])
    save(tx, slots)


def note_untouched(tx: Transaction, keys: Iterable[str], request_id: str) -> None:
    """The request was never sent, or was refused, so what stood before still does."""
    slots = read(tx, keys)
    for slot in slots.values():
        slot.refused += 1
        _close(slot, request_id)
    save(tx, slots)


def note_unsure(
    tx: Transaction,
    keys: Iterable[str],
    request_id: str,
    *,
    lost: bool,
    late_seconds: float = 0,
    offered: Mapping[str, str] | None = None,
) -> None:
    """Anything may stand now. A `lost` request stays open until something settles it.

    It may still arrive for `late_seconds`, with the digests `offered`, or else as a cancellation.
    """
    slots = _read_or_start(tx, keys)
    for key, slot in slots.items():
        slot.forget()
        _close(slot, request_id)
        if lost:
            slot.doubts.append(request_id)
        if late_seconds:
            slot.strays[request_id] = Stray(
                tx.ticks + late_seconds, offered[key] if offered else ""
            )
    save(tx, slots)


def note_changed(tx: Transaction, changes: Mapping[str, Accepted | None], request_id: str) -> bool:
    """OMIE accepted these offers, or emptied these slots. True if that ended an earlier doubt."""
    slots, ended = _read_or_start(tx, changes), False
    for key, slot in slots.items():
        accepted, mine = changes[key], slot.mark == request_id
        _close(slot, request_id)
        if mine and _skips_a_version(accepted, slot):
            unit = unit_and_number(key)[0]
            text = f"OMIE had a version of {unit}'s offer that this store did not send."
            split_state.warn(tx, "offer", text)
        if mine:
            slot.overtaken = [each for each in slot.doubts if each in slot.strays]
            ended |= slot.overtaken != slot.doubts
            slot.doubts = slot.overtaken.copy()
            slot.last, slot.refused = accepted or slot.last, 0
            slot.stands, slot.empty = accepted is not None, accepted is None
        elif not _is_older(accepted, slot.last):
            # The report of a process that was frozen: nothing shows which request came last.
            slot.forget()
    save(tx, slots)
    return ended


def _skips_a_version(new: Accepted | None, slot: Slot) -> bool:
    last = slot.standing
    if new is None or last is None or new.version is None or last.version is None:
        return False
    return new.code == last.code and new.version > last.version + 1 + slot.refused


def _is_older(late: Accepted | None, known: Accepted | None) -> bool:
    if late is None or known is None or late.version is None or known.version is None:
        return False
    return late.code == known.code and late.version < known.version


def _close(slot: Slot, request_id: str) -> None:
    slot.end_doubt(request_id)
    slot.strays.pop(request_id, None)
    if slot.mark == request_id:
        slot.mark = ""


def _auction_of(key: str) -> str:
    day, session, _ = key.split("/", 2)
    return f"{day}/{session}/"


def _aged(tx: Transaction, slots: dict[str, Slot]) -> dict[str, Slot]:
    for slot in slots.values():
        if slot.strays:
            slot.age(tx.ticks)
    return slots


def _read_or_start(tx: Transaction, keys: Iterable[str]) -> dict[str, Slot]:
    wanted = list(keys)
    found = read(tx, wanted)
    return {key: found.get(key) or Slot() for key in wanted}
