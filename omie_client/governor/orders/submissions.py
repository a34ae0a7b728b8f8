"""Messages with orders that the server has not yet reported, and their place among the doubts."""

import msgspec

from omie_client.governor import open_requests
from omie_client.governor.orders.events import Event
from omie_client.store import Transaction

_KIND = "order-submission"


class Submitted(msgspec.Struct):
    event: Event
    fingerprint: str
    """What is remembered if the server rejects this order."""


class Submission(msgspec.Struct):
    request_id: str
    orders: dict[str, Submitted]
    """Those still unreported, by the key of their reservation."""
    fingerprint: str
    """What is remembered if the server refuses the whole message."""
    reported: int = 0
    untraced: int = 0
    """Known not to be resting, but not whether they ever existed."""


def get(tx: Transaction, request_id: str) -> Submission | None:
    return tx.get(_KIND, request_id, Submission)


def every(tx: Transaction) -> list[Submission]:
    return list(tx.scan(_KIND, Submission).values())


def save(tx: Transaction, submission: Submission) -> None:
    if submission.orders:
        tx.put(_KIND, submission.request_id, submission)
        return
    tx.delete(_KIND, submission.request_id)
    if not open_requests.in_flight(tx, submission.request_id):
        finding = "placed" if submission.reported else "not_placed"
        detail = {"reported": submission.reported, "untraced": submission.untraced}
        finding = "not_resting" if submission.untraced else finding
        open_requests.settle(tx, submission.request_id, finding, detail)
