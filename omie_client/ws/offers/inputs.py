"""Turns whatever holds offers into checked ones. It blocks, so it runs on a worker thread."""

import os
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import Any

from lxml import etree

from omie_client.errors import HeldBack, InvalidInput
from omie_client.formats import offer_xml
from omie_client.formats.offer_xml import Frame, WireOffer
from omie_client.formats.sheets import read_offers
from omie_client.formats.sheets.numbers import DecimalMark
from omie_client.formats.text import read_bytes
from omie_client.governor.offers.admission import OPTIONAL_RULES, key_of
from omie_client.market import checks
from omie_client.market.calendar import Session
from omie_client.market.offers import Offer
from omie_client.settings import Settings
from omie_client.ws.gil import ListWithBreaks, with_breaks
from omie_client.ws.offers.receipts import label

_MAX_XML_BYTES = 100_000_000
_NOT_SHOWN = " \t\r\n\ufeff"


@dataclass(frozen=True, kw_only=True)
class Options:
    session: Session
    day: date
    force: bool = False
    override: Collection[str] = ()
    send_valid: bool = False
    collateral_eur: Decimal | None = None
    decimal: DecimalMark | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if unknown := [rule for rule in self.override if rule not in OPTIONAL_RULES]:
            raise InvalidInput(
                f"{unknown[0]!r} is no rule to override. Use {', '.join(OPTIONAL_RULES)}."
            )


@dataclass(frozen=True)
class Batch:
    """The offers of one call. `invalid` has those that stay home while the others go."""

    offers: list[WireOffer]
    frame: Frame
    invalid: dict[WireOffer, HeldBack] = field(default_factory=dict)

    @property
    def valid(self) -> list[WireOffer]:
        return [offer for offer in self.offers if offer not in self.invalid]


def snapshot(source: Any) -> Any:
    """The offers as they are now, since the caller may go on to change its list."""
    if isinstance(source, Offer):
        return [source]
    if isinstance(source, etree._Element | etree._ElementTree):
        return etree.tostring(source, encoding="utf-8", with_tail=False)
    if isinstance(source, str | bytes | os.PathLike) or hasattr(source, "columns"):
        return source
    if not isinstance(source, Iterable):
        raise _not_offers(source)
    return list(source)


def load(source: Any, options: Options, settings: Settings) -> Batch:
    offers, frame = _read(source, options, settings.agent)
    found = checks.find_problems(
        ListWithBreaks(offers), _limits(options, settings), options.override
    )
    clashes = _clashes(offers)
    if clashes or (found and not options.send_valid):
        raise _refusal(offers, found, clashes)
    invalid: dict[WireOffer, HeldBack] = {}
    for position, check, text in found:
        earlier = invalid.get(offers[position])
        said = f"{earlier or ''} {check}: {text}".strip()
        invalid[offers[position]] = HeldBack(said, rule=earlier.rule if earlier else check)
    for offer in with_breaks(offers):
        _ = offer.digest  # Worked out here, and not while the store is locked.
    return Batch(offers, frame, invalid)


def _read(source: Any, options: Options, agent: str) -> tuple[list[WireOffer], Frame]:
    session, day = options.session, options.day
    if xml := _xml(source):
        name, data = xml
        document = offer_xml.parse(data, name)
        return offer_xml.read_message(document, name, session=session, day=day, agent=agent)
    if not isinstance(source, list):
        source = read_offers(
            source, session=session, day=day, decimal=options.decimal, sheet=options.sheet
        )
    for offer in source:
        if not isinstance(offer, Offer):
            raise _not_offers(offer)
    return [offer_xml.from_offer(offer, session, day) for offer in with_breaks(source)], Frame()


def _xml(source: Any) -> tuple[str, bytes] | None:
    if isinstance(source, bytes):
        return "The XML", source
    if isinstance(source, str) and source.lstrip(_NOT_SHOWN).startswith("<"):
        return "The XML", source.encode()
    if isinstance(source, str | os.PathLike) and _is_xml_file(path := Path(source)):
        return path.name, read_bytes(path, max_bytes=_MAX_XML_BYTES)
    return None


def _is_xml_file(path: Path) -> bool:
    if path.suffix.lower() == ".xml":
        return True
    try:
        # A pipe can be read only once, and is taken for a sheet.
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return file.read(1024).lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"<")
    except OSError:
        return False


def _limits(options: Options, settings: Settings) -> checks.Limits:
    market = "day_ahead" if options.session is Session.MD else "ida"
    return checks.Limits(
        session=options.session,
        day=options.day,
        max_steps=getattr(settings, f"{market}_max_steps"),
        min_price_eur_mwh=getattr(settings, f"{market}_min_price_eur_mwh"),
        max_price_eur_mwh=getattr(settings, f"{market}_max_price_eur_mwh"),
        unit_power_mw=settings.unit_power_mw,
        collateral_eur=options.collateral_eur,
    )


def _clashes(offers: list[WireOffer]) -> list[str]:
    uses = Counter(map(key_of, offers))
    clashing = {key: offer for offer in offers if uses[key := key_of(offer)] > 1}
    return [
        f"{label(offer.unit, offer.number)} has {uses[key]} offers, and each would replace the "
        + (
            "last. A unit has one day-ahead offer, on one side."
            if offer.number is None
            else "last. Give each its own number, also on different sides."
        )
        for key, offer in clashing.items()
    ]


def _refusal(
    offers: list[WireOffer], found: list[checks.Problem], clashes: list[str]
) -> InvalidInput:
    problems = clashes + [
        f"{label(offers[position].unit, offers[position].number)} [{check}]: {text}"
        for position, check, text in found
    ]
    advice = ""
    if found:
        rules = list(dict.fromkeys(problem.check for problem in found))
        flags = " ".join(f"--override {rule}" for rule in rules)
        advice = (
            f" To leave a check to OMIE, name it: override={rules!r}, {flags}."
            " To send the valid offers alone: send_valid=True, --send-valid."
        )
    count = "a problem" if len(problems) == 1 else f"{len(problems)} problems"
    return InvalidInput(f"No offer was sent, because of {count}.{advice}", problems=problems)


def _not_offers(found: object) -> InvalidInput:
    return InvalidInput(
        "Offers must be Offer objects, a DataFrame, the path of a CSV, XLSX or XML file, or XML, "
        f"and not {type(found).__name__}."
    )
