"""Rule `refused` for orders: a unit whose orders keep being refused waits, and no other does.

An order is refused by its message's reply or by a later report, so each is followed until then.
"""

import asyncio
from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

from omie_client.errors import OmieError, Rejected
from omie_client.governor import Governor, streaks
from omie_client.governor.guards.intents import Intent
from omie_client.governor.rules import refusals
from omie_client.governor.streaks import Slowed
from omie_client.mic.order_cache import TrackedOrder
from omie_client.store import Transaction

_NOUNS = {"new": "new orders", "modify": "modifications", "activate": "activations"}


class _Sent(NamedTuple):
    subject: str
    request_id: str


class RefusalRuns:
    """`on_refusal` hears of each, and of whether it is one of a run."""

    def __init__(self, governor: Governor, on_refusal: Callable[[Rejected, bool], None]) -> None:
        self._store = governor.store
        self._is_off = "rejected-before" in governor.settings.guards_off
        self._on_refusal = on_refusal
        self._sent: dict[TrackedOrder, _Sent] = {}
        self._counts: dict[str, int] = {}
        """The runs as the store last showed them, so that an ordinary order writes nothing."""

    def waits(self, tx: Transaction, intents: Iterable[Intent]) -> list[Slowed | None]:
        """For each, how long it must wait. One read, on the store's thread."""
        keys = [(refusals.key_of(_subject(each)), each.override) for each in intents]
        runs = streaks.read(tx, {key for key, _ in keys})
        self._counts.update({key: run.count for key, run in runs.items()})
        return [
            streaks.longest(tx, [runs[key]], float("inf"))
            if key in runs and not (self._is_off or "rejected-before" in override)
            else None
            for key, override in keys
        ]

    def follow(self, tracked: TrackedOrder, intent: Intent, request_id: str) -> None:
        self._sent[tracked] = _Sent(_subject(intent), request_id)

    def note_error(self, tracked: TrackedOrder, error: OmieError) -> None:
        """What is no refusal neither extends a run nor ends it."""
        if (sent := self._sent.pop(tracked, None)) and refusals.is_refusal(error):
            subject, words = sent.subject, refusals.words_of(error)
            pauses = refusals.ORDER_PAUSES
            self._store.record(
                lambda tx: refusals.note(tx, subject, words, sent.request_id, pauses)
            )
            count = self._counts.get(refusals.key_of(subject), 0) + 1
            self._on_refusal(error, count >= pauses.free)

    def notice(self, tracked: TrackedOrder) -> None:
        if tracked in self._sent and not tracked.current.request:
            # One report can change several of its records, and the last says how it ended.
            asyncio.get_running_loop().call_soon(self._conclude, tracked, self._sent[tracked])

    def _conclude(self, tracked: TrackedOrder, sent: _Sent) -> None:
        if self._sent.get(tracked) is not sent or tracked.closed:
            return
        if tracked.failure:
            self.note_error(tracked, tracked.failure)
            return
        del self._sent[tracked]
        if self._counts.pop(key := refusals.key_of(sent.subject), 0):
            self._store.record(partial(streaks.end, key=key))


def _subject(intent: Intent) -> str:
    return f"the {_NOUNS[intent.action]} of {intent.order.unit}"
