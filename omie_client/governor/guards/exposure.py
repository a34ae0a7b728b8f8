"""The ledger's running totals: by contract, by traded day, and in euros.

Their size follows the orders that are open, never the history.
"""

from collections.abc import Iterable, Mapping
from datetime import date, datetime
from decimal import Decimal
from functools import cached_property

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
_OWNERS = "order-owners"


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
    paid_eur: Decimal = ZERO
    """For what has been filled."""
    owners: dict[str, str] = {}
    """The agent of each unit that is a represented agent's."""

    def tally(self, unit: str) -> Tally:
        return self.tallies.setdefault(unit, Tally())

    def open_ids(self) -> list[int]:
        return [*self.resting, *self.dormant]

    def spend_eur(self) -> Decimal:
        """What the trades have cost, and the open orders may."""
        resting = (self.cost(e.side, e.price_eur_mwh, e.quantity_mw) for e in self.resting.values())
        return self.paid_eur + sum(resting) + sum(each.cost_eur for each in self.pending.values())

    def total(self, agent: str = "") -> Tally:
        """Of a represented agent, or of the login's own."""
        its = (tally for unit, tally in self.tallies.items() if self.owners.get(unit, "") == agent)
        each = map(msgspec.structs.astuple, its)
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


def note_owner(tx: Transaction, unit: str, agent: str) -> None:
    """From now on, this unit's orders count for this agent, where "" is the login's own."""
    owners = tx.get(_OWNERS, "", dict[str, str]) or {}
    if owners.get(unit, "") != agent:
        tx.put(_OWNERS, "", {**owners, unit: agent})


class Accounts:
    """The totals within one transaction, each read once. Nothing is written before `save`."""

    def __init__(self, tx: Transaction, known: Mapping[int, Contract] | None = None) -> None:
        self.tx = tx
        self._known = known or {}
        self._contracts: dict[int, ContractAccount] = {}
        self._days: dict[str, dict[int, Tally]] = {}
        self._funds: dict[str, Funds] = {}
        self._changed: set[int] = set()
        self._funds_changed: set[str] = set()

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

    @cached_property
    def _owners(self) -> dict[str, str]:
        return self.tx.get(_OWNERS, "", dict[str, str]) or {}

    def owner(self, unit: str) -> str:
        """The represented agent that a unit is counted for, or "" for the login's own."""
        return self._owners.get(unit, "")

    def day(self, day: date, agent: str = "") -> dict[int, Tally]:
        """The whole agent's tally on each contract of a traded day."""
        if (key := _day_key(day, agent)) not in self._days:
            self._days[key] = self.tx.get(DAYS, key, dict[int, Tally]) or {}
        return self._days[key]

    def funds(self, agent: str = "") -> Funds:
        if agent not in self._funds:
            self._funds[agent] = self.tx.get("order-funds", agent, Funds) or Funds()
        return self._funds[agent]

    def commit_funds(
        self, unit: str, *, committed_eur: Decimal = ZERO, pending_eur: Decimal = ZERO
    ) -> None:
        if committed_eur or pending_eur:
            funds = self.funds(agent := self.owner(unit))
            funds.committed_eur += committed_eur
            funds.pending_eur += pending_eur
            self._funds_changed.add(agent)

    def set_ceiling(self, available_eur: Decimal, until: float, agent: str = "") -> None:
        funds = self.funds(agent)
        funds.ceiling_eur, funds.ceiling_until = funds.committed_eur + available_eur, until
        self._funds_changed.add(agent)

    def count(self, record: Record, sign: int) -> None:
        """Add a record to the totals, or take it out."""
        account, key, report = self.contract(record.contract_id), record.key, record.report
        tally, has_id = account.tally(record.unit), isinstance(key, int)
        if self.owner(record.unit) or record.unit in account.owners:
            account.owners[record.unit] = self.owner(record.unit)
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
            account.paid_eur += sign * account.cost(record.side, price, unpriced)
            self.commit_funds(
                record.unit,
                committed_eur=sign * account.cost(record.side, price, resting + unpriced),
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
            self.commit_funds(record.unit, pending_eur=-gone.cost_eur)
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
            self.commit_funds(record.unit, pending_eur=cost)
        self._changed_contract(record.contract_id)

    def pay(self, trade: Trade, sign: int) -> None:
        account, sign = self.contract(trade.contract_id), -sign if trade.annulled else sign
        cost = sign * account.cost(trade.side, trade.price_eur_mwh, trade.quantity_mw)
        account.paid_eur += cost
        self.commit_funds(trade.unit, committed_eur=cost)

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
        for agent in {"", *account.owners.values()}:
            if account.facts:
                self.day(account.facts.day, agent)[contract_id] = account.total(agent)

    def save(self) -> None:
        changed = {contract_id: self._contracts[contract_id] for contract_id in self._changed}
        for contract_id, account in changed.items():
            self.tx.put(CONTRACTS, str(contract_id), account)
        for key in {
            _day_key(account.facts.day, agent)
            for account in changed.values()
            for agent in ("", *account.owners.values())
            if account.facts
        }:
            self.tx.put(DAYS, key, self._days[key])
        for agent in self._funds_changed:
            self.tx.put("order-funds", agent, self._funds[agent])


def _day_key(day: date, agent: str) -> str:
    return f"{day}/{agent}".removesuffix("/")
