"""`omie store`: look after the shared store."""

import argparse
import sys
from pathlib import Path

from omie_client.settings import Settings
from omie_client.store.backup import back_up


def configure(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", required=True)
    summary = "copy a SQLite store into one new file, while bots run"
    backup = actions.add_parser("backup", help=summary, description=summary)
    backup.add_argument("file", type=Path, metavar="FILE")


def run(args: argparse.Namespace) -> int:
    back_up(Settings.from_env().store, args.file)
    print(f"The store was copied to {args.file}.", file=sys.stderr)
    return 0
