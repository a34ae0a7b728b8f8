"""Annex I, A.I: the periods in which a query is not answered."""

from collections.abc import Iterable
from datetime import datetime

from omie_client.market.calendar import MADRID
from omie_client.sandbox.limits import Exclusion


def in_force(windows: Iterable[Exclusion], moment: datetime) -> Exclusion | None:
    # The end is inclusive and given in seconds, so its whole last second counts.
    now = moment.astimezone(MADRID).time().replace(microsecond=0)
    for window in windows:
        if window.access.upper() == "WEB":
            continue
        after_start, before_end = now >= window.start, now <= window.end
        crosses_midnight = window.start > window.end
        if (after_start or before_end) if crosses_midnight else (after_start and before_end):
            return window
    return None
