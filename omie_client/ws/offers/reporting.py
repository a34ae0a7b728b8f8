"""Gives a call's receipt to the journal, the log and the caller, however the call ended."""

import contextlib
from collections.abc import Callable, Collection, Iterable, Iterator

from omie_client.governor import Governor, server_time
from omie_client.governor.offers.poras import Poras
from omie_client.governor.rules import halt
from omie_client.log import get_logger
from omie_client.market.checks import gate_warning
from omie_client.store import Transaction
from omie_client.ws.offers.receipts import ListedOffer, Receipt, label

OnReceipt = Callable[[Receipt], object] | None

_log = get_logger(__name__)


@contextlib.contextmanager
def reported(
    governor: Governor, operation: str, receipt: Callable[[], Receipt], on_receipt: OnReceipt
) -> Iterator[None]:
    interruption = None
    try:
        yield
    except BaseException as error:
        interruption = error
        raise
    finally:
        final = receipt()
        for warning in final.warnings:
            _log.warning(warning)
        if interruption is not None:
            interruption.add_note(f"{operation} was interrupted. {final}.")
            _log.warning("interrupted", request=operation, receipt=str(final))
        if not final.dry_run:
            outcome = "interrupted" if interruption else "done" if final.ok else "failed"
            governor.store.record(lambda tx: _journal(tx, operation, outcome, final))
        if on_receipt:
            on_receipt(final)


def warnings_for(tx: Transaction, governor: Governor, count: Poras, *, dry_run: bool) -> list[str]:
    found = []
    if gate := gate_warning(count.session, count.day, server_time.now(tx)):
        found.append(gate)
    if count.exceeds(limit := governor.settings.poras_limit_percent):
        found.append(
            f"PORAS of {count.session} of {count.day} {'would be' if dry_run else 'is'} "
            f"{count.percent} %, above the limit of {limit} %."
        )
    if dry_run and halt.current(tx):
        found.append("The agent is halted, so nothing would be sent before `omie resume`.")
    return found


def leftover_warnings(others: Iterable[ListedOffer], units: Collection[str]) -> list[str]:
    """A unit's offer that the file has lost trades on top of those that the file has."""
    names = [label(other.unit, other.number) for other in others if other.unit in units]
    if not names:
        return []
    return [
        f"Not in the input, but left to trade beside the same unit's offers: {', '.join(names)}. "
        "Cancel any that should not."
    ]


def _journal(tx: Transaction, operation: str, outcome: str, receipt: Receipt) -> None:
    failed = [
        {"unit": each.unit, "number": each.number, "status": each.status} for each in receipt.failed
    ]
    counts = {str(status): count for status, count in receipt.counts.items()}
    detail = {"session": receipt.session, "day": receipt.day, "counts": counts, "failed": failed}
    tx.journal.append("offers", detail, api="ws", name=operation, outcome=outcome)
    kind = "offer-cancellation" if operation.startswith("Anulacion") else "offer"
    for status, count in counts.items():
        tx.journal.count(kind, api="ws", name=operation, outcome=status, events=count)
