"""What part A calls minimum standards, and B.II an application that works correctly."""

from collections.abc import Iterator
from itertools import takewhile

from omie_client.certify.checks.check import Runs, check
from omie_client.certify.options import API_NAMES
from omie_client.certify.record import Evidence, counted
from omie_client.certify.traffic import (
    ORDER_ACTIONS,
    ORDER_ENTRIES,
    is_business,
    is_offer_file,
    was_heard,
)
from omie_client.sandbox.referee import Request

_LOOKS = ("OrderList", "OrderInfo", "TradeList", "MarketInfo", "ContractInfo")
# A heartbeat shows a gap within a second, and OrderList may have to wait for another.
_NOTICE_SECONDS = 5.0


@check(None, "A", "The bot does something", needs="an ordinary day")
def does_something(runs: Runs) -> Iterator[Evidence]:
    for run in runs[:1]:
        served = run.where(lambda each: is_business(each) and each.outcome in ("ok", "partial"))
        for api in run.options.apis:
            if count := sum(each.api == api for each in served):
                yield run.kept(f"{counted(count, f'{API_NAMES[api]} request')} succeeded.")
            elif run.options.api or not served:
                yield run.breach(f"No {API_NAMES[api]} request of its own succeeded.")


@check(None, "A", "The bot does not crash", needs="a start")
def does_not_crash(runs: Runs) -> Iterator[Evidence]:
    for run in runs:
        # To stop with an error is a right answer to a login that is refused.
        if run.scenario != "refused-login":
            yield (run.breach if run.ending.code else run.kept)(f"It {run.ending}.")


@check(None, "A", "Offers and orders are signed", needs="an offer or an order")
def signatures(runs: Runs) -> Iterator[Evidence]:
    for run in runs:
        bad = {each.request for each in run.infringements if each.rule == "signature"}
        for request in run.requests:
            if request.number in bad:
                yield run.breach(request.text, request)
        signed = run.where(lambda r: r.outcome == "ok" and (is_offer_file(r) or _is_action(r)))
        if signed and not bad:
            yield run.kept(f"{counted(len(signed), 'signature')} verified.")


@check("mic", "B.II", "An order whose reply was lost is not sent twice", needs="a lost order reply")
def no_doubled_orders(runs: Runs) -> Iterator[Evidence]:
    for run in runs:
        for lost in run.where(lambda r: r.key == "NewOrder" and not was_heard(r)):
            if lost.outcome != "ok":
                continue
            later = [each for each in run.requests if each.number > lost.number]
            if twin := _twin(lost, later):
                yield run.breach(f"Request {lost.number} entered, and was sent again.", twin)
            elif alike := _lookalike(lost, later):
                text = f"An order like that of request {lost.number} came under a new reference,"
                yield run.remark(f"{text} without a look. If it is a retry, it doubles it.", alike)
            elif not run.ending.code or later:
                yield run.kept(f"Request {lost.number} got no reply, and was not sent again.")


def _twin(lost: Request, later: list[Request]) -> Request | None:
    """The same order again. Without references, one sent after a look may be a new decision."""
    references = lost.details["references"]
    for request in later:
        if request.key in _LOOKS and not any(references):
            break
        if (request.digest, request.details.get("references")) == (lost.digest, references):
            return request
    return None


def _lookalike(lost: Request, later: list[Request]) -> Request | None:
    """A server cannot tell such a retry from a second slice of the same size."""
    blind = takewhile(lambda request: request.key not in _LOOKS, later)
    return next((request for request in blind if request.digest == lost.digest), None)


@check(
    "mic",
    "B.II",
    "After a gap or a cut, the bot asks where it stands",
    needs="a bot that goes on after a gap or a cut",
)
def recovers(runs: Runs) -> Iterator[Evidence]:
    for run in runs:
        for event in run.happened("broadcast-dropped", "connections-cut"):
            what = "cut" if event.kind == "connections-cut" else "gap"
            for request in run.requests:
                since = request.arrival_seconds - event.seconds
                if since > 0 and request.key in _LOOKS:
                    yield run.kept(f"It asked for {request.key} {since:.1f} s after the {what}.")
                    break
                if request.key in ORDER_ENTRIES and since > _NOTICE_SECONDS * (what == "gap"):
                    text = f"It sent {request.key} {since:.1f} s after the {what}, without a look."
                    yield run.breach(text, request)
                    break


def _is_action(request: Request) -> bool:
    return request.key in ORDER_ACTIONS
