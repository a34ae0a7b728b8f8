"""`omie halt`: the agent's stop switch."""

import argparse
import asyncio
import sys

from omie_client.cli.output import if_writable, print_rows
from omie_client.client import Omie


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--reason", default="", help="shown in every refusal, and journalled")
    parser.add_argument(
        "--cancel", action="store_true", help="also cancel the open orders in the continuous market"
    )


def run(args: argparse.Namespace) -> int:
    asyncio.run(_halt(args.reason, args.cancel))
    return 0


async def _halt(reason: str, cancel: bool) -> None:
    async with Omie.from_env() as omie:
        orders = await omie.halt(reason, cancel=cancel)
    with if_writable("stderr"):
        print("Halted. `omie resume` allows offers and orders again.", file=sys.stderr)
    with if_writable("stdout"):
        if cancel:
            rows = [(o.id, o.order.unit, o.order.contract_id, o.stage, o.filled_mw) for o in orders]
            print_rows(("order", "unit", "contract", "stage", "filled_mw"), rows, "table")
