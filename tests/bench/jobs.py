"""The tables and offers that every side works on. Their numbers rarely repeat."""

import functools
import random
from datetime import date, timedelta
from decimal import Decimal
from pathlib import Path

TABLE, LARGE_TABLE, FILE, LARGE_FILE = 9801, 9802, 9803, 9804
DAY = date.today() + timedelta(days=2)  # noqa: DTZ011
REAL_DAY = date(2025, 6, 21)
COLUMNS = {
    "Dia": "Fec",
    "Periodo": "Num",
    **dict.fromkeys(("Unidad", "Tipo", "Referencia"), "Txt"),
    **dict.fromkeys(("Potencia", "Energia", "Precio", "Importe", "Ajuste"), "Num"),
}
_FILES = Path(__file__).resolve().parents[3] / "shared/data/files"


def table(cells):
    chance = random.Random(0)
    for number in range(cells // len(COLUMNS)):
        amounts = (Decimal(chance.randrange(1, 400_000)).scaleb(-2) for _ in range(5))
        unit, side = f"UNIT{number // 96}", chance.choice("CV")
        yield (DAY, number % 96 + 1, unit, side, f"R{number:08}", *amounts)


def curves(count, seed):
    """By unit, a period, MW and EUR/MWh for each quarter-hour. Each seed gives other content."""
    from omie_client.market.calendar import Session, horizon

    chance, periods = random.Random(seed), horizon(Session.MD, DAY)
    return {
        f"U{number}": [
            (
                period,
                Decimal(chance.randrange(1, 5_000)).scaleb(-1),
                Decimal(chance.randrange(1, 30_000)).scaleb(-2),
            )
            for period in periods
        ]
        for number in range(count)
    }


def offers(count, seed):
    from omie_client import Offer, Step

    return [
        Offer(unit, "sell", [Step(at, quantity_mw=mw, price_eur_mwh=eur) for at, mw, eur in steps])
        for unit, steps in curves(count, seed).items()
    ]


def real_day(copies=1, share=1.0):
    """The plain offers of a whole market day. Each further copy has units of its own."""
    from omie_client import Offer

    published = _published()
    return [
        Offer(f"{offer.unit}/{copy}" if copy else offer.unit, offer.side, offer.steps)
        for copy in range(copies)
        for offer in published[: round(len(published) * share)]
    ]


@functools.cache
def _published():
    from omie_client.formats.published import read_published_offers

    cab, det = (_FILES / f"{name}_{REAL_DAY:%Y%m%d}.1" for name in ("CAB", "DET"))
    return read_published_offers(cab, det).offers
