"""The common queries by name, with English columns and aware period starts."""

from collections.abc import Callable, Mapping
from datetime import date
from decimal import Decimal
from functools import partial
from typing import Any, Literal, TypedDict, Unpack

from omie_client.errors import BadReply, InvalidInput
from omie_client.market.calendar import Session, parse_day
from omie_client.market.side import Side
from omie_client.market.table import Table
from omie_client.ws import names
from omie_client.ws.queries.cells import PERIODS
from omie_client.ws.queries.polling import when_available
from omie_client.ws.queries.result import QueryResult, starts
from omie_client.ws.queries.runner import TRADES
from omie_client.ws.queries.service import Queries
from omie_client.ws.reader import Terms

# The code, and its names for the unit, the day and the session or round.
_PROGRAMMES = {
    "PDBC": (5223, "UOfertante", "FechaCasacion", None),
    "PDBF": (5222, "UOfertante", "Fecha", None),
    "PDVD": (5302, "UOfertante", "FechaPrograma", None),
    "PHF": (5608, "UOfertante", "Fecha", "Sesion"),
    "PHFC": (4144, "Unidad", "FeRonda", "NuRonda"),
}
_SIDES = {"c": Side.BUY, "compra": Side.BUY, "buy": Side.BUY, "bid": Side.BUY}
_SIDES |= {"v": Side.SELL, "venta": Side.SELL, "sell": Side.SELL, "ask": Side.SELL}

_MAY_BE_ABSENT = ("order_id", "contract")

Column = tuple[Callable[[Any], Any], tuple[str, ...]]
"""How to convert a cell, and the spellings of its column."""


class Options(TypedDict, total=False):
    """As for `query`."""

    wait: bool
    patience_seconds: float
    force: bool
    notified: bool


class NamedQueries(Queries):
    async def prices(
        self, day: date | str, session: Session | str = Session.MD, **options: Unpack[Options]
    ) -> Table:
        """An auction's prices in EUR/MWh (5202, 5603): `period, start, price_es, price_pt`."""
        day, session = parse_day(day), Session.parse(session)
        if session is Session.MD:
            result = await self._ask(5202, {"FechaCasacion": day}, options)
        else:
            result = await self._ask(5603, {"Fecha": day, "Sesion": session.number}, options)
        columns: dict[str, Column] = {
            "price_es": (_amount, ("PrecioES",)),
            "price_pt": (_amount, ("PrecioPT",)),
        }
        return self._by_period(result, day, columns, intraday=session is not Session.MD)

    async def programme(
        self,
        unit: str,
        day: date | str,
        kind: Literal["PDBC", "PDBF", "PDVD", "PHF", "PHFC"] = "PDBC",
        *,
        session: Session | str | int | None = None,
        energy: bool = False,
        **options: Unpack[Options],
    ) -> Table:
        """A unit's programme: `period, start, quantity_mw`, or `energy_mwh` with `energy`.

        PHF needs its intraday `session`, and PHFC the number of its round there. Signs are OMIE's.
        """
        if (known := _PROGRAMMES.get(str(kind).upper())) is None:
            raise InvalidInput(f"{kind!r} is no programme. Use {', '.join(_PROGRAMMES)}.")
        code, unit_name, day_name, session_name = known
        if (session is None) != (session_name is None):
            raise InvalidInput(f"A {kind} programme takes {'a' if session_name else 'no'} session.")
        day = parse_day(day)
        given: dict[str, Any] = {unit_name: unit, day_name: day, "UMedida": "E" if energy else "P"}
        if session_name:
            given[session_name] = session
        result = await self._ask(code, given, options)
        ours, theirs = ("energy_mwh", "Energia") if energy else ("quantity_mw", "Potencia")
        columns: dict[str, Column] = {ours: (_amount, (theirs, f"{theirs}Total"))}
        if code == 4144 and names.match(result.columns, "TipoOferta"):
            columns["offer_type"] = (str, ("TipoOferta",))
        return self._by_period(result, day, columns, intraday=session_name is not None)

    async def trades(self, day: date | str, **options: Unpack[Options]) -> Table:
        """The agent's continuous trades for a delivery day (4121).

        `order_id` and `contract` are None if OMIE leaves their columns out.
        The Terms of Use forbid downloading again what the continuous market has already sent.
        """
        day = parse_day(day)
        result = await self._ask(TRADES, {"DiaContrato": day}, options)
        columns: dict[str, Column] = {
            "trade_id": (str, ("idtrans",)),
            "order_id": (str, ("idOrdr",)),
            "contract": (str, ("contract",)),
            "unit": (str, ("unit",)),
            "side": (lambda cell: _SIDES[names.plain(cell)], ("tipTrans",)),
            "quantity_mw": (_amount, ("qty",)),
            "price_eur_mwh": (_amount, ("prc",)),
        }
        return self._by_period(result, day, columns, intraday=True)

    async def _ask(self, code: int, given: Mapping[str, Any], options: Options) -> QueryResult:
        if unknown := options.keys() - Options.__annotations__.keys():
            raise TypeError(f"Unexpected keyword argument {min(unknown)!r}.")
        settings = self._governor.settings
        renamed = {names.real(settings, code, name): value for name, value in given.items()}
        terms = Terms(
            wait=options.get("wait", False),
            force=options.get("force", False),
            notified=options.get("notified", False),
        )
        ask = partial(self._runner.run, code, renamed, reuse=True)
        return await when_available(
            ask, terms, options.get("patience_seconds", 0), self._governor.clock
        )

    def _by_period(
        self, result: QueryResult, day: date, wanted: Mapping[str, Column], *, intraday: bool
    ) -> Table:
        code, rows = result.meta["code"], list(result)
        # OMIE has been seen to add rows of another date to a session's prices.
        if code == 5603 and (dated := names.match(result.columns, "Fecha")):
            rows = [row for row in rows if str(row[dated])[:10] == day.isoformat()]
            if result and not rows:
                raise BadReply(f"Query {code} answered only with rows of other days than {day}.")
        cells: dict[str, list[Any]] = {name: [] for name in ("period", "start", *wanted)}
        everything: dict[str, Column] = {"period": (_period, PERIODS), **wanted}
        for ours, (convert, spellings) in everything.items() if rows else ():
            settings = self._governor.settings
            assumed = names.real(settings, code, spellings[0]) == spellings[0]
            if ours in _MAY_BE_ABSENT and assumed and not names.match(result.columns, *spellings):
                cells[ours] = [None] * len(rows)
                continue
            theirs = names.column(settings, code, result, *spellings)
            for row in rows:
                try:
                    cells[ours].append(None if row[theirs] is None else convert(row[theirs]))
                except (ValueError, ArithmeticError, KeyError, TypeError):
                    raise BadReply(
                        f"Query {code} has {row[theirs]!r:.60} in its column {theirs}, which is "
                        f"no {ours}. `query({code}, ...)` gives the rows as they came."
                    ) from None
        cells["start"] = starts([day] * len(rows), cells["period"], intraday=intraday)
        return Table(cells, zip(*cells.values(), strict=True), meta=result.meta)


def _amount(cell: Any) -> Decimal:
    return Decimal(cell)


def _period(cell: Any) -> int:
    return int(str(cell))
