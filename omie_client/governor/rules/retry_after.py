"""Rule `retry-after`: a server that asks for a pause gets it from all the agent's processes.

RFC 9110, 10.2.3, with HTTP 429 or 503. Only cancellations go meanwhile.
"""

from datetime import timedelta

from omie_client.errors import HeldBack
from omie_client.governor.request import Purpose, Request
from omie_client.store import Transaction

_KIND = "retry-after"
_LONGEST_WAIT_SECONDS = 60.0
# One wrong header must not silence the agent for days.
_LONGEST_SECONDS = 3600.0


def note(tx: Transaction, api: str, seconds: float) -> float:
    """Returns the seconds that will be kept to."""
    seconds = min(seconds, _LONGEST_SECONDS)
    if seconds > _left(tx, api):
        tx.put(_KIND, api, tx.ticks + seconds, keep=timedelta(seconds=seconds + _LONGEST_SECONDS))
    return seconds


def wait_for(tx: Transaction, request: Request) -> float:
    """The seconds that a request must wait. A long pause holds it back instead."""
    if request.purpose == Purpose.CANCEL or request.api != "ws":
        return 0.0
    if (left := _left(tx, request.api)) > _LONGEST_WAIT_SECONDS:
        until = tx.now + timedelta(seconds=left)
        raise HeldBack(
            f"{request.name} was not sent: OMIE's server has asked for no requests before "
            f"{until:%H:%M:%S} UTC (Retry-After). Cancellations still go.",
            rule="retry-after",
            retry_at=until,
        )
    return left


def _left(tx: Transaction, api: str) -> float:
    until = tx.get(_KIND, api, float)
    return 0.0 if until is None else max(0.0, until - tx.ticks)
