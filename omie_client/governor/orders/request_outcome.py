"""What the end of a management request means for the room that its orders reserved."""

from collections.abc import Iterable
from datetime import timedelta
from typing import Any

from omie_client.errors import Rejected
from omie_client.governor import open_requests
from omie_client.governor.guards import action_rate
from omie_client.governor.orders import events, submissions
from omie_client.governor.orders.exposure import Accounts
from omie_client.governor.rate_limiter import LEASE_SECONDS, RENEW_SECONDS
from omie_client.governor.request import Outcome, Result
from omie_client.governor.rules import rejections
from omie_client.market.orders import OrderEventKind
from omie_client.settings import Settings
from omie_client.store import Transaction

_ENDED = "order-request-ended"
_GIVEN_UP = "order-not-placed"
_PRESUMED = "order-not-resting"
_KEEP = timedelta(days=3)


def settle(tx: Transaction, settings: Settings, result: Result[Any, Any]) -> None:
    """Only a proven refusal frees anything. After an ACK, the report still has to come."""
    request, outcome, error = result.permit.request, result.outcome, result.error
    if not result.permit.recorded:
        action_rate.count(tx, settings, request.id, len(request.detail.get("order_ids", ())))
    action_rate.end(tx, settings, result)
    submission = submissions.get(tx, request.id)
    if outcome == Outcome.UNKNOWN or (submission and outcome == Outcome.ANSWERED):
        tx.put(_ENDED, request.id, tx.ticks, keep=_KEEP)
    if submission is None:
        if outcome == Outcome.UNKNOWN and request.detail.get("references"):
            # The reports overtook the reply that was lost.
            open_requests.settle(
                tx, request.id, "placed", {"reported": len(request.detail["references"])}
            )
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


def abandon(tx: Transaction, request_id: str, text: str) -> None:
    """Free what a request in doubt reserved, on the word of a person who has checked."""
    if submission := submissions.get(tx, request_id):
        accounts = Accounts(tx)
        release(accounts, submission, list(submission.orders), OrderEventKind.NOT_PLACED, text)
        accounts.save()
        submissions.save(tx, submission)


def presume_ended(accounts: Accounts, submission: submissions.Submission, key: str) -> None:
    """Free an order's power and funds. It may have had an id, so it counts as a rejected one."""
    event = submission.orders.pop(key).event
    submission.untraced += 1
    accounts.release(event.contract_id, key)
    _presume(accounts, event, 1)
    accounts.tx.put(_PRESUMED, event.reference, event, keep=_KEEP)


def recall(accounts: Accounts, reference: str) -> events.Event | None:
    """What was asked for under a reference that was given up, and has turned up after all."""
    tx = accounts.tx
    for kind in (_GIVEN_UP, _PRESUMED) if reference else ():
        if event := tx.get(kind, reference, events.Event):
            tx.delete(kind, reference)
            if kind == _PRESUMED:
                _presume(accounts, event, -1)
            return event
    return None


def was_not_placed(tx: Transaction, reference: str) -> bool:
    """Whether some process has found that this reference never became an order."""
    return tx.get(_GIVEN_UP, reference, events.Event) is not None


def _presume(accounts: Accounts, event: events.Event, change: int) -> None:
    tally = accounts.contract(event.contract_id).tally(event.unit)
    tally.sent += change
    tally.rejected += change
    accounts.changed(event.contract_id)
