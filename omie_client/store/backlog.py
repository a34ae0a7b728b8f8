"""Records that wait to be written: in order, several to a transaction, and each once."""

import itertools
import secrets
from collections import deque
from collections.abc import Callable
from datetime import timedelta
from functools import partial

from omie_client.log import get_logger
from omie_client.store.runner import Unavailable
from omie_client.store.transaction import Transaction

Record = Callable[[Transaction], object]

_log = get_logger(__name__)
_MOST_KEPT = 100_000
_MOST_TOGETHER = 32
_KEEP_RECEIPT = timedelta(days=7)


class Backlog:
    def __init__(self) -> None:
        self._records: deque[Record] = deque()
        self._id = secrets.token_hex(12)
        self._done = 0
        self._unsure = False

    def __len__(self) -> int:
        return len(self._records)

    def add(self, record: Record) -> None:
        if len(self._records) < _MOST_KEPT:
            self._records.append(record)
        else:
            _log.error("the store has been down too long to keep more records; one is lost")

    def write_out(self, transact: Callable[[Callable[[Transaction], int]], int]) -> None:
        """Raises `Unavailable` and keeps the rest. A record that fails otherwise is dropped."""
        most = _MOST_TOGETHER
        while self._records:
            count = min(most, len(self._records))
            try:
                count = transact(partial(self._write, count))
                self._unsure = False
            except Unavailable:
                self._unsure = True
                raise
            except Exception:
                if count > 1:
                    most = 1
                    continue
                _log.exception("a record could not be written")
            for _ in range(count):
                self._records.popleft()
            self._done += count

    def _write(self, count: int, tx: Transaction) -> int:
        # A connection that breaks during a commit does not say whether the commit was made.
        if self._unsure and (receipt := tx.get("recorded", self._id, int) or 0) > self._done:
            return receipt - self._done
        for record in itertools.islice(self._records, count):
            record(tx)
        if tx.has_written:
            tx.put("recorded", self._id, self._done + count, keep=_KEEP_RECEIPT)
        return count
