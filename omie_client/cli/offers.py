"""`omie offers submit`, `cancel`, `list` and `template`."""

import argparse
import asyncio
import contextlib
import sys
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

from omie_client.cli.days import add_day_option, read_day
from omie_client.cli.offer_reports import print_receipt, show_listing
from omie_client.cli.output import Output, add_table_options, if_writable
from omie_client.errors import InvalidInput
from omie_client.formats.sheets import SheetOptions, write_template
from omie_client.formats.sheets.options import MEANINGS
from omie_client.governor.offers.admission import OPTIONAL_RULES
from omie_client.market.calendar import Session

if TYPE_CHECKING:
    from omie_client.ws.offers import Receipt

_SUMMARIES = {
    "submit": "send the offers of sheets, or of an XML file, that do not already stand",
    "cancel": "cancel units' offers, or all of an auction's",
    "list": "show the offers that this agent's processes have sent for a day",
    "template": "write an XLSX workbook to fill in, with an auction's periods and clock times",
}


def configure(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", required=True, metavar="ACTION")
    submit, cancel, listing, template = (
        actions.add_parser(name, help=summary, description=summary)
        for name, summary in _SUMMARIES.items()
    )
    submit.add_argument(
        "file",
        type=Path,
        nargs="+",
        metavar="FILE",
        help="CSV, XLSX, XLS, ODS or XML. A plain sheet has the columns unit, side, period, "
        "quantity_mw, price_eur_mwh, and number for IDAs",
    )
    cancel.add_argument(
        "units", nargs="*", metavar="UNIT[:NUMBER]", help="in an IDA, with the offer's number"
    )
    cancel.add_argument("--all", action="store_true", help="every offer in the auction")
    sessions = [session.value for session in Session]
    for action in (submit, cancel, listing, template):
        action.add_argument(
            "--session", required=action is not listing, type=str.upper, choices=sessions
        )
        add_day_option(action, default="tomorrow" if action is listing else None)
    for action in (submit, cancel):
        action.add_argument("--json", action="store_true", help="print the receipt as JSON")
    _configure_submit(submit)
    for action in (submit, cancel):
        action.add_argument(
            "--out", type=Path, metavar="FILE", help="also write the results: .xlsx, .csv or .json"
        )
    add_table_options(listing)
    template.add_argument(
        "--out", type=Path, metavar="FILE", help="default: offers-SESSION-DAY.xlsx"
    )
    template.add_argument(
        "--unit", action="append", default=[], help="a unit to give rows; can be repeated"
    )
    template.add_argument("--side", help="buy or sell")
    template.add_argument("--language", choices=("es", "pt", "en"), default="es")


def _configure_submit(submit: argparse.ArgumentParser) -> None:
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
    add = submit.add_argument_group("how to read a sheet").add_argument
    add("--decimal", choices=("point", "comma"), help="the sheet's decimal mark")
    add("--sheet", action="append", metavar="NAME", help="a worksheet to read; can be repeated")
    add("--unit", action="append", default=[], help="the unit, if the sheet names none")
    add("--side", help="buy or sell, if the sheet names none")
    add("--price", metavar="EUR_MWH", help="every step's price, if the sheet has none")
    add("--positive", metavar="SIDE", help="the side of positive quantities; negative is the other")
    add(
        "--column",
        action="append",
        default=[],
        metavar="HEADER=MEANING",
        help=f"what a column, by header or letter, holds; can be repeated: {MEANINGS}",
    )
    add("--hourly", action="store_true", help="each row is an hour: offer its four quarter-hours")
    add("--quarter-hourly", action="store_true", help="rows that look like hours are not")
    add("--energy", action="store_true", help="quantities are energy per row: convert them to MW")
    add("--hidden", choices=("read", "skip"), help="what to do with hidden and struck-out cells")
    add("--ignore-notes", action="store_true", help="titles, footers and comments change nothing")
    add("--ignore-names", action="store_true", help="nor do the file's and worksheet's names")
    add(
        "--round",
        action="store_true",
        help="round to 0.1 MW and 0.01 EUR/MWh, and say what changed",
    )


def run(args: argparse.Namespace) -> int:
    """A failure is raised after its receipt is printed, and its kind gives the exit code."""
    day = read_day(args.day)
    if args.action == "template":
        return _write_template(args, day)
    if args.action == "list":
        asyncio.run(_list(args, day, Output.of(args)))
        return 0
    output = Output.to(args.out) if args.out else None
    inputs = args.file if args.action == "submit" else []
    if args.out and args.out.resolve() in [path.resolve() for path in inputs]:
        raise InvalidInput(f"--out would overwrite {args.out}, which holds the offers.")
    receipts: list[Receipt] = []
    try:
        asyncio.run(_perform(args, day, receipts))
    finally:
        for receipt in receipts:
            with if_writable("stdout") if output is None else contextlib.nullcontext():
                print_receipt(receipt, as_json=args.json, copy=output)
    return 0 if all(receipts) else 3


def _write_template(args: argparse.Namespace, day: date) -> int:
    path = args.out or Path(f"offers-{args.session}-{day}.xlsx")
    write_template(
        path, session=args.session, day=day, units=args.unit, side=args.side, language=args.language
    )
    print(f"Wrote {path}. Fill it in, and leave periods without power empty.", file=sys.stderr)
    return 0


async def _list(args: argparse.Namespace, day: date, output: Output) -> None:
    from omie_client.client import Omie

    sessions = [Session(args.session)] if args.session else list(Session)
    async with Omie.from_env() as omie:
        found = {one: await omie.ws.list_offers(session=one, day=day) for one in sessions}
    show_listing(found, day, output)


async def _perform(args: argparse.Namespace, day: date, receipts: "list[Receipt]") -> None:
    from omie_client.client import Omie

    if args.action == "cancel" and args.all == bool(args.units):
        raise InvalidInput("Name the units whose offers to cancel, or pass --all, and not both.")
    session, keep = args.session, receipts.append
    async with Omie.from_env() as omie:
        if args.action == "submit":
            await omie.ws.submit_offers(
                args.file,
                session=session,
                day=day,
                force=args.force,
                dry_run=args.dry_run,
                override=args.override,
                send_valid=args.send_valid,
                collateral_eur=args.collateral_eur,
                decimal=args.decimal,
                sheet=args.sheet,
                on_receipt=keep,
                **_sheet_options(args),
            )
        elif args.all:
            await omie.ws.cancel_all_offers(session=session, day=day, on_receipt=keep)
        else:
            named = [_named(word, session) for word in args.units]
            await omie.ws.cancel_offers(named, session=session, day=day, on_receipt=keep)


def _sheet_options(args: argparse.Namespace) -> SheetOptions:
    if args.hourly and args.quarter_hourly:
        raise InvalidInput("Pass --hourly or --quarter-hourly, and not both.")
    if len(args.unit) > 1:
        raise InvalidInput("--unit names the one unit of a sheet. For several, add a column unit.")
    columns: dict[str, str] = {}
    for word in args.column:
        name, _, meaning = word.rpartition("=")
        if not name or columns.setdefault(name, meaning) != meaning:
            raise InvalidInput(f"Write --column HEADER=MEANING, once for a column, not {word!r}.")
    return SheetOptions(
        unit=args.unit[0] if args.unit else None,
        side=args.side,
        price_eur_mwh=args.price,
        positive=args.positive,
        hourly=True if args.hourly else False if args.quarter_hourly else None,
        energy=args.energy,
        round=args.round,
        columns=columns,
        ignore_notes=args.ignore_notes,
        ignore_names=args.ignore_names,
        hidden=args.hidden,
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
