"""After OMIE refuses a call as too early, slow down until the true limit is known.

Instruction 2/2026, part B: an application that is warned must adapt so as not to offend again.
"""

from omie_client.governor.rate_limiter import RateLimitSlot
from omie_client.governor.rules.minimum_times import FEEDS, MinimumTime
from omie_client.store import Transaction

_UNTIL_REFRESHED_SECONDS = 5.0
_LONGEST_SECONDS = 300.0


def record_infringement(tx: Transaction, key: RateLimitSlot) -> None:
    key.state.struck = tx.ticks
    key.state.strikes += 1


def clear(tx: Transaction, key: RateLimitSlot, api: str) -> None:
    if key.state.strikes and not awaits_refresh(tx, key, api):
        key.state.struck, key.state.strikes = None, 0


def awaits_refresh(tx: Transaction, key: RateLimitSlot, api: str) -> bool:
    if key.state.struck is None:
        return False
    asked = FEEDS[api].freshness(tx).asked
    return asked is None or asked < key.state.struck


def slowed(minimum: MinimumTime, key: RateLimitSlot, *, unrefreshed: bool) -> MinimumTime:
    """Fresh limits explain one refusal. More in a row mean that they are not the whole truth."""
    strikes = key.state.strikes
    if not unrefreshed and strikes < 2:
        return minimum
    base = max(*minimum, _UNTIL_REFRESHED_SECONDS if unrefreshed else 0.5)
    seconds = max(*minimum, min(base * 2 ** min(strikes - 1, 10), _LONGEST_SECONDS))
    return MinimumTime(seconds, seconds)
