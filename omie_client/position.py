"""A unit's whole position: its auction programme and its continuous trades, period by period."""

from collections import defaultdict
from collections.abc import Callable
from datetime import date, datetime, timedelta
from decimal import Decimal
from typing import Any, Literal

from omie_client.errors import NotAvailableYet
from omie_client.governor.guards import unit_power
from omie_client.market import calendar
from omie_client.market.calendar import Session
from omie_client.market.table import Table
from omie_client.mic import Market
from omie_client.store import Store
from omie_client.ws import WebServices

_COLUMNS = (
    *("period", "start", "auction_net_mw", "continuous_net_mw", "net_mw"),
    *("auction_cash_eur", "continuous_cash_eur", "cash_eur"),
)
_CENT = Decimal("0.01")
_UNSETTLED = timedelta(minutes=5)


async def read_position(
    ws: WebServices, market: Market, store: Store, unit: str, day: date
) -> Table:
    periods = calendar.periods(day)
    hours = Decimal((periods[0].end - periods[0].start).seconds) / 3600
    zone = next((each.zone for each in market.units() if each.code == unit), "ES")

    def by_period(table: Table, column: str) -> dict[int, Decimal]:
        rows = [row for row in table if row[column] is not None]
        found: defaultdict[int, Decimal] = defaultdict(Decimal)
        for row in rows:
            found[row["period"]] += row[column]
        return found

    async def programme(kind: Literal["PDBC", "PDVD", "PHF"], **more: Any) -> dict[int, Decimal]:
        sold = by_period(await ws.programme(unit, day, kind, **more), "quantity_mw")
        return {period: -mw for period, mw in sold.items()}

    def traded(counts: Callable[[datetime], bool]) -> dict[int, tuple[Decimal, Decimal]]:
        """Net MW and cash."""
        found = dict.fromkeys((each.number for each in periods), (Decimal(0), Decimal(0)))
        contracts = {each.id: each for each in market.contracts(None, day=day)}
        for trade in market.trades(unit=unit):
            if trade.contract_id in contracts and counts(trade.time):
                mw = trade.quantity_mw if trade.side == "buy" else -trade.quantity_mw
                for period in contracts[trade.contract_id]._periods:
                    net, cash = found[period]
                    found[period] = net + mw, cash - mw * hours * trade.price_eur_mwh
        return found

    auction: defaultdict[int, Decimal] = defaultdict(Decimal)
    cash: defaultdict[int, Decimal] = defaultdict(Decimal)
    latest, until = None, periods[-1].end
    for session in Session:
        gate = calendar.gate_closure(session, day)
        if gate > market.now() and session is not Session.MD:
            until = gate
            break
        try:
            if session is Session.MD:
                after = await programme("PDBC")
            else:
                if session is Session.IDA1:
                    # What the system operator has changed is not paid at the market's prices.
                    auction = defaultdict(Decimal, await programme("PDVD"))
                whole, before = await programme("PHF", session=session), traded(gate.__gt__)
                after = {
                    p: whole.get(p, Decimal(0)) - before[p][0]
                    for p in calendar.horizon(session, day)
                }
            prices = by_period(await ws.prices(day, session), f"price_{zone.lower()}")
        except NotAvailableYet:
            until = market.now() + _UNSETTLED
            break
        for period, mw in after.items():
            cash[period] -= (mw - auction[period]) * hours * prices.get(period, Decimal(0))
            auction[period] = mw
        latest = session
    if latest:
        await store.write(lambda tx: unit_power.note_programme(tx, unit, day, auction, until))

    continuous, rows = traded(lambda _: True), []
    for number, start, _ in periods:
        net, paid = continuous[number]
        euros = cash[number].quantize(_CENT), paid.quantize(_CENT)
        rows.append(
            (number, start, auction[number], net, auction[number] + net, *euros, sum(euros))
        )
    contracts = market.contracts(None, day=day)
    stale = any(market.exposure(each, unit=unit).stale for each in contracts)
    return Table(_COLUMNS, rows, meta={"unit": unit, "day": day, "session": latest, "stale": stale})
