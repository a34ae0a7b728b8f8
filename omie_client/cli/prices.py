"""`omie prices`: an auction's prices."""

import argparse

from omie_client.cli.days import add_day_option, read_day
from omie_client.cli.output import add_table_options
from omie_client.cli.reading import add_query_options, query_options, show_answer
from omie_client.market.calendar import Session


def configure(parser: argparse.ArgumentParser) -> None:
    add_day_option(parser, default="today")
    sessions = [session.value for session in Session]
    parser.add_argument("--session", default="MD", type=str.upper, choices=sessions)
    add_table_options(parser)
    add_query_options(parser)


def run(args: argparse.Namespace) -> int:
    day = read_day(args.day)
    return show_answer(args, lambda omie: omie.ws.prices(day, args.session, **query_options(args)))
