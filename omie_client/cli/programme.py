"""`omie programme`: what one or more units are scheduled to deliver."""

import argparse
import sys

from omie_client.cli.days import add_day_option, read_day
from omie_client.cli.output import add_table_options
from omie_client.cli.reading import add_query_options, query_options, show_answer
from omie_client.client import Omie
from omie_client.errors import InvalidInput
from omie_client.market.table import Table


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("units", nargs="+", metavar="UNIT", help="one query goes for each")
    add_day_option(parser, default="today")
    parser.add_argument(
        "--kind",
        type=str.upper,
        choices=("PDBC", "PDBF", "PDVD", "PHF", "PHFC"),
        help="default: PDBC, or PHF with --session, or PHFC with --round",
    )
    after = parser.add_mutually_exclusive_group()
    after.add_argument("--session", type=str.upper, choices=("IDA1", "IDA2", "IDA3"))
    after.add_argument("--round", type=int, metavar="N", help="of the continuous market")
    parser.add_argument("--energy", action="store_true", help="MWh in each period, in place of MW")
    add_table_options(parser)
    add_query_options(parser)


def run(args: argparse.Namespace) -> int:
    day = read_day(args.day)
    implied = "PHF" if args.session else None if args.round is None else "PHFC"
    kind = args.kind or implied or "PDBC"
    if implied != (kind if kind in ("PHF", "PHFC") else None):
        raise InvalidInput("PHF takes --session, PHFC takes --round, and the others take neither.")
    options = {"session": args.session or args.round, "energy": args.energy, **query_options(args)}

    async def ask(omie: Omie) -> Table:
        tables = {
            unit: await omie.ws.programme(unit, day, kind, **options)  # type: ignore[arg-type]
            for unit in dict.fromkeys(args.units)
        }
        if empty := [unit for unit, table in tables.items() if not table]:
            print(
                f"OMIE gave no {kind} of {day} for {', '.join(empty)}. Check the unit's code and "
                "the day; it may also not be published yet.",
                file=sys.stderr,
            )
        columns = max((table.columns for table in tables.values()), key=len)
        rows = [(unit, *map(row.get, columns)) for unit, table in tables.items() for row in table]
        notes = [note for table in tables.values() for note in table.meta["notes"]]
        return Table(("unit", *columns), rows, meta={"notes": notes})

    return show_answer(args, ask)
