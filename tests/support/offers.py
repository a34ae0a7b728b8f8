"""Offers to send, and what the sandbox made of them."""

from datetime import UTC, date, datetime

from omie_client import Offer, Step
from support.soap import envelope

DAY = date(2026, 11, 12)
MORNING_BEFORE = datetime(2026, 11, 11, 8, tzinfo=UTC)
MD = {"session": "MD", "day": DAY}
IDA = {"session": "IDA1", "day": DAY}


def offer(price=50, unit="UNIT1", side="sell", number=1, quantity=10):
    steps = [Step(period, quantity_mw=quantity, price_eur_mwh=price) for period in (1, 2)]
    return Offer(unit, side, steps, number=number)


def offers(count, price=50):
    return [offer(price, f"U{place}") for place in range(count)]


def statuses(receipt):
    return [str(result.status) for result in receipt]


def prices(sandbox, session=None):
    """The first price of each offer that stands, by unit."""
    return {o.unit: o.steps[0].price_eur_mwh for o in sandbox.auctions.standing(session)}


def file_sizes(sandbox, market="MD"):
    return [r.details["offer_count"] for r in sandbox.referee.requests_for(f"AltaOfertas{market}")]


def garble(sandbox, **when):
    """A SOAP reply that says nothing: the outcome is unknown, and the lane is free at once."""
    return sandbox.faults.raw_reply(envelope("<Otra/>"), **when)


def oferta(unit="UNIT1", *, steps=((1, 1, "10", "50"),), extra="", name=None, day=DAY):
    """A day-ahead element as an agent's own program writes it."""
    rows = "".join(
        f'<Blq num="{number}"><Per v="{period}"/><Ctn v="{quantity}"/><Prc v="{price}"/></Blq>'
        for period, number, quantity, price in steps
    )
    return (
        f'<Oferta><IdOferta v="{name or unit}"/><IdUnidad v="{unit}"/>'
        f'<Validez><TipoMercado v="MD"/><Sesion fecha="{day}"/></Validez><ClaseOferta v="V"/>'
        f'{extra}<UniPotencia v="MW"/><UniPrecio v="EURO/MWh"/>'
        f'<Detalle><Resolucion v="PT15M"/>{rows}</Detalle></Oferta>'
    )


def message(*parts, agent="SBOX"):
    return (
        '<MensajeOfertasMD xmlns="http://www.omel.es/Schemas"><IdMensaje v="own"/>'
        f'<IdRemitente v="{agent}"/>{"".join(parts)}</MensajeOfertasMD>'
    )
