"""What the offers that stand hold, so that a receipt can say what changed and what else stands.

The ledger knows an offer only by its digest. Steps kept here count only while that digest matches,
so losing them, or writing them late, costs a summary and never changes what is sent.
"""

from collections.abc import Collection, Iterable, Mapping
from datetime import date, timedelta
from decimal import Decimal
from typing import NamedTuple

import msgspec

from omie_client.formats.offer_xml import WireOffer
from omie_client.governor.offers import ledger
from omie_client.governor.offers.admission import key_of
from omie_client.market.calendar import Session, delivery_day
from omie_client.market.offers import Step
from omie_client.market.side import Side
from omie_client.market.summary import describe_change, summarise
from omie_client.store import Transaction
from omie_client.ws.gil import with_breaks
from omie_client.ws.offers.read_back import KnownOffer, known_offers
from omie_client.ws.offers.receipts import ListedOffer

_KIND = "offer-content"
_KEEP_AFTER_DELIVERY = timedelta(days=7)


class Content(msgspec.Struct, frozen=True):
    digest: str
    side: Side
    steps: str

    def read_steps(self) -> list[Step]:
        rows = msgspec.json.decode(self.steps, type=list[tuple[int, Decimal, Decimal]])
        return [Step(period, quantity_mw=mw, price_eur_mwh=price) for period, mw, price in rows]


class Known(NamedTuple):
    offer: KnownOffer
    content: Content | None


def remember(offers: Iterable[WireOffer], day: date, tx: Transaction) -> None:
    keep = max(day - delivery_day(tx.now), timedelta()) + _KEEP_AFTER_DELIVERY
    contents = {
        key_of(offer): Content(offer.digest, offer.side, offer.steps_json) for offer in offers
    }
    tx.put_many(_KIND, contents, keep=keep)


def replaced(offers: Iterable[WireOffer], tx: Transaction) -> dict[str, Content | None]:
    """What stands in the place of each offer that differs from it, or None if that is not kept."""
    digests = {key_of(offer): offer.digest for offer in offers}
    slots = ledger.read(tx, digests)
    differing = {k: s for k, s in slots.items() if s.standing and s.standing.digest != digests[k]}
    return _standing(tx, differing)


def changes(
    offers: Iterable[WireOffer], before: Mapping[str, Content | None]
) -> dict[WireOffer, str]:
    found = {}
    for offer in with_breaks(offers):
        if (key := key_of(offer)) not in before:
            continue
        if (earlier := before[key]) is None:
            found[offer] = "another offer, whose steps are not on record"
        else:
            side = f"side, which was {earlier.side}" * (earlier.side is not offer.side)
            parts = (side, describe_change(earlier.read_steps(), offer.steps))
            found[offer] = "; ".join(filter(None, parts)) or "its conditions"
    return found


def known(
    session: Session, day: date, tx: Transaction, *, but: Collection[str] = ()
) -> list[Known]:
    """An auction's offers, apart from those whose keys are in `but`."""
    offers = {
        ledger.slot_key(session, day, offer.unit, offer.number): offer
        for offer in known_offers(tx, session, day)
    }
    keys = [key for key in offers if key not in but]
    contents = _standing(tx, ledger.read(tx, keys))
    return [Known(offers[key], contents[key]) for key in keys]


def listed(found: Iterable[Known], session: Session, day: date) -> list[ListedOffer]:
    return [
        ListedOffer(
            offer.unit,
            offer.side,
            offer.number,
            offer.state,
            offer.transaction,
            summarise(content.read_steps(), session, day) if content else None,
        )
        for offer, content in with_breaks(found)
    ]


def _standing(tx: Transaction, slots: Mapping[str, ledger.Slot]) -> dict[str, Content | None]:
    found: dict[str, Content | None] = dict.fromkeys(slots)
    for key, content in tx.get_many(_KIND, slots, Content).items():
        if (standing := slots[key].standing) and standing.digest == content.digest:
            found[key] = content
    return found
