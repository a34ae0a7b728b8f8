"""What the commands that only read from OMIE share."""

import argparse
import asyncio
import sys
from collections.abc import Awaitable, Callable, Coroutine
from typing import TYPE_CHECKING, Any

from omie_client.cli.output import Output
from omie_client.errors import OmieError, OutcomeUnknown
from omie_client.formats.cells import without_controls
from omie_client.market.table import Table

if TYPE_CHECKING:
    from omie_client.client import Omie


def add_query_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--wait", action="store_true", help="sit out an exclusion period or a near gate"
    )
    parser.add_argument(
        "--patience",
        type=float,
        default=0.0,
        metavar="SECONDS",
        help="keep asking this long for what is not available yet",
    )
    parser.add_argument(
        "--force", action="store_true", help="send it although OMIE rejected it before"
    )
    parser.add_argument(
        "--notified", action="store_true", help="OMIE was told of this large historical download"
    )


def query_options(args: argparse.Namespace) -> dict[str, Any]:
    flags = {name: getattr(args, name) for name in ("wait", "force", "notified")}
    return {**flags, "patience_seconds": args.patience}


def run_read_only(command: Coroutine[Any, Any, None]) -> int:
    """A lost or unreadable reply is a plain failure, since a read leaves nothing in doubt."""
    try:
        asyncio.run(command)
    except OutcomeUnknown as error:
        raise OmieError(str(error)) from error
    return 0


def show_answer(args: argparse.Namespace, ask: "Callable[[Omie], Awaitable[Table]]") -> int:
    """Connects, and puts the table that `ask` gives where the table options say."""
    from omie_client.client import Omie

    output = Output.of(args)

    async def command() -> None:
        async with Omie.from_env() as omie:
            table = await ask(omie)
        print_notes(table)
        output.show(table.columns, table.tuples)

    return run_read_only(command())


def print_notes(table: Table) -> None:
    for code, text in table.meta.get("notes", ()):
        print(without_controls(f"OMIE notes {code}: {text}"), file=sys.stderr)
