"""`omie certify`: rehearses OMIE's Habilitação with any bot."""

from __future__ import annotations

import argparse
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from omie_client.certify.options import Options
    from omie_client.certify.record import Run

_REFERENCE_BOT = (sys.executable, "-m", "omie_client.certify.reference_bot")
_DEFAULTS = {"seconds": 15.0, "jobs": 1, "mra": None}
_REFERENCE_DEFAULTS = {"seconds": 60.0, "jobs": 12, "mra": (20, 5.0)}


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="DIR", help="for reports and the bot's output")
    add("--api", choices=("soap", "mic", "both"), help="default: whichever the bot uses")
    add(
        "--scenario",
        action="append",
        default=[],
        metavar="NAME",
        help="play only this after the ordinary day, such as lost-reply; may be repeated",
    )
    add("--seconds", type=float, help="in each scenario, from the bot's first request (default 15)")
    add(
        "--start-seconds",
        type=float,
        default=30.0,
        metavar="SECONDS",
        help="until its first request (default 30)",
    )
    add("--jobs", type=int, metavar="N", help="copies of the bot that may run at once (default 1)")
    add("--mra", type=_rate, metavar="ACTIONS/SECONDS", help="apply this limit to order actions")
    add("--poras", type=float, metavar="PERCENT", help="the threshold for repeated offers")
    add(
        "--no-broadcasts",
        action="store_true",
        help="give the bot a MIC profile with no source of broadcasts, as the SDK's default has",
    )
    add(
        "bot",
        nargs="*",
        metavar="COMMAND",
        help="after --, the bot and its arguments (default: the SDK's reference bot)",
    )


def run(args: argparse.Namespace) -> int:
    from omie_client.certify import bot, reports
    from omie_client.certify.rehearsal import choose, name_of, rehearse
    from omie_client.certify.reports import terminal

    options = _options(args)
    choose(options)
    command = bot.locate(args.bot or _REFERENCE_BOT)
    name = name_of(command) if args.bot else "the SDK's reference bot"
    reports.prepare(args.out)

    def keep(run: Run) -> None:
        reports.write_output(args.out, run)
        sys.stderr.write(f"{terminal.progress(run)}\n")

    print(f"Rehearsing with {name}.", file=sys.stderr)
    with _interruptible():
        rehearsal = rehearse(command, name, options, keep)
    reports.write(args.out, rehearsal)
    print(terminal.summary(args.out, rehearsal))
    return 0 if rehearsal.passed else 1


def _options(args: argparse.Namespace) -> Options:
    from omie_client.certify.options import Options
    from omie_client.sandbox.limits import ActionRate

    for name, value in (_DEFAULTS if args.bot else _REFERENCE_DEFAULTS).items():
        if getattr(args, name) is None:
            setattr(args, name, value)
    return Options(
        api=args.api,
        scenarios=tuple(name.strip() for given in args.scenario for name in given.split(",")),
        seconds=args.seconds,
        start_seconds=args.start_seconds,
        jobs=args.jobs,
        action_rate=ActionRate(*args.mra) if args.mra else None,
        poras_percent=args.poras,
        broadcasts=not args.no_broadcasts,
    )


def _rate(text: str) -> tuple[int, float]:
    actions, _, seconds = text.partition("/")
    try:
        return int(actions), float(seconds)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is no rate. Write it as 50/10.") from None


@contextmanager
def _interruptible() -> Iterator[None]:
    """A bot has a process group of its own, so it stops only if this process lives to stop it."""
    names = ("SIGTERM", "SIGHUP", "SIGBREAK")
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    before = {
        number: signal.signal(number, signal.default_int_handler)
        for number in numbers
        if signal.getsignal(number) is signal.SIG_DFL
    }
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
