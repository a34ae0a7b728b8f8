"""The records in the store, where the orders of all the agent's processes meet."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import timedelta

from omie_client.governor import open_requests, split_state
from omie_client.governor.guards.exposure import Accounts
from omie_client.governor.orders import audit
from omie_client.governor.rules import rejections, unchanged
from omie_client.market.orders import Contract, OrderEventKind
from omie_client.orders.blotter import Blotter
from omie_client.orders.correlation import Habits
from omie_client.orders.record import Event, Key, Record
from omie_client.settings import Settings
from omie_client.store import Transaction

_SETTLED, _UNSETTLED = "order", "order-unsettled"
# An order lives for two days at most, and must be remembered for as long as the server lists it.
_KEEP = timedelta(days=100)
_OWN_FORM = re.compile("[0-9a-f]{20}")


class Ledger(Blotter):
    """The work of one transaction. Nothing is written before `save`."""

    def __init__(
        self, tx: Transaction, settings: Settings, contracts: Mapping[int, Contract] | None = None
    ) -> None:
        self.tx = tx
        self.accounts = Accounts(tx, contracts)
        self.habits = self._stored_habits = tx.get("order-habits", "", Habits) or Habits()
        self.unsettled = {each.key: each for each in tx.scan(_UNSETTLED, Record).values()}
        self.remembers_rejections = True
        self.rejection_may_pass = False
        self._settings = settings
        self._records: dict[Key, Record | None] = dict(self.unsettled)
        self._stored: dict[Key, str] = dict.fromkeys(self.unsettled, _UNSETTLED)
        self._changed: dict[Key, Record | None] = {}
        self._events: list[tuple[Record, Event]] = []
        self._failures: defaultdict[str, Counter[str]] = defaultdict(Counter)
        """Of each message that had a request end here, how those that failed did."""

    def load(self, keys: Iterable[Key]) -> list[Record]:
        """Read many records at once."""
        keys = list(keys)
        if missing := [key for key in keys if key not in self._records]:
            self._records.update(dict.fromkeys(missing))
            for record in self.tx.get_many(_SETTLED, map(_name, missing), Record).values():
                self._records[record.key], self._stored[record.key] = record, _SETTLED
        return list(filter(None, map(self._records.get, keys)))

    def get(self, key: Key) -> Record | None:
        # Other applications of the agent put any text where the SDK's own reference goes.
        if key not in self._records and (isinstance(key, int) or key.isprintable()):
            self.load([key])
        return self._records.get(key)

    def under_way(self, contract_id: int) -> list[Record]:
        """The records on a contract that are open or unsettled."""
        unsettled = (each for each in self.unsettled.values() if each.contract_id == contract_id)
        return list({each.key: each for each in (*self._open_on(contract_id), *unsettled)}.values())

    @property
    def has_changed(self) -> bool:
        return bool(self._changed)

    def review(self, message_id: str) -> None:
        """Have `save` see whether a message that was in doubt is so no longer."""
        self._failures[message_id].update(())

    def save(self) -> None:
        tx = self.tx
        for record, event in self._events:
            audit.write(tx, record, event, self.accounts.contract(record.contract_id).facts)
        if any(event.trade for _, event in self._events):
            unchanged.announce(tx, "trades")
        kept: dict[str, dict[str, Record]] = {_SETTLED: {}, _UNSETTLED: {}}
        for key, each in self._changed.items():
            kind = _UNSETTLED if key in self.unsettled else _SETTLED
            if each:
                kept[kind][_name(key)] = each
            if key in self._stored and (each is None or self._stored[key] != kind):
                tx.delete(self._stored[key], _name(key))
        for kind, records in kept.items():
            if records:
                tx.put_many(kind, records, keep=_KEEP)
        if self.habits != self._stored_habits:
            tx.put("order-habits", "", self.habits)
        self.accounts.save()
        for message_id, failures in self._failures.items():
            if not self.awaiting(message_id):
                self._close_doubt(message_id, failures)

    def _open_on(self, contract_id: int) -> list[Record]:
        return self.load(self.accounts.contract(contract_id).open_ids())

    def _put(self, old: Record | None, new: Record | None, events: Sequence[Event]) -> None:
        if old:
            self.accounts.count(old, -1)
            self._records[old.key] = self._changed[old.key] = None
            if old.request and not (new and new.request):
                self._failures[old.request.origin.message_id].update(
                    ("untraced" if event.kind is None or (new and new.hidden_id) else "failed")
                    for event in events
                    if event.request and event.order is None
                )
        if new is None:
            return
        self.accounts.count(new, 1)
        unseen = not (old or new.origin.message_id) and new.origin.action == "new"
        if unseen and new.report and self._is_of_another_store(new.report.reference):
            text = f"OMIE shows an order of {new.unit} that the SDK sent without this store."
            split_state.warn(self.tx, "order", text)
        self._records[new.key] = self._changed[new.key] = new
        for event in events:
            if event.kind:
                self._events.append((new, event))
            if event.trade:
                self.accounts.pay(event.trade, 1)
            if (
                event.kind is OrderEventKind.REJECTED
                and event.request
                and self.remembers_rejections
            ):
                reason = event.text or (event.order and event.order.text) or "rejected"
                hold = self._settings.rejection_hold_seconds
                remember = rejections.slow_down if self.rejection_may_pass else rejections.remember
                remember(self.tx, event.request.fingerprint, reason, hold)

    def _is_of_another_store(self, reference: str) -> bool:
        if not _OWN_FORM.fullmatch(reference):
            return False
        self.load([reference])
        return reference not in self._stored

    def _close_doubt(self, message_id: str, failures: Counter[str]) -> None:
        entry = open_requests.entry_of(self.tx, message_id)
        if (
            entry
            and "references" in entry.detail
            and not open_requests.in_flight(self.tx, message_id)
        ):
            reported = len(entry.detail["references"]) - failures.total()
            finding = (
                "not_resting" if failures["untraced"] else "placed" if reported else "not_placed"
            )
            detail = {"reported": reported, "untraced": failures["untraced"]}
            open_requests.settle(self.tx, message_id, finding, detail)


def _name(key: Key) -> str:
    return str(key) if isinstance(key, int) else f"reference/{key}"
