"""Notices a client that keeps asking for what it already has.

Instruction 2/2026, B.I: no repeated access to information that is known not to have changed.
"""

import hashlib
import threading
from typing import NamedTuple

from omie_client.clock import Clock
from omie_client.log import get_logger
from omie_client.ws.queries.result import QueryResult

_log = get_logger(__name__)
_MOST_QUESTIONS = 256
_MOST_KEPT_BYTES = 1 << 18
_SETTLED_AFTER = 2
_WARN_AT = 3


class _Seen(NamedTuple):
    digest: bytes
    times: int
    at: float
    result: QueryResult | None


class Repeats:
    """The last answer to each recent question. `note` runs on worker threads."""

    def __init__(self, clock: Clock, keep_seconds: float) -> None:
        self._clock = clock
        self._keep_seconds = keep_seconds
        self._lock = threading.Lock()
        self._seen: dict[str, _Seen] = {}

    def settled(self, question: str) -> QueryResult | None:
        """The answer, if it came twice running and is recent."""
        seen = self._seen.get(question)
        fresh = seen and self._clock.monotonic() - seen.at < self._keep_seconds
        return seen.result if seen and fresh else None

    def note(self, question: str, result: QueryResult, *, reuse: bool) -> None:
        digest = hashlib.sha256(result.raw).digest()
        with self._lock:
            last = self._seen.pop(question, None)
            times = last.times + 1 if last and last.digest == digest else 1
            # No rows may mean that the result is still to come.
            keep = reuse and times >= _SETTLED_AFTER and len(result.raw) <= _MOST_KEPT_BYTES
            kept = result if keep and len(result) else None
            self._seen[question] = _Seen(digest, times, self._clock.monotonic(), kept)
            if len(self._seen) > _MOST_QUESTIONS:
                del self._seen[next(iter(self._seen))]
        if times == _WARN_AT and not reuse:
            _log.warning(
                "a query gave the same answer three times running; OMIE's Terms of Use forbid "
                "asking again for what has not changed",
                query=result.meta["code"],
                parameters=result.meta["parameters"],
            )
