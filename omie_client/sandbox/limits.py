"""The sandbox's Annex II: the limits that the referee applies, all changeable while it runs."""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass
from datetime import time

from omie_client.errors import InvalidInput

# Annex II of Instruction 1/2022, by seconds per certificate. Each agent's figure is the half.
_ANNEX_II = {
    1: (4110, 4113, 4120, 4122, 4124, 4127, 4141, 4144, 5120, 5602, 5603, 5606),
    2: (4111, 4112, 4121, 5209, 5220, 5350, 5620),
    5: (
        *(3004, 4126, 5472, 7201, 7208, 7302, 7608, 7609, 7703),
        *(8044, 8046, 8047, 9201, 9205, 9206, 9244, 9246),
    ),
    10: (5377, 5383, 5390, 5397, 5399, 5404, 5407, 5413, 5474, 8048, 9200),
}
_INVENTED_QUERIES = {
    1.0: (5202, 8100, 8101),
    0.5: (4125, 5165, 5181, 5222, 5223, 5302, 5503, 5535, 5608),
    0.2: (5342, 5345, 7290, 7651, 7652, 7653, 7690),
}
_INVENTED_MESSAGES = {
    1.0: ("OrderList", "TradeList", "MarketInfo", "MinimumTimeList"),
    0.2: (
        *("UserInfo", "AgentOrderLimits", "ServerDateTime", "ReprList", "OpLimitDetails"),
        *("ActiveMsgList", "ContractInfo", "ContractRefPrice", "OrderInfo"),
    ),
    0.02: ("NewOrder", "ModifyOrder", "CancelOrder", "ActivateOrder"),
}


@dataclass(frozen=True, slots=True)
class MinimumTime:
    per_certificate_seconds: float
    per_agent_seconds: float


@dataclass(frozen=True, slots=True)
class Exclusion:
    """A daily window in Madrid's time. `end` is inclusive, and before `start` across midnight."""

    code: int
    start: time
    end: time
    access: str = "AMBAS"


@dataclass(frozen=True, slots=True)
class ActionRate:
    """The MRA: at most `actions` insertions, modifications and cancellations in `seconds`."""

    actions: int
    seconds: float


class Limits:
    """A query code or message type that is not listed here has no minimum time."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._listeners: list[Callable[[str, str, object, object], None]] = []
        self._queries = {
            code: MinimumTime(seconds, seconds / 2)
            for table in (_ANNEX_II.items(), _INVENTED_QUERIES.items())
            for seconds, codes in table
            for code in codes
        }
        self._messages = {
            name: seconds for seconds, names in _INVENTED_MESSAGES.items() for name in names
        }
        self._exclusions: dict[int, tuple[Exclusion, ...]] = {}
        self._offers_per_file = 50
        self._action_rate: ActionRate | None = None

    def on_change(self, listener: Callable[[str, str, object, object], None]) -> None:
        """Call `listener(limit, key, before, after)` whenever a limit changes."""
        self._listeners.append(listener)

    def minimum_time(self, code: int) -> MinimumTime | None:
        return self._queries.get(code)

    def minimum_times(self) -> dict[int, MinimumTime]:
        return self._queries.copy()

    def set_minimum_time(
        self, code: int, per_certificate_seconds: float, per_agent_seconds: float | None = None
    ) -> None:
        """Limit a query. Unless it is given, the agent's time equals the certificate's."""
        if per_agent_seconds is None:
            per_agent_seconds = per_certificate_seconds
        after = MinimumTime(_seconds(per_certificate_seconds), _seconds(per_agent_seconds))
        code = int(code)
        with self._lock:
            before, self._queries[code] = self._queries.get(code), after
        self._changed("minimum-time", code, before, after)

    def remove_minimum_time(self, code: int) -> None:
        """Lift a query's limit, and take it out of query 8101."""
        with self._lock:
            before = self._queries.pop(code, None)
        self._changed("minimum-time", code, before, None)

    def mic_minimum_time(self, message_type: str) -> float:
        return self._messages.get(message_type, 0.0)

    def mic_minimum_times(self) -> dict[str, float]:
        """Seconds per certificate, by message type."""
        return self._messages.copy()

    def set_mic_minimum_time(self, message_type: str, seconds: float) -> None:
        after = _seconds(seconds)
        with self._lock:
            before, self._messages[message_type] = self.mic_minimum_time(message_type), after
        self._changed("mic-minimum-time", message_type, before, after)

    def zero_minimum_times(self) -> None:
        """Publish 0 for every listed query and message type, for tests about something else."""
        for code in self.minimum_times():
            self.set_minimum_time(code, 0)
        for message_type in self.mic_minimum_times():
            self.set_mic_minimum_time(message_type, 0)

    def exclusions(self, code: int | None = None) -> tuple[Exclusion, ...]:
        if code is not None:
            return self._exclusions.get(code, ())
        return tuple(window for windows in self._exclusions.copy().values() for window in windows)

    def add_exclusion(
        self, code: int, start: time | str, end: time | str, access: str = "AMBAS"
    ) -> None:
        """Exclude a query daily. `access` is AMBAS, WS, or WEB (published, but not applied)."""
        if access.upper() not in ("AMBAS", "WS", "WEBSERVICE", "WEB"):
            raise InvalidInput(f"{access!r} is not a kind of access. Use AMBAS, WS or WEB.")
        window = Exclusion(int(code), _time(start), _time(end), access)
        with self._lock:
            before = self.exclusions(window.code)
            self._exclusions[window.code] = after = (*before, window)
        self._changed("exclusion", code, before, after)

    def clear_exclusions(self, code: int | None = None) -> None:
        for each in list(self._exclusions.copy()) if code is None else [code]:
            with self._lock:
                before = self._exclusions.pop(each, ())
            self._changed("exclusion", each, before, ())

    @property
    def offers_per_file(self) -> int:
        return self._offers_per_file

    @offers_per_file.setter
    def offers_per_file(self, count: int) -> None:
        before, self._offers_per_file = self._offers_per_file, _count(count)
        self._changed("file-size", "", before, count)

    @property
    def action_rate(self) -> ActionRate | None:
        return self._action_rate

    def set_action_rate(self, actions: int | None, seconds: float = 1.0) -> None:
        """Apply an MRA to the agent, or none."""
        after = None if actions is None else ActionRate(_count(actions), _seconds(seconds))
        before, self._action_rate = self._action_rate, after
        self._changed("action-rate", "", before, after)

    def adopt(self, other: "Limits") -> None:
        """Take every limit of `other`, and drop the rest."""
        for code in self.minimum_times().keys() - other._queries.keys():
            self.remove_minimum_time(code)
        for code, limit in other.minimum_times().items():
            self.set_minimum_time(code, limit.per_certificate_seconds, limit.per_agent_seconds)
        for name in self.mic_minimum_times().keys() | other._messages.keys():
            self.set_mic_minimum_time(name, other.mic_minimum_time(name))
        with self._lock:
            before, self._exclusions = self._exclusions, other._exclusions.copy()
        for code in before.keys() | other._exclusions.keys():
            self._changed("exclusion", code, before.get(code, ()), other.exclusions(code))
        self.offers_per_file = other.offers_per_file
        if rate := other.action_rate:
            self.set_action_rate(rate.actions, rate.seconds)
        else:
            self.set_action_rate(None)

    def _changed(self, limit: str, key: object, before: object, after: object) -> None:
        if before != after:
            for listener in self._listeners:
                listener(limit, str(key), before, after)


def _seconds(value: float) -> float:
    # The wire carries whole milliseconds, and the referee applies what is published.
    if not math.isfinite(value) or value < 0:
        raise InvalidInput(f"{value} is not a duration. Give 0 or more seconds.")
    return round(float(value), 3)


def _count(value: int) -> int:
    if not isinstance(value, int) or value < 1:
        raise InvalidInput(f"{value!r} cannot be a limit. Give a whole number, 1 or more.")
    return value


def _time(value: time | str) -> time:
    try:
        parsed = time.fromisoformat(value) if isinstance(value, str) else value
    except ValueError:
        raise InvalidInput(f"{value!r} is not a time of day. Write it as HH:MM:SS.") from None
    return parsed.replace(microsecond=0, tzinfo=None)
