"""`omie resume`: undo `omie halt`."""

import argparse
import asyncio
import sys

from omie_client.client import Omie


def configure(parser: argparse.ArgumentParser) -> None:
    """It takes no arguments."""


def run(args: argparse.Namespace) -> int:
    print("Resumed." if asyncio.run(_resume()) else "The agent was not halted.", file=sys.stderr)
    return 0


async def _resume() -> bool:
    async with Omie.from_env() as omie:
        return await omie.resume()
