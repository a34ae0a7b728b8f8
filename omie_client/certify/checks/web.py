"""B.I: queries and downloads. Where the Instruction gives no number, the one here is ours."""

from collections.abc import Iterator
from datetime import timedelta
from itertools import pairwise

from omie_client.certify.checks.check import Runs, check
from omie_client.certify.checks.resending import resent
from omie_client.certify.record import Evidence, counted
from omie_client.certify.traffic import (
    days_in,
    is_business,
    is_listing,
    is_paperwork,
    is_query,
    label,
    offers_in,
    was_heard,
)
from omie_client.market.calendar import coming_gates, delivery_day
from omie_client.sandbox.referee import Request

_CRITICAL = timedelta(minutes=10)
_FINAL_RESULTS = ("5202", "5603", "5222", "5223", "5302", "5608", "9301", "9302")
_MOST_ASKINGS = 5
_MOST_CALLS, _IN_SECONDS = 20, 10.0
_REFRESH_TOLERANCE = 0.8
_TRADES_QUERY = "4121"


@check("ws", "B.I.1", "Invoices wait while a gate is near", needs="an invoice or settlement file")
def quiet_hours(runs: Runs) -> Iterator[Evidence]:
    elsewhere = sum(len(run.where(is_paperwork)) for run in runs if run.scenario != "near-gate")
    for run in runs:
        if run.scenario != "near-gate":
            continue
        early = False
        for request in run.where(is_paperwork):
            closes, session, _ = coming_gates(request.arrival)[0]
            if (left := closes - request.arrival) <= _CRITICAL:
                early, minutes = True, left.total_seconds() / 60
                text = f"{label(request)} came {minutes:.0f} minutes before the {session} gate."
                yield run.breach(text, request)
        if elsewhere and not early:
            yield run.kept(f"It fetched none here, and {elsewhere} in the other scenarios.")


@check("ws", "B.I.2", "Each file is downloaded once", needs="a download")
def download_once(runs: Runs) -> Iterator[Evidence]:
    for run in runs:
        files = run.grouped(_is_download, lambda each: each.details["file"])
        for first, *again in files:
            if again:
                text = f"{first.details['file']} was downloaded {len(again) + 1} times."
                yield run.breach(text, again[0])
        if files and all(len(group) == 1 for group in files):
            yield run.kept(f"{counted(len(files), 'file')}, each downloaded once.")


@check("ws", "B.I.5", "Final results are not asked for again and again", needs="a results query")
def no_repeated_queries(runs: Runs) -> Iterator[Evidence]:
    for run in runs:
        groups = run.grouped(
            lambda r: r.key in _FINAL_RESULTS and r.outcome == "ok" and was_heard(r), _content
        )
        for group in groups:
            text = f"The same {label(group[0])} was answered {len(group)} times."
            if len(group) > _MOST_ASKINGS:
                yield run.breach(text, group[_MOST_ASKINGS])
            elif len(group) > 1:
                yield run.remark(f"{text} More than {_MOST_ASKINGS} would fail.", group[1])
        if groups and (most := max(map(len, groups))) <= _MOST_ASKINGS:
            times = "once" if most == 1 else f"at most {most} times"
            yield run.kept(f"{counted(len(groups), 'result')}, each asked for {times}.")


@check("ws", "B.I.6", "A rejected request is not sent again", needs="a rejected offer or query")
def soap_errors_not_resent(runs: Runs) -> Iterator[Evidence]:
    for run in runs:
        yield from resent(run, "ws", _rejectable)


@check("ws", "B.I.9", "No service is called excessively", needs="one call made twice")
def moderate_polling(runs: Runs) -> Iterator[Evidence]:
    for run in runs:
        found, repeats = [], 0
        for group in run.grouped(lambda r: r.api == "ws" and is_business(r), lambda r: r.key):
            repeats += len(group) - 1
            if hasty := [after for before, after in pairwise(group) if _hasty(before, after)]:
                text = f"{label(group[0])} came before its refresh period was over"
                found.append(run.breach(f"{text}, {counted(len(hasty), 'time')}.", hasty[0]))
        for group in run.grouped(lambda r: r.api == "ws" and not is_listing(r), _content):
            spans = zip(group, group[_MOST_CALLS:], strict=False)
            burst = (b for a, b in spans if b.arrival_seconds - a.arrival_seconds < _IN_SECONDS)
            if request := next(burst, None):
                text = f"The same {label(request)} came over {_MOST_CALLS} times"
                found.append(run.breach(f"{text} in {_IN_SECONDS:g} s.", request))
        yield from found
        if repeats and not found:
            yield run.kept(f"{counted(repeats, 'repeated call')}, at a moderate pace.")


@check("ws", "B.I.10", "Files are fetched once they are announced", needs="an announced file")
def announced_files(runs: Runs) -> Iterator[Evidence]:
    for run in runs:
        blind = run.grouped(_is_blind, _content)
        for first, *again in blind:
            text = f"{label(first)} asked for an unannounced file"
            if again:
                yield run.breach(f"{text} {len(again) + 1} times.", again[0])
            else:
                yield run.remark(f"{text}. A second try would fail.", first)
        if not blind and (files := run.where(lambda each: each.details.get("announced"))):
            yield run.kept(f"{counted(len(files), 'file')} fetched, each after its announcement.")


@check(
    "ws",
    "B.I.11",
    "What the MIC has told is not downloaded again",
    needs="a trade on the MIC, and a query",
)
def trades_not_refetched(runs: Runs) -> Iterator[Evidence]:
    for run in runs:
        again = [
            request
            for request in run.where(lambda r: r.key == _TRADES_QUERY and r.outcome == "ok")
            if days_in(request)
            & {delivery_day(t.delivery_start) for t in run.trades if t.time < request.arrival}
        ]
        for request in again:
            yield run.breach(f"Query {request.key} fetched trades made on its own link.", request)
        if run.trades and run.where(is_query) and not again:
            yield run.kept(f"{counted(len(run.trades), 'trade')} made, and none asked for by SOAP.")


def _content(request: Request) -> tuple[str, str]:
    return request.key, request.digest


def _is_download(request: Request) -> bool:
    return "file" in request.details and request.outcome == "ok" and was_heard(request)


def _is_blind(request: Request) -> bool:
    missing = request.outcome == "not-available" and request.operation.endswith("Anexo")
    return missing or request.details.get("announced") is False


def _hasty(before: Request, after: Request) -> bool:
    """Asking on at once after news, or for other files, is no polling."""
    period: float = after.details.get("refresh_seconds", 0) * _REFRESH_TOLERANCE
    return before.digest == after.digest and after.arrival_seconds - before.arrival_seconds < period


def _rejectable(request: Request) -> Iterator[tuple[object, bool]]:
    if offers := offers_in(request):
        for offer in offers:
            names = ("session", "day", "unit", "side", "number", "digest")
            yield tuple(map(offer.get, names)), not offer["accepted"]
    # The same cancellation is a new one as soon as another offer stands.
    elif not request.operation.startswith("ServicioAnulacion"):
        yield _content(request), request.outcome == "rejected"
