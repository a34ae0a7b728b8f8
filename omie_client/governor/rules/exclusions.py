"""Rule `exclusion`: no query during its daily exclusion periods.

Instruction 2/2026, Annex I, A.I. A period's last second is included, and it may cross midnight.
"""

from collections.abc import Iterable
from datetime import UTC, date, datetime, time, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

from omie_client.errors import HeldBack
from omie_client.governor import limits, server_time
from omie_client.settings import Settings
from omie_client.store import Transaction

_DAY = timedelta(days=1)


class Window(NamedTuple):
    start: time
    end: time


FEED = limits.CachedLimits("ws-exclusions", "ws", dict[str, list[Window]])
"""From query 8100, by query code, without the rows that bind the web page alone."""


def check(tx: Transaction, code: str, settings: Settings) -> None:
    windows = (FEED.values(tx) or {}).get(code)
    if not windows:
        return
    zone = ZoneInfo(settings.exclusion_zone)
    margin = timedelta(seconds=settings.exclusion_margin_seconds)
    for now in server_time.readings(tx):
        free_at = now
        for start, end in occurrences(windows, now, zone):
            if start - margin <= free_at < end + margin:
                free_at = end + margin
        if free_at > now:
            raise HeldBack(
                f"Query {code} is in one of OMIE's exclusion periods, and was not sent. Try again "
                f"at {free_at.astimezone(zone):%H:%M:%S %Z}, or choose to wait "
                "(wait=True, --wait).",
                rule="exclusion",
                retry_at=tx.now + (free_at - now),
            )


def occurrences(
    windows: Iterable[Window], around: datetime, zone: ZoneInfo
) -> list[tuple[datetime, datetime]]:
    """Each window from yesterday to tomorrow, in order, as UTC start and excluded end."""
    today = around.astimezone(zone).date()
    return sorted(
        (
            min(_readings(day, start, zone)),
            max(_readings(day + _DAY if end < start else day, end, zone)) + timedelta(seconds=1),
        )
        for start, end in windows
        for day in (today - _DAY, today, today + _DAY)
    )


def _readings(day: date, at: time, zone: ZoneInfo) -> list[datetime]:
    """When the clocks change, a time of day can mean two moments."""
    return [datetime.combine(day, at.replace(fold=fold), zone).astimezone(UTC) for fold in (0, 1)]
