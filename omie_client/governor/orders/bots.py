"""Which connections are alive, and which of them works each target."""

from datetime import datetime, timedelta
from typing import NamedTuple

import msgspec

from omie_client.governor.guards import rad, ruc
from omie_client.governor.orders import updates
from omie_client.governor.orders.ledger import Ledger
from omie_client.governor.rate_limiter import LEASE_SECONDS
from omie_client.market import kpi
from omie_client.market.orders import Contract
from omie_client.orders import facts
from omie_client.settings import Settings
from omie_client.store import Transaction

_LEASES, _TARGETS = "bot-lease", "order-target"
_KEEP = timedelta(days=3)


class _Lease(msgspec.Struct):
    until: float
    cancel_on_exit: bool


class _Claim(msgspec.Struct):
    connection: str
    since: datetime
    orders: int


class Allowance(NamedTuple):
    """What RUC and RAD leave a target, without borrowing from other contracts."""

    orders_left: int
    since: datetime
    orders_then: int


def renew(tx: Transaction, connection: str, cancel_on_exit: bool) -> None:
    tx.put(_LEASES, connection, _Lease(tx.ticks + LEASE_SECONDS, cancel_on_exit), keep=_KEEP)


def leave(tx: Transaction, connection: str, *, orders_remain: bool) -> None:
    """Orders that should have been cancelled are left to the agent's other connections."""
    if orders_remain:
        tx.put(_LEASES, connection, _Lease(0, cancel_on_exit=True), keep=_KEEP)
    else:
        tx.delete(_LEASES, connection)


def dead(tx: Transaction) -> dict[str, _Lease]:
    return {name: each for name, each in tx.scan(_LEASES, _Lease).items() if each.until < tx.ticks}


def bury(tx: Transaction, settings: Settings) -> None:
    """Have the orders cancelled of each dead connection that asked for it."""
    for connection, lease in dead(tx).items():
        tx.delete(_LEASES, connection)
        if lease.cancel_on_exit:
            ledger = Ledger(tx, settings)
            records = {
                r.key: r for r in (*updates.in_book(tx, settings), *ledger.unsettled.values())
            }
            its = [r for r in records.values() if r.origin.placer.connection == connection]
            for record in its:
                ledger.apply(record, facts.CancelWanted())
            ledger.save()
            tx.journal.append("dead_bot", {"orders": [r.key for r in its if r.is_open]}, api="mic")


def claim(
    tx: Transaction, settings: Settings, connection: str, unit: str, contract: Contract
) -> Allowance | None:
    """None while another living connection works this unit's target on this contract."""
    key = f"{unit}/{contract.id}"
    held = tx.get(_TARGETS, key, _Claim)
    if held and held.connection != connection:
        lease = tx.get(_LEASES, held.connection, _Lease)
        if lease and lease.until >= tx.ticks:
            return None
    accounts = Ledger(tx, settings, {contract.id: contract}).accounts
    account = accounts.contract(contract.id)
    left = min(
        ruc.orders_left(account, unit, settings.ruc_limit),
        rad.orders_left(accounts, unit, contract.id, settings.rad_limit),
        kpi.orders_left(account.total(accounts.owner(unit)), (), settings.rad_limit),
    )
    if held is None or held.connection != connection:
        held = _Claim(connection, *((held.since, held.orders) if held else (tx.now, left)))
        tx.put(_TARGETS, key, held, keep=_KEEP)
    return Allowance(left, held.since, held.orders)


def release(tx: Transaction, connection: str, unit: str, contract_id: int) -> None:
    key = f"{unit}/{contract_id}"
    if (held := tx.get(_TARGETS, key, _Claim)) and held.connection == connection:
        tx.put(_TARGETS, key, msgspec.structs.replace(held, connection=""), keep=_KEEP)
