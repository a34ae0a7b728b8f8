"""mypy checks this with the source. It fails on an `ignore` that hides no error."""

from pathlib import Path
from typing import assert_type

from omie_client import BlockingOmie, JournalEntry, OrderEvent, Settings, Stage
from omie_client.blocking_types import BlockingMarket, BlockingOrderHandle


def correct(settings: Settings, folder: Path) -> tuple[Stage, OrderEvent | None, Path, list[str]]:
    with BlockingOmie(settings) as omie, omie.mic.connect() as market:
        order = market.sell(market.contracts()[-1], unit="UNIT1", quantity_mw=1, price_eur_mwh=90)
        assert_type(order.confirmed(), BlockingOrderHandle)
        assert_type(market.orders()[0].cancel(), Stage)
        stage = assert_type(order.wait("cancelled"), Stage)
        assert_type(next(market.events()), OrderEvent)
        event = assert_type(market.events().poll(30), OrderEvent | None)
        file = omie.ws.query(7).attachment
        assert file is not None
        saved = assert_type(file.save(folder), Path)
        names = [assert_type(entry, JournalEntry).name for entry in omie.journal(kind="request")]
        return stage, event, saved, names


async def wrong(omie: BlockingOmie, market: BlockingMarket, order: BlockingOrderHandle) -> None:
    market.sel(1, unit="UNIT1", quantity_mw=1, price_eur_mwh=90)  # type: ignore[attr-defined]
    market.sell(1, unit="UNIT1", quantity_mw=1)  # type: ignore[call-arg]
    market.sell(1, unit=1, quantity_mw=1, price_eur_mwh=90)  # type: ignore[arg-type]
    market.sell(1, unit="U", quantity_mw=1, price_eur_mwh=9, zon="ES")  # type: ignore[call-arg]
    omie.hlt()  # type: ignore[attr-defined]
    omie.ws.price("2026-03-29")  # type: ignore[attr-defined]
    market.inquiries.nothing()  # type: ignore[attr-defined]
    await order.wait()  # type: ignore[misc]
    print(market.events().poll(1).kind)  # type: ignore[union-attr]
    print(next(market.events()).knd)  # type: ignore[attr-defined]
    order.stage = Stage.CANCELLED  # type: ignore[misc]
