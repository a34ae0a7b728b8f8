"""Rule `file-size`: no more offers in a file than OMIE takes.

Instruction 2/2026, Annex I, A.I. The limit is not public, so one refusal teaches every process.
"""

import re
from datetime import timedelta

import msgspec

from omie_client.errors import Infringement, Rejected
from omie_client.store import Transaction

TOO_LARGE = "HTTP 413"

# A web server counts bytes, so what it refused says little of the offers of another day.
_KEEP = {"": timedelta(days=90), TOO_LARGE: timedelta(days=1)}
_COUNT = re.compile(r"(?<![\w/.,:-])[0-9]{1,6}(?![\w/-]|[.,:][0-9])")


class _Learned(msgspec.Struct):
    too_many: int
    size: int


def in_force(tx: Transaction, configured: int) -> int:
    """The setting, unless a file that large is known to be refused."""
    learned = tx.get_many("offer-file-size", _KEEP, _Learned).values()
    return min((each.size for each in learned if configured >= each.too_many), default=configured)


def is_refusal(error: BaseException) -> bool:
    if isinstance(error, Infringement):
        return error.rule == "file-size"
    return isinstance(error, Rejected) and error.code == TOO_LARGE


def smaller(refused: int, text: str) -> int:
    """The limit if OMIE's text names it, and half the refused size if not."""
    return _named_limit(refused, text) or refused // 2


def learn(tx: Transaction, refused: int, refusal: Rejected) -> None:
    if refused == 1:
        return
    text, key = refusal.text, TOO_LARGE if refusal.code == TOO_LARGE else ""
    size = smaller(refused, text)
    learned = _Learned(size + 1 if _named_limit(refused, text) else refused, size)
    tx.put("offer-file-size", key, learned, keep=_KEEP[key])
    detail = {"values": {"offers_per_file": size}}
    tx.journal.append("limits", detail, api="ws", name="offers-per-file")


def _named_limit(refused: int, text: str) -> int | None:
    named = {number for number in map(int, _COUNT.findall(text)) if 0 < number < refused}
    return named.pop() if len(named) == 1 else None
