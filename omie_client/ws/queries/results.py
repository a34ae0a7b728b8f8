"""Prices and programmes that the agent already has, kept in the store for every process.

Instruction 2/2026, B.I: programmes are downloaded once.
"""

import zlib
from collections.abc import Sequence
from datetime import date, timedelta

import msgspec

from omie_client.governor import server_time
from omie_client.market.calendar import delivery_day
from omie_client.store import Transaction

CODES = frozenset((5202, 5603, 5222, 5223, 5302, 5608, 4144, 9301, 9302))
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

    @property
    def raw(self) -> bytes:
        return zlib.decompress(self.packed)


def find(key: str, settled_seconds: float, tx: Transaction) -> Kept | None:
    """A past day's result, or one that came twice running within `settled_seconds`."""
    if kept := tx.get(_KIND, key, Kept):
        settled = kept.repeated and tx.now_us - kept.at_us < settled_seconds * 1e6
        return kept if kept.final or settled else None
    return None


def keep(key: str, new: Kept | None, days: Sequence[date], tx: Transaction) -> None:
    """The oldest make room. An answer that is not worth keeping still replaces the last."""
    if new is None:
        tx.delete(_KIND, key)
        return
    before, today = tx.get(_KIND, key, Kept), delivery_day(server_time.now(tx))
    final = bool(days) and max(days) < today
    repeated = before is not None and before.digest == new.digest
    kept = Kept(new.packed, new.charset, new.digest, final, repeated, tx.now_us)
    tx.put(_KIND, key, kept, keep=_KEEP)
    sizes = tx.get("ws-result-sizes", "", dict[str, int]) or {}
    sizes.pop(key, None)
    sizes[key] = len(new.packed)
    while len(sizes) > _MOST_RESULTS or sum(sizes.values()) > _MOST_KEPT_BYTES:
        tx.delete(_KIND, oldest := next(iter(sizes)))
        del sizes[oldest]
    tx.put("ws-result-sizes", "", sizes, keep=_KEEP)
