"""Writes a store of the current format to tests/store/released, with what it must always say.

Run `python -m support.store_sample` from tests/, once for each format, before its release.
"""

import asyncio
import contextlib
import json
import sqlite3
import tempfile
from datetime import timedelta
from pathlib import Path

import msgspec

from omie_client import Offer, Omie, OutcomeUnknown, Rejected, Step
from omie_client.market.calendar import delivery_day
from omie_client.sandbox import Sandbox
from omie_client.store.schema import MIGRATIONS
from support.clients import settings_for
from support.clocks import ManualClock

FOLDER = Path(__file__).parents[1] / "store/released"
NOWHERE = "https://127.0.0.1:1/"


def offer(unit, price=50):
    return Offer(unit, "sell", [Step(1, quantity_mw="1.5", price_eur_mwh=price)])


async def reading(sandbox, store, moment):
    """What a client finds in the store at that moment, as plain JSON. It sends nothing."""
    settings = settings_for(sandbox, store=store, ws_url=NOWHERE)
    omie = Omie(settings, clock=ManualClock(moment, rate=0))
    auction = {"session": "MD", "day": delivery_day(moment) + timedelta(days=2)}
    try:
        status = await omie.status()
        found = {
            "journal": [entry async for entry in omie.journal()],
            "in_doubt": [entry.sequence for entry in await omie.in_doubt()],
            "offers": [(o.unit, o.state) for o in await omie.ws.known_offers(**auction)],
            "halt": status.halt.reason,
            "indicators": sorted((each.name, str(each.value)) for each in status.indicators),
            "exclusions": len(status.exclusions),
            "minimum_times": len(status.limits.minimum_times),
        }
        await omie.resume()
        again = [offer(unit) for unit in ("STANDS", "CANCELLED", "REJECTED", "LOST")]
        receipt = await omie.ws.submit_offers(again, dry_run=True, **auction)
        found["resubmitted"] = [(result.unit, result.status) for result in receipt]
    finally:
        await omie.close()
    return json.loads(msgspec.json.encode(found))


async def trade(sandbox, store, folder):
    today = delivery_day(sandbox.clock.now())
    auction = {"session": "MD", "day": today + timedelta(days=2)}
    sandbox.limits.add_exclusion(5603, "03:00:00", "03:10:00")
    sandbox.auctions.reject_unit("REJECTED")
    sandbox.auctions.files.publish("marginalpdbc", today)
    async with Omie(settings_for(sandbox, store=store)) as omie, omie.mic.connect() as market:
        await omie.ws.prices(today)
        assert [file async for file in omie.ws.sync_files(folder)]
        with contextlib.suppress(Rejected):
            units = ("STANDS", "CANCELLED", "REJECTED")
            await omie.ws.submit_offers(map(offer, units), **auction)
        await omie.ws.cancel_offers("CANCELLED", **auction)
        sandbox.faults.cut_after(match="AltaOfertasMD")
        with contextlib.suppress(OutcomeUnknown):
            await omie.ws.submit_offers(offer("LOST"), **auction)
        order = await market.buy(
            market.contracts()[-1], unit="UNIT1", quantity_mw=5, price_eur_mwh=40
        )
        await (await order.confirmed()).modify(price_eur_mwh=41)
        sandbox.mic.hit(order.id, quantity_mw=2)
        await order.cancel()
        await omie.halt("kept for later releases")


async def write(target):
    with Sandbox() as sandbox, tempfile.TemporaryDirectory() as folder:
        store = Path(folder, "store.sqlite")
        await trade(sandbox, store, Path(folder, "files"))
        with contextlib.closing(sqlite3.connect(store, isolation_level=None)) as database:
            database.execute("UPDATE omie_scopes SET name = 'SBOX@127.0.0.1:1'")
            database.execute("VACUUM INTO ?", (str(target),))
        moment = sandbox.clock.now()
        expected = {"time": moment.isoformat(), "reading": await reading(sandbox, store, moment)}
    target.with_suffix(".json").write_text(json.dumps(expected, indent=1) + "\n", "utf-8")


if __name__ == "__main__":
    asyncio.run(write(FOLDER / f"format-{len(MIGRATIONS)}.sqlite"))
