"""`omie files sync`: download each new file once. Paths go to stdout, and progress to stderr."""

import argparse
import sys
from typing import TYPE_CHECKING

from omie_client.cli.days import read_day
from omie_client.cli.reading import run_read_only

if TYPE_CHECKING:
    from omie_client.ws import NewFile


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="FOLDER", help="made if it does not exist")
    parser.add_argument(
        "--pattern",
        action="append",
        default=[],
        help="only market files of this family, such as marginalpdbc; can be repeated",
    )
    parser.add_argument("--settlements", action="store_true", help="settlement files too")
    parser.add_argument("--invoices", action="store_true", help="invoices too")
    parser.add_argument("--since", metavar="DAY", help="leave out earlier days")
    parser.add_argument("--follow", action="store_true", help="keep going until stopped")
    parser.add_argument(
        "--wait", action="store_true", help="sit out an exclusion period or a near gate"
    )
    parser.add_argument(
        "--notified", action="store_true", help="OMIE was told of this large historical download"
    )
    parser.add_argument(
        "--force", action="store_true", help="fetch invoices again of which no copy is found"
    )


def run(args: argparse.Namespace) -> int:
    return run_read_only(_sync(args))


async def _sync(args: argparse.Namespace) -> None:
    from omie_client.client import Omie

    count = size = 0
    async with Omie.from_env() as omie:
        _say("Asking OMIE for new files...")
        async for file in omie.ws.sync_files(
            args.folder,
            patterns=args.pattern,
            settlements=args.settlements,
            invoices=args.invoices,
            since=None if args.since is None else read_day(args.since),
            follow=args.follow,
            wait=args.wait,
            notified=args.notified,
            force=args.force,
            on_start=_starting,
        ):
            count, size = count + 1, size + file.size
            _say(f"[{count}/{count + file.remaining}] {file.path.name}: {file.size:,} bytes")
            print(file.path, flush=True)
    _say(f"{count} new file{'' if count == 1 else 's'}, {size:,} bytes.")


def _starting(file: "NewFile") -> None:
    _say(f"Fetching {file.name!r}...")


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
