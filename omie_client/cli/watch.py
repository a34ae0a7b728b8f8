"""`omie watch`: stay connected, so that a dead bot's orders are cancelled."""

import argparse
import asyncio
import contextlib
import sys

from omie_client.client import Omie


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--seconds", type=float, help="stop after this long (default: until Ctrl-C)"
    )


def run(args: argparse.Namespace) -> int:
    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(_watch(args.seconds))
    return 0


async def _watch(seconds: float | None) -> None:
    async with Omie.from_env() as omie, omie.mic.connect() as market:
        print("Watching the agent's orders. Ctrl-C stops.", file=sys.stderr)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                async for event in market.events():
                    if about := event.order or event.trade:
                        order_id = event.order.id if event.order else ""
                        what = event.kind, order_id, about.unit, about.contract_id
                        print(f"{market.now():%H:%M:%S}", *what, flush=True)
