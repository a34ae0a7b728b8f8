"""After OMIE refuses a call as too early, slow down until the true limit is known.

Instruction 2/2026, part B: an application that is warned must adapt so as not to offend again.
"""

from omie_client.governor.pauses import BackOff
from omie_client.governor.rate_limiter import MinimumTime, RateLimitSlot
from omie_client.governor.request import Purpose, Request
from omie_client.governor.rules.minimum_times import FEEDS
from omie_client.store import Transaction

_UNTIL_REFRESHED_SECONDS = 5.0
_LONGEST_SECONDS = 300.0


def record_infringement(tx: Transaction, key: RateLimitSlot) -> None:
    key.state.struck = tx.ticks
    key.state.strikes += 1


def clear(tx: Transaction, key: RateLimitSlot, request: Request) -> None:
    if key.state.strikes and not awaits_refresh(tx, key, request):
        key.state.struck, key.state.strikes = None, 0


def awaits_refresh(tx: Transaction, key: RateLimitSlot, request: Request) -> bool:
    # No published limit speaks of the offer lane, so none can explain a refusal there.
    if key.state.struck is None or request.lane:
        return False
    asked = FEEDS[request.api].freshness(tx).asked
    return asked is None or asked < key.state.struck


def slowed(
    tx: Transaction,
    minimum: MinimumTime,
    key: RateLimitSlot,
    request: Request,
    *,
    unrefreshed: bool,
) -> MinimumTime:
    """Fresh limits explain one refusal. More in a row mean that they are not the whole truth."""
    strikes = key.state.strikes
    if not unrefreshed and strikes < 2:
        return minimum
    longest = _LONGEST_SECONDS
    if request.purpose == Purpose.CANCEL:
        # The lane's refusals were of other files. Elsewhere only recent ones count, and little.
        if request.lane or tx.ticks - (key.state.struck or 0) > _LONGEST_SECONDS:
            return minimum
        longest = _UNTIL_REFRESHED_SECONDS
    base = max(*minimum, _UNTIL_REFRESHED_SECONDS if unrefreshed else 0.5)
    seconds = max(*minimum, BackOff(base, longest).after(strikes))
    return MinimumTime(seconds, seconds)
