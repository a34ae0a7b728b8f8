"""A shared count of seconds that no step of a clock can hurry."""

_DRIFT = 1.001
_TOLERANCE = 0.05


class MonotonicClock:
    """Turns a database's raw clock into ticks, with an offset that all processes share.

    The raw clock goes back when a host reboots, and either way when a server's time is set.
    Ticks then stand still, which can only lengthen a wait.
    """

    def __init__(self) -> None:
        self._previous: tuple[float, float] | None = None

    def read(self, shifted: float, last: float, before: float, after: float) -> float:
        """`shifted` is raw clock plus offset, read between two local monotonic times."""
        ticks = shifted
        if self._previous:
            previous_ticks, previous_before = self._previous
            ceiling = previous_ticks + (after - previous_before) * _DRIFT
            if ticks > ceiling + _TOLERANCE:
                ticks = ceiling
        ticks = max(ticks, last)
        self._previous = ticks, before
        return ticks
