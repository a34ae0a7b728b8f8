"""Takes in the server's reports and trades: from any process, in any order, any number of times."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from datetime import timedelta
from decimal import Decimal

from omie_client.governor import server_time
from omie_client.governor.orders import audit, records, submissions
from omie_client.governor.orders.correlation import resembles
from omie_client.governor.orders.exposure import ZERO, Accounts, ContractAccount, Exposure
from omie_client.governor.orders.records import OrderRecord
from omie_client.governor.orders.request_outcome import recall
from omie_client.governor.rules import rejections
from omie_client.market.orders import Contract, OrderEventKind, OrderState, OrderStatus, Trade
from omie_client.market.side import Side
from omie_client.settings import Settings
from omie_client.store import Transaction

_REPORT_DUE = timedelta(seconds=10)
_REPLACING = (OrderEventKind.MODIFIED, OrderEventKind.ACTIVATED)


def record(
    tx: Transaction,
    settings: Settings,
    orders: Iterable[OrderState],
    trades: Iterable[Trade],
    contracts: Mapping[int, Contract],
    *,
    complete: bool = False,
) -> None:
    """Count and journal what is new. Orders placed outside the SDK count like any other.

    `complete` says that no more will be learnt of these orders, so their trades wait no longer.
    """
    recorder = Recorder(tx, settings, contracts)
    recorder.take(orders, trades, complete=complete)
    recorder.save()


class Recorder:
    """The work of one transaction. Nothing but the journal is written before `save`."""

    def __init__(
        self, tx: Transaction, settings: Settings, contracts: Mapping[int, Contract]
    ) -> None:
        self.accounts = Accounts(tx)
        self._tx = tx
        self._settings = settings
        self._contracts = contracts
        self._changed: dict[int, OrderRecord] = {}
        self._submissions: dict[str, submissions.Submission | None] = {}

    def take(
        self,
        orders: Iterable[OrderState],
        trades: Iterable[Trade],
        complete: bool,
        awaited: Collection[int] = (),
    ) -> None:
        """With `complete` lists no event waits for another, unless its order is `awaited`."""
        news: defaultdict[int, tuple[list[OrderState], list[Trade]]] = defaultdict(lambda: ([], []))
        for state in sorted(orders, key=lambda each: each.revision):
            news[state.id][0].append(state)
        for trade in sorted(trades, key=lambda each: (each.time, each.id)):
            news[trade.order_id][1].append(trade)
        known = records.get_many(self._tx, news)
        for order_id in sorted(news):
            final = complete and order_id not in awaited
            self._update(order_id, known.get(order_id), *news[order_id], final)

    def unlist(self, order_id: int, stored: OrderRecord) -> None:
        history = self._changed.get(order_id, stored)
        if history.state:
            history.unlisted = True
            self._balance(order_id, history, history.state)

    def save(self) -> None:
        records.save(self._tx, self._changed)
        for submission in filter(None, self._submissions.values()):
            submissions.save(self._tx, submission)
        self.accounts.save()

    def _update(
        self,
        order_id: int,
        known: OrderRecord | None,
        states: list[OrderState],
        trades: list[Trade],
        complete: bool,
    ) -> None:
        history = known or OrderRecord()
        seen = history.state.revision if history.state else -1
        states = list({each.revision: each for each in states if each.revision > seen}.values())
        trades = list({t.id: t for t in trades if t.id not in history.trade_ids}.values())
        waiting = [*history.waiting_trades, *history.waiting_states]
        unread: list[OrderState | Trade] = [*states, *trades, *(waiting if complete else ())]
        if not unread:
            return
        about = unread[0]
        account = self.accounts.contract(about.contract_id, self._contracts.get(about.contract_id))
        if known is None:
            account.tally(about.unit).sent += 1
        for trade in trades:
            history.trade_ids.add(trade.id)
            history.traded_mw += trade.quantity_mw
            history.traded_eur += account.cost(trade.side, trade.price_eur_mwh, trade.quantity_mw)
            history.waiting_trades.append(trade)
        for state in states:
            self._advance(history, state, account)
        if complete and known is None and history.state is None:
            # The order may only be newer than its list, and its report would tell the fill better.
            complete = about.time < server_time.now(self._tx) - _REPORT_DUE
        audit.catch_up(self._tx, history, account.facts, complete=complete)
        self._balance(order_id, history, about)

    def _advance(self, history: OrderRecord, state: OrderState, account: ContractAccount) -> None:
        first = history.state is None
        rejected = state.action is OrderEventKind.REJECTED
        if first:
            self._inherit(history, state)
        if first or (state.action in _REPLACING and state.is_open):
            self._claim(history, state, account)
        if first:
            account.tally(state.unit).rejected += rejected
            audit.begin(self._tx, history, state, account.facts)
        else:
            history.waiting_states.append(state)
        history.state, history.noted, history.unlisted = state, self._tx.ticks, False

    def _inherit(self, history: OrderRecord, state: OrderState) -> None:
        history.reference = state.reference
        if state.previous_id is None:
            if state.action in (OrderEventKind.ACCEPTED, OrderEventKind.REJECTED):
                history.received = state.time
            return
        earlier = self._changed.get(state.previous_id) or records.get(self._tx, state.previous_id)
        # Whichever of the two ids is reported with its opening or closing action says which it was.
        told = state.action if state.is_open and state.action in _REPLACING else None
        if earlier:
            history.parties, history.submitted_at = earlier.parties, earlier.submitted_at
            history.received = earlier.received
            told = told or (earlier.state.action if earlier.state else None)
        history.action = "activate" if told is OrderEventKind.ACTIVATED else "modify"

    def _claim(self, history: OrderRecord, state: OrderState, account: ContractAccount) -> None:
        """Turn the reservation that this report answers, if any, into the order itself."""
        key = _reservation_for(state, account, first=history.state is None)
        if key is None:
            if history.state is None and (late := recall(self.accounts, state.reference)):
                history.parties, history.submitted_at = late.parties, late.submitted_at
            return
        request_id = account.pending[key].request_id
        self.accounts.release(state.contract_id, key)
        if request_id not in self._submissions:
            self._submissions[request_id] = submissions.get(self._tx, request_id)
        if (submission := self._submissions[request_id]) is None:
            return
        submitted = submission.orders.pop(key)
        submission.reported += 1
        asked = submitted.event
        history.action, history.reference = asked.action, asked.reference
        history.parties, history.submitted_at = asked.parties, asked.submitted_at
        history.request_id = request_id
        if state.action is OrderEventKind.REJECTED:
            hold = self._settings.rejection_hold_seconds
            rejections.remember(self._tx, submitted.fingerprint, state.text or "rejected", hold)

    def _balance(self, order_id: int, history: OrderRecord, about: OrderState | Trade) -> None:
        """Bring the totals into line with all that is now known of one order."""
        account, state = self.accounts.contract(about.contract_id), history.state
        filled = max(history.filled_mw, history.traded_mw, audit.filled_mw(state))
        if more := filled - history.filled_mw:
            account.tally(about.unit).matched += not history.filled_mw
            sold = more if about.side is Side.SELL else -more
            account.net_sold_mw[about.unit] = account.net_sold_mw.get(about.unit, ZERO) + sold
            history.filled_mw = filled
        committed = history.traded_eur
        account.resting.pop(order_id, None)
        if state:
            resting = ZERO if history.unlisted else _resting_mw(state, filled)
            if resting > 0:
                account.resting[order_id] = Exposure(
                    state.unit, state.side, state.zone, state.price_eur_mwh, resting
                )
            unpriced = resting + filled - history.traded_mw
            committed += account.cost(state.side, state.price_eur_mwh, unpriced)
        self.accounts.commit_funds(committed_eur=committed - history.committed_eur)
        history.committed_eur = committed
        self.accounts.changed(about.contract_id)
        self._changed[order_id] = history


def _resting_mw(state: OrderState, filled_mw: Decimal) -> Decimal:
    if state.status is not OrderStatus.ACTIVE:
        return ZERO
    return max(ZERO, min(state.remaining_mw, state.initial_mw - filled_mw))


def _reservation_for(state: OrderState, account: ContractAccount, *, first: bool) -> str | None:
    """By reference, or else by the id replaced or the terms: a server may not echo a reference."""
    replaced = state.previous_id if first else state.id
    fallback = None
    for key, pending in account.pending.items():
        same_reference = pending.reference == state.reference
        if pending.replaces is None:
            if same_reference and first:
                return key
            if first and resembles(state, pending, pending.reference):
                fallback = fallback or key
        elif pending.replaces == replaced:
            if same_reference:
                return key
            fallback = fallback or key
        elif same_reference and first and replaced is None and pending.replaces != state.id:
            fallback = fallback or key
    return fallback
