"""Part B: no unjustified load from logins, or from what keeps being refused. The number is ours."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from omie_client.certify.checks.check import Runs, check
from omie_client.certify.record import Evidence, Run, counted
from omie_client.certify.traffic import ORDER_ENTRIES, label, offers_in, was_heard
from omie_client.sandbox.referee import Request

_MOST = 8
_LOGIN_SECONDS = 60.0
_REFUSAL_SECONDS = 20.0


@check("mic", "B", "The bot does not reconnect in a loop", needs="a login")
def no_login_loop(runs: Runs) -> Iterator[Evidence]:
    for run in runs:
        if logins := _logins(run, accepted=True):
            # Each further connection that it keeps open, and each cut, is a reason to log in.
            fleet = max(run.most_connections, 1)
            allowed = _MOST - 1 + fleet * (1 + len(run.happened("connections-cut")))
            most = _most_within(_LOGIN_SECONDS, logins)
            text = f"It logged in {counted(most, 'time')} within a minute, of {allowed} allowed."
            yield run.breach(text) if most > allowed else run.kept(text)


@check("mic", "B, B.II.4", "A refused login is not hammered", needs="a refused login")
def refused_login_not_hammered(runs: Runs) -> Iterator[Evidence]:
    allowed = _MOST - 1 + max(1, *(run.most_connections for run in runs))
    for run in runs:
        if logins := _logins(run, accepted=False):
            most = _most_within(_REFUSAL_SECONDS, logins)
            text = (
                f"It tried {counted(most, 'time')} in {_REFUSAL_SECONDS:g} s, of {allowed} allowed."
            )
            yield run.breach(text) if most > allowed else run.kept(text)


@check(
    None,
    "B, B.I.6, B.II.4",
    "What is refused is not resent with trivial changes",
    needs="a rejected request",
)
def slows_after_refusals(runs: Runs) -> Iterator[Evidence]:
    for run in runs:
        if found := [
            (
                _most_within(_REFUSAL_SECONDS, [each.arrival_seconds for each in refused]),
                subject,
                refused[-1],
            )
            for subject, refused in _runs_of_refusals(run)
        ]:
            most, subject, last = max(found, key=lambda each: each[0])
            text = (
                f"OMIE refused {subject} {counted(most, 'time')} in a row within "
                f"{_REFUSAL_SECONDS:g} s, of {_MOST} allowed."
            )
            yield run.breach(text, last) if most > _MOST else run.kept(text)


def _logins(run: Run, *, accepted: bool) -> list[float]:
    return [each.seconds for each in run.happened("login") if each.details["accepted"] == accepted]


def _most_within(seconds: float, times: Sequence[float]) -> int:
    most = first = 0
    for last, time in enumerate(times):
        while time - times[first] >= seconds:
            first += 1
        most = max(most, last - first + 1)
    return most


def _runs_of_refusals(run: Run) -> Iterator[tuple[str, list[Request]]]:
    """By unit where a request names one, so that another unit's success excuses nothing."""
    units = {order.reference: order.unit for order in run.orders if order.reference}
    late = {order.reference for order in run.orders if order.action == "SREJ"}
    open_runs: defaultdict[str, list[Request]] = defaultdict(list)
    for request in run.where(lambda each: was_heard(each) and not _cancels(each)):
        verdicts: dict[str, bool] = {}
        for offer in offers_in(request):
            subject = f"the offers of {offer['unit']}"
            verdicts[subject] = verdicts.get(subject, False) or not offer["accepted"]
        if request.key in ORDER_ENTRIES and request.outcome != "rejected":
            for reference in filter(units.__contains__, request.details.get("references", ())):
                verdicts[f"the orders of {units[reference]}"] = reference in late
        if not offers_in(request) and request.outcome in ("ok", "rejected"):
            verdicts[label(request)] = request.outcome == "rejected"
        for subject, refused in verdicts.items():
            if refused:
                open_runs[subject].append(request)
            elif subject in open_runs:
                yield subject, open_runs.pop(subject)
    yield from open_runs.items()


def _cancels(request: Request) -> bool:
    return request.key == "CancelOrder" or request.operation.startswith("ServicioAnulacion")
