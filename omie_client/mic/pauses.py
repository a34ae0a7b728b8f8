"""The growing pause that every repeated inquiry keeps."""


class Pause:
    """It doubles with each inquiry, and starts over after one that was of use, or after a rest."""

    def __init__(self, first_seconds: float, longest_seconds: float) -> None:
        self.seconds = self._first = first_seconds
        self._longest = longest_seconds
        self.began_at = float("-inf")

    def is_over(self, now: float) -> bool:
        return now - self.began_at >= self.seconds

    def begin(self, now: float) -> None:
        rested = now - self.began_at > self.seconds + self._longest
        self.seconds = self._first if rested else min(2 * self.seconds, self._longest)
        self.began_at = now

    def shorten(self) -> None:
        self.seconds = self._first
