"""What a network and a server do wrong, on demand or by seeded chance."""

import random
import threading
from dataclasses import dataclass
from typing import Literal, TypedDict, Unpack

from omie_client.errors import InvalidInput

Api = Literal["ws", "mic"]
Kind = Literal["lost-reply", "cut-before", "cut-after", "slow-reply", "http-error", "raw-reply"]


class When(TypedDict, total=False):
    """Which requests a fault hits. By default: the next `ws` request, once.

    `match` is a query code, a SOAP operation, a MIC message type, or the MIC's `login`. With a
    `probability` the fault stays until it is cleared, or until it has hit `times` requests.
    `skip` lets that many matching requests pass first.
    """

    api: Api
    match: int | str
    times: int
    probability: float
    skip: int


@dataclass(slots=True, eq=False)
class Fault:
    """An armed fault. `hits` counts the requests that it has met."""

    kind: Kind
    api: Api = "ws"
    match: int | str | None = None
    times: int | None = None
    probability: float | None = None
    skip: int = 0
    seconds: float = 0.0
    status: int = 200
    body: bytes = b""
    content_type: str = ""
    processed: bool = True
    hits: int = 0


class Faults:
    """A request meets at most one fault, the first armed that matches it, besides jitter."""

    def __init__(self, seed: int = 0) -> None:
        self._lock = threading.Lock()
        self._random = random.Random(seed)
        self._armed: list[Fault] = []
        self._jitter: dict[Api, tuple[float, float]] = {}

    def jitter(
        self, max_seconds: float, *, min_seconds: float = 0.0, api: Api | None = None
    ) -> None:
        """Delay every request's arrival by a uniform time, on one API or both."""
        if not 0 <= min_seconds <= max_seconds < float("inf"):
            raise InvalidInput(
                f"Jitter of {min_seconds} to {max_seconds} s is not a range. Give 0 <= min <= max."
            )
        apis: tuple[Api, ...] = (api,) if api else ("ws", "mic")
        for each in apis:
            self._jitter[each] = (min_seconds, max_seconds)

    def lose_reply(self, **when: Unpack[When]) -> Fault:
        """Process the request and never answer. The connection stays open."""
        return self._arm(Fault("lost-reply", **when))

    def cut_before(self, **when: Unpack[When]) -> Fault:
        """Cut the connection without processing the request."""
        return self._arm(Fault("cut-before", processed=False, **when))

    def cut_after(self, **when: Unpack[When]) -> Fault:
        """Process the request, then cut the connection instead of answering."""
        return self._arm(Fault("cut-after", **when))

    def slow_reply(self, seconds: float, **when: Unpack[When]) -> Fault:
        """Process the request at once and answer `seconds` later."""
        return self._arm(Fault("slow-reply", seconds=seconds, **when))

    def http_error(
        self, status: int = 503, *, processed: bool = False, **when: Unpack[When]
    ) -> Fault:
        """Answer as a failing gateway would, with an HTML page."""
        body = f"<html><body><h1>Error {status}</h1></body></html>".encode()
        fault = Fault("http-error", status=status, body=body, content_type="text/html", **when)
        fault.processed = processed
        return self._arm(fault)

    def raw_reply(
        self,
        body: bytes | str,
        *,
        status: int = 200,
        content_type: str = "text/xml; charset=utf-8",
        processed: bool = False,
        **when: Unpack[When],
    ) -> Fault:
        """Answer with these bytes."""
        data = body.encode() if isinstance(body, str) else body
        fault = Fault("raw-reply", status=status, body=data, content_type=content_type, **when)
        fault.processed = processed
        return self._arm(fault)

    def clear(self) -> None:
        """Disarm every fault and stop the jitter."""
        with self._lock:
            self._armed.clear()
            self._jitter.clear()

    def delay(self, api: Api) -> float:
        """For the servers: the seconds that the next request spends on its way."""
        low, high = self._jitter.get(api, (0.0, 0.0))
        return self._random.uniform(low, high) if high else 0.0

    def take(self, api: Api, *names: str, named_only: bool = False) -> Fault | None:
        """For the servers: the fault, if any, that hits a request known by these names."""
        with self._lock:
            for fault in self._armed:
                if fault.api != api or not _matches(fault.match, names):
                    continue
                if named_only and fault.match is None:
                    continue
                if fault.skip:
                    fault.skip -= 1
                elif fault.probability is None or self._random.random() < fault.probability:
                    fault.hits += 1
                    if fault.hits == fault.times:
                        self._armed.remove(fault)
                    return fault
        return None

    def _arm(self, fault: Fault) -> Fault:
        if fault.api not in ("ws", "mic"):
            raise InvalidInput(f"{fault.api!r} is not an API. Use 'ws' or 'mic'.")
        if fault.probability is not None and not 0 <= fault.probability <= 1:
            raise InvalidInput(f"{fault.probability} is not a probability. Give 0 to 1.")
        if fault.times is not None and fault.times < 1:
            raise InvalidInput(f"A fault cannot hit {fault.times} times. Give 1 or more.")
        if fault.times is None and fault.probability is None:
            fault.times = 1
        with self._lock:
            self._armed.append(fault)
        return fault


def _matches(match: int | str | None, names: tuple[str, ...]) -> bool:
    return match is None or str(match) in names or f"Servicio{match}" in names
