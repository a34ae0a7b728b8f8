"""`omie offers submit` and `omie offers cancel`."""

import argparse
import asyncio
import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING

from omie_client.cli.output import print_json, print_rows
from omie_client.errors import InvalidInput
from omie_client.governor.offers.admission import OPTIONAL_RULES
from omie_client.market.calendar import Session

if TYPE_CHECKING:
    from omie_client.ws.offers import Receipt

_COLUMNS = ("unit", "side", "number", "status", "transaction", "version", "code", "text")


def configure(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", required=True, metavar="ACTION")
    summary = "send the offers of a CSV, XLSX or XML file that do not already stand"
    submit = actions.add_parser("submit", help=summary, description=summary)
    submit.add_argument(
        "file",
        type=Path,
        metavar="FILE",
        help="a sheet has the columns unit, side, period, quantity_mw, price_eur_mwh, and number "
        "for IDAs",
    )
    summary = "cancel units' offers, or all of an auction's"
    cancel = actions.add_parser("cancel", help=summary, description=summary)
    cancel.add_argument(
        "units", nargs="*", metavar="UNIT[:NUMBER]", help="in an IDA, with the offer's number"
    )
    cancel.add_argument("--all", action="store_true", help="every offer in the auction")
    for action in (submit, cancel):
        sessions = [session.value for session in Session]
        action.add_argument("--session", required=True, type=str.upper, choices=sessions)
        action.add_argument("--day", required=True, metavar="YYYY-MM-DD", help="the delivery day")
        action.add_argument("--json", action="store_true", help="print the receipt as JSON")
    for flag, meaning in (
        ("--dry-run", "send nothing; show what is new, changed and unchanged, and the PORAS"),
        ("--force", "also send offers that are unchanged or were rejected"),
        ("--send-valid", "hold back invalid offers and send the others"),
    ):
        submit.add_argument(flag, action="store_true", help=meaning)
    submit.add_argument(
        "--override",
        action="append",
        default=[],
        choices=OPTIONAL_RULES,
        metavar="RULE",
        help=f"send despite this rule; can be repeated: {', '.join(OPTIONAL_RULES)}",
    )
    submit.add_argument("--collateral-eur", metavar="EUR", help="what is free for these purchases")
    submit.add_argument("--decimal", choices=("point", "comma"), help="the sheet's decimal mark")
    submit.add_argument("--sheet", metavar="NAME", help="the worksheet to read")


def run(args: argparse.Namespace) -> int:
    """A failure is raised after its receipt is printed, and its kind gives the exit code."""
    receipts: list[Receipt] = []
    try:
        asyncio.run(_perform(args, receipts))
    finally:
        for receipt in receipts:
            _show(receipt, args.json)
    return 0 if all(receipts) else 3


async def _perform(args: argparse.Namespace, receipts: "list[Receipt]") -> None:
    from omie_client.client import Omie

    common = {"session": args.session, "day": args.day, "on_receipt": receipts.append}
    if args.action == "cancel" and args.all == bool(args.units):
        raise InvalidInput("Name the units whose offers to cancel, or pass --all, and not both.")
    async with Omie.from_env() as omie:
        if args.action == "submit":
            await omie.ws.submit_offers(
                args.file,
                force=args.force,
                dry_run=args.dry_run,
                override=args.override,
                send_valid=args.send_valid,
                collateral_eur=args.collateral_eur,
                decimal=args.decimal,
                sheet=args.sheet,
                **common,
            )
        elif args.all:
            await omie.ws.cancel_all_offers(**common)
        else:
            await omie.ws.cancel_offers(
                [_named(word, args.session) for word in args.units], **common
            )


def _named(word: str, session: str) -> str | tuple[str, int]:
    unit, colon, number = word.partition(":")
    if not colon and session == Session.MD:
        return unit
    if not (number.isascii() and number.isdigit() and len(number) < 10):
        raise InvalidInput(
            f"{word!r} needs an offer's number, as in {unit}:1. Nothing was cancelled."
        )
    return unit, int(number)


def _show(receipt: "Receipt", as_json: bool) -> None:
    poras = receipt.poras
    if as_json:
        results = [
            dataclasses.asdict(result)
            | {"transaction": result.transaction and result.transaction._asdict()}
            for result in receipt
        ]
        counted = poras and {
            "sent": poras.sent,
            "repeated": poras.repeated,
            "percent": poras.percent,
        }
        print_json(
            {
                "session": receipt.session,
                "day": receipt.day,
                "dry_run": receipt.dry_run,
                "ok": receipt.ok,
                "counts": {str(status): count for status, count in receipt.counts.items()},
                "poras": counted,
                "warnings": receipt.warnings,
                "results": results,
            }
        )
        return
    rows = (
        (r.unit, r.side, r.number, r.status, *(r.transaction or (None, None)), r.code, r.text)
        for r in receipt
    )
    print_rows(_COLUMNS, rows, "table")
    print(f"\n{receipt}.")
    if poras:
        verb = "would be" if receipt.dry_run else "is"
        print(f"PORAS {verb} {poras.percent} % ({poras.repeated} repeated of {poras.sent} sent).")
