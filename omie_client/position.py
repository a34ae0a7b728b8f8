"""A unit's whole position: its auction programme and its continuous trades, period by period."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from decimal import Decimal
from typing import Any, Literal

import msgspec

from omie_client.errors import BadReply, InvalidInput, NotAvailableYet
from omie_client.governor.guards import unit_power
from omie_client.market import calendar
from omie_client.market.calendar import Session
from omie_client.market.table import Table
from omie_client.mic import Market
from omie_client.settings import Settings
from omie_client.store import Store, Transaction
from omie_client.ws import WebServices

_COLUMNS = (
    *("period", "start", "auction_net_mw", "continuous_net_mw", "net_mw"),
    *("auction_cash_eur", "continuous_cash_eur", "cash_eur"),
)
_ZERO, _CENT = Decimal(0), Decimal("0.01")
_KIND = "unit-auctions"
_UNPUBLISHED = timedelta(minutes=1)

ByPeriod = dict[int, Decimal]


class _Account(msgspec.Struct):
    """Bought less sold, and received less paid."""

    net_mw: ByPeriod = {}
    cash_eur: ByPeriod = {}
    session: Session | None = None
    """The last auction that counts."""

    def add(self, period: int, mw: Decimal, eur_per_mw: Decimal) -> None:
        self.net_mw[period] = self.net_mw.get(period, _ZERO) + mw
        self.cash_eur[period] = self.cash_eur.get(period, _ZERO) - mw * eur_per_mw


@dataclass
class PositionReader:
    ws: WebServices
    market: Market
    store: Store
    settings: Settings
    unit: str
    day: date

    async def read(self) -> Table:
        key = f"{self.unit}/{self.day}"
        auctions = await self.store.read(lambda tx: tx.get(_KIND, key, _Account))
        if auctions is None:
            auctions, until = await self._auctions()

            def keep(tx: Transaction) -> None:
                tx.put(_KIND, key, auctions, keep=until - tx.now)
                if auctions.session:
                    unit_power.note_programme(tx, self.unit, self.day, auctions.net_mw, until)

            await self.store.write(keep)
        accounts, rows = (auctions, self._traded()), []
        for number, start, _ in calendar.periods(self.day):
            mw = [each.net_mw.get(number, _ZERO) for each in accounts]
            eur = [each.cash_eur.get(number, _ZERO).quantize(_CENT) for each in accounts]
            rows.append((number, start, *mw, sum(mw), *eur, sum(eur)))
        meta = {"unit": self.unit, "day": self.day, "session": auctions.session}
        return Table(_COLUMNS, rows, meta={**meta, "stale": self._is_stale()})

    @property
    def _hours(self) -> Decimal:
        return Decimal(calendar.resolution(self.day, intraday=True).seconds) / 3600

    def _is_stale(self) -> bool:
        contracts = self.market.contracts(None, day=self.day)
        return any(self.market.exposure(each, unit=self.unit).stale for each in contracts)

    def _traded(self, before: datetime | None = None) -> _Account:
        found, hours = _Account(), self._hours
        contracts = {each.id: each for each in self.market.contracts(None, day=self.day)}
        for trade in self.market.trades(unit=self.unit):
            if trade.contract_id in contracts and (before is None or trade.time < before):
                mw = trade.quantity_mw if trade.side == "buy" else -trade.quantity_mw
                for period in contracts[trade.contract_id]._periods:
                    found.add(period, mw, hours * trade.price_eur_mwh)
        return found

    async def _auctions(self) -> tuple[_Account, datetime]:
        """What the auctions have left the unit with, and until when that holds."""
        zones = {each.code: each.zone for each in self.market.units()}
        found, now, hours = _Account(), self.market.now(), self._hours
        column, until = f"price_{zones.get(self.unit, 'ES').lower()}", None
        for session in Session:
            gate = calendar.gate_closure(session, self.day)
            if gate > now and session is not Session.MD:
                until = gate
                break
            try:
                if session is Session.IDA1:
                    # What the system operator has changed is not paid at the market's prices.
                    found.net_mw = await self._programme("PDVD")
                after = await self._after(session, gate, found.net_mw)
                prices = _by_period(await self.ws.prices(self.day, session), column)
            except NotAvailableYet:
                until = now + _UNPUBLISHED
                break
            for period, mw in after.items():
                more = mw - found.net_mw.get(period, _ZERO)
                found.add(period, more, hours * prices.get(period, _ZERO))
            found.session = session
        if not (self.unit in zones or found.net_mw):
            raise InvalidInput(
                f"{self.unit} has no programme, and is no unit of the agent ({', '.join(zones)})."
            )
        # The trades that were taken out of a PHF may not all have been known.
        return found, now if self._is_stale() else until or calendar.periods(self.day)[-1].end

    async def _after(self, session: Session, gate: datetime, before: ByPeriod) -> ByPeriod:
        """The auctions' part of the programme after a session. One with no rows changes nothing."""
        if session is Session.MD:
            return await self._programme("PDBC")
        whole, includes = (
            await self._programme("PHF", session=session),
            self.settings.phf_has_trades,
        )
        horizon = calendar.horizon(session, self.day) if whole else ()
        traded = {p: mw for p, mw in self._traded(gate).net_mw.items() if mw and p in horizon}
        unmoved = all(whole.get(p, _ZERO) == before.get(p, _ZERO) for p in traded)
        if traded and unmoved and includes is None:
            raise BadReply(
                f"The PHF of {session} shows none of {self.unit}'s earlier continuous trades. If "
                "OMIE leaves them out, set OMIE_PHF_HAS_TRADES=false. If that auction undid them "
                "exactly, set it to true."
            )
        inside = {} if includes is False else traded
        return {p: whole.get(p, _ZERO) - inside.get(p, _ZERO) for p in horizon}

    async def _programme(self, kind: Literal["PDBC", "PDVD", "PHF"], **more: Any) -> ByPeriod:
        table = await self.ws.programme(self.unit, self.day, kind, **more)
        return {period: -mw for period, mw in _by_period(table, "quantity_mw").items()}


def _by_period(table: Table, column: str) -> ByPeriod:
    found: ByPeriod = defaultdict(Decimal)
    for row in table:
        found[row["period"]] += row[column] or _ZERO
    return found
