"""Rule `minimum-time`: how long must pass between two calls of one query or message type.

Instruction 2/2026, Annex I, A.I and A.II. OMIE counts from a request's arrival, which a client
cannot see. The first byte of the reply is the earliest moment known to be later.
"""

from omie_client.governor import limits
from omie_client.governor.rate_limiter import MinimumTime
from omie_client.governor.request import Request
from omie_client.store import Transaction

UNKNOWN_SECONDS = 1.0
LANE = "ws/offers"

# Annex II of Instruction 1/2022, by seconds per certificate. Per agent it is always half.
_CODES_2022 = {
    1: (4110, 4113, 4120, 4122, 4124, 4127, 4141, 4144, 5120, 5602, 5603, 5606),
    2: (4111, 4112, 4121, 5209, 5220, 5350, 5620),
    5: (
        *(3004, 4126, 5472, 7201, 7208, 7302, 7608, 7609, 7703),
        *(8044, 8046, 8047, 9201, 9205, 9206, 9244, 9246),
    ),
    10: (5377, 5383, 5390, 5397, 5399, 5404, 5407, 5413, 5474, 8048, 9200),
}


BUILT_IN = {
    str(code): MinimumTime(float(seconds), seconds / 2)
    for seconds, codes in _CODES_2022.items()
    for code in codes
}

FEEDS = {
    "ws": limits.CachedLimits("ws-minimum-times", "ws", dict[str, MinimumTime]),
    "mic": limits.CachedLimits("mic-minimum-times", "mic", dict[str, MinimumTime]),
}
"""From query 8101, by query code; from MinimumTimeList, by message type."""


def key_of(request: Request, certificate: str) -> str:
    """Requests with one key go one at a time. The MIC counts per certificate alone."""
    if request.lane:
        return LANE
    return f"ws/{request.name}" if request.api == "ws" else f"mic/{certificate}/{request.name}"


def in_force(tx: Transaction, request: Request) -> MinimumTime:
    return by_list(list_for(tx, request), request)


def list_for(tx: Transaction, request: Request) -> dict[str, MinimumTime] | None:
    return None if request.lane else FEEDS[request.api].values(tx)


def by_list(listed: dict[str, MinimumTime] | None, request: Request) -> MinimumTime:
    if request.lane:
        return MinimumTime(0, 0)
    if listed is None and request.api == "mic":
        return MinimumTime(UNKNOWN_SECONDS, 0)
    return (listed or {}).get(request.name) or without_list(request)


def without_list(request: Request) -> MinimumTime:
    return BUILT_IN.get(request.name) or MinimumTime(
        request.unlisted_seconds, request.unlisted_seconds
    )
