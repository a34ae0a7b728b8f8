"""Prices and programmes that the agent already has, kept in the store for every process.

Instruction 2/2026, B.I: programmes are downloaded once.
"""

import zlib
from collections.abc import Sequence
from datetime import date, timedelta

import msgspec

from omie_client.governor import server_time
from omie_client.governor.rules import unchanged
from omie_client.governor.rules.minimum_times import LANE
from omie_client.market.calendar import delivery_day
from omie_client.store import Transaction

_PRICES = frozenset((5202, 5603, 9301))
CODES = _PRICES | {5222, 5223, 5302, 5608, 4144, 9302}
MOST_REPLY_BYTES = 1 << 20

_KIND = "ws-result"
_MOST_KEPT_BYTES = 1 << 24
_MOST_RESULTS = 512
_KEEP = timedelta(days=1)


class Kept(msgspec.Struct, frozen=True):
    packed: bytes
    charset: str | None
    digest: str
    final: bool = False
    repeated: bool = False
    at_us: int = 0
    """When it was asked for, since news after that may be missing from it."""

    @property
    def raw(self) -> bytes:
        return zlib.decompress(self.packed)


def own_news(code: int) -> tuple[str, ...]:
    """The agent's offers, cancellations and trades can change a programme, but no price."""
    return () if code in _PRICES else (LANE, unchanged.ANNOUNCEMENTS["trades"])


def find(key: str, code: int, settled_seconds: float, tx: Transaction) -> Kept | None:
    """A past day's result, or one that repeated within `settled_seconds`, with no news since."""
    kept = tx.get(_KIND, key, Kept)
    if kept is None or kept.final:
        return kept
    age = (tx.now_us - kept.at_us) / 1e6
    if not (kept.repeated and 0 <= age < settled_seconds):
        return None
    news, asked = [unchanged.ANNOUNCEMENTS["ws"], *own_news(code)], tx.now - timedelta(seconds=age)
    return None if unchanged.is_news_since(tx, news, asked, tx.ticks - age) else kept


def keep(key: str, new: Kept | None, days: Sequence[date], tx: Transaction) -> None:
    """The oldest make room. An answer that is not worth keeping still replaces the last."""
    if new is None:
        tx.delete(_KIND, key)
        return
    before, today = tx.get(_KIND, key, Kept), delivery_day(server_time.now(tx))
    final = bool(days) and max(days) < today
    repeated = before is not None and before.digest == new.digest
    kept = Kept(new.packed, new.charset, new.digest, final, repeated, new.at_us)
    tx.put(_KIND, key, kept, keep=_KEEP)
    sizes = tx.get("ws-result-sizes", "", dict[str, int]) or {}
    sizes.pop(key, None)
    sizes[key] = len(new.packed)
    while len(sizes) > _MOST_RESULTS or sum(sizes.values()) > _MOST_KEPT_BYTES:
        tx.delete(_KIND, oldest := next(iter(sizes)))
        del sizes[oldest]
    tx.put("ws-result-sizes", "", sizes, keep=_KEEP)
