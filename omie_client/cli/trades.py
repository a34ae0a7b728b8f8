"""`omie trades`: the agent's continuous trades for a delivery day."""

import argparse

from omie_client.cli.days import add_day_option, read_day
from omie_client.cli.output import add_table_options
from omie_client.cli.reading import add_query_options, query_options, show_answer


def configure(parser: argparse.ArgumentParser) -> None:
    add_day_option(parser, default="today")
    add_table_options(parser)
    add_query_options(parser)


def run(args: argparse.Namespace) -> int:
    day = read_day(args.day)
    return show_answer(args, lambda omie: omie.ws.trades(day, **query_options(args)))
