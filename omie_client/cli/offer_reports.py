"""How `omie offers` shows receipts and the offers that stand."""

import dataclasses
import sys
from collections.abc import Mapping, Sequence
from datetime import date
from decimal import Decimal
from typing import TYPE_CHECKING, Any

from omie_client.cli.output import Output, print_json, print_rows
from omie_client.errors import OmieError
from omie_client.formats.cells import without_controls
from omie_client.formats.sheets import SheetReport
from omie_client.market.calendar import Session
from omie_client.market.summary import OfferSummary

if TYPE_CHECKING:
    from omie_client.ws.offers import ListedOffer, OfferResult, Receipt

_OFFER = ("unit", "side", "number")
_RESULT = (*_OFFER, "status", "transaction", "version", "code", "text")
_FIGURES = tuple(field.name for field in dataclasses.fields(OfferSummary))
_BRIEF = ("periods", "Madrid time", "MWh", "MW", "EUR/MWh")


def print_receipt(receipt: "Receipt", *, as_json: bool, copy: Output | None) -> None:
    if as_json:
        print_json(_document(receipt))
    else:
        _print_text(receipt)
    if copy:
        rows = [(*_result(r), *_figures(r.summary), r.change) for r in receipt]
        try:
            copy.show((*_RESULT, *_FIGURES, "change"), rows)
        except (OmieError, OSError) as error:
            # The exit code is about the offers, and 2 would say that none was sent.
            print(f"omie: the receipt was not saved. {error}", file=sys.stderr)


def show_listing(found: "Mapping[Session, list[ListedOffer]]", day: date, output: Output) -> None:
    offers = [(session, offer) for session, own in found.items() for offer in own]
    if output.form != "table":
        rows = [
            (
                day,
                session,
                *_offer(o),
                o.state,
                *(o.transaction or (None, None)),
                *_figures(o.summary),
            )
            for session, o in offers
        ]
        output.show(("day", "session", *_OFFER, "state", "transaction", "version", *_FIGURES), rows)
        return
    brief = [(session, *_offer(o), o.state, *_brief(o.summary)) for session, o in offers]
    output.show(("session", *_OFFER, "state", *_BRIEF), brief)
    standing = sum(offer.state == "standing" for _, offer in offers)
    print(
        f"\n{standing} standing for {day}, as this agent's store knows. Offers that were entered "
        "in another way are not listed."
    )


def _document(receipt: "Receipt") -> dict[str, Any]:
    def entry(each: "OfferResult | ListedOffer") -> dict[str, Any]:
        transaction = each.transaction and each.transaction._asdict()
        return dataclasses.asdict(each) | {"transaction": transaction}

    poras = receipt.poras
    return {
        "session": receipt.session,
        "day": receipt.day,
        "dry_run": receipt.dry_run,
        "ok": receipt.ok,
        "counts": {str(status): count for status, count in receipt.counts.items()},
        "poras": poras
        and {"sent": poras.sent, "repeated": poras.repeated, "percent": poras.percent},
        "warnings": receipt.warnings,
        "results": [entry(result) for result in receipt],
        "sheets": receipt.sheets,
        "not_mentioned": [entry(other) for other in receipt.not_mentioned],
    }


def _print_text(receipt: "Receipt") -> None:
    for sheet in receipt.sheets:
        print(*map(without_controls, _sheet_lines(sheet)), "", sep="\n")
    if any(result.summary for result in receipt):
        print_rows((*_OFFER, *_BRIEF), [(*_offer(r), *_brief(r.summary)) for r in receipt])
        print()
    if changed := [(*_offer(result), result.change) for result in receipt if result.change]:
        print_rows((*_OFFER, "change from the offer that stood"), changed)
        print()
    print_rows(_RESULT, [_result(result) for result in receipt])
    if others := receipt.not_mentioned:
        print("\nNot in the file, and left as they are:")
        rows = [(*_offer(other), other.state, *_brief(other.summary)) for other in others]
        print_rows((*_OFFER, "state", *_BRIEF), rows)
    print(f"\n{receipt}.")
    if poras := receipt.poras:
        verb = "would be" if receipt.dry_run else "is"
        print(f"PORAS {verb} {poras.percent} % ({poras.repeated} repeated of {poras.sent} sent).")


def _sheet_lines(sheet: SheetReport) -> list[str]:
    worksheet = "" if sheet.worksheet is None else f", worksheet {sheet.worksheet!r}"
    lines = [f"Read {sheet.file}{worksheet}"]
    lines += [f"  {source}: {purpose}" for source, purpose in sheet.used.items()]
    lines += [f"  {column}: ignored" for column in sheet.ignored]
    lines += [f"  worksheet {title!r}: skipped" for title in sheet.skipped_worksheets]
    return lines + [f"  {note}" for note in sheet.notes]


def _offer(each: "OfferResult | ListedOffer") -> tuple[Any, ...]:
    return each.unit, each.side, each.number


def _result(result: "OfferResult") -> tuple[Any, ...]:
    transaction = result.transaction or (None, None)
    return *_offer(result), result.status, *transaction, result.code, result.text


def _figures(summary: OfferSummary | None) -> Sequence[Any]:
    return dataclasses.astuple(summary) if summary else [None] * len(_FIGURES)


def _brief(summary: OfferSummary | None) -> Sequence[Any]:
    if summary is None:
        return [None] * len(_BRIEF)
    spans = summary.clock.split(", ")
    clock = summary.clock if len(spans) <= 3 else f"{spans[0][:5]}-{spans[-1][-5:]} with gaps"
    return (
        f"{summary.period_count}: {summary.periods}",
        clock,
        summary.energy_mwh,
        _range(summary.min_mw, summary.max_mw),
        _range(summary.min_price_eur_mwh, summary.max_price_eur_mwh),
    )


def _range(low: Decimal, high: Decimal) -> str:
    return f"{low:f}" if low == high else f"{low:f} to {high:f}"
