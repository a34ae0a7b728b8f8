"""A receipt with any failure is raised, so that no bot can take it for success."""

from dataclasses import replace

from omie_client.errors import (
    HeldBack,
    NeverSent,
    OmieError,
    OutcomeUnknown,
    Rejected,
    StoreError,
    UntrustedServer,
)
from omie_client.ws.offers.receipts import FAILURES, OfferResult, OfferStatus, Receipt, label
from omie_client.ws.wire.error_classifier import printable

_REASONS_SHOWN = 5
_UNITS_SHOWN = 3


class OffersFailed(OmieError):
    """Some offers or cancellations failed, and others may have succeeded: `receipt` has each.

    It is also an `OutcomeUnknown`, `Rejected`, `NeverSent` or `HeldBack`: the gravest among them.
    """

    receipt: Receipt


class OffersInDoubt(OffersFailed, OutcomeUnknown):
    pass


class OffersRejected(OffersFailed, Rejected):
    pass


class OffersNeverSent(OffersFailed, NeverSent):
    pass


class OffersWithoutStore(OffersNeverSent, StoreError):
    pass


class OffersToUntrustedServer(OffersNeverSent, UntrustedServer):
    pass


class OffersHeldBack(OffersFailed, HeldBack):
    pass


def failed(result: OfferResult, error: BaseException) -> OfferResult:
    """The result of an offer whose request ended in this error."""
    if isinstance(error, Rejected):
        text = error.text or str(error)
        return replace(result, status=OfferStatus.REJECTED, code=error.code, text=text)
    result = replace(result, code="", text=str(error))
    if isinstance(error, HeldBack):
        held = OfferStatus.HELD_BACK
        return replace(result, status=held, rule=error.rule, retry_at=error.retry_at)
    never = isinstance(error, NeverSent)
    return replace(result, status=OfferStatus.NEVER_SENT if never else OfferStatus.UNKNOWN)


def raise_any(receipt: Receipt, cause: OmieError | None) -> None:
    """`cause` is the last error that ended a request."""
    failures = sorted(receipt.failed, key=lambda result: FAILURES.index(result.status))
    if not failures:
        return
    worst, message = failures[0], _message(receipt, failures)
    error: OffersFailed
    if worst.status is OfferStatus.UNKNOWN:
        references = [label(r.unit, r.number) for r in failures if r.status is worst.status]
        error = OffersInDoubt(message, request_id=worst.request_id, references=references)
    elif worst.status is OfferStatus.REJECTED:
        error = OffersRejected(message, code=worst.code, text=worst.text)
        error.transient = (
            isinstance(cause, Rejected) and cause.code == worst.code and cause.transient
        )
    elif worst.status is OfferStatus.HELD_BACK:
        error = OffersHeldBack(message, rule=worst.rule, retry_at=worst.retry_at)
    elif isinstance(cause, StoreError):
        error = OffersWithoutStore(message)
    elif isinstance(cause, UntrustedServer):
        error = OffersToUntrustedServer(message)
    else:
        error = OffersNeverSent(message)
    error.receipt = receipt
    raise error from cause


def _message(receipt: Receipt, failures: list[OfferResult]) -> str:
    groups: dict[tuple[OfferStatus, str], list[str]] = {}
    for result in failures:
        reason = ": ".join(filter(None, (result.code, result.text)))
        groups.setdefault((result.status, reason), []).append(label(result.unit, result.number))
    lines = [f"{receipt}."]
    for (status, reason), names in list(groups.items())[:_REASONS_SHOWN]:
        more = f" and {len(names) - _UNITS_SHOWN} more" if len(names) > _UNITS_SHOWN else ""
        who = ", ".join(names[:_UNITS_SHOWN]) + more
        lines.append(f"{who}, {status.replace('_', ' ')}: {printable(reason)}")
    if len(groups) > _REASONS_SHOWN:
        lines.append("The receipt has the rest.")
    if failures[0].status is OfferStatus.UNKNOWN:
        lines.append("Nothing in doubt goes again by itself. Repeat the call to be sure of it.")
    return "\n  ".join((*lines, *receipt.warnings))
