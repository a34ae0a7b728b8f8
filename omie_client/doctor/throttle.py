"""Sends a read once, through the governor, and keeps to limits that the governor cannot read.

Where the list of minimum times is in a foreign form, the governor falls back on one second. The
diagnosis may be run again at once, so it also keeps to the longest reading that the list allows.
"""

from collections.abc import Awaitable, Callable, Iterator, Mapping
from datetime import timedelta
from decimal import Decimal
from typing import Any, Literal, TypeVar

from omie_client.doctor.matching import paths_in
from omie_client.errors import HeldBack
from omie_client.governor import Governor, Permit, Request
from omie_client.governor.rate_limiter import MinimumTime, RateLimitSlot
from omie_client.governor.rules import minimum_times
from omie_client.store import Transaction

R = TypeVar("R")

BLIND_SECONDS = 10.0
"""Where nothing at all can be read: the longest time in Annex II of Instruction 1/2022."""

_PATIENCE_SECONDS = 30.0
_MARGIN_SECONDS = 0.02
_LARGEST_IN_SECONDS = 120
_LONGEST_SECONDS = 3600.0
_KEEP = timedelta(days=1)


class Throttle:
    def __init__(self, governor: Governor, api: Literal["ws", "mic"]) -> None:
        self._governor = governor
        self._api = api
        self._feed = minimum_times.FEEDS[api]

    async def send(
        self, name: str, transmit: Callable[[Permit[None]], Awaitable[R]], **terms: Any
    ) -> R:
        """No retry follows a failure: a diagnosis reports it."""
        while True:
            if (wait := await self._governor.store.read(lambda tx: self._wait(tx, name))) > 0:
                await self._governor.clock.sleep(wait)
            check = (lambda tx: self._check(tx, name),)
            try:
                request = Request(self._api, name, checks=check, **terms)
                return await self._governor.perform(request, transmit)
            except _Overtaken:
                continue

    async def know(self, times: dict[str, MinimumTime]) -> None:
        def save(tx: Transaction) -> None:
            self._feed.save(tx, times, tx.ticks)
            tx.delete("doctor-pace", self._api)

        await self._governor.store.write(save)

    async def presume(self, seconds: Mapping[str, float]) -> None:
        await self._governor.store.write(
            lambda tx: tx.put("doctor-pace", self._api, dict(seconds), keep=_KEEP)
        )

    async def presume_the_worst(self, names: list[str]) -> None:
        """After no list came, unless an earlier run or a bot has left one."""

        def note(tx: Transaction) -> None:
            if self._feed.values(tx) is None and self._presumed(tx) is None:
                tx.put("doctor-pace", self._api, dict.fromkeys(names, BLIND_SECONDS), keep=_KEEP)

        await self._governor.store.write(note)

    def _presumed(self, tx: Transaction) -> dict[str, float] | None:
        return tx.get("doctor-pace", self._api, dict[str, float])

    def _check(self, tx: Transaction, name: str) -> None:
        if self._wait(tx, name) > _MARGIN_SECONDS / 2:
            raise _Overtaken(f"Another process has just sent {name}.", rule="minimum-time")

    def _wait(self, tx: Transaction, name: str) -> float:
        request, certificate = Request(self._api, name), self._governor.certificate
        replied = RateLimitSlot(tx, minimum_times.key_of(request, certificate)).state.replied
        if not replied:
            return 0.0
        since = tx.ticks - max(replied.values())
        presumed = (self._presumed(tx) or {}).get(name, 0.0)
        left = max(presumed, *minimum_times.in_force(tx, request)) - since
        if left > _PATIENCE_SECONDS:
            raise HeldBack(
                f"{name} was asked {since:.0f} s ago, and its minimum time has {left:.0f} s to "
                "run. Try again then, or replay a recording meanwhile.",
                rule="minimum-time",
                retry_at=tx.now + timedelta(seconds=left),
            )
        return presumed + _MARGIN_SECONDS - since if presumed else 0.0


class _Overtaken(HeldBack):
    """Another process took the turn for which this one had waited."""


def longest_readings(listing: Any, names: list[str]) -> dict[str, float]:
    """Seconds for each name that a list of unknown form mentions: the largest number beside it."""
    found: dict[str, float] = {}
    largest = 0.0
    for node in _objects(listing):
        values = [each[0] for each in paths_in([node]).values()]
        texts = {str(value) for value in values if isinstance(value, str | int | Decimal)}
        mentioned = [name for name in names if name in texts]
        for name in names:
            if name in node:
                beside = [node[name], *(each[0] for each in paths_in([node[name]]).values())]
            elif name in mentioned:
                beside = [value for value in values if str(value) != name]
            else:
                continue
            if numbers := list(_numbers(beside)):
                found[name] = max(found.get(name, 0.0), *numbers)
                largest = max(largest, *numbers)
    per_second = 1 if largest <= _LARGEST_IN_SECONDS else 1000
    return {name: min(number / per_second, _LONGEST_SECONDS) for name, number in found.items()}


def _objects(listing: Any) -> Iterator[dict[str, Any]]:
    stack = [listing]
    while stack:
        node = stack.pop()
        if isinstance(node, dict):
            yield node
            stack += node.values()
        elif isinstance(node, list):
            stack += node


def _numbers(values: list[Any]) -> Iterator[float]:
    for value in values:
        if type(value) in (int, Decimal, str) and str(value).replace(".", "", 1).isdecimal():
            yield float(str(value))
