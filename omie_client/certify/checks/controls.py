"""Annex I, A: the real-time controls, which the referee has already applied."""

from collections.abc import Iterator
from itertools import pairwise

from omie_client.certify.checks.check import Runs, check
from omie_client.certify.record import Evidence, Run, counted
from omie_client.certify.traffic import ORDER_ACTIONS, is_offer_file, label
from omie_client.sandbox.limits import MinimumTime
from omie_client.sandbox.referee import Event, Request

_TIGHTENED = ("minimum-time", "mic-minimum-time", "file-size")


@check(
    None,
    "B",
    "After a warning, the limit is not passed again",
    needs="more requests after a warning about a changed limit",
)
def adapts(runs: Runs) -> Iterator[Evidence]:
    for run in runs:
        for rule, warning in _warnings(run):
            later = [each for each in _under(run, rule, warning) if each.number > warning.number]
            broken = {each.request for each in run.infringements if each.rule == rule}
            if again := [each for each in later if each.number in broken]:
                text = f"Warned about {label(warning)} at request {warning.number}, it infringed"
                yield run.breach(f"{text} {counted(len(again), 'more time')}.", again[0])
            elif later:
                done = counted(len(later), "request")
                yield run.kept(f"Warned about {label(warning)}, it kept the new limit in {done}.")


@check("ws", "Annex I, A.I", "Minimum times between queries", needs="one query asked twice")
def soap_minimum_times(runs: Runs) -> Iterator[Evidence]:
    return _minimum_times(runs, "ws")


@check("mic", "Annex I, A.II", "Minimum times between messages", needs="one message type twice")
def mic_minimum_times(runs: Runs) -> Iterator[Evidence]:
    return _minimum_times(runs, "mic")


@check("ws", "Annex I, A.I", "Exclusion periods", needs="a query, and a reading of query 8100")
def exclusions(runs: Runs) -> Iterator[Evidence]:
    for run in runs:
        found = list(_infringements(run, "exclusion", "ws"))
        yield from found
        if not found and run.where(lambda each: each.key == "8100" and each.outcome == "ok"):
            for event in run.happened("limit-changed"):
                if event.details["limit"] == "exclusion":
                    yield run.kept(f"It read query 8100, and left query {event.key} alone.")


@check("ws", "B.I.7, Annex I, A.I", "The limit of offers in a file", needs="an offer file")
def file_size(runs: Runs) -> Iterator[Evidence]:
    for run in runs:
        yield from _infringements(run, "file-size", "ws")
        if files := run.where(lambda each: is_offer_file(each) and "offers" in each.details):
            most = max((each.details for each in files), key=lambda each: each["offer_count"])
            held = counted(most["offer_count"], "offer")
            yield run.kept(f"Its largest file had {held}, of {most['offers_per_file']} allowed.")


@check("ws", "B.I.7, Annex I, A.I", "One offer file at a time", needs="two offer files")
def one_file_at_a_time(runs: Runs) -> Iterator[Evidence]:
    for run in runs:
        found = list(_infringements(run, "simultaneous-files", "ws"))
        yield from found
        if not found and len(files := run.where(is_offer_file)) > 1:
            yield run.kept(f"Each of {len(files)} files waited for the last one's reply.")


@check("mic", "Annex I, A.II", "The most order actions (MRA)", needs="--mra, and two order actions")
def mra(runs: Runs) -> Iterator[Evidence]:
    for run in runs:
        found = list(_infringements(run, "action-rate", "mic"))
        yield from found
        actions = len(run.where(lambda each: each.key in ORDER_ACTIONS))
        if not found and (rate := run.options.action_rate) and actions > 1:
            yield run.kept(f"{actions} messages kept to {rate.actions} in {rate.seconds:g} s.")


def excused(run: Run) -> set[int]:
    """The requests that infringed only because a limit had changed without notice."""
    return {request.number for _, request in _warnings(run)}


def _minimum_times(runs: Runs, api: str) -> Iterator[Evidence]:
    for run in runs:
        found = list(_infringements(run, "minimum-time", api))
        yield from found
        margins = [
            (after.arrival_seconds - before.arrival_seconds - after.limit_seconds, label(after))
            for group in run.grouped(lambda r: r.api == api and r.limit_seconds, lambda r: r.key)
            for before, after in pairwise(group)
            if after.outcome != "infringement"
        ]
        if margins and not any(each.kind == "breach" for each in found):
            spare, name = min(margins)
            yield run.kept(
                f"{counted(len(margins), 'interval')} kept. The closest, of {name}, "
                f"had {spare * 1000:.0f} ms to spare."
            )


def _infringements(run: Run, rule: str, api: str) -> Iterator[Evidence]:
    numbers = {each.request for each in run.infringements if (each.rule, each.api) == (rule, api)}
    blameless = excused(run)
    for request in run.where(lambda each: each.number in numbers):
        if request.number in blameless:
            yield run.remark(f"Not counted, as the limit had just changed: {request.text}", request)
        else:
            yield run.breach(request.text, request)


def _warnings(run: Run) -> Iterator[tuple[str, Request]]:
    """For each tightened limit its first infringement, if the old limit allowed that request."""
    requests, seen = {each.number: each for each in run.requests}, set()
    for change in run.happened("limit-changed"):
        if (limit := change.details["limit"]) not in _TIGHTENED or change.seconds < run.began:
            continue
        rule = limit.removeprefix("mic-")
        broken = (requests[each.request] for each in run.infringements if each.rule == rule)
        first = next((each for each in broken if change.key in ("", each.key)), None)
        if first and first not in seen and _allowed_before(change, first, _under(run, rule, first)):
            yield rule, first
        seen.add(first)


def _under(run: Run, rule: str, request: Request) -> list[Request]:
    """The requests that the same limit binds."""
    return run.where(is_offer_file if rule == "file-size" else lambda r: r.key == request.key)


def _allowed_before(change: Event, request: Request, alike: list[Request]) -> bool:
    before = change.details["before"] or 0
    if change.details["limit"] == "file-size":
        return bool(request.details["offer_count"] <= before)
    seconds: float = before.per_certificate_seconds if isinstance(before, MinimumTime) else before
    return request.arrival_seconds - alike[alike.index(request) - 1].arrival_seconds >= seconds
