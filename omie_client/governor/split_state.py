"""Signs that the agent also acts through something that this store does not govern."""

from datetime import datetime, timedelta

import msgspec

from omie_client.log import get_logger
from omie_client.store import Transaction

_log = get_logger(__name__)
_KIND = "split-state"
_SHOWN = timedelta(hours=24)
_WARN_AGAIN = timedelta(minutes=15)
_ADVICE = (
    "Another store, another program or OMIE's web page may be in use. Limits are kept only among "
    "processes with the same OMIE_STORE and OMIE_AGENT."
)


class _Sign(msgspec.Struct):
    time: datetime
    text: str


def warn(tx: Transaction, sign: str, text: str) -> None:
    last = tx.get(_KIND, sign, _Sign)
    if last is None or tx.now - last.time >= _WARN_AGAIN:
        text = f"{text} {_ADVICE}"
        tx.put(_KIND, sign, _Sign(tx.now, text), keep=_SHOWN)
        tx.journal.append("warning", {"sign": sign, "text": text}, outcome=_KIND)
        tx.on_commit.append(lambda: _log.warning(text))


def warnings(tx: Transaction) -> list[str]:
    """Those of the last 24 hours."""
    return [each.text for each in tx.scan(_KIND, _Sign).values()]
