"""`omie gas-code`: print the other venue's code for a gas contract."""

import argparse

from omie_client.cli.output import print_json
from omie_client.formats.gas import GasContract, TradeDateNeeded, translate
from omie_client.market.calendar import parse_day


def configure(parser: argparse.ArgumentParser) -> None:
    # OMIClear's codes have spaces, and work without quotes.
    parser.add_argument("code", nargs="+", metavar="CODE", help="GQES_24Q1, or GES Q1-24")
    parser.add_argument(
        "--trade-date",
        metavar="YYYY-MM-DD",
        help="the day of the trade, which decides MIBGAS's code for GES months and TVB days",
    )
    parser.add_argument(
        "--json", action="store_true", help="also print product, maturity and delivery period"
    )


def run(args: argparse.Namespace) -> int:
    code = " ".join(args.code)
    trade_date = None if args.trade_date is None else parse_day(args.trade_date)
    try:
        other = translate(code, trade_date=trade_date)
    except TradeDateNeeded as error:
        raise TradeDateNeeded(f"{str(error).removesuffix('.')}: --trade-date YYYY-MM-DD.") from None
    if not args.json:
        print(other)
        return 0
    contract = GasContract.parse(code)
    print_json(
        {
            "code": other,
            "product": contract.product,
            "maturity": contract.maturity,
            "first_day": contract.first_day,
            "last_day": contract.last_day,
        }
    )
    return 0
