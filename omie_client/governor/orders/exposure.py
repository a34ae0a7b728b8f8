"""The ledger's running totals: by contract, by traded day, and in euros.

Their size follows the orders that are open, never the history.
"""

from collections.abc import Iterable, Mapping
from datetime import date, datetime
from decimal import Decimal

import msgspec

from omie_client.market.calendar import delivery_day
from omie_client.market.kpi import Tally
from omie_client.market.orders import Contract, Execution, OrderStatus, Trade, Zone
from omie_client.market.side import Side
from omie_client.orders.record import ZERO, Record
from omie_client.orders.states import State
from omie_client.store import Transaction

CONTRACTS = "order-contract"
DAYS = "order-day"


class OpenOrder(msgspec.Struct, array_like=True):
    """Power that may yet be traded."""

    unit: str
    side: Side
    zone: Zone | None
    price_eur_mwh: Decimal
    quantity_mw: Decimal


class Pending(OpenOrder):
    """An order in flight or in doubt."""

    request_id: str
    reference: str
    replaces: int | None
    rests: bool
    cost_eur: Decimal


class ContractFacts(msgspec.Struct):
    name: str
    delivery_start: datetime
    delivery_end: datetime
    trading_end: datetime

    @property
    def day(self) -> date:
        return delivery_day(self.delivery_start)


class ContractAccount(msgspec.Struct, omit_defaults=True):
    facts: ContractFacts | None = None
    """None until some process has seen the contract itself."""
    tallies: dict[str, Tally] = {}
    net_sold_mw: dict[str, Decimal] = {}
    resting: dict[int, OpenOrder] = {}
    dormant: set[int] = set()
    """The ids that are open, and cannot trade as things stand."""
    pending: dict[str, Pending] = {}

    def tally(self, unit: str) -> Tally:
        return self.tallies.setdefault(unit, Tally())

    def open_ids(self) -> list[int]:
        return [*self.resting, *self.dormant]

    def total(self) -> Tally:
        each = map(msgspec.structs.astuple, self.tallies.values())
        return Tally(*map(sum, zip(*each, strict=True)))

    def cost(self, side: Side, price_eur_mwh: Decimal, quantity_mw: Decimal) -> Decimal:
        """What the agent would pay: for a buy at a positive price or a sale at a negative one."""
        paid = price_eur_mwh if side is Side.BUY else -price_eur_mwh
        if paid <= 0 or self.facts is None:
            return ZERO
        seconds = int((self.facts.delivery_end - self.facts.delivery_start).total_seconds())
        return paid * quantity_mw * seconds / 3600


class Funds(msgspec.Struct):
    """Only changes in `committed_eur` mean anything: OMIE's own figure anchors `ceiling_eur`."""

    committed_eur: Decimal = ZERO
    pending_eur: Decimal = ZERO
    ceiling_eur: Decimal | None = None
    ceiling_until: float = 0.0


class Accounts:
    """The totals within one transaction, each read once. Nothing is written before `save`."""

    def __init__(self, tx: Transaction, known: Mapping[int, Contract] | None = None) -> None:
        self.tx = tx
        self._known = known or {}
        self._contracts: dict[int, ContractAccount] = {}
        self._days: dict[date, dict[int, Tally]] = {}
        self._funds: Funds | None = None
        self._changed: set[int] = set()
        self._funds_changed = False

    def load(self, contract_ids: Iterable[int]) -> list[ContractAccount]:
        """The accounts that exist of these contracts."""
        wanted = set(contract_ids)
        keys = map(str, wanted - self._contracts.keys())
        for key, account in self.tx.get_many(CONTRACTS, keys, ContractAccount).items():
            self._adopt(int(key), account)
        return [account for id, account in self._contracts.items() if id in wanted]

    def contract(self, contract_id: int) -> ContractAccount:
        if contract_id not in self._contracts:
            stored = self.tx.get(CONTRACTS, str(contract_id), ContractAccount)
            self._adopt(contract_id, stored or ContractAccount())
        return self._contracts[contract_id]

    def day(self, day: date) -> dict[int, Tally]:
        """The whole agent's tally on each contract of a traded day."""
        if day not in self._days:
            self._days[day] = self.tx.get(DAYS, day.isoformat(), dict[int, Tally]) or {}
        return self._days[day]

    @property
    def funds(self) -> Funds:
        if self._funds is None:
            self._funds = self.tx.get("order-funds", "", Funds) or Funds()
        return self._funds

    def commit_funds(self, *, committed_eur: Decimal = ZERO, pending_eur: Decimal = ZERO) -> None:
        if committed_eur or pending_eur:
            self.funds.committed_eur += committed_eur
            self.funds.pending_eur += pending_eur
            self._funds_changed = True

    def set_ceiling(self, available_eur: Decimal, until: float) -> None:
        self.funds.ceiling_eur = self.funds.committed_eur + available_eur
        self.funds.ceiling_until = until
        self._funds_changed = True

    def count(self, record: Record, sign: int) -> None:
        """Add a record to the totals, or take it out."""
        account, key, report = self.contract(record.contract_id), record.key, record.report
        tally, has_id = account.tally(record.unit), isinstance(key, int)
        # An id that nobody saw counts as a rejected one: sent, and lending no room to others.
        tally.sent += sign * (has_id + record.hidden_id)
        tally.rejected += sign * ((has_id and record.state is State.REJECTED) + record.hidden_id)
        tally.matched += sign * record.matched
        tally.pending += sign * (record.request is not None)
        if filled := record.filled_mw:
            sold = sign * (filled if record.side is Side.SELL else -filled)
            account.net_sold_mw[record.unit] = account.net_sold_mw.get(record.unit, ZERO) + sold
        resting = held_eur = ZERO
        if report:
            account.resting.pop(report.id, None)
            account.dormant.discard(report.id)
            if record.in_book and report.status is not OrderStatus.HIBERNATED:
                resting = record.unfilled_mw
            price, unpriced = report.price_eur_mwh, max(ZERO, record.reported_mw - record.traded_mw)
            held_eur = account.cost(record.side, price, resting)
            self.commit_funds(
                committed_eur=sign * account.cost(record.side, price, resting + unpriced)
            )
            if sign > 0 and resting:
                account.resting[report.id] = OpenOrder(
                    record.unit, record.side, report.zone, price, resting
                )
            elif sign > 0 and record.is_open:
                account.dormant.add(report.id)
        for trade in record.untold_trades:
            self.pay(trade, sign)
        if gone := account.pending.pop(str(key), None):
            self.commit_funds(pending_eur=-gone.cost_eur)
        if sign > 0 and (request := record.request):
            order, origin = request.order, request.origin
            cost = max(
                ZERO, account.cost(order.side, order.price_eur_mwh, order.quantity_mw) - held_eur
            )
            terms = order.unit, order.side, order.zone, order.price_eur_mwh, order.quantity_mw
            asked = origin.message_id, origin.reference, origin.previous_id
            account.pending[str(key)] = Pending(
                *terms, *asked, order.execution is Execution.NON, cost
            )
            self.commit_funds(pending_eur=cost)
        self._changed_contract(record.contract_id)

    def pay(self, trade: Trade, sign: int) -> None:
        cost = self.contract(trade.contract_id).cost(
            trade.side, trade.price_eur_mwh, trade.quantity_mw
        )
        self.commit_funds(committed_eur=(-sign if trade.annulled else sign) * cost)

    def _adopt(self, contract_id: int, account: ContractAccount) -> None:
        self._contracts[contract_id] = account
        if known := self._known.get(contract_id):
            facts = ContractFacts(
                known.name, known.delivery_start, known.delivery_end, known.trading_end
            )
            if account.facts != facts:
                account.facts = facts
                if account.tallies:
                    self._changed_contract(contract_id)

    def _changed_contract(self, contract_id: int) -> None:
        account = self._contracts[contract_id]
        self._changed.add(contract_id)
        if account.facts:
            self.day(account.facts.day)[contract_id] = account.total()

    def save(self) -> None:
        changed = {contract_id: self._contracts[contract_id] for contract_id in self._changed}
        for contract_id, account in changed.items():
            self.tx.put(CONTRACTS, str(contract_id), account)
        for day in {account.facts.day for account in changed.values() if account.facts}:
            self.tx.put(DAYS, day.isoformat(), self._days[day])
        if self._funds_changed:
            self.tx.put("order-funds", "", self._funds)
