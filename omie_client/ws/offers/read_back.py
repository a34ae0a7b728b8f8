"""What stands at OMIE: as the ledger knows it, and as OMIE reads it back."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date
from typing import Any, Literal

from omie_client.errors import InvalidInput
from omie_client.formats.offer_xml import WireOffer, read_offer
from omie_client.formats.offer_xml.content import market_code
from omie_client.governor import open_requests
from omie_client.governor.offers import ledger
from omie_client.market.calendar import Session
from omie_client.market.offers import Offer
from omie_client.market.side import Side
from omie_client.store import Transaction
from omie_client.ws.offers.receipts import OfferResult, TransactionCode
from omie_client.ws.offers.submission import transaction_of
from omie_client.ws.wire import Reply, markup


@dataclass(frozen=True, slots=True)
class KnownOffer:
    """What the SDK knows of a unit's offer. `side` and `transaction` are as last accepted."""

    unit: str
    number: int | None
    state: Literal["standing", "cancelled", "in_flight", "unknown"]
    side: Side | None
    transaction: TransactionCode | None


@dataclass(frozen=True, slots=True)
class StoredOffer:
    """An offer as OMIE has it on record, whether or not it still stands.

    `offer` has its plain steps, and `xml` all of it. A default offer has no `day`.
    """

    session: Session
    day: date | None
    offer: Offer
    has_conditions: bool
    xml: str = field(repr=False)


def known_offers(tx: Transaction, session: Session, day: date) -> list[KnownOffer]:
    found = []
    for key, slot in ledger.of_auction(tx, session, day).items():
        state: Literal["standing", "cancelled", "in_flight", "unknown"] = "unknown"
        if slot.known_empty and not slot.last:
            continue
        if slot.standing or slot.known_empty:
            state = "standing" if slot.standing else "cancelled"
        elif slot.mark and open_requests.in_flight(tx, slot.mark):
            state = "in_flight"
        side, code = (slot.last.side, transaction_of(slot.last)) if slot.last else (None, None)
        found.append(KnownOffer(*ledger.unit_and_number(key), state, side, code))
    return found


def codes_of(given: Any) -> list[TransactionCode]:
    one = isinstance(given, TransactionCode | str) or not isinstance(given, Iterable)
    codes = []
    for item in [given] if one else given:
        code = item.transaction if isinstance(item, OfferResult | KnownOffer) else item
        code = TransactionCode(code) if type(code) is int else code
        if not isinstance(code, TransactionCode) or not 0 <= code.code < 10**10:
            raise InvalidInput(f"{item!r:.200} has no transaction code to read an offer back by.")
        codes.append(code)
    return codes


def question(codes: list[TransactionCode]) -> str:
    asked = (markup.tag("CodTransaccion", codigo=code, version=version) for code, version in codes)
    return markup.tag("MensajeConsultaDatosEnviados", *asked)


def answer(session: Session, count: int, reply: Reply) -> list[WireOffer]:
    elements = markup.children(reply.payload(f"MensajeOfertas{market_code(session)}"), "Oferta")
    if len(elements) < count:
        raise ValueError(f"it has {len(elements)} of the {count} offers asked for")
    return [read_offer(element, intraday=session is not Session.MD) for element in elements]


def stored(wire: WireOffer) -> StoredOffer:
    number = 1 if wire.number is None else wire.number
    offer = Offer(wire.unit, wire.side, wire.steps, number=number)
    return StoredOffer(wire.session, wire.day, offer, wire.has_conditions, wire.xml)
