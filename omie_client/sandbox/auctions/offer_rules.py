"""What the market rules demand of a simple offer."""

from datetime import date
from decimal import Decimal
from itertools import groupby, pairwise

from omie_client.market import calendar
from omie_client.market.calendar import Session
from omie_client.sandbox import markup
from omie_client.sandbox.auctions.offer_reader import OfferStep, StandingOffer
from omie_client.sandbox.markup import Element, Refusal

_POWER_FROM = date(2025, 3, 19)
_LOWER_FLOOR_FROM = date(2026, 5, 29)
_QUANTITY_TICK, _PRICE_TICK = Decimal("0.1"), Decimal("0.01")
_MAX_QUANTITY = Decimal("99999.9")


def price_limits(session: Session, day: date | None) -> tuple[int, int]:
    if session is not Session.MD:
        return -9999, 9999
    return (-500 if day and day < _LOWER_FLOOR_FROM else -600), 4000


def check(offer: StandingOffer, element: Element) -> None:
    """Raise a `Refusal` for the first rule that the offer breaks."""
    if not offer.steps and not offer.has_extras:
        raise Refusal("TRAMOS", "La oferta no tiene ningún tramo.")
    _check_header(offer, element)
    horizon = calendar.horizon(offer.session, offer.day) if offer.day else range(1, 101)
    for period, steps in groupby(offer.steps, lambda step: step.period):
        if period not in horizon:
            text = f"El periodo {period} está fuera del horizonte ({horizon[0]} a {horizon[-1]})."
            raise Refusal("HORIZONTE", text)
        _check_period(offer, period, list(steps))


def _check_header(offer: StandingOffer, element: Element) -> None:
    intraday = offer.session is not Session.MD
    if intraday:
        markup.value(element, "TipoNecesidad", markup.whole)
    if offer.number is not None and offer.number > 999:
        raise Refusal("FORMATO", "NumOferta tiene tres cifras como máximo.")
    if len(markup.optional(element, "Comentario", str) or "") > 30:
        raise Refusal("FORMATO", "Comentario tiene 30 caracteres como máximo.")
    if offer.day is None:
        return
    for name in ("UniEnergia", "UniGradiente"):
        if offer.day >= _POWER_FROM and markup.children(element, name):
            raise Refusal("FORMATO", f"{name} ya no se admite.")
    hourly = calendar.resolution(offer.day, intraday=intraday) == calendar.HOUR
    expected = "PT60M" if hourly else "PT15M"
    for detail in markup.children(element, "Detalle"):
        if markup.optional(detail, "Dia", markup.day) not in (None, offer.day):
            raise Refusal("HORIZONTE", f"El detalle no es del día de la sesión, {offer.day}.")
        if markup.optional(detail, "Resolucion", str) not in (None, expected):
            raise Refusal("RESOLUCION", f"La resolución de esta sesión es {expected}.")


def _check_period(offer: StandingOffer, period: int, steps: list[OfferStep]) -> None:
    def refuse(code: str, text: str) -> Refusal:
        return Refusal(code, f"Periodo {period}: {text}.")

    day_ahead = offer.session is Session.MD
    most, least_mw = (25, 0) if day_ahead else (5, _QUANTITY_TICK)
    low, high = price_limits(offer.session, offer.day)
    if steps[0].number < 1 or steps[-1].number > most:
        raise refuse("TRAMOS", f"los tramos se numeran de 1 a {most}")
    for _, _, quantity, price in steps:
        if quantity % _QUANTITY_TICK or not least_mw <= quantity <= _MAX_QUANTITY:
            text = f"la potencia {quantity} no es de {least_mw} a {_MAX_QUANTITY} con un decimal"
            raise refuse("POTENCIA", text)
        if price % _PRICE_TICK or not low <= price <= high:
            raise refuse("PRECIO", f"el precio {price} no es de {low} a {high} con dos decimales")
    sign, trend = (1, "crecientes") if offer.side == "sell" else (-1, "decrecientes")
    for before, after in pairwise(steps):
        if before.number == after.number:
            raise refuse("TRAMOS", f"el tramo {after.number} está repetido")
        if (after.price_eur_mwh - before.price_eur_mwh) * sign <= 0:
            raise refuse("ORDEN", f"los precios deben ser estrictamente {trend}")
