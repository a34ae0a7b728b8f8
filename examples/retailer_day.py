"""A retailer's day: a sheet in, day-ahead offers, an amendment, an IDA offer, a cancellation,
results, and files kept in step across a restart.

Run it with the variables of `omie sandbox`, or under `omie certify`:

    python examples/retailer_day.py [--day YYYY-MM-DD] [--folder DIR]
"""

import argparse
import asyncio
import contextlib
import sys
import tempfile
from collections.abc import Iterator
from datetime import date, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

from omie_client import (
    HeldBack,
    InvalidInput,
    NeverSent,
    Offer,
    Omie,
    OutcomeUnknown,
    Rejected,
    Step,
)

EVENING = range(73, 89)
FORECAST_MW = {"SHOPS": "12,5", "HOMES": "30,2", "FACTORY": "8"}


def save_sheet(path: Path, forecast_mw: dict[str, str]) -> None:
    """As a Spanish desk's spreadsheet saves it."""
    rows = ["Unidad;Sentido;Período;Potencia (MW);Precio (€/MWh)"]
    rows += [
        f"{unit};C;{period};{mw};300,00" for unit, mw in forecast_mw.items() for period in EVENING
    ]
    path.write_text("\n".join(rows), encoding="cp1252")


@contextlib.contextmanager
def attempting(name: str) -> Iterator[None]:
    """One step that fails must not cost the rest of the day."""
    try:
        yield
    except (HeldBack, Rejected, NeverSent, OutcomeUnknown) as error:
        print(f"{name} needs attention: {error}", file=sys.stderr)


async def submit(omie: Omie, offers: Path | Offer, session: str, day: date) -> None:
    with attempting(f"The {session} offer"):
        try:
            receipt = await omie.ws.submit_offers(offers, session=session, day=day)
        except OutcomeUnknown as error:
            # The SDK never repeats a file by itself. Asked again, it sends only what is in doubt.
            print(error)
            receipt = await omie.ws.submit_offers(offers, session=session, day=day)
        print(receipt)


async def sync(omie: Omie, folder: Path) -> None:
    with attempting("Syncing files"):
        async for file in omie.ws.sync_files(folder / "files"):
            print(f"Fetched {file.path.name}")


async def morning(folder: Path, day: date) -> None:
    sheet = folder / "offers.csv"
    async with Omie.from_env() as omie:
        save_sheet(sheet, FORECAST_MW)
        await submit(omie, sheet, "MD", day)

        # The whole sheet goes in again, and only the amended unit travels.
        save_sheet(sheet, FORECAST_MW | {"HOMES": "31,4"})
        await submit(omie, sheet, "MD", day)

        with attempting("The cancellation"):
            print(await omie.ws.cancel_offers("FACTORY", session="MD", day=day))
        await sync(omie, folder)


async def afternoon(folder: Path, day: date) -> None:
    """A new client, as after a restart: what it knows comes from the store."""
    async with Omie.from_env() as omie:
        with attempting("Topping up after the results"):
            prices = await omie.ws.prices(day, patience_seconds=60)
            bought = await omie.ws.programme("HOMES", day, patience_seconds=60)
            highest = max(prices.column("price_es"))
            energy_mwh = abs(sum(bought.column("quantity_mw"))) / 4
            print(f"HOMES bought {energy_mwh} MWh. The day's highest price is {highest} EUR/MWh.")

            steps = [Step(period, quantity_mw="1.5", price_eur_mwh=highest) for period in EVENING]
            await submit(omie, Offer("HOMES", "buy", steps), "IDA1", day)
        await sync(omie, folder)


def main() -> None:
    tomorrow = datetime.now(ZoneInfo("Europe/Madrid")).date() + timedelta(days=1)
    parser = argparse.ArgumentParser(description="A retailer's day against the sandbox.")
    parser.add_argument("--day", type=date.fromisoformat, default=tomorrow)
    parser.add_argument("--folder", type=Path, help="keep the sheet and the files here")
    args = parser.parse_args()
    with contextlib.ExitStack() as stack:
        folder = args.folder or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder.mkdir(parents=True, exist_ok=True)
        try:
            asyncio.run(morning(folder, args.day))
            asyncio.run(afternoon(folder, args.day))
        except InvalidInput as error:
            raise SystemExit(str(error)) from None


if __name__ == "__main__":
    main()
