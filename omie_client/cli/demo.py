"""`omie demo`: the referee's counts for a naive client and for the SDK, side by side."""

import argparse
import asyncio
import sys
from dataclasses import asdict
from typing import TYPE_CHECKING

from omie_client.cli.output import print_json

if TYPE_CHECKING:
    from omie_client.demo.day import Score


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")


def run(args: argparse.Namespace) -> int:
    from omie_client.demo import day, governed, naive

    scores = []
    for name, connect in (("a naive client", naive.connect), ("omie-client", governed.connect)):
        print(f"Trading a short day in the sandbox with {name}...", file=sys.stderr)
        scores.append(asyncio.run(day.trade(connect)))
    first, second = scores
    if args.json:
        totals = {"infringements": _total(second), "naive_infringements": _total(first)}
        print_json({**totals, "sdk": asdict(second), "naive": asdict(first)})
    else:
        _show(scores)
    return 1 if second.infringements else 0


def _total(score: "Score") -> int:
    return sum(score.infringements.values())


def _show(scores: "list[Score]") -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table

    from omie_client.demo.day import OFFERS, ORDERS, QUERIES

    columns = (Column(name, justify="right") for name in ("naive client", "omie-client"))
    table = Table("The same bot, the same day", *columns, box=box.SIMPLE_HEAD)
    table.add_row("Infringements", *(str(_total(score)) for score in scores), style="bold")
    for rule in sorted({rule for score in scores for rule in score.infringements}):
        table.add_row(f"  {rule}", *(str(score.infringements.get(rule, 0)) for score in scores))
    for label, figure in (
        (f"Queries answered, of {QUERIES}", "queries_answered"),
        (f"Offers standing, of {OFFERS}", "offers_standing"),
        ("Offers needlessly repeated", "offers_repeated"),
        (f"Orders placed, of {ORDERS}", "orders_placed"),
        ("Trades", "trades"),
        ("Orders left open", "orders_left_open"),
    ):
        table.add_row(label, *(str(getattr(score, figure)) for score in scores))
    console = Console()
    console.print(table)
    console.print("Counted by the local sandbox's referee, not by OMIE.", highlight=False)
