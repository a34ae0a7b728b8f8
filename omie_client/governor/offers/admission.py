"""Chooses the offers of the next file, and records what became of them."""

import hashlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import msgspec

from omie_client.errors import HeldBack
from omie_client.formats.offer_xml import WireOffer
from omie_client.governor import server_time, streaks
from omie_client.governor.offers import ledger, poras, reconciliation
from omie_client.governor.rules import refusals, rejections
from omie_client.governor.streaks import Slowed
from omie_client.market import checks
from omie_client.market.calendar import Session, gate_closure
from omie_client.store import Transaction

OPTIONAL_RULES = (*checks.NAMES, "rejected-before", "poras")
"""What a submission can override."""

_OFFERS = "the offers of "
_SEVERAL_UNITS = 3
"""With so many units being refused, the fault is hardly one unit's, and the others wait too."""
_FIRST_PAGE = 64
# Time enough for the files of a large portfolio, one after another.
_BEFORE_GATE_SECONDS = 300.0


@dataclass
class Choice:
    """What is to be done with the first `examined` of the offers that wait."""

    examined: int = 0
    send: list[WireOffer] = field(default_factory=list)
    unchanged: dict[WireOffer, ledger.Accepted] = field(default_factory=dict)
    held: dict[WireOffer, HeldBack] = field(default_factory=dict)
    before: dict[WireOffer, ledger.Slot] = field(default_factory=dict)
    later: dict[WireOffer, Slowed] = field(default_factory=dict)
    """Those of units that keep being refused. The others go first."""


def key_of(offer: WireOffer) -> str:
    return ledger.slot_key(offer.session, offer.day, offer.unit, offer.number)


def slack_seconds(session: Session, day: date, tx: Transaction) -> float:
    """For how long an offer can be slowed down without any risk of missing its scheduled gate."""
    left = (gate_closure(session, day) - server_time.now(tx)).total_seconds()
    return left - _BEFORE_GATE_SECONDS if left > 0 else float("inf")


def choose(
    tx: Transaction,
    waiting: Sequence[WireOffer],
    size: int,
    *,
    force: bool,
    override: Collection[str],
    allowance: poras.Allowance | None = None,
    slack: float = 0.0,
) -> Choice:
    """Up to `size` offers that need sending. It writes nothing.

    An offer is put off by at most `slack` seconds.
    """
    choice, wary = Choice(), not force and "rejected-before" not in override
    runs = streaks.under(tx, refusals.key_of(_OFFERS)) if wary and slack > 0 else {}
    key = refusals.key_of(_any_unit(waiting[0])) if waiting else ""
    shared = [runs.pop(key)] if key in runs else []
    several = shared and sum(f" in {waiting[0].session}" in each for each in runs) >= _SEVERAL_UNITS
    for offer, slot in _with_slots(tx, waiting):
        own = runs.get(refusals.key_of(_subject(offer)))
        met = [own, *shared] if own else shared if several else []
        choice.examined += 1
        if not force and slot.standing and slot.standing.digest == offer.digest:
            choice.unchanged[offer] = slot.standing
        elif wary and (held := _rejected(tx, _content(offer), "The offer")):
            choice.held[offer] = held
        elif met and (slowed := streaks.longest(tx, met, slack)):
            choice.later[offer] = slowed
        elif allowance and (held := _beyond(allowance, offer, slot)):
            choice.held[offer] = held
        else:
            choice.send.append(offer)
            choice.before[offer] = slot
            if len(choice.send) == size:
                break
    if choice.send and wary and (held := _rejected(tx, _file(choice.send), "Its file")):
        choice.held |= dict.fromkeys(choice.send, held)
        choice.send = []
    return choice


def begin(
    tx: Transaction,
    offers: Sequence[WireOffer],
    session: Session,
    day: date,
    request_id: str,
    late_seconds: float,
) -> list[dict[str, Any]]:
    """Put the offers in doubt, count them, and return their whole content for the journal."""
    ledger.mark(tx, {key_of(offer): offer.digest for offer in offers}, request_id, late_seconds)
    poras.add(tx, session, day, counted(offers))
    return [
        {
            **describe(offer),
            "digest": offer.digest,
            "steps": msgspec.Raw(offer.steps_json),
            **({"xml": offer.xml} if offer.xml else {}),
        }
        for offer in offers
    ]


def end_processed(
    tx: Transaction,
    accepted: Mapping[WireOffer, ledger.Accepted],
    rejected: Mapping[WireOffer, str],
    request_id: str,
    hold_seconds: float,
    slack: float = float("inf"),
) -> None:
    ledger.note_untouched(tx, map(key_of, rejected), request_id)
    for offer, reason in rejected.items():
        rejections.remember(tx, _content(offer), reason, hold_seconds, slack)
        refusals.note(tx, _subject(offer), reason, request_id)
    taken = set(map(_subject, accepted)).difference(map(_subject, rejected))
    if accepted:
        taken.add(_any_unit(next(iter(accepted))))
    elif rejected:
        offer, reason = next(iter(rejected.items()))
        refusals.note(tx, _any_unit(offer), reason, request_id)
    for key in streaks.read(tx, map(refusals.key_of, taken)):
        streaks.end(tx, key)
    for offer in accepted:
        rejections.forget(tx, _content(offer))
    rejections.forget(tx, _file([*accepted, *rejected]))
    if ledger.note_changed(tx, {key_of(o): known for o, known in accepted.items()}, request_id):
        reconciliation.settle_superseded(tx)


def end_unprocessed(
    tx: Transaction, offers: Sequence[WireOffer], session: Session, day: date, request_id: str
) -> None:
    ledger.note_untouched(tx, map(key_of, offers), request_id)
    poras.take_back(tx, session, day, counted(offers))


def hold_file(
    tx: Transaction, offers: Sequence[WireOffer], reason: str, seconds: float, slack: float
) -> None:
    """The fault may lie in one offer, so only the same file is held back, and no offer of it."""
    rejections.remember(tx, _file(offers), reason, seconds, slack)


def counted(offers: Sequence[WireOffer]) -> list[str]:
    """A default offer belongs to no auction, and so to no PORAS."""
    return [_content(offer) for offer in offers if not offer.is_default]


def describe(offer: WireOffer) -> dict[str, Any]:
    default = {"default": True} if offer.is_default else {}
    return {"unit": offer.unit, "side": offer.side, "number": offer.number, **default}


def _with_slots(
    tx: Transaction, offers: Sequence[WireOffer]
) -> Iterator[tuple[WireOffer, ledger.Slot]]:
    start, length = 0, _FIRST_PAGE
    while page := {key_of(offer): offer for offer in offers[start : start + length]}:
        slots = ledger.read(tx, page)
        yield from ((offer, slots.get(key) or ledger.Slot()) for key, offer in page.items())
        start, length = start + length, length * 2


def _rejected(tx: Transaction, fingerprint: str, what: str) -> HeldBack | None:
    try:
        rejections.check(tx, fingerprint, what)
    except HeldBack as held:
        way_out = "override=['rejected-before'] (--override) forces it and repeats no other offer."
        return HeldBack(f"{held} {way_out}", rule=held.rule, retry_at=held.retry_at)
    return None


def _beyond(allowance: poras.Allowance, offer: WireOffer, slot: ledger.Slot) -> HeldBack | None:
    """Where nothing is known to stand, holding an offer back could leave the unit without one."""
    if offer.is_default:
        return None
    return allowance.take(_content(offer), needed=not (slot.standing or slot.known_empty))


def _subject(offer: WireOffer) -> str:
    return f"{_OFFERS}{offer.unit} in {offer.session}"


def _any_unit(offer: WireOffer) -> str:
    """The run of a session's files of which OMIE took nothing, whichever units they held."""
    return f"{_OFFERS}one unit or another in {offer.session}"


def _content(offer: WireOffer) -> str:
    return f"{key_of(offer)}/{offer.digest}"


def _file(offers: Sequence[WireOffer]) -> str:
    return hashlib.sha256(" ".join(sorted(map(_content, offers))).encode()).hexdigest()
