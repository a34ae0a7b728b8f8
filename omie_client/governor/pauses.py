"""The one shape of every back-off: a few free tries, then pauses that double up to a limit."""

from typing import NamedTuple

_MOST_DOUBLINGS = 30


class BackOff(NamedTuple):
    first_seconds: float
    longest_seconds: float
    free: int = 1
    """How many tries go before the first pause."""

    def after(self, tries: int) -> float:
        """The seconds to pause after so many tries in a row."""
        if tries < self.free:
            return 0.0
        doubled = self.first_seconds * 2.0 ** min(tries - self.free, _MOST_DOUBLINGS)
        return min(doubled, self.longest_seconds)
