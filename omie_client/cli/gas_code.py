"""`omie gas-code`: print the other venue's code for a gas contract."""

import argparse

from omie_client.cli.days import read_day
from omie_client.cli.output import print_json
from omie_client.formats.gas import GasDelivery, TradeDateNeeded, translate


def configure(parser: argparse.ArgumentParser) -> None:
    # OMIClear's codes have spaces, and work without quotes.
    parser.add_argument("code", nargs="+", metavar="CODE", help="GQES_24Q1, GQES_Q+1, or GES Q1-24")
    parser.add_argument(
        "--trade-date",
        metavar="DAY",
        help="the day of the trade: relative codes, GES months and TVB days need it",
    )
    parser.add_argument(
        "--json", action="store_true", help="also print product, maturity and delivery period"
    )
    parser.add_argument(
        "--first-day", metavar="DAY", help="of delivery, for a season code that fits two seasons"
    )


def run(args: argparse.Namespace) -> int:
    code = " ".join(args.code)
    given = {"trade_date": args.trade_date, "first_day": args.first_day}
    days = {name: None if text is None else read_day(text) for name, text in given.items()}
    try:
        delivery = GasDelivery.parse(code, **days)
        # Where OMIClear has no code, the delivery period is still worth having.
        other = translate(code, **days) if delivery.contract or not args.json else None
    except TradeDateNeeded as error:
        raise TradeDateNeeded(f"{str(error).removesuffix('.')}: --trade-date YYYY-MM-DD.") from None
    if args.json:
        facts = ("product", "maturity", "first_day", "last_day")
        print_json({"code": other, **{name: getattr(delivery, name) for name in facts}})
    else:
        print(other)
    return 0
