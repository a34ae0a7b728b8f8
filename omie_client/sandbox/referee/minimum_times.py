"""Annex I, A.I and A.II: the minimum time between requests."""

from collections.abc import Hashable

# Sums of floats must not turn a wait of exactly the minimum into an infringement.
_ROUNDING_SECONDS = 1e-7


class Arrivals:
    """Counts from each arrival, so a rejected request restarts the count like any other."""

    def __init__(self) -> None:
        self._last: dict[Hashable, float] = {}

    def too_soon(self, key: Hashable, now: float, minimum: float) -> float | None:
        """Note an arrival. If it is early, give the seconds since the one before."""
        last, self._last[key] = self._last.get(key), now
        if last is not None and now - last < minimum - _ROUNDING_SECONDS:
            return now - last
        return None
