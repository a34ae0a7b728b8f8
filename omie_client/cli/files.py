"""`omie files`: read a published file, or keep a folder of them up to date."""

import argparse

from omie_client.cli import files_sync
from omie_client.cli.output import Output, add_table_options
from omie_client.formats.published import read_file


def configure(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="_action", metavar="ACTION", required=True)
    summary = "print a file of prices, programmes, curves or offers, or one of SINACOR's"
    read = actions.add_parser("read", help=summary, description=summary)
    read.add_argument("file", metavar="FILE")
    read.add_argument(
        "--allow-gaps", action="store_true", help="print a price file that lacks periods, and warn"
    )
    add_table_options(read)
    summary = "download each new file once"
    files_sync.configure(actions.add_parser("sync", help=summary, description=summary))


def run(args: argparse.Namespace) -> int:
    if args._action == "sync":
        return files_sync.run(args)
    output = Output.of(args)
    table = read_file(args.file, allow_gaps=args.allow_gaps)
    output.show(table.columns, table.tuples)
    return 0
