"""`omie demo`: the referee's counts for a naive client and for the SDK, side by side."""

import argparse
import asyncio
import sys
from dataclasses import asdict
from typing import TYPE_CHECKING

from omie_client.cli.output import print_json, print_rows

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
    from omie_client.demo.day import OFFERS, ORDERS, QUERIES

    rows = [("Infringements", *map(_total, scores))]
    for rule in sorted({rule for score in scores for rule in score.infringements}):
        rows.append((f"  {rule}", *(score.infringements.get(rule, 0) for score in scores)))
    for label, figure in (
        (f"Queries answered, of {QUERIES}", "queries_answered"),
        (f"Offers standing, of {OFFERS}", "offers_standing"),
        ("Offers needlessly repeated", "offers_repeated"),
        (f"Orders placed, of {ORDERS}", "orders_placed"),
        ("Trades", "trades"),
        ("Orders left open", "orders_left_open"),
    ):
        rows.append((label, *(getattr(score, figure) for score in scores)))
    print_rows(("The same bot, the same day", "naive client", "omie-client"), rows)
    print("\nCounted by the local sandbox's referee, not by OMIE.")
