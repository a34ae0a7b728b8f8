"""How a target spreads the orders that RUC and RAD allow over the time up to its gate."""

_BURST = 0.2
_RESERVE = 0.05
_LAST_MINUTE, _LAST_MOMENT = 60.0, 5.0


def wait_seconds(left: int, at_first: int, elapsed_seconds: float, seconds_to_gate: float) -> float:
    """How long until another order may be spent, given how many were left at first and now.

    A fifth may go at any time, and the rest becomes free evenly. A twentieth, or one order at
    least, is kept for the last minute, and the very last for the last five seconds.
    """
    reserve = max(1.0, _RESERVE * at_first)
    spread = max(0.0, at_first - max(1.0, _BURST * at_first) - reserve)
    after = left - 1
    if after >= reserve + spread or at_first == left > 0:
        return 0.0
    if after >= reserve:
        window = max(0.0, elapsed_seconds + seconds_to_gate - _LAST_MINUTE)
        free_at = _LAST_MINUTE + window * (after - reserve) / spread
    else:
        free_at = _LAST_MOMENT + (_LAST_MINUTE - _LAST_MOMENT) * after / reserve
    return max(0.0, seconds_to_gate - free_at) if left else seconds_to_gate
