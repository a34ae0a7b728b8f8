"""What the end of a management request means for the room that its orders reserved."""

from collections.abc import Iterable
from datetime import timedelta
from typing import Any

from omie_client.errors import Rejected
from omie_client.governor import doubts, rejections
from omie_client.governor.orders import events, submissions
from omie_client.governor.orders.accounts import Accounts
from omie_client.governor.orders.rules import action_rate
from omie_client.governor.request import Outcome, Result
from omie_client.governor.turns import LEASE_SECONDS, RENEW_SECONDS
from omie_client.market.orders import OrderEventKind
from omie_client.settings import Settings
from omie_client.store import Transaction

_ENDED = "order-request-ended"
_GIVEN_UP = "order-not-placed"
_KEEP = timedelta(days=3)


def settle(tx: Transaction, settings: Settings, result: Result[Any, Any]) -> None:
    """Only a proven refusal frees anything. After an ACK, the report still has to come."""
    request, outcome, error = result.turn.request, result.outcome, result.error
    if not result.turn.recorded:
        action_rate.count(tx, settings, request.id, len(request.detail.get("order_ids", ())))
    action_rate.end(tx, settings, result)
    submission = submissions.get(tx, request.id)
    if outcome == Outcome.UNKNOWN or (submission and outcome == Outcome.ANSWERED):
        tx.put(_ENDED, request.id, tx.ticks, keep=_KEEP)
    if submission is None:
        if outcome == Outcome.UNKNOWN and request.detail.get("references"):
            # The reports overtook the reply that was lost.
            doubts.settle(tx, request.id, "placed", {"reported": len(request.detail["references"])})
        return
    if outcome not in (Outcome.ANSWERED, Outcome.UNKNOWN):
        kind, text = OrderEventKind.NOT_PLACED, str(error)
        if isinstance(error, Rejected):
            kind = OrderEventKind.REJECTED
            text = " ".join(filter(None, (error.code, error.text))) or text
            if not error.transient:
                hold = settings.rejection_hold_seconds
                rejections.remember(tx, submission.fingerprint, text, hold)
        accounts = Accounts(tx)
        release(accounts, submission, list(submission.orders), kind, text)
        accounts.save()
        submissions.save(tx, submission)


def ended(tx: Transaction, request_id: str) -> float:
    """In ticks, the latest moment at which a request that is no longer in flight can have left."""
    ticks = tx.get(_ENDED, request_id, float)
    if ticks is None:
        # Its process died, and its lease has run out since.
        ticks = tx.ticks - (LEASE_SECONDS - RENEW_SECONDS)
        tx.put(_ENDED, request_id, ticks, keep=_KEEP)
    return ticks


def release(
    accounts: Accounts,
    submission: submissions.Submission,
    keys: Iterable[str],
    kind: OrderEventKind,
    text: str,
) -> None:
    for key in keys:
        event = submission.orders.pop(key).event
        accounts.release(event.contract_id, key)
        facts = accounts.contract(event.contract_id).facts
        events.write(accounts.tx, kind, event, facts, submission.request_id, text=text)
        if kind is OrderEventKind.NOT_PLACED:
            accounts.tx.put(_GIVEN_UP, event.reference, event, keep=_KEEP)


def given_up(tx: Transaction, reference: str) -> events.Event | None:
    return tx.get(_GIVEN_UP, reference, events.Event) if reference else None


def was_not_placed(tx: Transaction, reference: str) -> bool:
    """Whether some process has found that this reference never became an order."""
    return given_up(tx, reference) is not None
