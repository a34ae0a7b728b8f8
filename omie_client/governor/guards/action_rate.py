"""Rule `action-rate`: at most so many order actions in any interval (MRA).

Instruction 2/2026, Annex I, A.II. OMIE has set no figure so far, so it is off until configured.
Cancellations count, and are never held back. OMIE counts from an arrival that a client cannot
see, so an action's interval starts when its request ends.
"""

from datetime import timedelta
from typing import Any

import msgspec

from omie_client.governor import open_requests
from omie_client.governor.guards.context import GuardContext, Refusal
from omie_client.governor.request import Outcome, Result
from omie_client.settings import Settings
from omie_client.store import Transaction

_MARGIN_SECONDS = 0.002


class _Message(msgspec.Struct, array_like=True):
    actions: int
    counts_until: float | None = None
    """In ticks. None while its request is in flight."""


def check(context: GuardContext) -> Refusal | None:
    tx, allowed = context.accounts.tx, context.settings.mra_actions
    interval = context.settings.mra_interval_seconds
    if not allowed or not interval:
        return None
    recent = _recent(tx, interval).values()
    excess = sum(each.actions for each in recent) + context.admitted_before + 1 - allowed
    if excess <= 0:
        return None
    wait = interval
    for until, actions in sorted((m.counts_until or tx.ticks + wait, m.actions) for m in recent):
        if (excess := excess - actions) <= 0:
            wait = until - tx.ticks
            break
    return Refusal(
        f"It would make more than {allowed} order actions in {interval:g} s (OMIE_MRA_ACTIONS, "
        f"OMIE_MRA_INTERVAL_SECONDS). Try again in {wait:.2f} s.",
        tx.now + timedelta(seconds=wait),
    )


def count(tx: Transaction, settings: Settings, request_id: str, actions: int) -> None:
    if interval := settings.mra_interval_seconds:
        tx.put("order-actions", "", {**_recent(tx, interval), request_id: _Message(actions)})


def end(tx: Transaction, settings: Settings, result: Result[Any, Any]) -> None:
    if not (interval := settings.mra_interval_seconds):
        return
    recent = _recent(tx, interval)
    message = recent.pop(result.permit.request.id, None)
    if message and result.outcome != Outcome.NEVER_SENT:
        message.counts_until = tx.ticks + interval + _MARGIN_SECONDS
        recent[result.permit.request.id] = message
    tx.put("order-actions", "", recent)


def _recent(tx: Transaction, interval: float) -> dict[str, _Message]:
    stored = tx.get("order-actions", "", dict[str, _Message]) or {}
    for request_id, message in stored.items():
        if message.counts_until is None and not open_requests.in_flight(tx, request_id):
            message.counts_until = tx.ticks + interval + _MARGIN_SECONDS
            # Its process may have died, and then nobody else would start the interval.
            tx.put("order-actions", "", stored)
    return {
        request_id: message
        for request_id, message in stored.items()
        if message.counts_until is None or message.counts_until > tx.ticks
    }
