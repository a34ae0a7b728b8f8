"""Rule `refused`: a run of refusals is slowed, whatever the requests hold and OMIE's words are.

Instruction 2/2026, part B, B.I.4, B.I.6, B.II.2 and B.II.4. A run is that of one operation, of one
unit, or of a certificate that is refused access. The first request that OMIE takes ends it.
"""

from typing import TypeGuard

from omie_client.errors import Infringement, NotAvailableYet, Rejected
from omie_client.governor import streaks
from omie_client.governor.pauses import BackOff
from omie_client.store import Transaction

PAUSES = BackOff(2.0, 30.0, free=3)
ORDER_PAUSES = BackOff(2.0, 8.0, free=3)
"""Shorter than an order's default deadline, so that a good order is late and not dropped."""

_NO_ACCESS = ("401", "403")
_TOO_LARGE = "HTTP 413"


def key_of(subject: str) -> str:
    return f"refused/{subject}"


def access_key(api: str, certificate: str) -> str:
    return f"access/{api}/{certificate}"


def is_refusal(error: BaseException | None) -> TypeGuard[Rejected]:
    """Limits, and what is not published yet, have their own rules."""
    apart = isinstance(error, Infringement | NotAvailableYet)
    return isinstance(error, Rejected) and not apart and error.code != _TOO_LARGE


def denies_access(error: BaseException | None) -> TypeGuard[Rejected]:
    return isinstance(error, Rejected) and error.code.removeprefix("HTTP ") in _NO_ACCESS


def words_of(error: Rejected) -> str:
    return " ".join(filter(None, (error.code, error.text))) or str(error)


def note(
    tx: Transaction, subject: str, words: str, request_id: str, pauses: BackOff = PAUSES
) -> None:
    """One message counts once, however many of its offers or orders were refused."""
    _extend(tx, key_of(subject), "refused", subject, words, request_id, pauses)


def note_no_access(tx: Transaction, api: str, certificate: str, error: Rejected) -> None:
    subject = "the MIC's login" if api == "mic" else "the web services"
    _extend(tx, access_key(api, certificate), "access", subject, words_of(error), "", PAUSES)


def _extend(
    tx: Transaction,
    key: str,
    cause: streaks.Cause,
    subject: str,
    words: str,
    request_id: str,
    pauses: BackOff,
) -> None:
    before = streaks.read(tx, [key]).get(key)
    if not (before and request_id and before.mark == request_id):
        count = before.count + 1 if before else 1
        reason = f"OMIE has refused {subject} {count} times in a row: {words.rstrip('.')}."
        streaks.note(tx, key, count, pauses, cause, subject, reason, request_id)
