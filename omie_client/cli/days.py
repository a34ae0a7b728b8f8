"""A day as people type it, the same way for every command."""

import argparse
import re
import sys
from datetime import date, datetime, timedelta

from omie_client.clock import Clock
from omie_client.errors import InvalidInput
from omie_client.formats.problems import quoted
from omie_client.market.calendar import delivery_day, parse_day

DAY_FORMS = "2026-12-21, 21/12/2026, today, tomorrow or yesterday"

_DAY_FIRST = re.compile(r"([0-9]{1,2})([/.-])([0-9]{1,2})\2([0-9]{4})")
_DAYS_AHEAD = {
    **dict.fromkeys(("yesterday", "ayer", "ontem"), -1),
    **dict.fromkeys(("today", "hoy", "hoje"), 0),
    **dict.fromkeys(("tomorrow", "mañana", "manana", "amanhã", "amanha"), 1),
}


def add_day_option(parser: argparse.ArgumentParser, *, default: str | None = None) -> None:
    """Adds `--day`, required unless it has a default. Pass its value to `read_day`."""
    usual = f" (default: {default})" if default else ""
    parser.add_argument(
        "--day",
        required=default is None,
        default=default,
        metavar="DAY",
        help=f"the delivery day: {DAY_FORMS}{usual}",
    )


def read_day(text: str, *, now: datetime | None = None) -> date:
    """The day that `text` names. The day comes before the month, and today is Madrid's.

    Raises `InvalidInput` for anything else, a two-digit year included.
    """
    word = text.strip().casefold()
    if word in _DAYS_AHEAD:
        now = now or Clock().now()
        day = delivery_day(now) + timedelta(days=_DAYS_AHEAD[word])
        if now.astimezone().date() != delivery_day(now):
            # As in Lisbon from 23:00, when the market's day has already turned.
            print(f"By Madrid's clock, {word} is {day}.", file=sys.stderr)
        return day
    try:
        if parts := _DAY_FIRST.fullmatch(word):
            day = date(int(parts[4]), int(parts[3]), int(parts[1]))
        else:
            day = date.fromisoformat(text.strip())
    except ValueError:
        raise InvalidInput(
            f"{quoted(text)} is no day. Write YYYY-MM-DD, DD/MM/YYYY, today, tomorrow or yesterday."
        ) from None
    return parse_day(day)
