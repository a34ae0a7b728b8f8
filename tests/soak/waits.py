"""How long a key stayed shut after a death, as callers and the server saw it."""

import bisect
from collections import defaultdict

from soak import plan

_LANE = ("ServicioAltaOfertas", "ServicioAnulacionOfertas")
_WAITING_SECONDS = 1.0


def after_deaths(evidence):
    """Seconds and key of each spell, after a kill, with callers waiting and nothing served.

    Nobody is asked who held the key: a spell counts from the first kill in it, of any process.
    """
    served, waiting = defaultdict(list), defaultdict(list)
    for request in evidence.requests:
        served[_key(evidence, request)].append(request.arrival_seconds)
    # A mishap waits for no key. The calls that it makes are logged by themselves.
    for call in (each for each in evidence.calls if each.kind != "mishaps"):
        # Unchanged offers take the lane and send nothing, and an excluded query wants no turn.
        if (call.key, call.result) in (("lane", "ok"), (str(plan.EXCLUDED_QUERY), "HeldBack")):
            served[call.key].append(call.ended)
        spans = waiting[call.key]
        if call.ended - call.began < _WAITING_SECONDS:
            continue
        # Orders give up at their deadline, and the next one carries the wait on.
        if spans and call.began <= spans[-1][1] + _WAITING_SECONDS:
            spans[-1][1] = max(spans[-1][1], call.ended)
        else:
            spans.append([call.began, call.ended])
    spells = []
    for key, spans in waiting.items():
        moments = sorted(served[key])
        for kill in evidence.kills:
            # What the victim had sent may arrive just after its death.
            index = bisect.bisect(moments, kill + _WAITING_SECONDS / 2)
            opened = moments[index] if index < len(moments) else float("inf")
            for began, ended in spans:
                if began < opened and ended > kill:
                    spells.append((min(opened, ended) - max(began, kill), key))
    return sorted(spells, reverse=True)


def _key(evidence, request):
    if request.api == "mic":
        return f"{evidence.certificates.index(request.certificate)}/{request.key}"
    return "lane" if request.key.startswith(_LANE) else request.key
