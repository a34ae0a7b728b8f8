"""RUC and RAD as the ledger has counted them: the budget left, warnings, and past days."""

from collections.abc import Iterable
from datetime import date, timedelta
from fractions import Fraction
from typing import NamedTuple

from omie_client.governor.guards import rad, ruc
from omie_client.governor.guards.exposure import CONTRACTS, DAYS, Accounts, ContractAccount
from omie_client.log import get_logger
from omie_client.market import kpi
from omie_client.market.orders import Contract, Order
from omie_client.settings import Settings
from omie_client.store import Transaction

_log = get_logger(__name__)
_WARN_AGAIN = timedelta(minutes=15)


class TradedDay(NamedTuple):
    day: date
    contracts: dict[int, ContractAccount]


def budget(tx: Transaction, settings: Settings, unit: str, contract: Contract) -> kpi.Budget:
    accounts = Accounts(tx, {contract.id: contract})
    account = accounts.contract(contract.id)
    return kpi.Budget(
        ruc=kpi.shown(kpi.ratio([account.tally(unit)])),
        rad=kpi.shown(kpi.ratio(accounts.day(contract.day, accounts.owner(unit)).values())),
        ruc_orders_left=ruc.orders_left(account, unit, settings.ruc_limit),
        rad_orders_left=rad.orders_left(accounts, unit, contract.id, settings.rad_limit),
    )


def traded_days(tx: Transaction, first: date, last: date) -> list[TradedDay]:
    """The days of a range that have orders, ends included."""
    keys = [(first + timedelta(days=n)).isoformat() for n in range((last - first).days + 1)]
    found = []
    for day, tallies in sorted(tx.get_many(DAYS, keys, dict[int, kpi.Tally]).items()):
        accounts = tx.get_many(CONTRACTS, map(str, tallies), ContractAccount)
        found.append(TradedDay(date.fromisoformat(day), {int(k): a for k, a in accounts.items()}))
    return found


def warn(accounts: Accounts, settings: Settings, admitted: Iterable[Order]) -> None:
    """Log and journal an indicator that these orders bring to the warning level."""
    for unit, contract_id in {(order.unit, order.contract_id) for order in admitted}:
        account = accounts.contract(contract_id)
        if facts := account.facts:
            subject = f"{unit} on {facts.name}"
            _warn(accounts.tx, settings, "ruc", subject, [account.tally(unit)], settings.ruc_limit)
            tallies = accounts.day(facts.day, agent := accounts.owner(unit)).values()
            subject = f"{facts.day} {agent}".strip()
            _warn(accounts.tx, settings, "rad", subject, tallies, settings.rad_limit)


def _warn(
    tx: Transaction,
    settings: Settings,
    rule: str,
    subject: str,
    tallies: Iterable[kpi.Tally],
    limit: int,
) -> None:
    sent = matched = 0
    for tally in tallies:
        if tally.sent or tally.pending:
            sent += tally.sent + tally.pending
            matched += tally.matched or 1
    key = f"{rule}/{subject}"
    if sent * 100 < limit * matched * settings.kpi_warning_percent or tx.get("warned", key, bool):
        return
    tx.put("warned", key, True, keep=_WARN_AGAIN)
    detail = {"subject": subject, "value": str(kpi.shown(Fraction(sent, matched))), "limit": limit}
    tx.journal.append("warning", detail, api="mic", outcome=rule)
    _log.warning(f"{rule.upper()} is near its limit", **detail)
