"""OMIE's real query codes. Parameters and columns are the known ones, and else invented."""

from collections.abc import Callable, Iterable, Mapping
from datetime import date, datetime
from decimal import Decimal
from functools import partial

from omie_client.market import calendar
from omie_client.market.calendar import Session
from omie_client.market.side import Side
from omie_client.sandbox.auctions import programme_messages
from omie_client.sandbox.auctions.market import Auctions
from omie_client.sandbox.auctions.offer_reader import intraday_session
from omie_client.sandbox.auctions.offer_rules import price_limits
from omie_client.sandbox.auctions.queries import Attachment, Parameters, Query, Rows, render
from omie_client.sandbox.context import Context
from omie_client.sandbox.markup import Refusal, not_available
from omie_client.sandbox.mic import PORTUGAL, SPAIN, VenueTrade

_MD, _MI, _MC = "Mercado Diario", "Mercado Intradiario", "Mercado continuo"
_ACCESS, _AGENTS = "Control de accesos", "Datos de Agentes"
_SESSION_QUERY = "Fecha:Fec Sesion:Ses"
_PRICES = "Periodo:Num PrecioES:Num PrecioPT:Num Energia:Num"
_PROGRAMME = "Periodo:Num Descripción:Txt"
_OFFERS = (
    "Unidad:Txt ClaseOferta:Txt NumOferta:Num CodOferta:Num Version:Num "
    "Periodo:Num Tramo:Num Potencia:Num Precio:Num"
)
_TRADES = (
    "fentrega:Fec periodo:Num tipTrans:Txt qty:Num prc:Num idtrans:Num idOrdr:Num "
    "contract:Txt unit:Txt agent:Txt"
)
_ANNEX_II_FILES = (
    *(5383, 5390, 5399, 5404, 7609, 7703, 8046, 8047),
    *(9200, 9201, 9205, 9206, 9244, 9246),
)


class Catalogue:
    def __init__(
        self, context: Context, auctions: Auctions, trades: Callable[[], Iterable[VenueTrade]]
    ) -> None:
        self._context = context
        self._auctions = auctions
        self._results = auctions.results
        self._trades = trades

    def install(self) -> None:
        queries = self._auctions.queries
        for code in self._context.limits.minimum_times():
            # Annex II gives these a limit and no layout. Those that are known follow below.
            is_file, title = code in _ANNEX_II_FILES, f"Consulta {code}"
            run, kind = (_no_file, "ANEXO") if is_file else (_no_rows, "ENCOL")
            queries.add(Query(code, title, "Otras", run, kind, {}, {}, not is_file, True))
        for query in self._auctions.files.queries():
            queries.add(query)
        self._install_tables()
        self._install_programmes()
        queries.add(Query(1504, "Datos Estructurales", _MD, self._structural_data, "ANEXO"))
        # No real directory at hand lists a query of this kind.
        for code, title, write in (
            (9301, "Precios PDBC", programme_messages.prices),
            (9302, "Programa PDBC", programme_messages.programme),
        ):
            message = partial(write, self._results, self._context.clock)
            queries.add(Query(code, title, _MD, message, "PROGR", {"Fecha": "Fec"}))

    def _install_tables(self) -> None:
        title, parameters = "Precios resultado de la Casación", _kinds("FechaCasacion:Fec")
        self._auctions.queries.add(
            Query(5202, title, _MD, self._day_ahead_prices, "ENCOL", parameters, _kinds(_PRICES))
        )
        limits, add = "PrecioMinimo:Num PrecioMaximo:Num", self._add
        minimum_times = "CdConsult:Num Titulo:Txt TMinAge:Num TMinCert:Num TipoAcceso:Txt"
        exclusions = "CdConsult:Num Titulo:Txt HoraIni:Hor HoraFin:Hor TipoAcceso:Txt"
        continuous = "Periodo:Num PrecioMin:Num PrecioMax:Num PrecioMedio:Num Energia:Num"
        add(8100, _ACCESS, "Periodos de exclusión", "", exclusions, self._exclusions)
        add(8101, _ACCESS, "Tiempos mínimos", "", minimum_times, self._minimum_times)
        add(5603, _MI, title, _SESSION_QUERY, f"Fecha:Fec {_PRICES}", self._intraday_prices)
        add(5165, _MD, "Ofertas Normales", "Fecha:Fec", _OFFERS, self._offers)
        add(5503, _MI, "Ofertas para una sesión", _SESSION_QUERY, _OFFERS, self._offers)
        add(5218, _MD, "Precios límite", "", limits, partial(self._price_limits, Session.MD))
        add(5607, _MI, "Precios límite", "", limits, partial(self._price_limits, Session.IDA1))
        add(5181, _AGENTS, "Datos técnicos", "", "Unidad:Txt PotenciaMaxima:Num", self._units)
        add(4121, _MC, "Histórico de Transacciones", "DiaContrato:Fec", _TRADES, self._history)
        add(4125, _MC, "Precios y energías", "Fecha:Fec Zona:Txt", continuous, self._trade_prices)
        self._auctions.queries.add_table(
            5535,
            _kinds("perido:Num version:Num impAjuPro:Num"),
            [],
            parameters=_kinds("Version:Txt Fecha:Fec"),
            title="Importe agregado del ajuste de los costes de producción",
            section="Liquidaciones",
            listed=False,
        )

    def _install_programmes(self) -> None:
        for code, section, name, parameters, suffix in (
            (5223, _MD, "PBC", "UOfertante:Txt FechaCasacion:Fec", ""),
            (5222, _MD, "PBF", "UOfertante:Txt Fecha:Fec", "Total"),
            (5302, _MD, "PVD", "UOfertante:Txt FechaPrograma:Fec", ""),
            (5608, _MI, "PHF", f"UOfertante:Txt {_SESSION_QUERY}", ""),
            (4144, _MC, "PHFC", "Unidad:Txt FeRonda:Fec NuRonda:Ses", ""),
        ):
            inputs = _kinds(f"{parameters} UMedida:Txt")
            unit_name, day_name, *_ = inputs
            run = partial(self._programme, unit_name, day_name, suffix)
            columns = _programme_columns("Energia" + suffix, inputs)
            title = f"Energías {name} por unidad"
            self._auctions.queries.add(Query(code, title, section, run, "ENCOL", inputs, columns))

    def _add(
        self,
        code: int,
        section: str,
        title: str,
        parameters: str,
        columns: str,
        rows: Callable[[Parameters], Rows],
    ) -> None:
        self._auctions.queries.add_table(
            code, _kinds(columns), rows, parameters=_kinds(parameters), title=title, section=section
        )

    def _title(self, code: int) -> str:
        try:
            return self._auctions.queries.find(code).title
        except Refusal:
            return f"Consulta {code}"

    def _minimum_times(self, given: Parameters) -> Rows:
        for code, limit in sorted(self._context.limits.minimum_times().items()):
            agent_ms = round(limit.per_agent_seconds * 1000)
            certificate_ms = round(limit.per_certificate_seconds * 1000)
            yield code, self._title(code), agent_ms, certificate_ms, "Ambas"

    def _exclusions(self, given: Parameters) -> Rows:
        for window in self._context.limits.exclusions():
            yield window.code, self._title(window.code), window.start, window.end, window.access

    def _day_ahead_prices(self, given: Parameters) -> str:
        self._results.require(Session.MD, day := given["FechaCasacion"])
        hourly = calendar.resolution(day, intraday=False) == calendar.HOUR
        columns = _kinds(_PRICES.replace("Periodo", "Hora") if hourly else _PRICES)
        return render(columns, self._results.prices(Session.MD, day))

    def _intraday_prices(self, given: Parameters) -> Rows:
        self._results.require(session := _session(given), day := given["Fecha"])
        return [(day, *price) for price in self._results.prices(session, day)]

    def _price_limits(self, session: Session, given: Parameters) -> Rows:
        return [price_limits(session, self._context.clock.local().date())]

    def _offers(self, given: Parameters) -> Rows:
        for offer in self._auctions.standing(_session(given), given["Fecha"]):
            side = "C" if offer.side == "buy" else "V"
            for step in offer.steps:
                yield offer.unit, side, offer.number, offer.code, offer.version, *step

    def _units(self, given: Parameters) -> Rows:
        return sorted(self._auctions.unit_powers().items())

    def _structural_data(self, given: Parameters) -> Attachment:
        lines = "".join(f"{unit};{power};\r\n" for unit, power in self._units(given))
        content = f"UNIDADES;\r\n{lines}*\r\n".encode("latin-1", "replace")
        return Attachment("datos_estructurales.txt", self._context.clock.local().date(), content)

    def _programme(self, unit_name: str, day_name: str, suffix: str, given: Parameters) -> str:
        unit, day, measure = given[unit_name], given[day_name], given["UMedida"]
        if measure not in ("E", "P"):
            raise Refusal("PARAMETROS", "UMedida debe ser E (energía) o P (potencia).")
        self._results.require(session := _session(given), day)
        continuous = "NuRonda" in given
        length = calendar.resolution(day, intraday=continuous or session is not Session.MD)
        if continuous:
            powers = self._with_trades(unit, day, Session.IDA3, None)
        elif session is Session.MD:
            powers = self._results.cleared(session, day).get(unit, {})
        else:
            powers = self._with_trades(unit, day, session, calendar.gate_closure(session, day))
        hourly = length == calendar.HOUR
        factor = Decimal(1) if measure == "P" or hourly else Decimal("0.25")
        columns = _programme_columns(("Potencia" if measure == "P" else "Energia") + suffix, given)
        rows = (
            (period, _label(period, hourly), power * factor, *(["1"] if continuous else []))
            for period, power in sorted(powers.items())
        )
        return render(columns, rows)

    def _with_trades(
        self, unit: str, day: date, session: Session, before: datetime | None
    ) -> dict[int, Decimal]:
        powers = self._results.cumulative(session, day).get(unit, {})
        for trade, periods in self._trades_of(day):
            if trade.unit == unit and (before is None or trade.time < before):
                change = -trade.quantity_mw if trade.side is Side.BUY else trade.quantity_mw
                powers |= {period: powers.get(period, 0) + change for period in periods}
        return powers

    def _history(self, given: Parameters) -> Rows:
        day, agent = given["DiaContrato"], self._context.agent
        for t, periods in self._trades_of(day):
            amounts = ("C" if t.side is Side.BUY else "V", t.quantity_mw, t.price_eur_mwh)
            yield day, periods[0], *amounts, t.trade_id, t.order_id, t.contract_id, t.unit, agent

    def _trade_prices(self, given: Parameters) -> Rows:
        day, zone = given["Fecha"], {"ES": SPAIN, "PT": PORTUGAL}.get(given["Zona"])
        if zone is None:
            raise Refusal("PARAMETROS", "Zona debe ser ES o PT.")
        hours = Decimal(str(calendar.resolution(day, intraday=True) / calendar.HOUR))
        by_period: dict[int, dict[int, VenueTrade]] = {}
        for trade, periods in self._trades_of(day):
            for period in periods if trade.zone == zone else ():
                by_period.setdefault(period, {})[trade.trade_id] = trade
        for period, trades in sorted(by_period.items()):
            prices = [trade.price_eur_mwh for trade in trades.values()]
            power = sum((trade.quantity_mw for trade in trades.values()), Decimal(0))
            mean = sum(t.price_eur_mwh * t.quantity_mw for t in trades.values()) / power
            yield period, min(prices), max(prices), round(mean, 2), power * hours

    def _trades_of(self, day: date) -> Iterable[tuple[VenueTrade, range]]:
        length = calendar.resolution(day, intraday=True)
        midnight = calendar.period_start(day, 1, length).timestamp()
        for trade in self._trades():
            if calendar.delivery_day(trade.delivery_start) == day:
                first, end = (
                    int((moment.timestamp() - midnight) // length.total_seconds()) + 1
                    for moment in (trade.delivery_start, trade.delivery_end)
                )
                yield trade, range(first, max(end, first + 1))


def _kinds(layout: str) -> dict[str, str]:
    return dict(item.split(":") for item in layout.split())


def _programme_columns(amount: str, parameters: Mapping[str, object]) -> dict[str, str]:
    return _kinds(f"{_PROGRAMME} {amount}:Num {'TipoOferta:Txt' * ('NuRonda' in parameters)}")


def _session(given: Parameters) -> Session:
    return intraday_session(given["Sesion"]) if "Sesion" in given else Session.MD


def _label(period: int, hourly: bool) -> str:
    return f"H{period}" if hourly else f"H{(period - 1) // 4 + 1}Q{(period - 1) % 4 + 1}"


def _no_rows(given: Parameters) -> str:
    return ""


def _no_file(given: Parameters) -> Attachment:
    raise not_available("El fichero solicitado no está disponible.")
