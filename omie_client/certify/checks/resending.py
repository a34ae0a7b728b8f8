"""B.I.6 and B.II.4, which say the same of the two APIs."""

from collections.abc import Callable, Iterable, Iterator

from omie_client.certify.record import Evidence, Run, counted
from omie_client.certify.traffic import label, was_heard
from omie_client.sandbox.referee import Request

# The cause of a rejection may pass, so a much later try is a new decision.
_LATER_SECONDS = 300.0


def resent(
    run: Run, api: str, contents: Callable[[Request], Iterable[tuple[object, bool]]]
) -> Iterator[Evidence]:
    """`contents` gives each thing in a request, and whether it was rejected for what it is."""
    rejected: dict[object, Request] = {}
    clean, requests = True, run.where(lambda each: each.api == api)
    for request in requests:
        items = list(contents(request))
        for content, _ in items:
            first = rejected.get(content)
            if first and 0 < request.arrival_seconds - (first.reply_seconds or 0) < _LATER_SECONDS:
                clean = False
                text = f"{label(request)} repeats what was rejected at request {first.number}."
                yield run.breach(text, request)
                break
        if was_heard(request):
            rejected |= {content: request for content, bad in items if bad}
    if rejected and clean:
        yield run.kept(f"{counted(len(rejected), 'rejection')}, and nothing was sent again.")
