"""The ledger's running totals: by contract, by traded day, and in euros.

Their size follows the orders that are open, never the history.
"""

from datetime import date, datetime
from decimal import Decimal

import msgspec

from omie_client.market.calendar import delivery_day
from omie_client.market.kpi import Tally
from omie_client.market.orders import Contract, Zone
from omie_client.market.side import Side
from omie_client.store import Transaction

ZERO = Decimal(0)
CONTRACTS = "order-contract"
DAYS = "order-day"


class Exposure(msgspec.Struct, array_like=True):
    """Power that may yet be traded."""

    unit: str
    side: Side
    zone: Zone | None
    price_eur_mwh: Decimal
    quantity_mw: Decimal


class Pending(Exposure):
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
    resting: dict[int, Exposure] = {}
    pending: dict[str, Pending] = {}

    def tally(self, unit: str) -> Tally:
        return self.tallies.setdefault(unit, Tally())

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

    def __init__(self, tx: Transaction) -> None:
        self.tx = tx
        self._contracts: dict[int, ContractAccount] = {}
        self._days: dict[date, dict[int, Tally]] = {}
        self._funds: Funds | None = None
        self._changed: set[int] = set()
        self._funds_changed = False

    def contract(self, contract_id: int, known: Contract | None = None) -> ContractAccount:
        account = self._contracts.get(contract_id)
        if account is None:
            account = self.tx.get(CONTRACTS, str(contract_id), ContractAccount) or ContractAccount()
            self._contracts[contract_id] = account
        if known:
            facts = ContractFacts(
                known.name, known.delivery_start, known.delivery_end, known.trading_end
            )
            if account.facts != facts:
                account.facts = facts
                if account.tallies:
                    self.changed(contract_id)
        return account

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

    def reserve(self, contract_id: int, key: str, pending: Pending) -> None:
        account = self.contract(contract_id)
        account.pending[key] = pending
        account.tally(pending.unit).pending += 1
        self.commit_funds(pending_eur=pending.cost_eur)
        self.changed(contract_id)

    def release(self, contract_id: int, key: str) -> None:
        account = self.contract(contract_id)
        if pending := account.pending.pop(key, None):
            account.tally(pending.unit).pending -= 1
            self.commit_funds(pending_eur=-pending.cost_eur)
            self.changed(contract_id)

    def changed(self, contract_id: int) -> None:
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
