"""Day-ahead results as the messages that a PROGR query returns."""

from collections.abc import Iterable
from datetime import UTC, date
from decimal import Decimal

from omie_client.clock import Clock
from omie_client.market import calendar
from omie_client.market.calendar import Session
from omie_client.sandbox.auctions.queries import Parameters
from omie_client.sandbox.auctions.results import Results
from omie_client.sandbox.markup import leaves, tag


def prices(results: Results, clock: Clock, given: Parameters) -> str:
    results.require(Session.MD, day := given["Fecha"])
    rows = results.prices(Session.MD, day)
    areas = {1: [(r.period, r.price_es) for r in rows], 2: [(r.period, r.price_pt) for r in rows]}
    series = (
        tag(
            "SerieTemporal",
            leaves(IdSerieTemporal=area, IdArea=area, UniPrecio="EURO/MWh"),
            _periods(day, "Prc", values),
        )
        for area, values in areas.items()
    )
    about = leaves(IdRemitente="OMIE", IdPrecio="PDBC", TipoMercado="MD") + tag("Sesion", fecha=day)
    return tag("MensajePrecios", _head(clock, day), about, *series)


def programme(results: Results, clock: Clock, given: Parameters) -> str:
    results.require(Session.MD, day := given["Fecha"])
    length = calendar.resolution(day, intraday=False)
    hours = Decimal(str(length / calendar.HOUR))
    start = calendar.period_start(day, 1, length).astimezone(UTC)
    end = start + calendar.period_count(day, length) * length
    series = (
        tag(
            "SerieTemporal",
            leaves(IdSerieTemporal=unit),
            tag("TipoTransac", tipo="M", subTipo=1),
            leaves(IdUnidad=unit, UniEnergia="MWh"),
            _periods(day, "Ctn", ((period, power * hours) for period, power in powers.items())),
        )
        for unit, powers in sorted(results.cleared(Session.MD, day).items())
    )
    return tag(
        "MensajePrograma",
        _head(clock, day),
        tag("IdPrograma", v="PDBC", t="A", fuente="OM"),
        leaves(IdRemitente="OMIE", TipoMercado="MD"),
        tag("Sesion", fecha=day),
        leaves(Horizonte=f"{start:%Y-%m-%dT%H:%MZ}/{end:%Y-%m-%dT%H:%MZ}"),
        *series,
    )


def _head(clock: Clock, day: date) -> str:
    return leaves(IdMensaje=f"PDBC-{day}", VerMensaje=1, FechaMensaje=clock.now())


def _periods(day: date, name: str, values: Iterable[tuple[int, Decimal]]) -> str:
    points = (tag("Val", leaves(Per=period), tag(name, v=amount)) for period, amount in values)
    return tag("Periodo", leaves(Dia=day), *points)
