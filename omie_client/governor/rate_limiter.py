"""Whose turn it is on a key: one holder with a lease, and a queue in order of arrival."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import timedelta
from typing import NamedTuple

import msgspec

from omie_client.store import Transaction

LEASE_SECONDS = 10.0
RENEW_SECONDS = 2.0
LONGEST_NAP_SECONDS = 0.5

_PLACE_SECONDS = 2.5
_OTHER_AGENT_SECONDS = 0.05
# OMIE's limits are whole milliseconds, and two clocks never run at quite the same rate.
_MARGIN_SECONDS = 0.001
_MARGIN_FACTOR = 1.0005
_KEEP = timedelta(days=30)


class MinimumTime(NamedTuple):
    certificate_seconds: float
    agent_seconds: float


class _Waiter(msgspec.Struct, array_like=True):
    id: str
    urgent: bool
    arrived: float
    kept_until: float


class _State(msgspec.Struct, omit_defaults=True):
    holder: str = ""
    certificate: str = ""
    lease_until: float = 0.0
    replied: dict[str, float] = {}
    """By certificate, the latest moment at which its last request can have arrived."""
    queue: list[_Waiter] = []
    struck: float | None = None
    """When OMIE last refused a request on this key as too early."""
    strikes: int = 0


@dataclass(frozen=True, slots=True)
class Ticket:
    key: str
    id: str
    certificate: str
    arrived_monotonic: float
    urgent: bool


class RateLimitSlot:
    """A key's state within one transaction. Nothing is written before `save`."""

    def __init__(self, tx: Transaction, key: str) -> None:
        self._tx = tx
        self._key = key
        self.state = tx.get("turn", key, _State) or _State()
        self.ahead = 0
        """How many waiters `wait_for` found in front."""

    def save(self) -> None:
        self._tx.put("turn", self._key, self.state, keep=_KEEP)

    def held_by(self, request_id: str) -> bool:
        return self.state.holder == request_id and self.state.lease_until > self._tx.ticks

    def wait_for(self, ticket: Ticket, minimum: MinimumTime, *, evict: bool) -> float | None:
        """Seconds to wait at least, with a place kept in the queue; None if it may go now."""
        state, now = self.state, self._tx.ticks
        if state.holder and state.lease_until <= now and evict:
            self.note_reply(state.certificate, state.lease_until)
            state.holder = ""
        state.queue = [each for each in state.queue if each.kept_until > now]
        mine = next((each for each in state.queue if each.id == ticket.id), None)
        arrived = mine.arrived if mine else self._tx.ticks_at(ticket.arrived_monotonic)
        rank = (not ticket.urgent, arrived, ticket.id)
        self.ahead = sum((not each.urgent, each.arrived, each.id) < rank for each in state.queue)
        behind = self.ahead > 0

        replied = {**state.replied, state.certificate: now} if state.holder else state.replied
        ready = max(
            (
                moment + _padded(max(minimum) if who == ticket.certificate else minimum[1])
                for who, moment in replied.items()
            ),
            default=now,
        )
        if ready <= now and not behind and not state.holder:
            return None
        if mine is None:
            state.queue.append(_Waiter(ticket.id, ticket.urgent, arrived, now + _PLACE_SECONDS))
            self.save()
        elif mine.kept_until - now < _PLACE_SECONDS - LONGEST_NAP_SECONDS:
            mine.kept_until = now + _PLACE_SECONDS
            self.save()
        # Those behind wake a little late, leaving the store's lock to the one whose turn it is.
        return ready - now + (0.01 if behind else 0.0) if ready > now else 0.0

    def take(self, ticket: Ticket) -> None:
        self.leave(ticket)
        self.state.holder, self.state.certificate = ticket.id, ticket.certificate
        self.state.lease_until = self._tx.ticks + LEASE_SECONDS

    def leave(self, ticket: Ticket) -> bool:
        """Returns whether it had a place."""
        queue = self.state.queue
        self.state.queue = [each for each in queue if each.id != ticket.id]
        return len(queue) != len(self.state.queue)

    def extend(self, request_id: str, seconds: float) -> bool:
        if mine := self.state.holder == request_id:
            self.state.lease_until = self._tx.ticks + seconds
        return mine

    def release(self, request_id: str) -> None:
        if self.state.holder == request_id:
            self.state.holder = ""

    def note_reply(self, certificate: str, ticks: float) -> None:
        self.state.replied[certificate] = max(ticks, self.state.replied.get(certificate, ticks))


def last_reply(tx: Transaction, keys: Iterable[str]) -> float:
    """The ticks of the latest reply on any of these keys."""
    states = tx.get_many("turn", keys, _State).values()
    return max((at for state in states for at in state.replied.values()), default=float("-inf"))


def wait_for_other_agents(
    tx: Transaction, ticket: Ticket, minimum: MinimumTime
) -> dict[str, float]:
    """OMIE counts by certificate. By each other OMIE_AGENT that has used it: the seconds left."""
    waits = {}
    for agent, (state, ticks) in tx.get_of_other_agents("turn", ticket.key, _State).items():
        if state.holder and state.certificate == ticket.certificate:
            free_at = state.lease_until + _padded(max(minimum))
            waits[agent] = min(max(0.0, free_at - ticks), _OTHER_AGENT_SECONDS)
        elif (replied := state.replied.get(ticket.certificate)) is not None:
            waits[agent] = max(0.0, replied + _padded(max(minimum)) - ticks)
    return waits


def _padded(seconds: float) -> float:
    return seconds * _MARGIN_FACTOR + _MARGIN_SECONDS if seconds else 0.0
