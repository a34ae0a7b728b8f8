"""Annex I, A.II: the most order actions in an interval (MRA)."""

from collections import deque

from omie_client.sandbox.limits import ActionRate


class ActionWindow:
    """The agent's accepted actions in a sliding interval."""

    def __init__(self) -> None:
        self._accepted: deque[tuple[float, int]] = deque()
        self._total = 0

    def admits(self, actions: int, now: float, limit: ActionRate) -> bool:
        while self._accepted and now - self._accepted[0][0] >= limit.seconds:
            self._total -= self._accepted.popleft()[1]
        if self._total + actions > limit.actions:
            return False
        self._accepted.append((now, actions))
        self._total += actions
        return True
