"""Turns whatever holds offers into checked ones. It blocks, so it runs on a worker thread."""

import os
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import Any

from lxml import etree

from omie_client.errors import HeldBack, InvalidInput
from omie_client.formats import offer_xml
from omie_client.formats.offer_xml import Frame, WireOffer
from omie_client.formats.sheets import Reading, SheetOptions, SheetReport, read_sheets
from omie_client.formats.sheets.numbers import DecimalMark
from omie_client.formats.sheets.options import check_names
from omie_client.formats.text import read_bytes
from omie_client.governor.offers.admission import OPTIONAL_RULES, key_of
from omie_client.market import checks
from omie_client.market.calendar import Session
from omie_client.market.offers import Offer
from omie_client.market.summary import OfferSummary, summarise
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
    sheet: str | Sequence[str] | None = None
    sheet_options: SheetOptions = field(default_factory=lambda: SheetOptions())

    def __post_init__(self) -> None:
        check_names(self.sheet_options)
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
    summaries: dict[WireOffer, OfferSummary | None] = field(default_factory=dict)
    sheets: tuple[SheetReport, ...] = ()
    warnings: tuple[str, ...] = ()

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
    offers, frame, reading = _read(source, options, settings.agent)
    found = checks.find_problems(
        ListWithBreaks(offers), _limits(options, settings), options.override
    )
    clashes = _clashes(offers)
    if clashes or (found and not options.send_valid):
        raise _refusal(offers, found, clashes, reading.warnings)
    invalid: dict[WireOffer, HeldBack] = {}
    for position, check, text in found:
        earlier = invalid.get(offers[position])
        said = f"{earlier or ''} {check}: {text}".strip()
        invalid[offers[position]] = HeldBack(said, rule=earlier.rule if earlier else check)
    for offer in with_breaks(offers):
        _ = offer.digest  # Worked out here, and not while the store is locked.
    summaries = {
        offer: summarise(offer.steps, options.session, options.day) for offer in with_breaks(offers)
    }
    return Batch(offers, frame, invalid, summaries, reading.sheets, reading.warnings)


def is_objects(source: Any) -> bool:
    """Whether a snapshot holds Offer objects, and no files."""
    return isinstance(source, list) and not (source and all(map(_is_path, source)))


def _is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def _read(source: Any, options: Options, agent: str) -> tuple[list[WireOffer], Frame, Reading]:
    session, day = options.session, options.day
    if isinstance(source, list) and not is_objects(source):
        if len(source) == 1:
            source = source[0]
        elif named := [path for path in map(Path, source) if _is_xml_file(path)]:
            raise InvalidInput(f"{named[0].name} is XML, which is submitted on its own.")
    xml = _xml(source)
    if xml or is_objects(source):
        _refuse_sheet_options(options.sheet_options)
        reading = Reading([] if xml else source, (), ())
    else:
        reading = read_sheets(
            source,
            session=session,
            day=day,
            decimal=options.decimal,
            sheet=options.sheet,
            **options.sheet_options,
        )
    if xml:
        name, data = xml
        document = offer_xml.parse(data, name)
        message = offer_xml.read_message(document, name, session=session, day=day, agent=agent)
        return *message, reading
    for offer in reading.offers:
        if not isinstance(offer, Offer):
            raise _not_offers(offer)
    offers = [offer_xml.from_offer(offer, session, day) for offer in with_breaks(reading.offers)]
    return offers, Frame(), reading


def _refuse_sheet_options(options: SheetOptions) -> None:
    if given := [
        name
        for name, value in options.items()
        if value is not None and value is not False and value != {}
    ]:
        raise InvalidInput(
            f"The option {given[0]} is for sheets. XML and Offer objects are sent as they are."
        )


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
    offers: list[WireOffer],
    found: list[checks.Problem],
    clashes: list[str],
    warnings: Sequence[str],
) -> InvalidInput:
    causes = defaultdict(list)
    for position, check, text in found:
        causes[f"[{check}]: {text}"].append(label(offers[position].unit, offers[position].number))
    problems = clashes + [f"{', '.join(names)} {cause}" for cause, names in causes.items()]
    advice = ""
    if found:
        rules = list(dict.fromkeys(problem.check for problem in found))
        flags = " ".join(f"--override {rule}" for rule in rules)
        advice = (
            f" To leave a check to OMIE, name it: override={rules!r}, {flags}."
            " To send the valid offers alone: send_valid=True, --send-valid."
        )
    # What the reader noticed is often the cause, as when hours fall outside IDA3.
    advice += "".join(f"\nWarning: {warning}" for warning in warnings)
    count = "a problem" if len(problems) == 1 else f"{len(problems)} problems"
    return InvalidInput(f"No offer was sent, because of {count}.{advice}", problems=problems)


def _not_offers(found: object) -> InvalidInput:
    return InvalidInput(
        "Offers must be Offer objects, a DataFrame, the path of a sheet or an XML file, or XML, "
        f"and not {type(found).__name__}."
    )
