"""`omie status`: where the agent stands, as text, JSON, an HTML report or metrics."""

import argparse
import asyncio
import sys
import textwrap
import time
from datetime import datetime

import msgspec

from omie_client.cli.days import read_day
from omie_client.cli.output import print_fitted, print_json
from omie_client.errors import CertificateError, InvalidInput, StoreError
from omie_client.formats.cells import without_controls
from omie_client.monitor import Status, read_status, text, write_report
from omie_client.settings import Settings
from omie_client.settings.connection import scope
from omie_client.store import Store

_WIDTH = 80
_LINE = msgspec.json.Encoder(decimal_format="number")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="with --watch, one object a line")
    parser.add_argument("--watch", action="store_true", help="refresh until interrupted")
    parser.add_argument("--interval", type=float, default=2, metavar="SECONDS", help="default: 2")
    parser.add_argument("--hours", type=int, default=24, help="of requests to count (default: 24)")
    forms = parser.add_subparsers(dest="form", metavar="[report | metrics]")
    report = forms.add_parser("report", help="write an HTML report for a range of days")
    report.add_argument("--out", required=True, metavar="FILE")
    report.add_argument("--from", dest="first", metavar="DAY", help="default: the month's first")
    report.add_argument("--to", dest="last", metavar="DAY", help="included (default: today)")
    metrics = forms.add_parser("metrics", help="serve Prometheus metrics until interrupted")
    metrics.add_argument("--host", default="127.0.0.1", help="default: 127.0.0.1")
    metrics.add_argument("--port", type=int, default=9464, help="default: 9464")


def run(args: argparse.Namespace) -> int:
    if not 0.1 <= args.interval <= 86_400:
        raise InvalidInput("--interval must lie between 0.1 and 86400 seconds.")
    settings = Settings.from_env()
    if args.form == "metrics":
        _serve(settings, args.host, args.port)
    else:
        asyncio.run(_read(settings, args))
    return 0


async def _read(settings: Settings, args: argparse.Namespace) -> None:
    store = Store(settings.store, scope(settings))
    try:
        await (_report if args.form == "report" else _show)(store, settings, args)
    finally:
        await store.close()


async def _report(store: Store, settings: Settings, args: argparse.Namespace) -> None:
    last = read_day(args.last or "today", now=store.clock.now())
    first = read_day(args.first) if args.first else last.replace(day=1)
    await write_report(store, settings, args.out, first, last)
    print(f"Wrote {args.out}.", file=sys.stderr)


async def _show(store: Store, settings: Settings, args: argparse.Namespace) -> None:
    expiry = _certificate_expiry(settings)
    while True:
        try:
            status = await read_status(store, settings, certificate_expiry=expiry, hours=args.hours)
        except StoreError as error:
            if not args.watch:
                raise
            print(f"omie: {error}", file=sys.stderr)
        else:
            if not args.json:
                _print(status, clear=args.watch)
            elif args.watch:
                print(_LINE.encode(status).decode())
            else:
                print_json(status)
        if not args.watch:
            return
        sys.stdout.flush()
        await asyncio.sleep(args.interval)


def _print(status: Status, *, clear: bool) -> None:
    if clear:
        from rich.console import Console

        Console().clear()
    for line in text.headlines(status):
        print(textwrap.fill(without_controls(line), _WIDTH, subsequent_indent="  "))
    for title, columns, rows in text.blocks(status):
        print(f"\n{title}{'' if rows else ': none'}")
        if rows:
            print_fitted(columns.split(), rows, _WIDTH)
    print(f"\n{textwrap.fill(status.note, _WIDTH)}")


def _serve(settings: Settings, host: str, port: int) -> None:
    from omie_client.monitor.metrics import serve

    if not 0 <= port <= 65_535:
        raise InvalidInput(f"--port is {port}, and must lie between 0 and 65535.")
    with serve(settings, host, port, _certificate_expiry(settings)) as bound:
        print(f"Serving metrics on {host} port {bound}.", file=sys.stderr, flush=True)
        while True:
            time.sleep(1)


def _certificate_expiry(settings: Settings) -> datetime | None:
    """A host that only watches need not hold a certificate, and a bad one hides nothing else."""
    if not settings.cert:
        return None
    from omie_client.identity import Identity

    try:
        return Identity.load(settings).expires_at
    except CertificateError as error:
        print(f"omie: the certificate's expiry is unknown. {error}", file=sys.stderr)
        return None
