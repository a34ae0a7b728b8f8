"""Answers that rarely change, asked for by one process and kept in the store for all."""

from collections.abc import Callable
from datetime import timedelta
from typing import Any, Generic, TypeVar

from omie_client.governor import NothingToSend, Result
from omie_client.store import Store, Transaction
from omie_client.ws.reader import Reader, Terms
from omie_client.ws.wire import Reply

T = TypeVar("T")


class CachedAnswer(Generic[T]):
    def __init__(
        self, store: Store, reader: Reader, operation: str, form: type[T], keep_seconds: float
    ) -> None:
        self._store = store
        self._reader = reader
        self._operation = operation
        self._form = form
        self._keep = timedelta(seconds=keep_seconds)

    async def get(
        self, payload: str, decode: Callable[[Reply], T], max_age_seconds: float | None = None
    ) -> T:
        key = f"{self._operation}/{payload}"
        max_age = self._keep.total_seconds() if max_age_seconds is None else max_age_seconds
        form: Any = tuple[int, self._form]  # type: ignore[name-defined]

        def known(tx: Transaction) -> T | None:
            kept = tx.get("ws-answer", key, form)
            return kept[1] if kept and tx.now_us - kept[0] <= max_age * 1e6 else None

        def admit(tx: Transaction) -> None:
            if known(tx) is not None:
                raise NothingToSend

        def settle(tx: Transaction, result: Result[None, T]) -> None:
            if result.value is not None:
                tx.put("ws-answer", key, (tx.now_us, result.value), keep=self._keep)

        terms = Terms(own=True, admit=admit, settle=settle)
        while (answer := await self._store.read(known)) is None:
            try:
                return await self._reader.read(self._operation, payload, decode, terms)
            except NothingToSend:
                continue  # Another process asked meanwhile.
        return answer
