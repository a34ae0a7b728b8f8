"""`omie files`: read a published file, or keep a folder of them up to date."""

import argparse
import sys

from omie_client.cli import files_sync
from omie_client.cli.output import Output, add_table_options
from omie_client.formats.published import read_file


def configure(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="_action", metavar="ACTION", required=True)
    summary = "print a file or zip that OMIE publishes, or one of SINACOR's files"
    read = actions.add_parser("read", help=summary, description=summary)
    read.add_argument("file", metavar="FILE")
    read.add_argument(
        "--allow-gaps", action="store_true", help="print prices that lack a period or a value"
    )
    add_table_options(read)
    read.add_argument(
        "--member", metavar="PATTERN", help="of a zip, only files like '*_20250621.*'"
    )
    summary = "download each new file once"
    files_sync.configure(actions.add_parser("sync", help=summary, description=summary))


def run(args: argparse.Namespace) -> int:
    if args._action == "sync":
        return files_sync.run(args)
    output = Output.of(args)
    table = read_file(args.file, allow_gaps=args.allow_gaps, member=args.member)
    output.show(table.columns, table.tuples)
    if output.form == "table" and (minutes := table.meta.get("period_minutes")):
        day = f" of {table.meta['day']}" if table.meta["day"] else ""
        print(f"{table.meta['family']}{day}, in periods of {minutes} minutes.", file=sys.stderr)
    return 0
