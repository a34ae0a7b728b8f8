"""`omie journal`: read and export the journal, settle what is in doubt, and prune."""

import argparse
import asyncio
import contextlib
import sys
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterator
from dataclasses import astuple, fields
from datetime import UTC, date, datetime, time, timedelta
from typing import Literal

import msgspec

from omie_client.cli.days import DAY_FORMS, read_day
from omie_client.cli.journal_offers import STEP_COLUMNS, Subject, has_steps, step_rows
from omie_client.cli.output import Output, add_table_options, implied_form
from omie_client.errors import InvalidInput
from omie_client.monitor import prune, request_stats, settle_by_hand
from omie_client.settings import Settings
from omie_client.settings.connection import scope
from omie_client.store import JournalEntry, Store

_COLUMNS = [column.name for column in fields(JournalEntry)]
_FILTERS = ("kind", "api", "name", "outcome", "request_id")
_FORMATS = ("table", "csv", "jsonl", "rts24-csv", "rts24-jsonl", "json", "excel-csv")
_TABLE_DETAIL = 160
_EXCEL_DETAIL = 30_000
_WHEN = "a UTC day, or a time in ISO 8601 (UTC unless it has an offset)"


def configure(parser: argparse.ArgumentParser) -> None:
    _add_reading_options(parser)
    actions = parser.add_subparsers(dest="action", metavar="[export | doubts | settle | prune]")
    # Without SUPPRESS, its defaults would undo the options given before the word `export`.
    summary = "the same as no action, with CSV as the default"
    _add_reading_options(
        actions.add_parser("export", help=summary, argument_default=argparse.SUPPRESS)
    )
    add_table_options(actions.add_parser("doubts", help="list the requests with no known outcome"))
    settle = actions.add_parser("settle", help="ask OMIE about them, or settle one by hand")
    settle.add_argument(
        "request",
        nargs="?",
        metavar="REQUEST_ID",
        help="from `omie journal doubts`; without one, OMIE is asked about all",
    )
    settle.add_argument(
        "--as",
        dest="finding",
        choices=("processed", "not-processed"),
        help="what you found that OMIE did with it",
    )
    settle.add_argument("--note", default="", help="how it was found out")
    pruning = actions.add_parser("prune", help="delete old entries")
    pruning.add_argument("--before", required=True, metavar="WHEN", help=_WHEN)
    pruning.add_argument("--force", action="store_true", help="also those under five years old")


def _add_reading_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--since", metavar="WHEN", help=_WHEN)
    parser.add_argument("--until", metavar="WHEN", help="a day is included, a time is not")
    parser.add_argument("--kind", help="request, outcome, held_back, order, settled, halt, ...")
    parser.add_argument("--api", choices=("ws", "mic"))
    parser.add_argument("--name", help="a query code, operation or message type; an order's unit")
    parser.add_argument("--outcome", help="such as infringement, a rule's name, or filled")
    parser.add_argument("--request-id", help="one request, with its outcome")
    parser.add_argument("--order", help="a reference or an order id; the first id gives its chain")
    parser.add_argument("--last", type=int, metavar="N", help="only the last N that match")
    parser.add_argument("--format", choices=_FORMATS, help="default: table, and csv for export")
    parser.add_argument("--conventions", choices=("en", "pt"), help="for RTS 24 (default: en)")
    parser.add_argument("--out", metavar="FILE", help="FILE.xlsx is a workbook")
    parser.add_argument(
        "--json", dest="format", action="store_const", const="json", help="--format json"
    )
    parser.add_argument("--unit", help="offers, cancellations and orders of this unit")
    parser.add_argument("--day", help=f"auction offers for this delivery day: {DAY_FORMS}")
    parser.add_argument("--steps", action="store_true", help="a row for each step of each offer")


def run(args: argparse.Namespace) -> int:
    return asyncio.run(_run(Settings.from_env(), args))


async def _run(settings: Settings, args: argparse.Namespace) -> int:
    store = Store(settings.store, scope(settings))
    try:
        if args.action == "doubts":
            await _show_doubts(store, Output.of(args))
        elif args.action == "settle":
            return await _settle(store, settings, args)
        elif args.action == "prune":
            _refuse_filters(args)
            removed = await prune(store, _moment(args.before, "--before"), force=args.force)
            print(f"Deleted {removed:,} entries.")
        else:
            await _export(store, settings, args)
    finally:
        await store.close()
    return 0


def _refuse_filters(args: argparse.Namespace) -> None:
    others = ("since", "until", "order", "last", "out", "unit", "day", "steps")
    if any(getattr(args, name) not in (None, False) for name in (*_FILTERS, *others)):
        raise InvalidInput("prune takes no filter: it deletes every kind of entry before a time.")


async def _export(store: Store, settings: Settings, args: argparse.Namespace) -> None:
    output = _output(args)
    since = _moment(args.since, "--since") if args.since else None
    until = _moment(args.until, "--until", end=True) if args.until else None
    if since and until and since >= until:
        raise InvalidInput("--since must come before --until.")
    if args.last is not None and not 0 < args.last <= 1_000_000:
        raise InvalidInput("--last takes a number from 1 to 1000000.")
    filters = {name: getattr(args, name) for name in _FILTERS}
    subject = Subject(args.unit, None if args.day is None else read_day(args.day))
    if args.steps:
        if output.form.startswith("rts24") or args.kind or args.outcome or args.order:
            raise InvalidInput("--steps does not go with --kind, --outcome, --order or RTS 24.")
        filters["kind"] = "request"
    elif output.form.startswith("rts24"):
        filters["kind"] = filters["kind"] or "order"
    entries = store.entries(since=since, until=until, **filters)
    found = False
    if args.steps:
        sent = (entry async for entry in entries if has_steps(entry) and subject.is_in(entry))
        with output.writer(STEP_COLUMNS) as write_row:
            async for row in step_rows(store, _chosen(sent, None, args.last), subject, since):
                write_row(row)
                found = True
    else:
        if subject != Subject(None, None):
            entries = subject.entries(store, entries, until)
        with _writer(output, args.conventions or "en", settings) as write:
            async for entry in _chosen(entries, args.order, args.last):
                write(entry)
                found = True
    if not found:
        # Otherwise a mistyped filter, or the wrong agent, would read as a clean record.
        hint = " --kind, --name and --outcome take a value as its column shows it."
        typed = args.kind or args.name or args.outcome
        print(f"No entry of {store.scope} matches.{hint if typed else ''}", file=sys.stderr)


def _output(args: argparse.Namespace) -> Output:
    """Without --format, `export` writes entries as plain CSV into any file but a workbook."""
    implied = implied_form(args.out) if args.out else None
    if implied == "xlsx":
        return Output.of(args)
    usual = implied or "table"
    if args.action == "export" and not (args.steps and implied):
        usual = "csv"
        if implied == "excel-csv" and not args.format:
            print("For a Spanish or Portuguese Excel, add --format excel-csv.", file=sys.stderr)
    return Output.to(args.out, args.format or usual)


async def _chosen(
    entries: AsyncIterator[JournalEntry], order: str | None, last: int | None
) -> AsyncIterator[JournalEntry]:
    tail: deque[JournalEntry] = deque(maxlen=last)
    async for entry in entries:
        if order is None or _is_about(entry, order):
            if last:
                tail.append(entry)
            else:
                yield entry
    for entry in tail:
        yield entry


def _is_about(entry: JournalEntry, order: str) -> bool:
    detail = entry.detail
    names = [detail.get(key) for key in ("reference", "order_id", "first_id", "previous_id")]
    return order in map(str, (*names, *detail.get("references", ()), *detail.get("order_ids", ())))


@contextlib.contextmanager
def _writer(
    output: Output, conventions: Literal["en", "pt"], settings: Settings
) -> Iterator[Callable[[JournalEntry], object]]:
    form = output.form
    if form.startswith("rts24-"):
        from omie_client.formats.rts24 import RecordWriter

        layout: Literal["csv", "jsonl"] = "csv" if form == "rts24-csv" else "jsonl"
        parties = settings.parties()
        with (
            output.opened() as file,
            RecordWriter(file, format=layout, conventions=conventions, parties=parties) as records,
        ):
            yield records.write
    elif form == "table":
        with output.writer([name for name in _COLUMNS if name != "certificate"]) as write:
            yield lambda entry: write((*_cells(entry)[:7], _brief(entry)))
    else:
        with output.writer(_COLUMNS) as write:
            yield lambda entry: write((*_cells(entry)[:-1], _detail(entry, form)))


def _detail(entry: JournalEntry, form: str) -> object:
    if form in ("json", "jsonl"):
        return entry.detail
    text = _json(entry.detail)
    if form == "csv" or len(text) <= _EXCEL_DETAIL:
        return text
    return f"{text[:_EXCEL_DETAIL]}... (cut to fit Excel: use --steps, or --format jsonl)"


def _cells(e: JournalEntry) -> tuple[object, ...]:
    moment = f"{e.time:%Y-%m-%dT%H:%M:%S.%f}Z"
    return (
        e.sequence,
        moment,
        e.kind,
        e.api,
        e.name,
        e.outcome,
        e.request_id,
        e.certificate,
        e.detail,
    )


def _json(value: object) -> str:
    return msgspec.json.encode(value).decode()


def _brief(entry: JournalEntry) -> str:
    told = {key: value for key, value in entry.detail.items() if value not in (None, "", {}, [])}
    if entry.kind == "order":
        keys = ("order_id", "side", "remaining_mw", "price_eur_mwh", "contract", "trade_id", "text")
        told = {key: told[key] for key in keys if key in told}
    detail = " ".join(f"{k}={v if isinstance(v, str) else _json(v)}" for k, v in told.items())
    return detail if len(detail) <= _TABLE_DETAIL else f"{detail[: _TABLE_DETAIL - 3]}..."


async def _show_doubts(store: Store, output: Output) -> None:
    found = await store.read(request_stats.in_doubt)
    output.show([column.name for column in fields(request_stats.Doubt)], map(astuple, found))


async def _settle(store: Store, settings: Settings, args: argparse.Namespace) -> int:
    if bool(args.request) != bool(args.finding):
        raise InvalidInput("To settle by hand, give both the request's id and --as.")
    if args.request:
        processed = args.finding == "processed"
        await settle_by_hand(store, args.request, processed=processed, note=args.note)
        print(f"Settled {args.request} as {args.finding}.")
        return 0
    before = await store.read(request_stats.in_doubt)
    if before:
        await _ask_omie(store, settings, {doubt.api for doubt in before})
    if not await store.read(request_stats.in_doubt):
        print(f"Settled {len(before)}. Nothing is in doubt.")
        return 0
    print("These are still in doubt. Check them with OMIE, and settle by hand.", file=sys.stderr)
    await _show_doubts(store, Output())
    return 4


async def _ask_omie(store: Store, settings: Settings, apis: set[str]) -> None:
    from omie_client.client import Omie

    async with Omie(settings) as omie:
        if "ws" in apis:
            await omie.ws.settle_offers()
        if "mic" in apis:
            # A connection reconciles at once, and again when a recent doubt's grace has passed.
            async with omie.mic.connect():
                give_up = store.clock.monotonic() + 2 * settings.mic_doubt_seconds + 5
                while store.clock.monotonic() < give_up and any(
                    doubt.api == "mic" for doubt in await store.read(request_stats.in_doubt)
                ):
                    await store.clock.sleep(0.1)


def _moment(text: str, option: str, *, end: bool = False) -> datetime:
    try:
        try:
            day = date.fromisoformat(text.strip()) if text[:4].isdecimal() else read_day(text)
        except (InvalidInput, ValueError):
            moment = datetime.fromisoformat(text.strip())
            return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).astimezone(UTC)
        return datetime.combine(day + timedelta(days=end), time(), UTC)
    except (ValueError, OverflowError):
        raise InvalidInput(
            f"{option} is {text!r}. Write a day as {DAY_FORMS}, or a time as 2026-03-02T14:30Z."
        ) from None
